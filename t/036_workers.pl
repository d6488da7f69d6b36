# When a resolver runs, and that it is in nobody's way.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha', 'llr.recovery_interval' => '50ms', autovacuum => 'off');
my $beta  = Llr::Server->launch('beta');
my $nodes = Llr::Nodes->new([ orders => $alpha, billing => $beta, stock => $beta ],
	relayed => [qw(billing stock)]);

# From outside the database, so as not to count as use.
sub resolver_of
{
	my ($server, $dbname) = @_;
	return $server->sql('postgres',
		"SELECT pid FROM pg_stat_activity WHERE backend_type = 'llr resolver' AND datname = '$dbname'"
	);
}

sub await_resolver
{
	my ($server, $dbname, $old) = @_;
	return wait_until(
		"$dbname has a resolver",
		sub {
			my $pid = resolver_of($server, $dbname);
			$pid ne ($old // '') && $pid;
		});
}

sub await_sweeps
{
	my ($count) = @_;
	my $relay = $nodes->relay('billing');

	$relay->forget;
	wait_until("$count sweeps", sub { $relay->requests(qr/pg_prepared_xacts/) >= $count });
	return;
}

my $orders = $nodes->dbname('orders');

subtest 'without preloading' => sub {
	my $pid = await_resolver($alpha, $orders);

	$nodes->wait_for('orders',
		'SELECT resolver_running, resolver_pid, last_sweep <= now() FROM llr.stats', "t|$pid|t");
	pass('setting up starts it');
	$nodes->wait_for('orders', 'SELECT bool_and(reachable) FROM llr.nodes WHERE since IS NOT NULL');

	$alpha->sql('postgres', "SELECT pg_terminate_backend($pid)");
	ok(await_resolver($alpha, $orders, $pid), 'it comes back if it is terminated');

	$alpha->restart;
	is($nodes->sql('orders', 'SELECT resolver_running FROM llr.stats'),
		'f', 'after a restart, llr.stats says that there is none');
	backend($nodes)->commit_item(1, qw(orders billing));
	ok(await_resolver($alpha, $orders), 'until the first use');
};

subtest 'when idle' => sub {
	my $positions = sub {
		join ' ', map { $_->sql('postgres', 'SELECT pg_current_wal_insert_lsn()') } $alpha, $beta;
	};

	$alpha->reload_with('llr.retention' => 0);
	$nodes->wait_for('orders', 'SELECT collected FROM llr.stats', 1);

	# The server logs its running transactions now and then, so one try may not be enough.
	ok(
		wait_until(
			'ten sweeps go by without WAL',
			sub {
				my $before = $positions->();
				await_sweeps(10);
				$positions->() eq $before;
			}),
		'it writes nothing');
};

subtest 'a node that never answers' => sub {
	$alpha->reload_with('llr.finish_timeout' => '1h');
	my $silence = $nodes->relay('stock')->fault(hold_request => qr/pg_prepared_xacts/);
	my $session = library($nodes);

	$silence->reached;
	$session->begin_and_insert(2, qw(orders billing));
	orphan($session, $nodes, 'billing');
	$nodes->wait_for('orders', 'SELECT resolved_rollbacks FROM llr.stats', 1);
	is_settled($nodes, 2, '', 'delays no other');
	$silence->release;
};

subtest 'it gives way' => sub {
	$alpha->sql('postgres', "CREATE DATABASE copy TEMPLATE $orders");
	ok(await_resolver($alpha, 'copy'),  'to CREATE DATABASE, and the copy gets one too');
	ok(await_resolver($alpha, $orders), 'and comes back');
	ok($alpha->connection('postgres')->query('ALTER DATABASE copy RENAME TO spare')->{ok},
		'to a new name');
	await_resolver($alpha, 'spare');
	ok($alpha->connection('spare')->query('DROP EXTENSION llr')->{ok}, 'to DROP EXTENSION');
	wait_until('it has left', sub { !resolver_of($alpha, 'spare') });
	$alpha->sql('spare', 'CREATE EXTENSION llr');
	await_resolver($alpha, 'spare');
	ok($alpha->connection('postgres')->query('DROP DATABASE spare')->{ok}, 'to DROP DATABASE');

	$alpha->reload_with('llr.recovery_interval' => 0);
	wait_until('it has left', sub { !resolver_of($alpha, $orders) });
	$alpha->reload_with('llr.recovery_interval' => '50ms');
	ok(await_resolver($alpha, $orders), 'and to being turned off, and on again');

	my $silence = $nodes->relay('stock')->fault(hold_request => qr/pg_prepared_xacts/);
	$silence->reached;
	ok($alpha->stop('smart'), 'and to shutdown, even while it waits for a node');
};

subtest 'with preloading' => sub {
	$alpha->append_conf('postgresql.conf', "shared_preload_libraries = 'llr'");
	$alpha->start;
	ok(await_resolver($alpha, $orders), 'it starts at boot');

	$alpha->backup('base');
	my $standby = Llr::Server->new('standby');
	$standby->init_from_backup($alpha, 'base', has_streaming => 1);
	$standby->start;
	is(resolver_of($standby, $orders), '', 'not on a standby');
	$standby->promote;
	ok(await_resolver($standby, $orders), 'but after promotion');
};

done_testing();
