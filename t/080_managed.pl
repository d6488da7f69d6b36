# A managed node: no superuser, no extension, and only SCRAM over verified TLS.
# Needs: openssl
use strict;
use warnings;

use Llr::Command qw(run_llr run_program);
use Llr::Test    qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

plan skip_all => 'this PostgreSQL has no TLS'
  if run_program(qw(pg_config --configure))->{stdout} !~ /openssl/;

my $PASSWORD = q{it's a \ secret};
my $keys     = PostgreSQL::Test::Utils::tempdir();

for my $name (qw(server stranger))
{
	system_or_bail(
		qw(openssl req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1),
		qw(-subj /CN=127.0.0.1),
		'-keyout', "$keys/$name.key", '-out', "$keys/$name.crt");
	chmod 0600, "$keys/$name.key";
}

# Only the test itself comes in through the socket.
sub launch
{
	my ($name) = @_;
	my $server = Llr::Server->launch(
		$name,
		listen_addresses => '127.0.0.1',
		ssl              => 'on',
		ssl_cert_file    => "$keys/server.crt",
		ssl_key_file     => "$keys/server.key");

	unlink $server->data_dir . '/pg_hba.conf';
	$server->append_conf('pg_hba.conf',
		"local all all trust\nhostssl all shop 127.0.0.1/32 scram-sha-256");
	$server->reload_with('llr.retention' => 0);
	$server->sql('postgres', "CREATE ROLE shop LOGIN PASSWORD \$\$$PASSWORD\$\$");
	return $server;
}

my ($alpha, $beta) = map { launch($_) } qw(alpha beta);
my $nodes =
  Llr::Nodes->new([ orders => $alpha, billing => $beta ], users => { orders => 'shop' }, init => 0);

# A configuration file, with these connection options changed for billing.
sub config
{
	my %changes = @_;
	my $text    = "[llr]\nlast_resource = orders\n[nodes]\n";

	for my $node ($nodes->names)
	{
		my %options = (
			$nodes->address($node),
			host            => '127.0.0.1',
			user            => 'shop',
			password        => $PASSWORD,
			sslmode         => 'verify-full',
			sslrootcert     => "$keys/server.crt",
			channel_binding => 'require',
			$node eq 'billing' ? %changes : ());

		$text .= join(' ',
			"$node =", map { "$_='" . $options{$_} =~ s/(['\\])/\\$1/gr . q{'} } sort keys %options)
		  . "\n";
	}
	return $nodes->write_file($text);
}

my $config = config();

sub coordinator
{
	my ($kind) = @_;
	return $kind->name eq 'library' ? library($nodes, config => $config) : backend($nodes);
}

sub llr_succeeds
{
	my @arguments = @_;
	my $result    = run_llr('--config', $config, @arguments);

	return is($result->{status}, 0, "llr $arguments[0] succeeds") || diag explain $result;
}

# Prepare an item, and end the transaction while the node lets nobody in.
sub leave_branch
{
	my ($kind, $id, $ending) = @_;
	my $coordinator = coordinator($kind);

	$coordinator->begin_and_insert($id, $nodes->names);
	$coordinator->must('prepare');
	$beta->sql('postgres', 'ALTER ROLE shop NOLOGIN');
	$beta->sql('postgres',
		q{SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE usename = 'shop'});
	$coordinator->call($ending);
	$beta->sql('postgres', 'ALTER ROLE shop LOGIN');
	return;
}

# All that takes a superuser, and only on the last resource.
$nodes->sql('orders', 'CREATE EXTENSION llr; GRANT llr_admin TO shop');
llr_succeeds('init');

with_each_coordinator 'a commit' => sub {
	my ($kind)      = @_;
	my $coordinator = coordinator($kind);
	my $id          = $kind->name eq 'library' ? 1 : 2;

	$coordinator->begin_and_insert($id, $nodes->names);
	is(
		$coordinator->must(
			select => 'billing',
			q{SELECT concat_ws(' ', user, current_setting('is_superuser'), ssl,
				(SELECT count(*) FROM pg_extension WHERE extname = 'llr'))
			FROM pg_stat_ssl WHERE pid = pg_backend_pid()})->{rows},
		'shop off t 0',
		'an ordinary role, TLS and no extension');
	is_committed($coordinator->call('commit'), 'commits');
	is_settled($nodes, $id, 'orders billing', 'on both nodes');
};

my %resolvers = (
	'llr recover'   => sub { llr_succeeds('recover') },
	'llr.recover()' => sub { backend($nodes)->must('recover') },
	'the worker'    => sub {
		$alpha->reload_with('llr.recovery_interval' => '50ms');
		$nodes->sql('orders', 'SELECT llr.start_resolver()');
		wait_until('nothing is prepared', sub { !$nodes->prepared && !$nodes->records });
		llr_succeeds('check');
		$alpha->reload_with('llr.recovery_interval' => 0);
	});
my $id = 10;

for my $resolver (sort keys %resolvers)
{
	with_each_coordinator "$resolver finishes what is left" => sub {
		my ($kind) = @_;
		my ($kept, $undone) = ($id++, $id++);

		# A worker that has been turned off may still be in its last sweep.
		$nodes->wait_for('orders', 'SELECT NOT resolver_running FROM llr.stats');
		leave_branch($kind, $kept,   'commit');
		leave_branch($kind, $undone, 'rollback');
		is(scalar $nodes->prepared, 2, 'two branches are in doubt');
		$resolvers{$resolver}->();
		is_settled($nodes, $kept,   'orders billing', 'one commits');
		is_settled($nodes, $undone, '',               'the other rolls back');
	};
}

subtest 'the other commands' => sub {
	llr_succeeds(@$_) for ['status'], ['metrics'], ['drain'], ['resume'];
	llr_succeeds(qw(run --snapshot -), \"\\node *\nSELECT count(*) FROM item;\n");
	llr_succeeds('dump',               "$keys/dumps");
};

my @refusals = (
	[ qr/password authentication failed/, password    => 'swordfish' ],
	[ qr/certificate verify failed/,      sslrootcert => "$keys/stranger.crt" ],
	[ qr/no encryption/,                  sslmode     => 'disable' ]);

for my $refusal (@refusals)
{
	my ($reason, %change) = @$refusal;
	my $wrong = config(%change);

	with_each_coordinator 'a wrong ' . join('', keys %change) => sub {
		my ($kind)     = @_;
		my ($conninfo) = slurp_file($wrong) =~ /^billing = (.*)/m;

		backend($nodes)
		  ->must(execute => 'orders', "SELECT llr.add_node('billing', \$\$$conninfo\$\$)");
		my $coordinator =
		  $kind->name eq 'library' ? library($nodes, config => $wrong) : backend($nodes);
		$coordinator->begin_and_insert(100, 'orders');
		my $answer = $coordinator->call(execute => 'billing', 'INSERT INTO item VALUES (100)');

		like($answer->{message}, qr/"billing".*$reason/s, 'the error has the node and the reason');
		unlike($answer->{message}, qr/secret|swordfish/, 'and no password');
		is($coordinator->call('commit')->{outcome}, 'rolled back', 'the transaction rolls back');
		is_settled($nodes, 100, '', 'nothing is left');
	};
}

done_testing();
