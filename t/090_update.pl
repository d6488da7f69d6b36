# ALTER EXTENSION llr UPDATE from 1.0, and a database that is left at 1.0.
use strict;
use warnings;

use Llr::Doubt qw(:all);
use Llr::Test  qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha', 'llr.retention' => 0);
my $beta  = Llr::Server->launch('beta');

my $VERSION_SQL = q{SELECT extversion FROM pg_extension WHERE extname = 'llr'};
my $CURRENT =
  $alpha->sql('postgres',
	q{SELECT default_version FROM pg_available_extensions WHERE name = 'llr'});

# One line for each member of the extension, and one for the tables that pg_dump is to include.
my $CATALOG_SQL = <<~'END';
	SELECT replace(line, E'\n', ' ') FROM (
		SELECT concat_ws(' | ', pg_describe_object(d.classid, d.objid, 0), c.description,
			pg_get_functiondef(p.oid), pg_get_viewdef(r.oid), r.reloptions, r.relreplident,
			ARRAY(SELECT a::text FROM unnest(coalesce(p.proacl, r.relacl, w.fdwacl)) a ORDER BY 1),
			ARRAY(SELECT concat_ws(' ', attname, atttypid::regtype, attnotnull, attcollation)
				FROM pg_attribute WHERE attrelid = r.oid AND attnum > 0 ORDER BY attnum),
			ARRAY(SELECT pg_get_indexdef(indexrelid) FROM pg_index WHERE indrelid = r.oid ORDER BY 1),
			ARRAY(SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid = r.oid ORDER BY 1),
			ARRAY(SELECT pg_get_triggerdef(oid) FROM pg_trigger WHERE tgrelid = r.oid ORDER BY 1))
		FROM pg_depend d JOIN pg_extension e ON e.oid = d.refobjid AND e.extname = 'llr'
		LEFT JOIN pg_description c ON (c.classoid, c.objoid) = (d.classid, d.objid)
		LEFT JOIN pg_proc p ON (p.tableoid, p.oid) = (d.classid, d.objid)
		LEFT JOIN pg_class r ON (r.tableoid, r.oid) = (d.classid, d.objid)
		LEFT JOIN pg_foreign_data_wrapper w ON (w.tableoid, w.oid) = (d.classid, d.objid)
		WHERE d.deptype = 'e'
		UNION ALL
		SELECT concat_ws(' | ', extconfig::regclass[], extcondition) FROM pg_extension
		WHERE extname = 'llr') lines (line)
	ORDER BY 1
	END

sub old_nodes
{
	my $nodes =
	  Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => ['billing'], init => 0);

	$nodes->sql('orders', q{CREATE EXTENSION llr VERSION '1.0'});
	$nodes->init;
	is($nodes->sql('orders', $VERSION_SQL), '1.0', 'llr init leaves the extension at 1.0');
	return $nodes;
}

sub catalog_of
{
	my ($nodes) = @_;
	return [ split /\n/, $nodes->sql('orders', $CATALOG_SQL) ];
}

sub insert
{
	my ($id) = @_;
	return "INSERT INTO item VALUES ($id)";
}

subtest 'an update with branches in doubt' => sub {
	my $nodes = old_nodes();

	my $committed = decided_branch($nodes, 'billing', insert(1), 'COMMIT');
	my $aborted   = decided_branch($nodes, 'billing', insert(2), 'ROLLBACK');
	my ($to_commit, $committer) = undecided_branch($nodes, 'billing', insert(3));
	my ($to_abort, $aborter)    = undecided_branch($nodes, 'billing', insert(4));
	my $forced = decided_branch($nodes, 'billing', insert(5), 'COMMIT');
	$nodes->sql('orders', "SELECT llr.force('$forced', 'rollback', override => true)");

	my %early = (6 => library($nodes), 7 => backend($nodes));
	for my $id (keys %early)
	{
		$early{$id}->begin_and_insert($id, qw(orders billing));
		$early{$id}->must('prepare');
	}
	my $in_doubt = 'SELECT branch, decision FROM llr.in_doubt ORDER BY 1';
	my $before   = $nodes->sql('orders', $in_doubt);
	is(scalar(split /\n/, $before), 6, 'six branches are in doubt');

	$nodes->sql('orders', 'ALTER EXTENSION llr UPDATE');
	is($nodes->sql('orders', $VERSION_SQL), $CURRENT, 'the update waits for none of them');
	is($nodes->sql('orders', $in_doubt),    $before,  'and changes no verdict');

	$nodes->sql('orders', 'SELECT llr.recover()');
	is($nodes->sql('billing', 'SELECT id FROM item'), 1, 'recovery ends the decided ones');
	is(scalar $nodes->prepared,                       4, 'and leaves the undecided');

	$committer->sql('COMMIT');
	$aborter->sql('ROLLBACK');
	is_committed($early{$_}->call('commit'), $early{$_}->name . ' commits what it had prepared')
	  for sort keys %early;
	$nodes->llr('recover');
	is($nodes->sql('billing', 'SELECT array_agg(id ORDER BY id) FROM item'),
		'{1,3,6,7}', 'each has ended as it was decided');
	is_deeply([ $nodes->prepared, $nodes->records ], [], 'nothing is left');
	is_deeply(
		[
			map { $nodes->sql('orders', "SELECT llr.outcome('$_')") } $committed,
			$aborted, $to_commit, $to_abort ],
		[ ('committed', 'rolled back') x 2 ],
		'the outcomes can be looked up');
	is($nodes->sql('orders', 'SELECT branch, mixed FROM llr.heuristics'),
		"$forced|t", 'and the mixed one is still reported');
};

subtest 'the catalog' => sub {
	my $fresh = catalog_of(Llr::Nodes->new([ orders => $alpha, billing => $beta ]));
	my $nodes = old_nodes();

	library($nodes)->commit_item(1, qw(orders billing));
	isnt(join("\n", @{ catalog_of($nodes) }), join("\n", @$fresh), 'that of 1.0 differs');
	$nodes->sql(
		'orders', 'ALTER DEFAULT PRIVILEGES GRANT ALL ON FUNCTIONS TO pg_monitor;
		ALTER DEFAULT PRIVILEGES IN SCHEMA llr GRANT ALL ON FUNCTIONS TO llr_monitor;
		ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO pg_monitor;
		GRANT EXECUTE ON FUNCTION llr.gid TO pg_read_all_stats; ALTER EXTENSION llr UPDATE');
	is(
		$nodes->sql(
			'orders', q{SELECT has_function_privilege('pg_read_all_stats', 'llr.gid()', 'EXECUTE')}
		),
		't',
		'a grant by the administrator outlasts the update');
	$nodes->sql('orders', 'REVOKE EXECUTE ON FUNCTION llr.gid FROM pg_read_all_stats');
	is_deeply(catalog_of($nodes), $fresh, 'the rest is as in a new installation');
};

with_each_coordinator 'a database that is left at 1.0' => sub {
	my ($kind)      = @_;
	my $nodes       = old_nodes();
	my $coordinator = $kind->new($nodes, gids => 1);

	my $answer = $coordinator->commit_item(1, qw(orders billing));
	is_committed($answer, 'commits');
	is_settled($nodes, 1, 'orders billing', 'on both nodes');
	is($coordinator->call(lookup => $answer->{gid})->{outcome}, 'committed', 'looks that up');

	my @branches =
	  map { decided_branch($nodes, 'billing', insert($_->[0]), $_->[1]) } [ 2, 'COMMIT' ],
	  [ 3, 'ROLLBACK' ];
	is_deeply([ map { $_->{branch} } @{ status_of($nodes)->{in_doubt} } ],
		\@branches, 'llr status shows what is in doubt');
	is($nodes->sql('orders', 'SELECT count(*) FROM llr.in_doubt'), 2, 'and so does the view');
	ok($coordinator->call('recover')->{ok}, 'recovers');
	is_settled($nodes, 2, 'billing', 'by committing one');
	is_settled($nodes, 3, '',        'and rolling back the other');
	is(scalar $nodes->records, 0, 'collects');
};

subtest 'operations on a database that is left at 1.0' => sub {
	my $nodes = old_nodes();
	my $count = 'SELECT count(*) FROM item';

	library($nodes)->commit_item(1, qw(orders billing));
	is($nodes->llr(qw(run --snapshot -), \"\\node *\n$count")->{stdout}, "1\n1\n", 'a snapshot');
	is(
		$nodes->sql(
			'orders', "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT llr.snapshot();
			SELECT * FROM llr.query('billing', '$count') t (n int)") =~ s/\A\n//r,
		1,
		'and one in SQL');
	is($nodes->llr($_)->{status}, 0, "llr $_") for qw(drain adopt resume metrics);

	my $check = $nodes->llr('check');
	is($check->{status}, 0, 'llr check passes');
	like(
		$check->{stdout} . $check->{stderr},
		qr/WARNING: .* at version 1\.0, and its files at \Q$CURRENT\E\n.*ALTER EXTENSION llr UPDATE/,
		'but asks for the update');
	like($check->{stdout} . $check->{stderr}, qr/the resolver is off/, 'and still checks the log');
};

done_testing();
