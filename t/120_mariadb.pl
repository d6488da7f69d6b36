# A MariaDB node in the library's transactions.
# Needs: mariadb
use strict;
use warnings;

use Llr::Mariadb;
use Llr::MixedNodes;
use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $maria = Llr::Mariadb->launch('gamma');
my $nodes = Llr::MixedNodes->new([ orders => $alpha, billing => $alpha, stock => $maria ],
	relayed => [qw(orders billing stock)]);
my $session = library($nodes);
my $relay   = $nodes->relay('stock');

sub wait_for_lock_wait
{
	my $counter = 'Innodb_row_lock_current_waits';

	$nodes->wait_for('stock', "SHOW GLOBAL STATUS LIKE '$counter'", "$counter|1");
	return;
}

subtest 'commit and rollback' => sub {
	is($nodes->sql('orders', 'SELECT name FROM llr.nodes'), 'billing', 'it is not registered');
	is_committed($session->commit_item(1, qw(stock orders)), 'MariaDB first');
	is_settled($nodes, 1, 'orders stock', 'both have the item');

	$nodes->relay($_)->forget for $nodes->names;
	my $answer = $session->commit_item(2, qw(orders stock));
	is_committed($answer, 'the last resource first');
	is($relay->round_trips,                  3, 'MariaDB works, prepares and commits');
	is($nodes->relay('orders')->round_trips, 2, 'and its name costs the last resource nothing');
	is($session->call(lookup => $answer->{gid})->{outcome}, 'committed', 'it can be looked up');

	is_committed($session->commit_item(3, qw(billing stock)), 'with a record alone');
	is_settled($nodes, 3, 'billing stock', 'both have the item');

	$session->begin_and_insert(4, qw(stock orders));
	is($session->call('rollback')->{message}, '', 'a rollback');
	is_settled($nodes, 4, '', 'leaves nothing');

	$session->begin_and_insert(5, 'orders');
	fails_with($session->call(execute => 'stock', 'INSERT INTO item VALUES (1, NULL)'),
		'23000', 'an error keeps its SQLSTATE');
	$session->insert(5, 'stock');
	is_rolled_back($session->call('commit'), '23000', 'and fails the transaction');
	is_settled($nodes, 5, '', 'with what came after it');
};

subtest 'the connector' => sub {
	plan skip_all => 'CONNECTOR_C does not name one' unless Llr::Mariadb->connector;
	is(Llr::Mariadb->connector_in($session->pid), Llr::Mariadb->connector, 'is the one asked for');
};

subtest 'the nodes prepare at once' => sub {
	my @faults = map { $nodes->relay($_)->fault(hold_request => qr/PREPARE/) } qw(stock billing);

	$session->begin_and_insert(6, qw(stock billing orders));
	$session->start('commit');
	$_->reached for @faults;
	$_->release for @faults;
	is_committed($session->finish, 'neither waits for the other');
};

subtest 'alone, or only reading' => sub {
	my @records = $nodes->records;

	$relay->forget;
	is_committed($session->commit_item(10, 'stock'), 'alone');
	is(scalar $relay->requests(qr/ONE PHASE/), 1, 'it commits in one phase');

	$session->must(begin => 'repeatable read', 'read only');
	is($session->must(select => 'stock', 'SELECT id FROM item WHERE id < 3 ORDER BY 1')->{rows},
		"1\n2", 'rows come as a PGresult');
	$session->must(select => 'billing', 'SELECT 1');
	is_committed($session->call('commit'), 'a read-only transaction');
	is(scalar $relay->requests(qr/PREPARE/), 0, 'prepares nothing');
	is_deeply([ $nodes->records ], \@records, 'and neither has a record');

	$nodes->sql('orders', 'SELECT llr.drain()');
	$session->must(begin  => 'repeatable read', 'read only');
	$session->must(select => $_,                'SELECT 1') for qw(stock billing);
	is_committed($session->call('commit'), 'a drained last resource does not stop readers');
	$nodes->sql('orders', 'SELECT llr.resume()');

	$session->must(begin => 'serializable', 'read only');
	fails_with($session->call(execute => 'stock', 'DELETE FROM item'), '25006', 'nor can it write');
	$session->must('rollback');

	$relay->fault(lose_reply => qr/ONE PHASE/);
	my $answer = $session->commit_item(11, 'stock');
	is($answer->{outcome}, 'unknown', 'if the one answer is lost, the outcome is unknown');
	is($session->call(lookup => $answer->{gid})->{outcome}, 'unknown', 'and no lookup guesses');
	is_settled($nodes, 11, 'stock', 'for it has committed');
};

subtest 'statements that would commit' => sub {
	for my $sql (
		'CREATE TABLE other (id int)',
		'TRUNCATE item',
		'COMMIT', 'ROLLBACK', 'BEGIN',
		'LOCK TABLES item WRITE',
		'SET autocommit = 0; SET autocommit = 1')
	{
		$session->begin_and_insert(20, qw(stock orders));
		fails_with($session->call(execute => 'stock', $sql), '2D000', "$sql is refused");
		is_rolled_back($session->call('commit'), '2D000', 'and the transaction rolls back');
	}
	is_settled($nodes, 20, '', 'none has committed anything');
	$session = library($nodes);
};

subtest 'a table that cannot roll back' => sub {
	$nodes->sql(
		'stock', 'CREATE TABLE plain (id int) ENGINE = MyISAM;
		CREATE FUNCTION sneak() RETURNS int DETERMINISTIC
		BEGIN INSERT INTO plain VALUES (2); RETURN 1; END');

	$session->begin_and_insert(21, qw(stock orders));
	like(
		$session->must(execute => 'stock', 'INSERT INTO plain VALUES (1)')->{reports},
		qr/WARNING: .*"stock".*cannot roll back/,
		'the write is reported');
	is_committed($session->call('commit'), 'it can commit');

	$session->begin_and_insert(22, 'orders');
	$session->must(select => 'stock', 'SELECT sneak()');
	$session->call(execute => 'orders', 'SELECT 1 / 0');
	my $answer = $session->call('commit');
	is($answer->{outcome}, 'unknown', 'but is not called rolled back, even from a function');
	like($answer->{message}, qr/except for a write.*division by zero/s, 'and says why');
	is_settled($nodes, 22, '', 'the rest is gone');
};

subtest 'a deadlock that the application ignores' => sub {
	for my $request (qw(execute native))
	{
		my $rival = $nodes->connection('stock');

		# The server sacrifices the lighter transaction.
		$rival->sql('BEGIN; INSERT INTO item (id) VALUES ' . join ', ',
			map { "($_)" } 1000 .. 1020);
		$rival->sql(q{UPDATE item SET note = 'rival' WHERE id = 2});
		$session->begin_and_insert(30, 'orders');
		$session->must($request => 'stock', q{UPDATE item SET note = 'ours' WHERE id = 1});
		$rival->start(q{UPDATE item SET note = 'rival' WHERE id = 1});
		wait_for_lock_wait();
		my $answer = $session->call($request => 'stock', q{UPDATE item SET note = '' WHERE id = 2});
		like($answer->{native_error} // $answer->{message}, qr/Deadlock/, "$request: it strikes");
		$rival->finish;
		$rival->sql('ROLLBACK');

		$session->call($request => 'stock', 'INSERT INTO item VALUES (30, NULL)');
		is_rolled_back($session->call('commit'), '40001', 'the commit says to retry');
		is_settled($nodes, 30, '', 'the later write is gone too');
		is($nodes->sql('stock', 'SELECT count(note) FROM item'), 0, 'and so is the earlier');
	}
};

subtest 'the native handle' => sub {
	$session->begin_and_insert(31, 'orders');
	$session->must(native => 'stock', 'INSERT INTO item VALUES (31, NULL)');
	is_committed($session->call('commit'), 'it is inside the transaction');
	is_settled($nodes, 31, 'orders stock', 'which is whole');

	$session->begin_and_insert(32, qw(orders stock));
	$session->must(native => 'stock', 'SELECT 1');
	is_rolled_back($session->call('commit'), '55000', 'a result that is not read');
	is_settled($nodes, 32, '', 'rolls all back');

	$session->begin_and_insert(33, qw(orders stock));
	my ($xid) = ($relay->requests(qr/XA START/))[-1]{text} =~ /XA START ([^;]+)/;
	$session->must(native => 'stock', $_) for "XA END $xid", "XA COMMIT $xid ONE PHASE";
	is($session->call('commit')->{outcome}, 'unknown', 'a commit behind our back is noticed');

	for my $misuse (
		[ native   => 'orders', '' ],
		[ raw      => 'stock',  '' ],
		[ resource => 'stock' ],
		[ execute  => 'stock', 'SELECT ?', 1 ])
	{
		$session->must('begin');
		fails_with($session->call(@$misuse), '0A000', "$misuse->[0] on the wrong kind");
		$session->must('rollback');
	}
};

subtest 'savepoints and early prepare' => sub {
	$session->begin_and_insert(40, 'billing');
	$session->must(savepoint => 'before it joins');
	$session->insert(41, 'stock');
	$session->must(rollback_to => 'before it joins');
	$session->must(native      => 'stock', 'INSERT INTO item VALUES (40, NULL)');
	$session->must(savepoint   => 'released');
	$session->insert(42, 'stock');
	$session->must(release   => 'released');
	$session->must(savepoint => 'failure');
	$session->insert(43, qw(stock orders));
	$session->call(execute => 'stock', 'nonsense');
	$session->must(rollback_to => 'failure');
	$session->must('prepare');
	is(scalar $nodes->prepared, 2, 'both branches are prepared');
	$session->must(savepoint   => 'late');
	$session->must(rollback_to => 'late');
	$session->insert(40, 'orders');
	is_committed($session->call('commit'), 'it commits');
	is_settled($nodes, 40, 'orders billing stock', 'with what was kept');
	is($nodes->sql('stock', 'SELECT id FROM item WHERE id BETWEEN 41 AND 49'), 42, 'and no more');
};

# The error of a statement on the handle that the session got last, without asking for it again.
sub late
{
	my ($writer, $sql) = @_;
	return $writer->call(native_again => $sql)->{native_error};
}

$nodes->sql('orders',  'CREATE TABLE once (id int UNIQUE INITIALLY DEFERRED)');
$nodes->sql('billing', 'CREATE TABLE once (id int UNIQUE INITIALLY DEFERRED)');

# Either product can be set to keep a prepared branch on its connection, or to detach it.
my $DETACH = Llr::Mariadb->is_mysql ? 'xa_detach_on_prepare' : 'pseudo_slave_mode';
my $item   = 100;

sub write_late
{
	my ($writer) = @_;

	$writer->begin_and_insert(++$item, 'orders');
	$writer->must(native  => 'stock',  "INSERT INTO item VALUES ($item, NULL)");
	$writer->must(execute => 'orders', 'INSERT INTO once VALUES (1), (1)');
	$writer->must('prepare');
	late($writer, $_) for 'SET SESSION TRANSACTION READ WRITE', 'START TRANSACTION READ WRITE';
	like(late($writer, 'INSERT INTO item VALUES (100, NULL)'), qr/XAER_RMFAIL/, 'is refused');
	late($writer, 'COMMIT');
	is_rolled_back($writer->call('commit'), '23505', 'the transaction rolls back');
	is_settled($nodes, $_, '', "item $_ is nowhere") for 100, $item;

	$writer->begin_and_insert($item, qw(orders stock));
	ok(!$writer->call(native => 'stock', 'DELETE FROM item', 'prepare')->{ok},
		'so it is in the next');
	is_committed($writer->call('commit'), 'which commits');
	is_settled($nodes, $item, 'orders stock', 'and is whole');
	return;
}

for my $value (qw(ON OFF))
{
	subtest "a write on the handle after an early prepare, with $DETACH $value" => sub {
		my $writer = library($nodes);

		$writer->must('begin');
		$writer->must(native => 'stock', 'DO 0');
		$writer->must('commit');
		is(late($writer, "SET $DETACH = $value"), '', 'the application sets it');
		write_late($writer);

		my $file = $nodes->write_file("[client]\ninit-command = SET $DETACH = $value\n");
		write_late($nodes->session_at(stock => $nodes->conninfo('stock') . "?defaults-file=$file"));

		return unless Llr::Mariadb->is_mysql;
		$nodes->sql('stock', "SET GLOBAL $DETACH = $value");
		write_late(library($nodes));
		$nodes->sql('stock', "SET GLOBAL $DETACH = DEFAULT");
	};
}

subtest 'a write on the handle after an early prepare that failed' => sub {
	my %failures = (
		'another node votes no' =>
		  sub { $_[0]->must(execute => 'billing', 'INSERT INTO once VALUES (1), (1)') },
		'the answer is lost' => sub { $relay->fault(lose_reply => qr/XA PREPARE/) },
		'another node is lost before the vote' => sub {
			$_[0]->must(raw => 'billing', 'SELECT 1');
			$nodes->relay('billing')->fault(lose_request => qr/./);
		});

	for my $failure (sort keys %failures)
	{
		my $writer = library($nodes);

		$writer->begin_and_insert(++$item, 'orders');
		$writer->must(native => 'stock', "INSERT INTO item VALUES ($item, NULL)");
		$failures{$failure}->($writer);
		ok(!$writer->call('prepare')->{ok}, $failure);
		like(
			late($writer, 'INSERT INTO item VALUES (100, NULL)'),
			qr/XAER_RMFAIL|gone away|Lost connection/,
			'the write is refused');
		is_rolled_back($writer->call('commit'), undef, 'the transaction rolls back');
		is_settled($nodes, $_, '', "item $_ is nowhere") for 100, $item;
		ok($writer->call('recover')->{ok}, 'the session can recover') if $failure =~ /votes/;
		is_committed($writer->commit_item($item, qw(stock orders)), 'and commit');
	}
};

subtest 'a reset of the handle after an early prepare that failed' => sub {
	for my $after ('DO 0', 'BEGIN')
	{
		my $writer = library($nodes);

		$writer->begin_and_insert(++$item, 'orders');
		$writer->must(native  => 'stock',   "INSERT INTO item VALUES ($item, NULL)");
		$writer->must(execute => 'billing', 'INSERT INTO once VALUES (1), (1)');
		ok(!$writer->call('prepare')->{ok}, 'another node votes no');
		$writer->must('native_again');
		is(late($writer, "INSERT INTO item VALUES ($item, NULL)"), '', 'a write then stays');
		late($writer, $after);
		is($writer->call('commit')->{outcome}, 'unknown',
			"so the outcome is unknown, after $after");
		is_committed($writer->commit_item(++$item, qw(stock orders)), 'the session goes on');
	}
};

subtest 'what an early prepare cannot undo' => sub {
	for my $after ('DO 0', 'BEGIN')
	{
		my $writer = library($nodes);

		$writer->begin_and_insert(++$item, 'orders');
		$writer->must(native => 'stock', "INSERT INTO item VALUES ($item, NULL)");
		$writer->must('prepare');
		$writer->must('native_again');
		is(late($writer, 'INSERT INTO plain VALUES (4)'), '', 'a write after a reset stays');
		late($writer, $after);
		like(
			$writer->call('rollback')->{message},
			qr/unknown.*"stock" was used outside/s,
			"so the outcome is unknown, after $after");
		wait_until('the branch is gone', sub { $writer->call('recover'); !$nodes->prepared });
	}

	$session->begin_and_insert(++$item, qw(orders stock));
	$session->must(native => 'stock', 'INSERT INTO plain VALUES (3)');
	$session->must('prepare');
	like(
		$session->call('rollback')->{message},
		qr/unknown.*except for a write/s,
		'nor is a write to MyISAM hidden');

	$session->begin_and_insert(++$item, 'orders');
	$session->must(native => 'stock', "INSERT INTO item VALUES ($item, NULL)");
	$session->must('prepare');
	is($session->call('rollback')->{message}, '', 'or held against the next');
};

subtest 'waits end' => sub {
	my $rival  = $nodes->connection('stock');
	my $update = 'UPDATE item SET id = id WHERE id = 1';

	$rival->sql("BEGIN; $update");
	$session->begin_and_insert(50, qw(orders stock));
	$session->start(execute => 'stock', $update);
	wait_for_lock_wait();
	$session->cancel;
	fails_with($session->finish, '57014', 'a cancel request ends a lock wait');
	is_rolled_back($session->call('commit'), '57014', 'and the transaction');
	ok($rival->query('SET innodb_lock_wait_timeout = 0; INSERT INTO item VALUES (50, NULL)')->{ok},
		'whose locks are free');

	for my $setting (qw(lock_timeout timeout))
	{
		my $hasty = library($nodes, $setting => '900ms');

		$hasty->must('begin');
		like($hasty->call(execute => 'stock', $update)->{message}, qr/timeout/, "so does $setting");
	}
	$rival->sql('ROLLBACK');
};

subtest 'the life of a connection' => sub {
	$session->must(fork => 'close');
	$session->finish;
	$relay->forget;
	is_committed($session->commit_item(60, qw(stock orders)), 'a child of fork() leaves it alone');
	is(scalar $relay->requests(qr/llr_identity/), 0, 'so that it is used again');

	$relay->cut;
	is_committed($session->commit_item(61, qw(stock orders)), 'one that died idle is replaced');

	$session->begin_and_insert(62, qw(stock orders));
	$relay->cut;
	fails_with($session->call(execute => 'stock', 'INSERT INTO item VALUES (63, NULL)'),
		'08006', 'but not inside a transaction');
	is_rolled_back($session->call('commit'), '08006', 'which rolls back');
	is_settled($nodes, $_, '', "without item $_") for 62, 63;

	my $hasty = library($nodes, wait => 'decision');
	is_committed($hasty->commit_item(64, qw(stock orders)), 'with wait = decision');
	$nodes->wait_for('stock', 'SELECT count(*) FROM item WHERE id = 64', 1);
	is_committed($hasty->commit_item(65, qw(stock orders)), 'phase two runs on by itself');
};

subtest 'several last resources' => sub {
	local $nodes->{last_resource} = 'orders, billing';
	$nodes->init;
	my $either = library($nodes);

	is_committed($either->commit_item(70, qw(billing stock orders)), 'the one that wrote first');
	is(scalar $nodes->records('billing'), 1, 'names the branch, and so decides');

	$either->begin_and_insert(71, 'stock');
	fails_with($either->call(prepare_except => 'billing'), '55000', 'no other can be chosen then');
	$either->must('rollback');

	my $eager = library($nodes, wait => 'decision', finish_timeout => '1h');
	my $fault = $nodes->relay('billing')->fault(hold_reply => qr/COMMIT PREPARED/);
	is_committed($eager->commit_item(73, qw(orders billing)), 'one is slow in phase two');
	is_committed($eager->commit_item(74, 'stock'), 'and is not waited for if another will do');
	$fault->reached;
	$fault->release;

	$nodes->relay('orders')->refuse;
	$nodes->relay('orders')->cut;
	is_committed($either->commit_item(72, qw(stock billing)), 'one that is down is passed over');
	is_settled($nodes, 72, 'billing stock', 'and the transaction is whole');

	$session->must('begin');
	like(
		$session->call(execute => 'stock', 'DO 0')->{message},
		qr/"stock" needs a last resource/,
		'with none, the node cannot join');
};

done_testing();
