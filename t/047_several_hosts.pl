# A connection string with several hosts finds the primary, and follows it.
use strict;
use warnings;

use Llr::BadHost qw(hosts);
use Llr::Failover;
use Llr::Running;
use Llr::Test qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');
my $nodes = Llr::Failover->pair($alpha, $beta);
my $id    = 0;

$beta->sql('postgres', 'CREATE ROLE loner LOGIN CONNECTION LIMIT 1');

my $standby = $beta->standby('standby');
$standby->start;

my $silent = Llr::BadHost->new('silent');

# Register billing with these connection options, and return a configuration that has them too.
sub configure
{
	my @options  = @_;
	my $conninfo = join ' ', @options, 'dbname=' . $nodes->dbname('billing');
	my $orders   = $nodes->conninfo('orders');

	$nodes->sql('orders', "SELECT llr.add_node('billing', '$conninfo')");
	return $nodes->write_file(
		"[llr]\nlast_resource = orders\n[nodes]\norders = $orders\nbilling = $conninfo\n");
}

sub coordinator
{
	my ($kind, @options) = @_;
	my $config = configure(@options);

	return $kind->new($nodes, $kind->name eq 'backend' ? () : (config => $config));
}

with_each_coordinator 'the standby is listed first' => sub {
	my ($kind) = @_;

	is_committed(coordinator($kind, hosts($standby, $beta))->commit_item(++$id, $nodes->names),
		'the primary is found');
};

subtest 'library: the standby has room for one connection' => sub {
	my $session = coordinator('Llr::Coordinator::Library', hosts($standby, $beta), 'user=loner');

	$session->must('begin');
	is($session->call(select => 'billing', 'SELECT pg_is_in_recovery()::text')->{rows},
		'false', 'the primary is found');
};

subtest 'llr dump' => sub {
	my $directory = PostgreSQL::Test::Utils::tempdir();

	# The primary's socket is in the list with an empty port and an empty address.
	symlink $beta->host . '/.s.PGSQL.' . $beta->port, "$directory/.s.PGSQL.5432"
	  or BAIL_OUT("could not make a link: $!");
	local $ENV{PGHOSTADDR} = $silent->host . ',';
	my $config = $nodes->write_file(
		join "\n",
		'[llr]',
		'last_resource = orders',
		'[nodes]',
		'orders = ' . $nodes->conninfo('orders') . q{ hostaddr=''},
		"billing = host=,$directory port=0, dbname=" . $nodes->dbname('billing'),
		'');
	my $result = wait_until(
		'pg_dump runs',
		sub {
			my $try = $nodes->llr('--config', $config, dump => "$directory/dump");
			$try->{stderr} =~ /Dumping/ && $try;
		});

	is($result->{status}, 0, 'takes an empty entry for the default') or diag $result->{stderr};
};

with_each_coordinator 'a connect_timeout that psql refuses and release 1.0 took' => sub {
	my ($kind) = @_;

	for my $timeout (qw(2s soon))
	{
		my $coordinator = coordinator($kind, hosts($silent, $beta), "connect_timeout=$timeout");

		is_committed($coordinator->commit_item(++$id, $nodes->names), "$timeout still works");
	}
};

subtest 'library: the hosts are in a service file' => sub {
	local $ENV{PGSERVICEFILE} =
	  $nodes->write_file(join "\n", '[billing]', hosts($standby, $beta), '');
	my $session = coordinator('Llr::Coordinator::Library', 'service=billing');

	$session->begin_and_insert(++$id, 'orders');
	ok($session->call(execute => 'billing', "INSERT INTO item VALUES ($id)")->{ok},
		'the primary is found');
};

with_each_coordinator 'the string asks for a standby' => sub {
	my ($kind) = @_;
	my $coordinator = coordinator($kind, hosts($beta, $standby), 'target_session_attrs=standby');

	$coordinator->must('begin');
	is($coordinator->must(select => 'billing', 'SELECT pg_is_in_recovery()::text')->{rows},
		'true', 'and gets it');
};

with_each_coordinator 'the primary cannot be reached' => sub {
	my ($kind)      = @_;
	my $down        = Llr::Relay->new($beta);
	my $coordinator = coordinator($kind, hosts($standby, $down));
	my @question    = (select => 'billing', 'SELECT pg_is_in_recovery()::text');

	$down->refuse;
	$coordinator->must('begin');
	is($coordinator->call(@question)->{rows}, 'true', 'a standby will do, as for psql');
	$down->point_at($beta);
	is($coordinator->call(@question)->{rows}, 'true', 'until the transaction ends');
	like(
		$coordinator->call(execute => 'billing', 'INSERT INTO item VALUES (0)')->{message},
		qr/read-only.*primary.*port @{[ $down->port ]} failed/s,
		'a write fails, and says why it is not on the primary');
	$coordinator->call('rollback');
	is_committed($coordinator->commit_item(++$id, $nodes->names), 'the next finds the primary');
};

subtest 'the primary is lost just before a snapshot is taken' => sub {
	my $relay   = Llr::Relay->new($beta);
	my $listing = $relay->fault(hold_reply => qr/pg_prepared_xacts/);
	my $script  = $nodes->write_file("\\node billing\nSELECT pg_is_in_recovery();\n");

	$relay->fault(lose_request => qr/REPEATABLE READ/);
	my $reader =
	  Llr::Running->start(configure(hosts($standby, $relay)), qw(run --snapshot), $script);
	$listing->reached;
	$relay->refuse;
	$listing->release;
	is($reader->exit_status, 1, 'a standby, which may lag, does not stand in for it');
};

with_each_coordinator 'a silent host comes after standbys' => sub {
	my ($kind) = @_;
	my $coordinator =
	  coordinator($kind, hosts($standby, $standby, $silent, $beta), 'connect_timeout=2');

	$silent->visits;
	$coordinator->must('begin');
	$coordinator->start(execute => 'billing', 'SELECT pg_sleep(600)');
	$nodes->wait_for_backend('billing', 'PgSleep');
	is($silent->visits, 1, 'it is tried once');
	$coordinator->cancel;
	fails_with($coordinator->finish, '57014', 'a statement can be canceled');
	$coordinator->call('rollback');
	$nodes->wait_until_idle('billing');
};

my %voted;

with_each_coordinator 'the primary votes' => sub {
	my ($kind) = @_;
	my $coordinator = coordinator($kind, hosts($beta, $standby));

	$coordinator->begin_and_insert(++$id, $nodes->names);
	ok($coordinator->call('prepare')->{ok}, 'yes');
	$voted{$kind} = [ $coordinator, $id ];
};

$beta->catch_up($standby);
$beta->stop('immediate');
$standby->promote;
$nodes->move(billing => $standby);

with_each_coordinator 'and fails over before phase two' => sub {
	my ($kind) = @_;
	my ($coordinator, $item) = @{ $voted{$kind} };

	is($coordinator->call('commit')->{outcome}, 'committed',      'the commit follows it');
	is($nodes->holders($item),                  'orders billing', 'both rows are there');
	is_committed($coordinator->commit_item(++$id, $nodes->names), 'and so does the next');
};

with_each_coordinator 'the old primary is silent' => sub {
	my ($kind) = @_;

	$nodes->init;
	$nodes->leave_committed($kind->new($nodes, gids => 1), ++$id);
	ok(coordinator($kind, hosts($silent, $standby))->call('recover')->{ok},
		'recovery gets past it with the default time-outs');
	is_settled($nodes, $id, 'orders billing', 'and commits the branch');
};

with_each_coordinator 'no host answers' => sub {
	my ($kind) = @_;
	my $coordinator = coordinator($kind, hosts($silent, $silent), 'connect_timeout=1');

	$coordinator->must('begin');
	my $answer = $coordinator->call(execute => 'billing', 'SELECT 1');
	fails_with($answer, '08001', 'the wait ends');
	like($answer->{message}, qr/"billing".*connect_timeout/s, 'with the node and the reason');
};

done_testing();
