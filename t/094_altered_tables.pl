# An administrator alters llr's own tables.  What is harmless works, and the rest is refused before
# anything commits.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha', 'llr.retention' => '1h');
my $beta  = Llr::Server->launch('beta');
my $item  = 0;

sub new_nodes
{
	return Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => ['billing']);
}

# Leaves one branch that recovery must commit.  Returns its item and its gid.
sub strand
{
	my ($nodes) = @_;
	my $session = library($nodes);

	$session->begin_and_insert(++$item, qw(orders billing));
	return ($item, commit_without($session, $nodes, 'billing')->{gid});
}

sub check_indexes
{
	my ($nodes) = @_;
	return $nodes->connection('orders')->query(
		q{CREATE EXTENSION IF NOT EXISTS amcheck;
		SELECT bt_index_check(c.oid, heapallindexed => true)
		FROM pg_class c JOIN pg_am a ON a.oid = c.relam
		WHERE c.relnamespace = 'llr'::regnamespace AND a.amname = 'btree'})->{message};
}

my @harmless = (
	[
		'indexes of every sort', q{
		CREATE FUNCTION width(text[]) RETURNS int IMMUTABLE LANGUAGE plpgsql
			AS 'BEGIN RETURN (SELECT count(*) FROM unnest($1)); END';
		CREATE INDEX ON llr.log (width(nodes));
		CREATE INDEX ON llr.log (decided_at) WHERE leader IS NULL;
		CREATE UNIQUE INDEX ON llr.log (upper(gid)) INCLUDE (xids);
		CREATE INDEX ON llr.log USING gin (nodes);
		CREATE INDEX ON llr.log USING brin (decided_at);
		ALTER TABLE llr.runs ADD PRIMARY KEY (run_id);
		CREATE INDEX ON llr.runs ((sequence + 1)) WHERE timeline > 0;
		CREATE UNIQUE INDEX ON llr.identity (log_id)} ],
	[
		'added columns and constraints', q{
		ALTER TABLE llr.log ADD gone int, ADD id bigint GENERATED ALWAYS AS IDENTITY,
			ADD note text NOT NULL DEFAULT 'none', ADD CHECK (cardinality(nodes) < 100),
			ADD width int GENERATED ALWAYS AS (cardinality(nodes)) STORED;
		ALTER TABLE llr.log DROP gone;
		ALTER TABLE llr.runs ADD note text NOT NULL DEFAULT 'none', ADD other int;
		ALTER TABLE llr.horizons ADD note text;
		ALTER TABLE llr.node_state ADD note text DEFAULT 'none'} ],
	[ 'a column that has moved', 'ALTER TABLE llr.log DROP leader, ADD x int, ADD leader text' ],
	[
		'heap under another name', q{
		CREATE ACCESS METHOD other TYPE TABLE HANDLER heap_tableam_handler;
		ALTER TABLE llr.log SET ACCESS METHOD other; ALTER TABLE llr.runs SET ACCESS METHOD other} ],
	[ 'no primary key', 'ALTER TABLE llr.log DROP CONSTRAINT log_pkey' ],
	[
		'another primary key',
		'ALTER TABLE llr.log DROP CONSTRAINT log_pkey, ADD PRIMARY KEY (decided_at, gid)' ],
	[
		'row security, and a trigger that archives', q{
		ALTER TABLE llr.log ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
		CREATE FUNCTION archive() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
		CREATE TRIGGER archive AFTER DELETE ON llr.log FOR EACH ROW EXECUTE FUNCTION archive()} ]);
my %altered;

for my $case (@harmless)
{
	my ($name, $sql) = @$case;

	$altered{$name} = new_nodes();
	$altered{$name}->sql('orders', $sql);
}

# A new run, whose row goes into the altered tables.
$alpha->restart;

for my $name (map { $_->[0] } @harmless)
{
	subtest $name => sub {
		my $nodes = $altered{$name};
		my ($stranded, $gid) = strand($nodes);

		is_committed(backend($nodes)->commit_item(++$item, qw(orders billing)), 'it commits');
		is($nodes->sql('orders', "SELECT action FROM llr.judge(0, '{${gid}_1}')"),
			'commit', 'the record is found');
		$nodes->sql('orders', 'SELECT llr.recover()');
		is_settled($nodes, $stranded, 'orders billing', 'and recovery commits');
		is($nodes->sql('orders', 'SELECT count(*) FROM llr.runs'), 2,  'each run has one row');
		is(check_indexes($nodes),                                  '', 'the indexes are whole');
	};
}

is(
	$altered{'added columns and constraints'}
	  ->sql('orders', 'SELECT id, note, width FROM llr.log ORDER BY id'),
	"1|none|1\n2|none|1",
	'added columns get their values');

subtest 'a read-only transaction' => sub {
	my $nodes  = $altered{'added columns and constraints'};
	my $client = $nodes->connection('orders');
	my $gid    = $client->sql('BEGIN READ ONLY; SELECT llr.gid()');

	is($client->query('COMMIT')->{message}, '', 'can draw from the sequence of an added column');
	is($client->sql("SELECT id FROM llr.log WHERE gid = '$gid'"), 3, 'for its record');

	$nodes = new_nodes();
	$nodes->sql('orders', 'TRUNCATE llr.runs; ALTER TABLE llr.runs ADD id serial');
	$client = $nodes->connection('orders');
	is($client->query('BEGIN READ ONLY; SELECT llr.gid()')->{message}, '', 'and for a run');
	fails_with($client->query('INSERT INTO item VALUES (0)'), '25006', 'but stays read-only');
	$client->sql('ROLLBACK');
};

subtest 'columns named after every word in our functions' => sub {
	my $nodes = new_nodes();
	my $admin = $nodes->connection('orders');

	$admin->sql(
		q{DO $$ DECLARE t regclass; BEGIN
		FOR t IN SELECT oid FROM pg_class WHERE relnamespace = 'llr'::regnamespace AND relkind = 'r'
		LOOP
			EXECUTE (SELECT format('ALTER TABLE %s %s', t, string_agg(format('ADD %I point', w), ','))
			FROM (SELECT lower(m[1]) FROM pg_proc p,
					regexp_matches(regexp_replace(prosrc, $r$--[^\n]*|'[^']*'$r$, '', 'g'), '\w+', 'g') m
				WHERE pronamespace = 'llr'::regnamespace
				EXCEPT SELECT attname FROM pg_attribute WHERE attrelid = t) words (w));
		END LOOP; END $$});
	my ($stranded) = strand($nodes);
	my (undef, $gid) = strand($nodes);
	my $lost = $admin->sql("SELECT branch FROM llr.entries WHERE gid = '$gid'");

	$nodes->sql('billing', "ROLLBACK PREPARED '$lost'");
	$alpha->reload_with('llr.retention' => 0);
	$admin = $nodes->connection('orders');
	is($admin->query($_)->{message}, '', $_)
	  for 'SELECT llr.gid()', 'SELECT llr.recover()', 'SELECT llr.recover()', 'SELECT llr.check()',
	  'SELECT llr.drain()', 'SELECT llr.resume()', 'SELECT llr.adopt()', 'TABLE llr.in_doubt';
	is_settled($nodes, $stranded, 'orders billing', 'recovery commits');
	is($admin->sql('SELECT branch, mixed FROM llr.heuristics'), "$lost|t", 'and sees a loss');
	is($admin->query($_)->{message},                            '',        $_)
	  for "SELECT llr.forget('$lost')", 'SELECT llr.collect()',
	  q{SELECT llr.retire_node('billing')}, q{SELECT llr.drop_node('billing')};
	is(scalar $nodes->records, 0, 'the records are collected');
	$alpha->reload_with('llr.retention' => '1h');
};

subtest 'expressions run as the owner' => sub {
	my $nodes = new_nodes();

	$nodes->sql(
		'orders', q{
		CREATE ROLE clerk LOGIN IN ROLE llr_application;
		CREATE SCHEMA own AUTHORIZATION clerk;
		CREATE FUNCTION own.length(text) RETURNS int LANGUAGE sql RETURN -1;
		CREATE FUNCTION measure(text) RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN length($1); END';
		ALTER TABLE llr.log ADD author name DEFAULT current_user, ADD size int DEFAULT measure('abc');
		GRANT USAGE ON FOREIGN SERVER billing TO clerk});
	my $clerk = $nodes->connection('orders', user => 'clerk');

	$clerk->sql(q{SET search_path = own, pg_catalog; BEGIN; SELECT llr.branch('billing')});
	$clerk->sql('COMMIT');
	is($nodes->sql('orders', 'SELECT author = current_user, size FROM llr.log'),
		't|3', 'and with a search_path that the caller cannot choose');
	is(
		$clerk->sql(q{SELECT current_user, current_setting('search_path')}),
		'clerk|own, pg_catalog',
		'the session is as it was');
};

subtest 'an index refuses a row' => sub {
	my $nodes = new_nodes();

	$nodes->sql('orders',
		'CREATE UNIQUE INDEX one_record ON llr.log (nodes); CREATE UNIQUE INDEX one_run ON llr.runs (timeline)'
	);
	is_committed(backend($nodes)->commit_item(++$item, qw(orders billing)), 'the first record');
	is_rolled_back(backend($nodes)->commit_item(++$item, qw(orders billing)), '23505', 'another');
	is_settled($nodes, $item, '', 'leaves nothing');

	$alpha->restart;
	fails_with($nodes->connection('orders')->query('SELECT llr.gid()'), '23505', 'another run');
	is($nodes->sql('orders', 'SELECT count(*) FROM llr.runs'), 1,  'leaves no row');
	is(check_indexes($nodes),                                  '', 'and whole indexes');
};

sub replaced_by
{
	my ($sql, $kind) = @_;
	return ("ALTER TABLE llr.log RENAME TO old; $sql",
		"DROP $kind llr.log; ALTER TABLE llr.old RENAME TO log");
}

sub with_trigger
{
	my ($when, $table) = @_;
	return ("CREATE TRIGGER t $when ON llr.$table FOR EACH ROW EXECUTE FUNCTION skip()",
		"DROP TRIGGER t ON llr.$table");
}

# The detail, the change and its undoing.  After these, no verdict can be trusted.
my @unreadable = (
	[ 'not a plain table', replaced_by('CREATE VIEW llr.log AS TABLE llr.old LIMIT 0', 'VIEW') ],
	[
		'not a plain table',
		replaced_by('CREATE TABLE llr.log (LIKE llr.old) PARTITION BY HASH (gid)', 'TABLE') ],
	[ 'does not belong', replaced_by('CREATE TABLE llr.log (LIKE llr.old)', 'TABLE') ],
	[ 'unlogged',        map { "ALTER TABLE llr.log SET $_" } qw(UNLOGGED LOGGED) ],
	[ 'unlogged',        map { "ALTER TABLE llr.runs SET $_" } qw(UNLOGGED LOGGED) ],
	[ 'inherits',        'CREATE TABLE child () INHERITS (llr.log)', 'DROP TABLE child' ],
	[
		'no column "leader"',
		'ALTER TABLE llr.log DROP leader',
		'ALTER TABLE llr.log ADD leader text' ],
	[ 'type bigint', map { "ALTER TABLE llr.identity ALTER log_id TYPE $_" } qw(numeric bigint) ],
	[ 'type bigint', map { "ALTER TABLE llr.runs ALTER timeline TYPE $_" } qw(integer bigint) ]);

# These stop only what writes.
my @unwritable = (
	[ 'would not fire', with_trigger('AFTER INSERT',  'log') ],
	[ 'change or skip', with_trigger('BEFORE INSERT', 'horizons') ],
	[ 'change or skip', with_trigger('BEFORE UPDATE', 'runs') ],
	[
		'Constraint "late" would not fire',
		'ALTER TABLE llr.log ADD CONSTRAINT late UNIQUE (decided_at) DEFERRABLE',
		'ALTER TABLE llr.log DROP CONSTRAINT late' ],
	[
		'a rule',
		'CREATE RULE r AS ON INSERT TO llr.horizons DO INSTEAD NOTHING',
		'DROP RULE r ON llr.horizons' ],
	[
		'Row-level security',
		'ALTER TABLE llr.horizons OWNER TO clerk, ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY',
		'ALTER TABLE llr.horizons NO FORCE ROW LEVEL SECURITY' ],
	[
		'primary key',
		'ALTER TABLE llr.horizons DROP CONSTRAINT horizons_pkey',
		'ALTER TABLE llr.horizons ADD PRIMARY KEY (run_id, identity)' ],
	[ 'does not fire', map { "ALTER TABLE llr.drained $_ TRIGGER changed" } qw(DISABLE ENABLE) ]);

my $nodes   = new_nodes();
my $session = backend($nodes);    # stays connected, so that what it remembers must be dropped

$nodes->sql('orders',
	q{CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END'});

sub commit_is_refused
{
	my ($detail) = @_;
	my $answer = $session->commit_item(++$item, qw(orders billing));

	is_rolled_back($answer, '55000', 'a commit is refused');
	like($answer->{message}, qr/has been altered.*\nDETAIL: .*\Q$detail\E.*\nHINT: /, 'with why');
	is($nodes->holders($item), '', 'and leaves nothing');
	return;
}

for my $case (@unreadable)
{
	my ($detail, $change, $undo) = @$case;

	subtest $change => sub {
		my ($stranded, $gid) = strand($nodes);

		$nodes->sql('orders', $change);
		commit_is_refused($detail);
		fails_with($session->call(lookup => $gid), '55000', 'there is no verdict');
		fails_with($nodes->connection('orders')->query('SELECT llr.recover()'),
			'55000', 'and no recovery');
		$nodes->sql('orders', "$undo; SELECT llr.recover()");
		is_settled($nodes, $stranded, 'orders billing', 'until it is undone');
		is_committed($session->commit_item(++$item, qw(orders billing)), 'and commits go on');
	};
}

$alpha->reload_with('llr.retention' => 0);
for my $case (@unwritable)
{
	my ($detail, $change, $undo) = @$case;

	subtest $change => sub {
		my ($stranded) = strand($nodes);

		$nodes->sql('orders', $change);
		commit_is_refused($detail);
		$nodes->llr('recover');
		is_settled($nodes, $stranded, 'orders billing', 'recovery still commits');
		fails_with($nodes->connection('orders')->query('SELECT llr.collect()'),
			'55000', 'but nothing is collected');
		$nodes->sql('orders', $undo);
		cmp_ok($nodes->sql('orders', 'SELECT llr.collect()'), '>', 0, 'until it is undone');
	};
}

subtest 'nulls' => sub {
	my (undef, $gid) = strand($nodes);
	my $admin = $nodes->connection('orders');

	$admin->sql(
		'BEGIN; ALTER TABLE llr.log ALTER nodes DROP NOT NULL; UPDATE llr.log SET nodes = NULL');
	like(
		$admin->query("SELECT llr.outcome('$gid')")->{message},
		qr/has a null in column "nodes"/,
		'in a column');
	$admin->sql('ROLLBACK');

	$admin->sql('BEGIN; DELETE FROM llr.log');
	$admin->sql("UPDATE llr.horizons SET xid = xid + 1000, spared = '{NULL}'");
	fails_with($admin->query("SELECT llr.judge(identity, '{${gid}_1}') FROM llr.horizons"),
		'22004', 'in an array');
	$admin->sql('ROLLBACK; SELECT llr.recover()');
};

subtest 'emptied tables' => sub {
	$nodes->sql('orders', 'TRUNCATE llr.identity, llr.runs');
	$session->begin_and_insert(++$item, qw(orders billing));
	commit_without($session, $nodes, 'billing');
	$nodes->sql('orders', 'SELECT llr.recover()');
	is_settled(
		$nodes, $item,
		'orders billing',
		'a session that knew the old log issues no more of its gids');
};

done_testing();
