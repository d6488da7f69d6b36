# A snapshot across nodes never shows half of a transaction.
use strict;
use warnings;

use List::Util qw(sum uniq);
use Llr::Bank;
use Llr::Running;
use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha', log_statement => 'none');
my $beta  = Llr::Server->launch('beta',  log_statement => 'none');
my $TOTAL = 'SELECT sum(balance) FROM account';
my $BEGIN = 'BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT llr.snapshot()';
my $GATE  = q{SELECT count(*) FROM pg_locks WHERE relation = 'llr.gate'::regclass
	AND database = (SELECT oid FROM pg_database WHERE datname = current_database())};

sub new_nodes
{
	return Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => ['billing']);
}

# Register a node once more, as the server "shard" of postgres_fdw, with its accounts as "far".
sub add_shard
{
	my ($nodes, $node) = @_;
	my $options = $nodes->server_options($node);

	$nodes->sql(
		'orders',
		"CREATE EXTENSION postgres_fdw; CREATE SERVER shard FOREIGN DATA WRAPPER postgres_fdw
			OPTIONS ($options, use_remote_estimate 'on');
		CREATE USER MAPPING FOR CURRENT_USER SERVER shard;
		CREATE FOREIGN TABLE far (balance int) SERVER shard OPTIONS (table_name 'account');
		SELECT llr.add_node('shard')");
	return;
}

subtest 'under load, with two last resources' => sub {
	my $nodes = Llr::Nodes->new([ orders => $alpha, billing => $beta, stock => $beta ],
		last_resource => 'orders, billing');
	my $bank   = Llr::Bank->new($nodes);
	my $client = $nodes->connection('orders');
	my $all    = "SELECT ($TOTAL) + (SELECT sum(balance) FROM far) + total, total
		FROM llr.query('billing', '$TOTAL') t (total int)";

	add_shard($nodes, 'stock');
	$bank->transfer(@$_) for [qw(orders stock)], [qw(billing orders)];

	ok(
		wait_until('a reader sees half', sub { $client->sql($all) !~ /^0\|/ }),
		'the control: without one, the books do not always balance');

	# A starved machine can make an attempt give up.  That is an error, and never a wrong answer.
	my @seen = map {
		wait_until('a snapshot', sub { $client->query("ROLLBACK; $BEGIN")->{ok} });
		$client->sql($all);
	} 1 .. 40;
	is(join(' ', uniq map { s/\|.*//r } @seen), 0, 'with llr.snapshot() they do');
	cmp_ok(scalar(uniq @seen), '>', 1, 'while the transfers go on');
	is($client->sql($all), $seen[-1], 'and it stays as it was');
	$client->sql('COMMIT');

	my @totals = map {
		sum split /\n/,
		  wait_until('a snapshot',
			sub { $nodes->llr(qw(run --snapshot -), \"\\node *\n$TOTAL")->{stdout} });
	} 1 .. 25;
	is(join(' ', uniq @totals), 0, 'and with llr run --snapshot');
	$bank->stop;
};

subtest 'it is read-only, and must come first' => sub {
	my $nodes  = new_nodes();
	my $client = $nodes->connection('orders');
	my %misuse = (
		'BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE item; SELECT llr.snapshot()'  => '25000',
		"$BEGIN, (SELECT count(*) FROM item)"                                       => '25000',
		'SELECT llr.snapshot()'                                                     => '25000',
		'BEGIN; SELECT llr.snapshot()'                                              => '25000',
		'BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT llr.snapshot()'                 => '25000',
		'BEGIN ISOLATION LEVEL REPEATABLE READ; SAVEPOINT a; SELECT llr.snapshot()' => '25000',
		"$BEGIN; SELECT llr.snapshot()"                                             => '25000',
		"$BEGIN; DELETE FROM item"                                                  => '25006',
		"$BEGIN; SELECT llr.exec('billing', 'DELETE FROM item')"                    => '25006',
		"$BEGIN; SET LOCAL ROLE reader; SELECT llr.exec('billing', 'SELECT')"       => '55000');

	$client->sql(
		q{CREATE ROLE reader IN ROLE llr_application;
		CREATE USER MAPPING FOR reader SERVER billing OPTIONS (password_required 'false')});
	for my $sql (sort keys %misuse)
	{
		fails_with($client->query($sql), $misuse{$sql}, $sql);
		$client->query('ROLLBACK');
	}
	like($nodes->llr(qw(run --snapshot -), \"\\node billing\nDELETE FROM item")->{stderr},
		qr/read-only/, 'a script cannot write');
};

subtest 'a branch that is stuck' => sub {
	my $nodes  = new_nodes();
	my $writer = library($nodes, finish_timeout => '200ms');
	my $client = $nodes->connection('orders');

	$writer->begin_and_insert(1, qw(orders billing));
	$writer->must('prepare');
	ok($client->query("$BEGIN; COMMIT")->{ok}, 'is no obstacle while it is undecided');
	commit_without($writer, $nodes, 'billing');
	my ($branch) = $nodes->prepared;

	like(
		$client->query("SET llr.finish_timeout = '1s'; $BEGIN")->{message},
		qr/branch $branch on node "billing" has not finished/,
		'but is an error once decided');
	my $result =
	  $nodes->llr('--config', $nodes->config(finish_timeout => '1s'), qw(run --snapshot -), \'');
	is($result->{status}, 1, 'for the command too');
	like($result->{stderr}, qr/$branch/, 'which names it');
	is($nodes->sql('orders', $GATE), 0, 'and nobody is held up');
};

# Stop a reader just before its snapshot on billing, when it has closed the gate.
sub stall_reader
{
	my ($nodes) = @_;
	my $fault   = $nodes->relay('billing')->fault(hold_request => qr/READ ONLY/);
	my $reader  = Llr::Running->start($nodes->config, qw(run --snapshot -));

	$fault->reached;
	return ($reader, $fault);
}

subtest 'the pause ends' => sub {
	my $nodes  = new_nodes();
	my $writer = backend($nodes);

	my ($reader, $fault) = stall_reader($nodes);
	is_committed($writer->commit_item(1, qw(orders billing)), 'if a node does not answer');
	is($reader->exit_status, 1, 'and the reader gives up');

	($reader, $fault) = stall_reader($nodes);
	$reader->signal('KILL');
	is_committed($writer->commit_item(2, qw(orders billing)), 'if the reader dies');

	($reader, $fault) = stall_reader($nodes);
	$reader->signal('STOP');
	is_committed($writer->commit_item(3, qw(orders billing)), 'if the reader hangs');
	$fault->release;
	$reader->signal('CONT');
	is($reader->exit_status, 1, 'which then does not trust its snapshots');

	# Either message has the SQLSTATE on which a reader tries again.
	($reader, $fault) = stall_reader($nodes);
	$nodes->sql('orders', $GATE =~ s/count\(\*\)/pg_terminate_backend(pid)/r);
	$nodes->wait_for('orders', $GATE, 0);
	$fault->release;
	is($reader->exit_status, 1, 'if its session at the gate is terminated');
	like($reader->stderr, qr/were not held back|did not answer in time/, 'as when it is too slow');

	my $client = $nodes->connection('orders');
	$client->sql('BEGIN; SELECT llr.close_gate()');
	is_committed($writer->commit_item(4, qw(orders billing)), 'if a session just closes the gate');
	ok($client->query('SELECT')->{lost}, 'which is then terminated');
};

subtest 'a foreign server that goes silent' => sub {
	my $nodes  = new_nodes();
	my $client = $nodes->connection('orders');
	my $relay  = $nodes->relay('billing');

	add_shard($nodes, 'billing');
	$client->sql(q{SELECT llr.drop_node('billing')});

	# The third listing is the first with the gate closed.
	$relay->fault(hold_request => qr/pg_prepared_xacts/, skip => 2);
	my $abort = $relay->fault(hold_request => qr/ABORT|ROLLBACK/);

	$client->start($BEGIN);
	$abort->reached;
	is($nodes->sql('orders', $GATE), 0, 'holds nobody up while postgres_fdw waits for it');
	$abort->release;
	fails_with($client->answer, '55P03', 'the reader has given up');
};

done_testing();
