# Recovery of a MariaDB node, and how its server is reached and told from others.
# Needs: mariadb
use strict;
use warnings;

use Llr::Mariadb;
use Llr::Mariadb::Proxy;
use Llr::MixedNodes;
use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha', 'llr.retention' => 0);
my $maria = Llr::Mariadb->launch('gamma');
my $nodes = Llr::MixedNodes->new([ orders => $alpha, stock => $maria ], relayed => ['stock']);
my $relay = $nodes->relay('stock');

# Kill a coordinator at this fault, which still holds its connection to the server open.
sub kill_at
{
	my ($id, $action, $pattern, $sql) = @_;
	my $session = library($nodes);
	my $fault   = $relay->fault($action => $pattern);

	$session->begin_and_insert($id, 'orders');
	$session->must(execute => 'stock', $sql // "INSERT INTO item VALUES ($id, NULL)");
	$session->start('commit');
	$fault->reached;
	$session->crash;
	$nodes->wait_until_idle('orders');
	return $fault;
}

sub recovers
{
	my ($description) = @_;
	my $result = $nodes->llr('recover');

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is("$result->{status} $result->{stderr}", '0 ', $description);
}

subtest 'a branch whose first connection lives' => sub {
	kill_at(1, hold_request => qr/XA COMMIT/);
	my ($branch) = $nodes->prepared;
	my $result = $nodes->llr('recover');
	is($result->{status}, 1, 'recovery cannot end it');
	like($result->{stderr}, qr/$branch.*still open.*KILL \d+/s, 'and says what would help');
	is(scalar $nodes->records, 1, 'the record is kept');

	$nodes->sql('orders', 'SELECT llr.recover()');
	is(scalar $nodes->records, 1, 'also by the resolver in the server');

	$relay->cut;
	recovers('once the connection has gone, it can');
	is_settled($nodes, 1, 'orders stock', 'the transaction is whole');
	is(scalar $nodes->records, 0, 'and the record is collected');
};

subtest 'the same, held by a connection that has no user lock' => sub {
	kill_at(2, hold_request => qr/XA COMMIT/);
	my ($xid) = ($relay->requests(qr/XA COMMIT/))[-1]{text} =~ /XA COMMIT ([^;]+)/;
	$relay->cut;
	$maria->crash_and_recover;
	my $holder = $nodes->connection('stock');
	$holder->sql('SET xa_detach_on_prepare = OFF') if Llr::Mariadb->is_mysql;
	$holder->sql("XA ROLLBACK $xid; XA START $xid; INSERT INTO item VALUES (2, NULL);"
		  . "XA END $xid; XA PREPARE $xid");
	like($nodes->llr('recover')->{stderr}, qr/still open/, '"unknown XID" is not believed');
	is(scalar $nodes->records, 1, 'the record is kept');
	undef $holder;
	$maria->crash_and_recover;
	recovers('after a crash of the server');
	is_settled($nodes, 2, 'orders stock', 'the branch commits');
};

subtest 'a session that has heard "unknown", and lives on' => sub {
	my $pair = Llr::MixedNodes->new([ orders => $alpha, stock => $maria ], relayed => ['orders']);
	my $session = library($pair, finish_timeout => '500ms');
	my $fault   = $pair->relay('orders')->fault(hold_reply => qr/COMMIT/);

	$session->begin_and_insert(1, 'orders');
	$session->must(execute => 'stock', 'INSERT INTO item VALUES (1, NULL)');
	$session->start('commit');
	$fault->reached;
	$pair->relay('orders')->$_ for qw(refuse cut);
	is($session->finish->{outcome}, 'unknown', 'the outcome is unknown');
	$pair->relay('orders')->point_at($alpha);
	wait_until('recovery succeeds', sub { $pair->llr('recover')->{status} == 0 });
	is_settled($pair, 1, 'orders stock', 'it does not keep recovery out');
};

subtest 'orphans' => sub {
	kill_at(3, hold_reply => qr/XA PREPARE/);
	kill_at(4, hold_request => qr/XA COMMIT/, 'SELECT count(*) FROM item');
	$relay->cut;
	is(scalar $nodes->prepared, 2, 'one is undecided, and one has only read');
	recovers('both are recovered');
	is_settled($nodes, 3, '',       'the first rolls back');
	is_settled($nodes, 4, 'orders', 'the second ends');
};

subtest 'hands off' => sub {
	my $stranger = $nodes->connection('stock');
	my $shared   = Llr::MixedNodes->new([ orders => $alpha, stock => $maria ]);

	$stranger->sql(
		q{XA START 'llr1'; INSERT INTO item VALUES (5, NULL);
		XA END 'llr1'; XA PREPARE 'llr1'});
	kill_at(6, hold_request => qr/XA COMMIT/);
	$relay->cut;
	$nodes->set_line(stock => $shared->conninfo('stock'));
	my $result = $nodes->llr('recover');
	like($result->{stderr}, qr/not the database that prepared/, 'another database is noticed');
	is(scalar $nodes->prepared, 2, 'it has no branch of this one');
	is(scalar $nodes->records,  1, 'and the record is kept');

	$nodes->set_line(stock => undef);
	recovers('the right one');
	is_deeply([ $nodes->prepared ], ['llr1'], q{leaves only another manager's branch});
	$stranger->sql(q{XA ROLLBACK 'llr1'});
	is_settled($nodes, 6, 'orders stock', 'the transaction is whole');
};

subtest 'a copy of the database on the same server' => sub {
	my $original = $nodes->dbname('stock');

	$nodes->sql(
		'stock', "CREATE DATABASE twin;
		CREATE TABLE twin.llr_identity SELECT * FROM llr_identity");
	kill_at(7, hold_request => qr/XA COMMIT/);
	$relay->cut;
	$nodes->set_line(stock => $nodes->conninfo('stock') =~ s/$original/twin/r);
	like($nodes->llr('recover')->{stderr}, qr/not the database that prepared/, 'is noticed');
	is(scalar $nodes->records, 1, 'and the record is kept');

	$nodes->set_line(stock => undef);
	recovers('the original');
	is_settled($nodes, 7, 'orders stock', 'commits the branch');
};

# The answer to one statement on the node at this address.
sub ask
{
	my ($address, $sql) = @_;
	return $nodes->ask_at(stock => $address, $sql // 'SELECT current_user()');
}

my $database = $nodes->dbname('stock');
my $place    = "localhost/$database?socket=" . $maria->socket_path;

subtest 'passwords and option files' => sub {
	$nodes->sql(
		'stock', qq{CREATE USER clerk\@localhost IDENTIFIED BY 'p\@ss/word';
		GRANT SELECT ON $database.* TO clerk\@localhost});
	is(ask("mysql://clerk:p%40ss%2Fword\@$place"), 'clerk@localhost', 'a password in the URI');
	like(ask("mysql://clerk:wrong\@$place"), qr/Access denied/, 'a wrong one');

	my $file = $nodes->write_file("[client]\nuser = clerk\npassword = p\@ss/word\n");
	is(ask("mariadb://$place&defaults-file=$file"), 'clerk@localhost', 'an option file');
	like(ask("mariadb://$place&defaults-file=$file.not"), qr/cannot be read/, 'a missing one');

	my $file_name = $nodes->write_file("1\n");
	$nodes->sql('stock', 'SET GLOBAL local_infile = 1');
	like(
		ask("mariadb://root\@$place$_", "LOAD DATA LOCAL INFILE '$file_name' INTO TABLE item"),
		qr/not allowed|disabled/,
		q{the server cannot have the client's files}
	) for '', '&defaults-file=' . $nodes->write_file("[client]\nlocal-infile = 1\n");
};

subtest 'recovery by an ordinary user' => sub {
	$nodes->sql('stock', "CREATE USER shop; GRANT SELECT, INSERT ON $database.* TO shop");
	kill_at(8, hold_request => qr/XA COMMIT/);
	$relay->cut;
	$nodes->set_line(stock => "mysql://shop\@$place");
	if (Llr::Mariadb->is_mysql)
	{
		like($nodes->llr($_)->{stderr}, qr/lacks XA_RECOVER_ADMIN/, "$_ names what MySQL wants")
		  for qw(check recover);
		$nodes->sql('stock', 'GRANT XA_RECOVER_ADMIN ON *.* TO shop');
	}
	recovers('works');
	$nodes->set_line(stock => undef);
	is_settled($nodes, 8, 'orders stock', 'and commits the branch');
};

subtest 'servers that are not fit' => sub {
	my $plain = Llr::Mariadb->launch('delta', '--innodb-flush-log-at-trx-commit=2',
		'--log-bin=binlog', '--sync-binlog=0');
	my $there = 'mariadb://root@localhost/mysql?socket=' . $plain->socket_path;

	like(ask($there), qr/not been set up.*llr init/s, 'one that is not set up');
	$nodes->set_line(stock => $there);
	$nodes->init;
	$nodes->set_line(stock => undef);
	like(ask($there), qr/could lose a transaction.*flush_log/s, 'one that does not flush its log');
	$plain->sql('mysql', 'SET GLOBAL innodb_flush_log_at_trx_commit = 1');
	like(ask($there), qr/could lose a transaction.*sync_binlog/s, 'or its binary log');
	$plain->sql('mysql', 'SET GLOBAL sync_binlog = 1');
	is(ask($there), 'root@localhost', 'until it does');
};

# The answer of a server behind a proxy that has this greeting, and may rewrite each query.
sub ask_through
{
	my ($greeting, $rewrite) = @_;
	my $proxy = Llr::Mariadb::Proxy->new($maria, $greeting, $rewrite);
	my $limit = Llr::Mariadb->is_mysql ? 30 : 'ROUND(@@max_statement_time)';

	return $nodes->ask_at(
		stock => 'mysql://root@127.0.0.1:' . $proxy->port . "/$database",
		"SELECT $limit", timeout => '30s');
}

subtest 'the greeting does not say what the server is' => sub {
	is(ask_through($_), 30, "$_ works, with the time-out that the real server has")
	  for qw(26.7.0 10.1.0 11.8.2-log 8.0.36 5.7.44-log 5.5.30 5.5.5-10.4.1-MariaDB
	  5.5.5-11.4.2-MariaDB-log 8.0.35-27 proxy);

	$relay->forget;
	ask($nodes->conninfo('stock'));
	is($relay->round_trips, 2, 'and finding out takes no round trip of its own');
};

subtest 'nor does the version that MariaDB is started with' => sub {
	plan skip_all => 'MySQL has no such option' if Llr::Mariadb->is_mysql;
	for my $version (qw(8.0.36 5.7.44 made-up-Vitess))
	{
		my $server = Llr::Mariadb->launch('epsilon', "--version=$version");
		my $pair   = Llr::MixedNodes->new([ orders => $alpha, stock => $server ]);

		is_committed(library($pair, timeout => '1min')->commit_item(1, qw(stock orders)), $version);
	}
};

subtest 'servers that are refused' => sub {
	my $too_old = qr/"stock" is too old.*It calls itself "\d.*10\.5\.2/s;
	my $neither = qr/"stock" is not recognized as MariaDB or MySQL/;

	like(
		ask_through('11.4.2-MariaDB', sub { s{/\*M!\d{6}}{/*M!990000}g; s{/\*!8\d{4}}{/*!99999}g }),
		$too_old,
		'one that skips the comments of the oldest versions, behind a new greeting');
	like(ask_through('8.4.0', sub { s{/\*M!.*?\*/}{}g; s{/\*!\d+}{/*!}g }),
		$neither, 'one that runs a comment of any version');
	like(ask_through('8.4.0', sub { s{/\*.*?\*/}{}g }), qr/removes comments/, 'one that runs none');

	return unless Llr::Mariadb->is_mysql;
	like(ask_through('8.4.0', sub { s/\@\@xa_\w+/\@\@xa_unknown/g }),
		$neither, q{one without MySQL's XA});
	like(ask_through('8.4.0', sub { s/\@\@version\b/'8.0.40-Vitess'/g }),
		qr/$neither.*Vitess/s, 'one that passes the question on');
};

subtest 'a real MySQL that is too old' => sub {
	plan skip_all => 'OLD_MYSQLD does not name one from before 8.0.30' unless $ENV{OLD_MYSQLD};
	local $ENV{MYSQLD} = $ENV{OLD_MYSQLD};
	my $server = Llr::Mariadb->launch('epsilon');

	like(ask('mysql://root@localhost/mysql?socket=' . $server->socket_path),
		qr/too old/, 'is refused');
};

done_testing();
