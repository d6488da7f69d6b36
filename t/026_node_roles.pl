# Commits and recovery, whatever role a session has switched to or been given by its database.
# Needs: pgbouncer
use strict;
use warnings;

use Llr::Pooler;
use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');
my @all   = qw(orders billing);
my $id    = 0;

# The login does not inherit from "owner", and neither role is a superuser.
$_->sql('postgres',
	'CREATE ROLE owner; CREATE ROLE deployer LOGIN NOINHERIT CREATEROLE IN ROLE owner')
  for $alpha, $beta;

sub new_nodes
{
	my $nodes = Llr::Nodes->new(
		[ orders => $alpha, billing => $beta ],
		relayed => ['billing'],
		users   => { billing => 'deployer' });

	$nodes->sql(
		$_, q{CREATE TABLE audit (who name); GRANT ALL ON audit TO PUBLIC;
		CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql
			AS 'BEGIN INSERT INTO audit VALUES (current_user); RETURN NULL; END';
		CREATE CONSTRAINT TRIGGER audit AFTER INSERT ON item INITIALLY DEFERRED
			FOR EACH ROW EXECUTE FUNCTION audit();
		CREATE FUNCTION become(text) RETURNS text LANGUAGE sql
			AS $$SELECT set_config('role', $1, true)$$}) for @all;
	return $nodes;
}

sub write_after
{
	my ($coordinator, $sql, @where) = @_;

	$coordinator->must('begin');
	$coordinator->must(execute => $_, $sql) for @where;
	$coordinator->insert(++$id, 'orders');
	$coordinator->insert($id,   'billing');
	return;
}

sub role_on
{
	my ($coordinator, $node) = @_;

	$coordinator->must('begin');
	my $role = $coordinator->must(select => $node, 'SELECT current_user')->{rows};
	$coordinator->must('commit');
	return $role;
}

my $nodes = new_nodes();

for my $switch ('SET LOCAL ROLE owner', 'SET ROLE owner', q{SELECT become('owner')})
{
	with_each_coordinator "$switch on a node" => sub {
		my ($kind) = @_;
		my $coordinator = $kind->new($nodes);

		write_after($coordinator, $switch, 'billing');
		is_committed($coordinator->call('commit'), 'it commits');
		is_settled($nodes, $id, "@all", 'on both nodes');
		is($nodes->sql('billing', 'DELETE FROM audit RETURNING who'),
			'owner', 'a deferred trigger ran as that role');
		is(
			role_on($coordinator, 'billing'),
			$switch eq 'SET ROLE owner' ? 'owner' : 'deployer',
			'the session has the role that a direct connection would');

		write_after($coordinator, $switch, 'billing');
		$coordinator->must('prepare');
		is($coordinator->must('rollback')->{reports}, '', 'a prepared branch rolls back');
		is_settled($nodes, $id, '', 'leaving nothing');

		write_after($coordinator, $switch, 'billing');
		$coordinator->must('prepare');
		$coordinator->crash;
		$nodes->wait_until_idle('orders');
		ok($kind->new($nodes)->call('recover')->{ok}, 'recovery runs');
		is_settled($nodes, $id, '', 'and ends an orphan');
	};
}

with_each_coordinator 'a role that the transaction has created' => sub {
	my ($kind)      = @_;
	my $coordinator = $kind->new($nodes);
	my $role        = 'made_by_' . $kind->name;

	write_after($coordinator, "CREATE ROLE $role ROLE deployer; SET LOCAL ROLE $role", 'billing');
	is_committed($coordinator->call('commit'), 'it commits');
	is_settled($nodes, $id, "@all", 'on both nodes');
};

for my $switch ('SET ROLE owner', 'SET SESSION AUTHORIZATION owner', q{SELECT become('owner')})
{
	subtest "library: $switch on the last resource" => sub {
		my $session = library($nodes);

		$nodes->sql('orders', 'DELETE FROM audit');
		write_after($session, $switch, 'orders');
		my $answer = $session->call('commit');
		is_committed($answer, 'it commits, though that role has no right to the log');
		is_settled($nodes, $id, "@all", 'on both nodes');
		is($nodes->sql('orders', 'TABLE audit'), 'owner', 'a deferred trigger ran as that role');
		is($session->call(lookup => $answer->{gid})->{outcome},
			'committed', 'the session can look it up');
		ok($session->call('recover')->{ok}, 'and can recover');

		write_after($session, $switch, 'orders');
		$session->must('prepare');
		is($session->must(select => 'orders', 'SELECT current_user')->{rows},
			'owner', 'an early prepare leaves the role');
		is_committed($session->call('commit'), 'and commits');
	};
}

subtest 'a role that is set for each database' => sub {
	my $fresh = Llr::Nodes->new(
		[ orders => $alpha, billing => $beta ],
		users => { billing => 'deployer' },
		init  => 0);

	$fresh->sql($_, 'ALTER DATABASE ' . $fresh->dbname($_) . ' SET role = owner') for @all;
	is($fresh->llr('init')->{status}, 0, 'llr init works');
	is_committed(library($fresh)->commit_item(1, @all), 'a transaction commits');

	my $session = library($fresh);
	$session->begin_and_insert(2, @all);
	$session->must('prepare');
	$session->crash;
	$fresh->wait_for('orders',
		q{SELECT count(*) = 0 FROM pg_locks WHERE locktype = 'transactionid' AND pid IS NOT NULL});
	is($fresh->llr($_)->{status}, 0, "llr $_ works") for qw(recover status);
	is_settled($fresh, 2, '', 'the orphan has ended');
};

SKIP:
{
	skip 'pgbouncer is not installed', 1 unless Llr::Pooler::program();

	subtest 'behind a pooler, no other client is left with the role' => sub {
		my $pooled = Llr::Nodes->new(
			[ orders => $alpha, billing => $beta ],
			users => { billing => 'deployer' },
			init  => 0);

		$pooled->sql('billing',
			q{CREATE FUNCTION become() RETURNS text LANGUAGE sql AS $$SELECT set_config('role', 'owner', true)$$}
		);
		my $pooler = Llr::Pooler->new($pooled, 1, keeps_sessions => 1);
		$pooled->init;
		my $session = library($pooled);
		write_after($session, 'SELECT become()', 'billing');
		is_committed($session->call('commit'), 'it commits');
		is(Llr::Connection->new($pooled->address('billing'))->sql('SELECT current_user'),
			'deployer', 'and the role is gone');
	};
}

done_testing();
