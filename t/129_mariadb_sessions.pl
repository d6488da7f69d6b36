# A MariaDB node under odd settings and at its limits, and what its errors say.
# Needs: mariadb
use strict;
use warnings;

use Llr::Mariadb;
use Llr::MixedNodes;
use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $maria = Llr::Mariadb->launch('gamma');
my $nodes = Llr::MixedNodes->new([ orders => $alpha, stock => $maria ], relayed => ['stock']);
my $relay = $nodes->relay('stock');
my $admin = $nodes->connection('stock');
my $item  = 0;

my $database = $nodes->dbname('stock');
my $TEXT     = "caf\xc3\xa9 \xf0\x9f\x90\x98";

sub ask
{
	my ($session, $sql) = @_;

	$session->must('begin');
	my $answer = $session->call(select => 'stock', $sql);
	$session->must('rollback');
	return $answer;
}

sub session_at
{
	my ($address) = @_;
	return $nodes->session_at(stock => $address);
}

# Leaves a branch for recovery to commit, and returns its item.
sub strand
{
	my $session = library($nodes);
	my $fault   = $relay->fault(hold_request => qr/XA COMMIT/);

	$session->begin_and_insert(++$item, qw(orders stock));
	$session->start('commit');
	$fault->reached;
	$session->crash;
	$relay->cut;
	return $item;
}

sub recover_with
{
	my ($session) = @_;

	# It may come too soon, while the server still has the coordinator's connection.
	return wait_until('the branch is resolved',
		sub { $session->call('recover'); !$nodes->prepared('stock') });
}

subtest 'localhost with a port' => sub {
	local $ENV{MYSQL_UNIX_PORT} = $maria->socket_path;   # the default socket, which skips the relay
	my $port = $relay->port;

	for my $host ('localhost', '')
	{
		$relay->forget;
		ok(ask(session_at("mariadb://root\@$host:$port/$database"), 'SELECT 42')->{ok},
			"the host \"$host\"");
		is(scalar $relay->requests(qr/SELECT 42/), 1, 'is reached on the port');
	}

	my $file = $nodes->write_file("[client]\nprotocol = socket\n");
	like(
		ask(
			session_at("mariadb://root\@localhost:$port/$database?defaults-file=$file"), 'SELECT 1'
		)->{message},
		qr/has a port, but an option file/,
		'an option file cannot lead elsewhere');
};

subtest 'errors that another try can cure' => sub {
	my $rival   = $nodes->connection('stock');
	my $session = library($nodes, lock_timeout => '1s');

	$admin->sql('INSERT INTO item VALUES (1000, NULL)');
	$rival->sql(q{BEGIN; UPDATE item SET note = 'rival' WHERE id = 1000});
	my $answer = ask($session, 'SELECT id FROM item WHERE id = 1000 FOR UPDATE');
	fails_with($answer, '40001', 'a lock wait that times out');
	like($answer->{message}, qr/error number is 1205/, 'keeps its number');
	$rival->sql('ROLLBACK');

	$session->must(begin  => 'repeatable read');
	$session->must(select => 'stock', 'SELECT id FROM item');
	$rival->sql('CREATE TABLE late (id int)');
	fails_with($session->call(select => 'stock', 'SELECT id FROM late'),
		'40001', 'a table that is newer than the snapshot');
	$session->must('rollback');

	return unless $admin->sql(q{SHOW VARIABLES LIKE 'innodb_snapshot_isolation'});
	$session->must(begin   => 'repeatable read');
	$session->must(execute => 'stock', 'SET innodb_snapshot_isolation = ON; SELECT id FROM item');
	$rival->sql(q{UPDATE item SET note = 'rival' WHERE id = 1000});
	like(
		$session->call(execute => 'stock', 'DELETE FROM item WHERE id = 1000')->{message},
		qr/error number is 1020/,
		'a row that has changed since the snapshot');
	is_rolled_back($session->call('commit'), '40001', 'and the commit says the same');
};

subtest 'max_allowed_packet' => sub {
	my $limit     = 32_768;
	my $of_length = sub { 'SELECT 1 -- ' . 'x' x ($_[0] - length 'SELECT 1 -- ') };

	$admin->sql("SET GLOBAL max_allowed_packet = $limit");
	my $session = library($nodes);
	my $direct  = sub { $nodes->connection('stock')->query($of_length->(@_))->{ok} };

	ok(
		$direct->($limit - 2) && !$direct->($limit - 1),
		'the longest statement that the server takes');
	is(ask($session, $of_length->($limit - 2))->{rows}, 1, 'works as the first of a transaction');

	$session->begin_and_insert(++$item, qw(orders stock));
	$session->must(savepoint => 'before');
	my $answer = $session->call(select => 'stock', $of_length->($limit - 1));
	fails_with($answer, '54000', 'one byte more is refused');
	like($answer->{message}, qr/too long for node "stock".*max_allowed_packet/s, 'by name');
	$session->must(rollback_to => 'before');
	is_committed($session->call('commit'), 'and the branch lives on');
	is_settled($nodes, $item, 'orders stock', 'with its work');

	$admin->sql('SET GLOBAL max_allowed_packet = DEFAULT');
};

subtest 'too many connections' => sub {
	my $address = "mariadb://clerk\@localhost/$database?socket=" . $maria->socket_path;

	$admin->sql(
		"CREATE USER clerk\@localhost WITH MAX_USER_CONNECTIONS 1; GRANT ALL ON $database.* TO clerk\@localhost"
	);
	my $first = session_at($address);
	ok(ask($first, 'SELECT 1')->{ok}, 'the one that an account may have');
	fails_with(ask(session_at($address), 'SELECT 1'), '53300', 'and one more');

	$admin->sql('ALTER USER clerk@localhost WITH MAX_USER_CONNECTIONS 0');
	my @others = map { $nodes->connection('stock') } 1 .. 10;
	$admin->sql('SET GLOBAL max_connections = 10');
	my $answer = ask(session_at($address), 'SELECT 1');
	$admin->sql('SET GLOBAL max_connections = DEFAULT');
	fails_with($answer, '53300', 'more than the server takes');
	like($answer->{message}, qr/limit was reached on node "stock".*max_connections/s, 'by name');
};

subtest 'the shorter time-out holds' => sub {
	my %shorter = (innodb_lock_wait_timeout => 7, lock_wait_timeout => 8);
	%shorter = (%shorter, max_statement_time => 9.5, idle_transaction_timeout => 11)
	  unless Llr::Mariadb->is_mysql;

	for my $name (sort keys %shorter)
	{
		my $value = sub { 0 + ask(library($nodes, @_), "SELECT \@\@$name")->{rows} };

		is($value->(timeout => '30s', lock_timeout => '30s'), 30, "llr's $name");
		$admin->sql("SET GLOBAL $name = $shorter{$name}");
		is($value->(timeout => '30s', lock_timeout => '30s'), $shorter{$name}, q{or the server's});
		$admin->sql("SET GLOBAL $name = DEFAULT");
	}
};

my @odd = (
	q{character_set_results = utf16},
	q{character_set_connection = utf16},
	q{autocommit = 0},
	q{sql_select_limit = 0},
	q{time_zone = '+05:30'},
	q{completion_type = 'RELEASE'},
	Llr::Mariadb->is_mysql
	? q{sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES'}
	: q{sql_mode = 'ORACLE,EMPTY_STRING_IS_NULL,NO_BACKSLASH_ESCAPES'});

for my $setting (@odd)
{
	subtest "the application sets $setting" => sub {
		my $session = library($nodes);
		my ($name)  = split / /, $setting;
		my $show    = "SELECT CAST(HEX(\@\@$name) AS BINARY) LIMIT 1";

		$session->begin_and_insert(++$item, qw(orders stock));
		$session->must(execute => 'stock', "SET $setting");
		$session->must(execute => 'stock', "UPDATE item SET note = '$TEXT' WHERE id = $item");
		my $value = $session->must(select => 'stock', $show)->{rows};
		is_committed($session->call('commit'), 'its transaction commits');
		is($admin->sql("SELECT note FROM item WHERE id = $item"), $TEXT, 'with its text intact');

		my $holder = library($nodes);
		$holder->begin_and_insert(++$item, qw(orders stock));
		my $fault = $relay->fault(hold_request => qr/XA COMMIT/);
		$holder->start('commit');
		$fault->reached;
		$relay->forget;
		$session->call('recover');
		ok(scalar $relay->requests(qr/IS_USED_LOCK/), 'its recovery sees a branch');
		is(scalar $relay->requests(qr/SLEEP/), 0, 'and that a connection holds it');
		$fault->release;
		$holder->finish;

		$holder->begin_and_insert(++$item, qw(orders stock));
		$fault = $relay->fault(hold_reply => qr/XA PREPARE/);
		$holder->start('commit');
		$fault->reached;
		$holder->crash;
		$fault->release;
		recover_with($session);
		is_settled($nodes, $item, '', 'it ends one that is left');
		is(ask($session, $show)->{rows}, $value, 'and the setting is still there');
	};
}

subtest q{the server's defaults} => sub {
	my @defaults = (
		(grep { !/^character_set/ } @odd),
		'character_set_server = latin1',
		Llr::Mariadb->is_mysql ? () : 'max_statement_time = 0.09');

	$admin->sql("SET GLOBAL $_") for @defaults;
	my $session = library($nodes);
	is(ask($session, "SELECT CONCAT(\@\@time_zone, CHAR_LENGTH('$TEXT')) LIMIT 1")->{rows},
		'+05:306', 'the time zone is kept, and text is UTF-8');
	my $stranded = strand();
	wait_until('the branch is resolved',
		sub { $session->call('recover'); !$admin->sql('XA RECOVER') });
	$admin->sql('SET GLOBAL ' . s/=.*/= DEFAULT/r) for @defaults;
	is_settled($nodes, $stranded, 'orders stock', 'recovery works');
};

subtest 'an outcome that cannot be looked up' => sub {
	my $is_honest = sub {
		my ($result, $description) = @_;

		is($result->{status}, 3, $description);
		like($result->{stderr}, qr/look at the data/, 'says what to do');
		unlike($result->{stderr}, qr/llr1n_|llr outcome/, 'and names no id');
	};

	$admin->sql('CREATE TABLE plain (id int) ENGINE = MyISAM');
	$nodes->sql('orders', 'CREATE TABLE once (id int UNIQUE INITIALLY DEFERRED)');
	$is_honest->(
		$nodes->llr(
			'run',
			'-',
			\"\\node stock\nINSERT INTO plain VALUES (1);\n\\node orders\nINSERT INTO once VALUES (1), (1);"
		),
		'a rollback that leaves a write');

	$relay->fault(lose_reply => qr/ONE PHASE/);
	$is_honest->(
		$nodes->llr('run', '-', \"\\node stock\nINSERT INTO item VALUES (2000, NULL);"),
		'a lost answer to a commit in one phase');

	my $session = library($nodes);
	$session->begin_and_insert(++$item, 'stock');
	$relay->fault(lose_reply => qr/ONE PHASE/);
	like($session->call('commit')->{gid}, qr/^llr1n_/, 'llr_gid() is not empty for all that');
};

done_testing();
