# One last resource, with a node of every version that the manual lists, all in the same transactions.
# make test-versions sets these lists for it, separated by spaces:
#
#   EVERY_POSTGRESQL      the prefixes of those installations
#   EVERY_MYSQLD          MySQL's server programs
#   EVERY_LAST_RESOURCE   the major versions on which it runs this file
#   OLD_POSTGRESQL        the prefixes of PostgreSQL 12 and 13, each ending in that number
#
# Needs: mariadb
use strict;
use warnings;

use Llr::Command qw(source_path);
use Llr::Doubt   qw(:all);
use Llr::Mariadb;
use Llr::MixedNodes;
use Llr::Test qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

plan skip_all => 'EVERY_POSTGRESQL is not set' unless $ENV{EVERY_POSTGRESQL};

my $hub = Llr::Server->launch('hub', 'llr.retention' => 0);
my %servers;

for my $prefix (split ' ', $ENV{EVERY_POSTGRESQL})
{
	my $server = Llr::Server->launch_from($prefix, 'node_' . keys %servers);
	$servers{ 'postgresql_' . $server->major } = $server;
}

my %others = (mariadb => Llr::Mariadb->launch('mariadb'));

for my $program (split ' ', $ENV{EVERY_MYSQLD})
{
	local $ENV{MYSQLD} = $program;
	my $name = 'mysql_' . keys %others;
	$others{$name} = Llr::Mariadb->launch($name);
}

my ($twelve, $thirteen) =
  map { Llr::Server->launch_from($_, 'old_' . (m{(\d+)$})[0]) } split ' ', $ENV{OLD_POSTGRESQL};

my @postgres = sort keys %servers;
my $nodes    = Llr::Nodes->new([ hub => $hub, %servers{@postgres} ], relayed => \@postgres);
my $id       = 0;

# The versions of a product in a row of the manual's table.
sub listed
{
	my ($row, $product) = @_;
	my ($cell) = slurp_file(source_path('docs/install.md')) =~ /^\| $row \| $product ([^|]*)\|/m;

	return [ ($cell // '') =~ /(\d+(?:\.\d+)?)/g ];
}

sub everywhere
{
	my ($set) = @_;
	return join ' ', $set->names;
}

subtest 'these are the versions in the manual' => sub {
	my @majors = map { $_->major } @servers{@postgres};

	my %series = map { $_ => $others{$_}->sql('mysql', 'SELECT version()') =~ /^(\d+\.\d+)/ }
	  keys %others;

	is_deeply(listed('Node', 'PostgreSQL'), \@majors,             'of PostgreSQL');
	is_deeply(listed('Node', 'MariaDB'),    [ $series{mariadb} ], 'of MariaDB');
	is_deeply(
		listed('Node', 'MySQL'),
		[ @series{ sort grep { /mysql/ } keys %series } ],
		'of MySQL');
	is_deeply(
		listed('Last resource', 'PostgreSQL'),
		[ split ' ', $ENV{EVERY_LAST_RESOURCE} ],
		'and of last resources');
};

with_each_coordinator 'commit and rollback' => sub {
	my ($kind) = @_;
	my $coordinator = $kind->new($nodes);

	is_committed($coordinator->commit_item(++$id, $nodes->names), 'all nodes write');
	is_settled($nodes, $id, everywhere($nodes), 'and all have the item');

	for my $node (@postgres)
	{
		$coordinator->begin_and_insert(++$id, $nodes->names);
		$coordinator->must(
			execute => $node,
			'CREATE TABLE once (x int UNIQUE DEFERRABLE INITIALLY DEFERRED)');
		$coordinator->must(execute => $node, 'INSERT INTO once VALUES (1), (1)');
		is_rolled_back($coordinator->call('commit'), '23505', "$node cannot prepare");
		is_settled($nodes, $id, '', 'and none has the item');
	}
};

with_each_coordinator 'recovery after every server has crashed' => sub {
	my ($kind) = @_;
	my $coordinator = $kind->new($nodes);

	$coordinator->begin_and_insert(my $decided = ++$id, $nodes->names);
	is(commit_without($coordinator, $nodes, @postgres)->{outcome},
		'committed', 'phase two is lost');
	++$id;
	decided_branch($nodes, $_, "INSERT INTO item VALUES ($id)", 'ROLLBACK') for @postgres;
	$_->crash_and_recover for $hub, values %servers;
	is(scalar $nodes->prepared, 2 * @postgres, 'each node has two branches in doubt');

	$kind->new($nodes)->must('recover');
	is_settled($nodes, $decided, everywhere($nodes), 'one is committed');
	is_settled($nodes, $id,      '',                 'and the other is rolled back');
	$kind->new($nodes)->must('recover');
	is(scalar $nodes->records, 0, 'the log empties');
};

subtest 'foreign tables' => sub {
	my $shards  = Llr::Nodes->new([ hub => $hub, %servers{@postgres} ], init => 0);
	my $session = $shards->connection('hub');
	my $insert  = sub {
		return join '', map { "INSERT INTO $_ VALUES ($_[0]);" } 'item', @postgres;
	};

	$session->sql('CREATE EXTENSION postgres_fdw; CREATE EXTENSION llr');
	for my $node (@postgres)
	{
		my $options = $shards->server_options($node);

		$session->sql(
			"CREATE SERVER $node FOREIGN DATA WRAPPER postgres_fdw OPTIONS ($options);
			CREATE USER MAPPING FOR CURRENT_USER SERVER $node;
			CREATE FOREIGN TABLE $node (id int) SERVER $node OPTIONS (table_name 'item');
			SELECT llr.add_node('$node')");
	}
	$session->sql(
		"BEGIN; @{[ $insert->(1) ]} SAVEPOINT s; @{[ $insert->(2) ]} ROLLBACK TO s; COMMIT");
	is_settled($shards, 1, everywhere($shards), 'a row is committed on each');
	is_settled($shards, 2, '',                  'but not one that a savepoint undid');

	$session->sql('CREATE TABLE once (x int UNIQUE DEFERRABLE INITIALLY DEFERRED)');
	$session->sql(
		"BEGIN; @{[ $insert->(3) ]} SELECT llr.prepare(); INSERT INTO once VALUES (1), (1)");
	is(scalar $shards->prepared, scalar @postgres, 'each prepares');
	fails_with($session->query('COMMIT'), '23505', 'the last resource fails to commit');
	is_settled($shards, 3, '', 'and each rolls back');
};

subtest 'the command' => sub {
	++$id;
	is($nodes->llr('run', '-', \"\\node *\nINSERT INTO item VALUES ($id);")->{status}, 0, 'run');
	is_settled($nodes, $id, everywhere($nodes), 'writes on every node');
	is($nodes->llr(qw(run --snapshot -), \"\\node *\nSELECT 1;")->{status},
		0, 'and takes a snapshot');
	is($nodes->llr('check')->{status}, 0, 'check finds no problem');

	my @waiters = map {
		decided_branch($nodes, $_, "DELETE FROM item WHERE id = $id", 'ROLLBACK');
		start_waiting($nodes, $_, "UPDATE item SET note = 'mine' WHERE id = $id");
	} @postgres;
	my @in_doubt = sort { $a->{node} cmp $b->{node} } @{ status_of($nodes)->{in_doubt} };

	is_deeply(
		[
			map {
				[ $_->{node}, map { $_->{pid} } @{ $_->{blocked} } ]
			} @in_doubt ],
		[ map { [ $postgres[$_], $waiters[$_]->pid ] } keys @postgres ],
		'status shows each branch, and whom it blocks');
	is($nodes->llr(qw(force rollback), $_->{branch})->{status}, 0, "force ends it on $_->{node}")
	  for @in_doubt;
	is_settled($nodes, $id, everywhere($nodes), 'as a rollback');
};

subtest 'MariaDB and MySQL' => sub {
	my @names = sort keys %others;
	my $mixed = Llr::MixedNodes->new([ hub => $hub, %servers{@postgres}, %others{@names} ],
		relayed => \@names);
	my $session = library($mixed);

	is_committed($session->commit_item(1, $mixed->names), 'all nodes write');
	is_settled($mixed, 1, everywhere($mixed), 'and all have the item');

	$session->begin_and_insert(2, $mixed->names);
	$session->must(execute => 'hub', $_)
	  for 'CREATE TABLE once (x int UNIQUE DEFERRABLE INITIALLY DEFERRED)',
	  'INSERT INTO once VALUES (1), (1)';
	is_rolled_back($session->call('commit'), '23505', 'the last resource fails to commit');
	is_settled($mixed, 2, '', 'and none has the item');

	my @faults = map { $mixed->relay($_)->fault(hold_request => qr/XA COMMIT/) } @names;
	$session->begin_and_insert(3, $mixed->names);
	$session->start('commit');
	$_->reached for @faults;
	$session->crash;
	$_->crash_and_recover for values %others;
	is(scalar $mixed->prepared(@names),  scalar @names, 'a crash leaves a branch on each');
	is($mixed->llr('recover')->{status}, 0,             'recovery succeeds');
	is_settled($mixed, 3, everywhere($mixed), 'and commits them');
};

subtest 'a server that is too old for the extension cannot be the last resource' => sub {
	my $reverse = Llr::Nodes->new([ old => $servers{ $postgres[0] }, new => $hub ], init => 0);

	for my $command (qw(init check))
	{
		my $result = $reverse->llr($command);

		isnt($result->{status}, 0, "$command fails");
		like("$result->{stdout}$result->{stderr}", qr/needs PostgreSQL 15 or later/,
			'and says why');
	}
	isnt($reverse->llr('run', '-', \"\\node *\nINSERT INTO item VALUES (1);")->{status},
		0, 'a write to both fails');
	is_settled($reverse, 1, '', 'and leaves nothing');
};

# Release 1.0 worked with it, so branches may still be waiting there.
with_each_coordinator 'a node on PostgreSQL 13, which is past its end of life' => sub {
	my ($kind)      = @_;
	my $pair        = Llr::Nodes->new([ hub => $hub, old => $thirteen ], relayed => ['old']);
	my $coordinator = $kind->new($pair);

	$coordinator->begin_and_insert(1, $pair->names);
	is(commit_without($coordinator, $pair, 'old')->{outcome}, 'committed', 'commits');
	$coordinator->must('recover');
	is_settled($pair, 1, 'hub old', 'and recovers');
};

with_each_coordinator 'a node on PostgreSQL 12' => sub {
	my ($kind) = @_;
	my $coordinator = $kind->new(Llr::Nodes->new([ hub => $hub, old => $twelve ]));

	$coordinator->must('begin');
	my $answer = $coordinator->call(execute => 'old', 'SELECT 1');
	fails_with($answer, '0A000', 'is refused');
	like($answer->{message}, qr/node "old" runs PostgreSQL 12\.\d+, which is too old/,
		'as too old');
};

done_testing();
