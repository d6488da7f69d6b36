# One migration over 100 databases, all or nothing.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $server = Llr::Server->launch('alpha', max_connections => 250, log_statement => 'none');
my $nodes  = Llr::Nodes->new([ map { ("shard$_" => $server) } 1 .. 100 ]);
my $script = $nodes->write_file(<<~'END');
	\node *
	ALTER TABLE item ADD migrated boolean, ADD UNIQUE (note) INITIALLY DEFERRED;
	COPY item FROM stdin;
	1	seed	t
	\.
	END

sub migrated
{
	my $sql = q{SELECT count(*) FROM pg_attribute WHERE attname = 'migrated'};
	return scalar grep { $nodes->sql($_, $sql) } $nodes->names;
}

sub changes_nothing
{
	my ($message, $description) = @_;
	my $result = $nodes->llr('run', $script);

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	is($result->{status}, 1, "$description rolls back");
	like($result->{stderr}, $message, 'and names the shard');
	is(migrated(), 0, 'no shard is migrated');
	is($server->sql('postgres', 'SELECT count(*) FROM pg_prepared_xacts'), 0, 'none is prepared');
	return;
}

$nodes->sql('shard100', q{INSERT INTO item VALUES (2, 'twin'), (3, 'twin')});
changes_nothing(qr/:2: .*"shard100"/, 'a statement that fails on the last shard');
$nodes->sql('shard100', 'TRUNCATE item');

$nodes->sql('shard57', q{INSERT INTO item VALUES (2, 'seed')});
changes_nothing(qr/"shard57".*23505/s, 'one shard that cannot prepare');
$nodes->sql('shard57', 'TRUNCATE item');

is_deeply(
	$nodes->llr('run', $script),
	{ status => 0, stdout => '', stderr => '' },
	'then it commits');
is(migrated(), 100, 'every shard is migrated');
is_settled($nodes, 1, join(' ', $nodes->names), 'and has the data');
is(scalar(() = $nodes->records), 1, 'on the strength of one record');

done_testing();
