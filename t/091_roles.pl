# What each role may do, as docs/roles.md lists it, and the bounds on what reaches others' work.
use strict;
use warnings;

use Llr::Command qw(source_path run_llr);
use Llr::Doubt   qw(:all);
use Llr::MixedNodes;
use Llr::Test qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

my $XA_HEURRB = 6;

my $alpha = Llr::Server->launch('alpha', 'llr.retention' => 0);
my $beta  = Llr::Server->launch('beta');

my $directory = PostgreSQL::Test::Utils::tempdir();
my $switch    = source_path('build/tests/scripted_switch.so');
my $nodes     = Llr::MixedNodes->new(
	[
		orders  => $alpha,
		billing => $beta,
		queue   => "xa: library=$switch symbol=scripted_switch open='$directory'" ]);

$alpha->sql('postgres', 'CREATE ROLE shop LOGIN IN ROLE llr_application');
my $orders = $nodes->connection('orders');
my $shop   = $nodes->connection('orders', user => 'shop');

sub identity_of
{
	my ($node) = @_;
	return $orders->sql("SELECT identity FROM llr.node_state WHERE name = '$node'");
}

# Commit a record as the application.  Returns the name of its one branch.
sub enlist
{
	my ($node, $identity) = @_;
	return $shop->sql(
		"BEGIN; SELECT llr.enlist('{$node}', '{5001}', '{$identity}', '{0}', ''); COMMIT")
	  . '_5001';
}

sub note_as_shop
{
	my ($branch, $node, $action) = @_;
	return $shop->query("SELECT llr.note_heuristic('$branch', '$node', '$action', 'so')");
}

sub mixed
{
	return $orders->sql('SELECT branch FROM llr.heuristics WHERE mixed ORDER BY 1');
}

# Commit on both databases, but roll the branch back by hand before any collection.
sub lose_branch
{
	my ($before_commit) = @_;
	my $billing         = $nodes->connection('billing');
	my $xid             = $billing->sql('BEGIN; SELECT pg_current_xact_id()');
	my $branch =
	  $orders->sql("BEGIN; SELECT llr.enlist('{billing}', '{5001}', '{0}', '{$xid}', '')")
	  . '_5001';

	$billing->sql("PREPARE TRANSACTION '$branch'");
	$before_commit->($branch) if $before_commit;
	$orders->sql('COMMIT');
	$billing->sql("ROLLBACK PREPARED '$branch'");
	$orders->sql('SELECT llr.collect()');
	return $branch;
}

subtest 'docs/roles.md agrees with the catalog' => sub {
	my @listed;

	for my $line (split /\n/, slurp_file(source_path('docs/roles.md')))
	{
		my ($objects, $roles) = $line =~ /^\| (`[^|]+) \| ([a-z, ]+) \|/ or next;
		push @listed, map { "$_: $roles" } $objects =~ /`([\w()]+)`/g;
	}

	# Overloads with different grants would give two lines.  Everybody has what PUBLIC has.
	my $granted = $orders->sql(<<~'END');
		SELECT DISTINCT name || ': ' || CASE WHEN 'public' = ANY (roles) THEN 'everybody'
			ELSE coalesce(nullif(replace(array_to_string(roles, ', '), 'llr_', ''), ''), 'nobody') END
		FROM CAST('{public,llr_application,llr_monitor,llr_admin}' AS text[]) AS ours, LATERAL (
			SELECT proname || '()', ARRAY(SELECT r FROM unnest(ours) r
				WHERE has_function_privilege(r, oid, 'EXECUTE'))
			FROM pg_proc WHERE pronamespace = 'llr'::regnamespace
			UNION ALL
			SELECT relname, ARRAY(SELECT r FROM unnest(ours) r WHERE has_table_privilege(r, oid, 'SELECT'))
			FROM pg_class WHERE relnamespace = 'llr'::regnamespace AND relkind <> 'i'
			UNION ALL
			SELECT fdwname, ARRAY(SELECT r FROM unnest(ours) r
				WHERE has_foreign_data_wrapper_privilege(r, oid, 'USAGE'))
			FROM pg_foreign_data_wrapper) objects (name, roles)
		END
	is_deeply([ sort @listed ], [ sort split /\n/, $granted ], 'for every object');
};

subtest 'an application cannot hide a mixed outcome' => sub {
	my $branch = lose_branch();

	is(mixed(), $branch, 'a lost branch is reported');
	fails_with(note_as_shop($branch, $_, 'commit'), '42501', "a note for node $_ is refused")
	  for qw(billing queue nowhere);
	fails_with(
		$orders->query(
			"SET ROLE shop; SELECT llr.note_heuristic('$branch', 'billing', 'commit', 'so')"),
		'42501',
		'also after SET ROLE');
	is(mixed(), $branch, 'and it stays reported');
	$orders->sql("SELECT llr.forget('$branch')");

	$branch =
	  lose_branch(sub { ok(note_as_shop($_[0], 'queue', 'commit')->{ok}, 'a note in advance') });
	is(mixed(), $branch, 'does not keep the loss from being reported');
	$orders->sql("SELECT llr.record_force('$branch', 'commit', 'billing')");
	is(mixed(), '', 'an administrator can correct it');
	$orders->sql("SELECT llr.forget('$branch')");
};

subtest 'nor make one up for a database' => sub {
	for my $decision (qw(COMMIT ROLLBACK))
	{
		my $branch = decided_branch($nodes, 'billing', 'SELECT', $decision);

		fails_with(note_as_shop($branch, $_, $decision eq 'COMMIT' ? 'rollback' : 'commit'),
			'42501', "after $decision, on node $_")
		  for qw(billing nowhere), $decision eq 'COMMIT' ? 'queue' : ();
	}
	is(mixed(), '', 'nothing is mixed');
	$nodes->llr('recover');
};

subtest 'but its library can report its own resource' => sub {
	$orders->sql('GRANT INSERT ON item TO shop');
	$nodes->connect_as(orders => 'shop');
	append_to_file("$directory/xa_commit", $XA_HEURRB);
	my $session = library($nodes);
	$session->begin_and_insert(1, 'orders');
	$session->must(resource => 'queue');
	is($session->call('commit')->{outcome}, 'committed', 'the transaction commits');
	unlink "$directory/xa_commit";
	$nodes->connect_as(orders => undef);

	my $branch = mixed();
	is(
		$orders->sql('SELECT node, reason FROM llr.heuristics WHERE mixed'),
		'queue|the resource rolled it back by itself, says role "shop"',
		'the resource has rolled back, and the note names its source');
	ok(note_as_shop($branch, 'queue', 'commit')->{ok}, 'a later note to the contrary');
	is(mixed(), $branch, 'does not take it back');
	$orders->sql("SELECT llr.forget('$branch')");
};

subtest 'records that no resolver would collect' => sub {
	my $findings = sub {
		$orders->sql(q{SELECT severity, node FROM llr.check() WHERE finding LIKE 'records%'});
	};

	enlist($_, identity_of($_)) for qw(billing queue);
	is($findings->(), '', 'those of known nodes are no finding');
	is(status_of($nodes)->{nodes}[0]{log}{unknown_nodes}, undef, 'nor does llr status name them');
	$alpha->reload_with('llr.abandon_after' => '1ms');
	wait_until('the new setting holds', $findings);
	is($findings->(), 'warning|queue', 'until they are old, if only llr recover serves the node');
	$alpha->reload_with('llr.abandon_after' => '1d');

	enlist('nowhere', 1);
	enlist('billing', 1);
	$nodes->llr('recover');
	is($findings->(), "problem|billing\nproblem|nowhere", 'an unknown database or name is one');
	my $check = $nodes->llr('check');
	like(
		$check->{stdout} . $check->{stderr},
		qr/node "nowhere".*\n.*llr retire nowhere/,
		'llr check');
	like($nodes->llr('status')->{stdout}, qr/nor configured: nowhere$/m, 'llr status');

	is($nodes->llr(retire => $_)->{status}, 0, "llr retire $_") for qw(billing nowhere);
	is_deeply([ $nodes->records ], [], 'lets them go');
	is($findings->(), '', 'and ends the findings');
};

subtest 'the server checks what a collector says' => sub {
	my $identity = identity_of('billing');
	my $branch   = decided_branch($nodes, 'billing', 'SELECT', 'COMMIT');
	my $forget   = sub {
		$orders->sql(sprintf q{SELECT llr.sweep_forget('%s', %s, '{%s}', '{%s}', '{%s}')}, @_);
	};

	is($forget->('billing', $identity, $branch, '', $branch), 0, 'listed as prepared');
	is($forget->('billing', 1,         $branch, '', ''),      0, 'finished on another database');
	is($forget->('queue',   $identity, $branch, '', ''),      0, 'or on another node');
	$forget->('billing', $identity, '', $branch,      $branch);
	$forget->('billing', 1,         '', $branch,      '');
	$forget->('billing', $identity, '', "${branch}0", '');
	is(mixed(),                                        '', 'nor is such a branch taken for lost');
	is($orders->sql('SELECT branch FROM llr.entries'), $branch, 'its record is whole');
	$nodes->sql('billing', "COMMIT PREPARED '$branch'");
	is($forget->('billing', $identity, $branch, '', ''), 1, 'and goes on a true report');

	$branch = lose_branch();
	is($forget->('billing', $identity, $branch, '', ''), 0, 'a lost branch is not finished');
	$orders->sql("SELECT llr.sweep_judge(1, '{$branch}', '{0}')");
	is(mixed(), $branch, 'nor found again on another database');
	$orders->sql("SELECT llr.forget('$branch')");
};

subtest 'a made-up branch ends no bystander' => sub {
	my $bystander = $nodes->connection('orders');
	my $xid       = $bystander->sql('BEGIN; SELECT pg_current_xact_id()');
	my ($branch, $decider) = undecided_branch($nodes, 'billing', 'SELECT');
	my $made_up = $branch =~ s/_[0-9a-f]{16}_/sprintf '_%016x_', $xid/er;

	$nodes->sql('billing', "BEGIN; PREPARE TRANSACTION '$made_up'");
	$alpha->reload_with('llr.decision_timeout' => '1ms');
	wait_until(
		'the hung coordinator is ended',
		sub {
			$nodes->sql('orders', 'SELECT llr.recover()');
			!grep { $_ eq $branch } $nodes->prepared;
		});
	ok($decider->query('SELECT')->{lost},   'a session that has a gid is terminated');
	ok($bystander->query('ROLLBACK')->{ok}, 'one that only has the id in that name is not');
};

done_testing();
