# What llr sets in a node's session, what it leaves alone, and what the local session passes on.
# The oracles, t/086 and t/087, compare the rest of a session with a direct connection.
# Needs: pgbouncer
use strict;
use warnings;

use Llr::Pooler;
use Llr::Test qw(:all);
use Test::More;

# The harness names every connection after the test.
delete $ENV{PGAPPNAME};

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');

# Beside the node "billing", the same database is "shard", a server of postgres_fdw.
sub new_nodes
{
	my (%options) = @_;
	my $nodes =
	  Llr::Nodes->new([ orders => $alpha, billing => $beta ], init => 0, relayed => ['billing']);

	$nodes->{pooler} = Llr::Pooler->new($nodes, 1, keeps_sessions => 1, only => ['billing'])
	  if $options{pooled};
	$nodes->init;
	$nodes->sql(
		'billing', q{CREATE VIEW seen AS SELECT current_setting('lock_timeout') AS lock_timeout,
			current_setting('application_name') AS name, current_setting('app.tenant', true) AS tenant;
		CREATE TABLE once (id int CONSTRAINT is_once UNIQUE DEFERRABLE INITIALLY DEFERRED,
			other int CONSTRAINT is_other UNIQUE DEFERRABLE)});
	$nodes->sql(
		'orders', "CREATE EXTENSION postgres_fdw;
		CREATE SERVER shard FOREIGN DATA WRAPPER postgres_fdw OPTIONS (@{[ $nodes->server_options('billing') ]});
		CREATE USER MAPPING FOR PUBLIC SERVER shard;
		CREATE FOREIGN TABLE seen (lock_timeout text, name text, tenant text) SERVER shard;
		CREATE FOREIGN TABLE once (id int, other int) SERVER shard;
		CREATE TABLE local_once (id int CONSTRAINT is_once UNIQUE DEFERRABLE, other int CONSTRAINT only_here UNIQUE DEFERRABLE);
		SELECT llr.add_node('shard')");
	return $nodes;
}

sub alone
{
	my ($coordinator, $request, $node, $sql) = @_;

	$coordinator->must('begin');
	my $answer = $coordinator->must($request => $node, $sql);
	$coordinator->must('commit');
	return $answer->{rows};
}

sub set_default
{
	my ($nodes, $setting) = @_;

	$nodes->sql('billing', 'ALTER DATABASE ' . $nodes->dbname('billing') . " SET $setting");
	return;
}

my $TENANT = q{SELECT coalesce(current_setting('app.tenant', true), '')};

subtest 'the stricter time-out holds' => sub {
	my $nodes = new_nodes();

	set_default($nodes, $_)
	  for "lock_timeout = '3s'", "statement_timeout = '40s'",
	  "idle_in_transaction_session_timeout = '90s'";
	for my $case ([ '7s', '3s' ], [ '2s', '2s' ])
	{
		my ($ours, $expected) = @$case;
		my $backend = backend($nodes, lock_timeout => $ours);

		is(
			alone(library($nodes, lock_timeout => $ours), select => 'billing', 'SHOW lock_timeout'),
			$expected,
			"$ours in the library");
		is(alone($backend, select => $_, 'SHOW lock_timeout'),
			$expected, "$ours by llr.query() on $_")
		  for qw(billing shard);
		is(alone($backend, select => 'orders', 'SELECT lock_timeout FROM seen'),
			$expected, "$ours in a foreign table");
	}

	my $session = library($nodes, timeout => '60s');
	is(alone($session, select => 'billing', 'SHOW statement_timeout'),
		'40s', "the node's statement_timeout");
	is(alone($session, select => 'billing', 'SHOW idle_in_transaction_session_timeout'),
		'1min', 'and our limit on idling');
	alone($session, execute => 'billing', q{SET lock_timeout = '1s'});
	is(alone($session, select => 'billing', 'SHOW lock_timeout'),
		'1s', "the application's own, in the next transaction");
};

with_each_coordinator 'a node that ends an idle transaction says why' => sub {
	my ($kind) = @_;

	# A relay might still be holding the server's last words when the session is seen to be gone.
	my $nodes       = Llr::Nodes->new([ orders => $alpha, billing => $beta ]);
	my $coordinator = $kind->new($nodes);

	$coordinator->begin_and_insert(1, 'billing');
	$coordinator->must(execute => 'billing', 'SET LOCAL idle_in_transaction_session_timeout = 50');
	$nodes->wait_until_idle('billing');
	is_rolled_back($coordinator->call('commit'), '25P03', 'with its own SQLSTATE');
};

subtest 'application_name' => sub {
	my $nodes = new_nodes();

	is(alone(backend($nodes), select => 'orders', 'SELECT name FROM seen'),
		'postgres_fdw', "is postgres_fdw's own");
	$nodes->sql('orders', "ALTER SERVER $_ OPTIONS (application_name 'reports')")
	  for qw(billing shard);
	is(alone(backend($nodes), select => $_, 'SHOW application_name'),
		'reports', "is the option of $_")
	  for qw(billing shard);
};

SKIP:
{
	skip 'pgbouncer is not installed', 1 unless Llr::Pooler::program();

	subtest "nothing of ours stays in a pooler's session" => sub {
		my $nodes = new_nodes(pooled => 1);
		my $left  = sub {
			$nodes->wait_until_idle('billing');
			return Llr::Connection->new($nodes->address('billing'), application_name => '')->sql(
				q{SELECT name FROM pg_settings WHERE source = 'session' AND name IN ('lock_timeout', 'statement_timeout')
				UNION ALL SELECT current_setting('llr_client.tag', true) WHERE current_setting('llr_client.tag', true) <> ''
				UNION ALL SELECT locktype FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()
				UNION ALL SELECT name FROM pg_prepared_statements});
		};
		my $name = sub {
			return $nodes->sql(
				'billing', q{SELECT count(*) FROM pg_stat_activity
				WHERE datname = current_database() AND application_name ~ 'llr'});
		};
		my $backend = backend($nodes, lock_timeout => '7s');

		for my $use (
			[ library($nodes, timeout => '50s'), 'billing', 'INSERT INTO item VALUES (1)' ],
			[ $backend,                          'billing', 'INSERT INTO item VALUES (2)' ],
			[ $backend,                          'shard',   'INSERT INTO item VALUES (3)' ],
			[ $backend,                          'orders',  'INSERT INTO once VALUES (1)' ])
		{
			alone($use->[0], execute => @$use[ 1, 2 ]);
			is($name->() . $left->(), 0, 'after ' . $use->[0]->name . " on $use->[1]");
		}
		is(alone($backend, select => 'orders', 'SELECT lock_timeout FROM seen'),
			'7s', 'each transaction gets our lock_timeout');

		alone(
			$backend,
			execute => 'shard',
			q{SET app.tenant = '7'; SET search_path = pg_temp, public});
		is(alone($backend, select => 'orders', q{SELECT coalesce(tenant, '') FROM seen}),
			'', 'a foreign table does not see what llr.exec() set');
		is(
			alone($backend, select => 'shard', 'SHOW search_path'),
			'pg_temp, public',
			'and llr.query() does');
	};
}

for my $node (qw(billing shard))
{
	subtest "DISCARD ALL and RESET ALL reach $node" => sub {
		my $nodes   = new_nodes();
		my $backend = backend($nodes);
		my $local   = sub { $backend->must(execute => 'orders', @_) };
		my $pid     = alone($backend, select => $node, 'SELECT pg_backend_pid()');

		alone($backend, execute => $node, q{SET app.tenant = '7'; SELECT pg_advisory_lock(7)});
		$local->('BEGIN; RESET ALL; ROLLBACK');
		is(alone($backend, select => $node, $TENANT), 7, 'a RESET ALL that rolls back does not');
		$local->('RESET ALL');
		is(alone($backend, select => $node, $TENANT), '', 'one that commits does');

		alone($backend, execute => $node, q{SET app.tenant = '8'});
		$local->('DISCARD ALL');
		is($nodes->sql('billing', 'SELECT pg_try_advisory_lock(7)'),
			't', 'DISCARD ALL frees locks at once');
		is(alone($backend, select => $node, $TENANT), '', 'and drops settings');
		is(alone($backend, select => $node, 'SELECT pg_backend_pid()'),
			$pid, 'with no new connection');
		is(alone($backend, select => $node, 'SHOW lock_timeout'),
			'1min', 'our lock_timeout is back');
	};

	subtest "settings outlast a change to server $node" => sub {
		my $nodes   = new_nodes();
		my $backend = backend($nodes);

		alone($backend, execute => $node, q{SET app.tenant = '7'});
		$nodes->sql('orders', "ALTER SERVER $node OPTIONS (connect_timeout '20')");
		is(alone($backend, select => $node, $TENANT), 7, 'on the new connection');
	};
}

with_each_coordinator 'a function sets something for the session' => sub {
	my ($kind) = @_;
	my $nodes = new_nodes();

	$nodes->sql(
		'billing', q{CREATE FUNCTION set_tenant(text) RETURNS text LANGUAGE sql
			AS $$SELECT set_config('app.tenant', $1, false)$$;
		CREATE FUNCTION "Enter"() RETURNS void LANGUAGE plpgsql AS $$BEGIN SET work_mem = '9MB'; END$$;
		CREATE FUNCTION for_now(text) RETURNS text LANGUAGE sql
			AS $$UPDATE item SET note = $1; SET LOCAL work_mem = '5MB';
				SELECT set_config('app.tenant', $1, true)$$});
	my $coordinator = $kind->new($nodes);

	alone($coordinator, execute => 'billing', $_)
	  for q{SELECT set_tenant('7')}, 'SELECT public."Enter"()';
	$coordinator->begin_and_insert(1, qw(orders billing));
	$coordinator->must(execute => 'billing', q{SELECT set_tenant('8')});
	$coordinator->must($_) for qw(prepare rollback);
	is(alone($coordinator, select => 'billing', $TENANT),
		7, 'a rollback after the prepare undoes it');
	$nodes->relay('billing')->cut;
	is(alone($coordinator, select => 'billing', $TENANT),         7,     'a new connection has it');
	is(alone($coordinator, select => 'billing', 'SHOW work_mem'), '9MB', 'and what PL/pgSQL set');

	$nodes->relay('billing')->forget;
	alone($coordinator, execute => 'billing', q{SELECT for_now('9')});
	is(scalar $nodes->relay('billing')->requests(qr/pg_settings/),
		0, 'one that sets nothing lasting costs nothing');
};

with_each_coordinator 'a trigger sets something for the session' => sub {
	my ($kind) = @_;
	my $nodes = new_nodes();

	$nodes->sql(
		'billing', q{CREATE FUNCTION enter() RETURNS trigger LANGUAGE plpgsql AS
		$$BEGIN PERFORM set_config('app.tenant', NEW.id::text, false); RETURN NULL; END$$;
		CREATE TRIGGER enter AFTER INSERT ON item FOR EACH ROW EXECUTE FUNCTION enter()});
	my $coordinator = $kind->new($nodes);

	alone($coordinator, execute => 'billing', 'INSERT INTO item VALUES (7)');
	$coordinator->must('begin');
	$coordinator->must(execute => 'billing', 'INSERT INTO item VALUES (8)');
	$coordinator->must($_) for qw(prepare rollback);
	is(alone($coordinator, select => 'billing', $TENANT),
		7, 'the committed value is back after a prepared branch rolls back');
};

for my $route (qw(billing shard))
{
	for my $pooled (0, Llr::Pooler::program() ? 1 : ())
	{
		subtest "a rollback after the prepare, on $route"
		  . ($pooled ? ' behind a pooler' : '') => sub {
			my $nodes   = new_nodes(pooled => $pooled);
			my $backend = backend($nodes);
			my $undone  = sub {
				$backend->must('begin');
				$backend->must(execute => $route, "INSERT INTO item VALUES (1); $_[0]");
				$backend->must($_) for qw(prepare rollback);
			};

			$undone->(q{SET app.tenant = '6'; SET DateStyle = 'German'});
			is(alone($backend, select => $route, "$TENANT || current_setting('DateStyle')"),
				'ISO, MDY', 'undoes a first SET');
			alone(
				$backend,
				execute => $route,
				q{SELECT set_config($$app.tenant$$, '7', false), pg_advisory_lock(7); PREPARE kept AS SELECT 1}
			);
			$undone->(q{SELECT set_config(E'app.tenant', '8', false)});
			is(alone($backend, select => $route, $TENANT),        7, 'and a later one');
			is(alone($backend, select => $route, 'EXECUTE kept'), 1, 'a prepared statement stays');
			is($nodes->sql('billing', 'SELECT pg_try_advisory_lock(7)'), 'f', 'and so does a lock');

			# The pool has one session, so every client of it sees what another
			# has SET, with or without us.
			return if $pooled && $route eq 'billing';
			is(alone($backend, select => 'orders', q{SELECT coalesce(tenant, '') FROM seen}),
				'', 'a foreign table sees none of it');
		  };
	}

	subtest "a pool resets the role on $route" => sub {
		my $backend = backend(new_nodes());

		alone($backend, execute => $route, 'SET ROLE pg_monitor');
		$backend->must(execute => 'orders', 'SET SESSION AUTHORIZATION DEFAULT; RESET ALL');
		is(alone($backend, select => $route, 'SELECT current_user = session_user'),
			't', 'without DISCARD ALL');
	};
}

subtest 'a snapshot after DISCARD ALL' => sub {
	my $nodes = new_nodes();
	my $hub   = $nodes->connection('orders');

	$hub->sql($_)
	  for q{SELECT llr.exec('billing', 'SELECT')}, 'DISCARD ALL',
	  'BEGIN ISOLATION LEVEL REPEATABLE READ', 'SELECT llr.snapshot()';
	is(
		$hub->sql(q{SELECT * FROM llr.query('billing', 'SHOW search_path') AS t (path text)}),
		'"$user", public',
		"has the node's search_path");
};

subtest "the node's functions are read for names, and do no harm" => sub {
	my $nodes  = new_nodes();
	my $holder = $nodes->connection('billing');

	$holder->sql(
		q{CREATE FUNCTION items() RETURNS bigint BEGIN ATOMIC SELECT count(*) FROM item; END;
		CREATE FUNCTION never() RETURNS void LANGUAGE plpgsql AS 'BEGIN SET LOCAL plpgsql.variable_conflict = error; END'}
	);
	$beta->sql('postgres', 'CREATE ROLE clerk LOGIN');
	$holder->sql($_) for 'GRANT ALL ON seen TO clerk', 'BEGIN; LOCK item';
	$nodes->sql('orders', q{ALTER USER MAPPING FOR PUBLIC SERVER shard OPTIONS (user 'clerk')});

	my $backend = backend($nodes, lock_timeout => '2s');
	alone($backend, execute => 'shard', 'DO $$ BEGIN END $$');
	$nodes->sql('billing',
		q{CREATE FUNCTION enter() RETURNS text RETURN set_config('app.tenant', '7', true)});
	$backend->must('begin');
	$backend->must(execute => 'shard', 'SELECT enter()');
	is($backend->must(select => 'orders', q{SELECT coalesce(tenant, '') FROM seen})->{rows},
		'', 'a foreign table is read, without what a new function has set');
	is($backend->must(select => 'shard', $TENANT)->{rows}, 7, 'which llr.query() still has');
};

with_each_coordinator 'settings that are lost with a connection' => sub {
	my ($kind)      = @_;
	my $nodes       = new_nodes();
	my $coordinator = $kind->new($nodes);

	$nodes->relay('billing')->fault(lose_request => qr/COMMIT PREPARED/);
	$coordinator->begin_and_insert(1, qw(orders billing));
	$coordinator->must(execute => 'billing', 'SET search_path = elsewhere');
	is_committed($coordinator->call('commit'), 'phase two takes a new connection');
	$coordinator->must('begin');
	fails_with($coordinator->call(execute => 'billing', 'INSERT INTO item VALUES (2)'),
		'55000', 'no statement runs without them unawares');
	$coordinator->must('rollback');
	is_committed($coordinator->commit_item(3, qw(orders billing)),
		'the session goes on after that');
};

my $nodes  = new_nodes();
my %writes = (
	'llr.exec()'              => q{SELECT llr.exec('billing', 'INSERT INTO once VALUES (%s)')},
	'llr.exec() on the shard' => q{SELECT llr.exec('shard', 'INSERT INTO once VALUES (%s)')},
	'a foreign table'         => 'INSERT INTO once VALUES (%s)');

for my $way (sort keys %writes)
{
	subtest "SET CONSTRAINTS reaches a node that is written by $way" => sub {
		my $hub   = $nodes->connection('orders');
		my $twice = sub { sprintf "$writes{$way}; $writes{$way}", @_, @_ };
		my $after = sub {
			my ($setup, $sql) = @_;

			$hub->sql("BEGIN; $setup");
			my $answer = $hub->query($sql);
			$hub->sql('ROLLBACK');
			return $answer->{sqlstate};
		};

		$hub->sql(q{LOAD 'llr'});
		is($after->($twice->('1'), 'SET CONSTRAINTS ALL IMMEDIATE'),
			'23505', 'IMMEDIATE checks what is pending');
		is($after->($twice->('1'), 'SET CONSTRAINTS is_once IMMEDIATE'), '23505', 'also by name');
		is($after->($twice->('1'), 'SET CONSTRAINTS only_here IMMEDIATE'),
			'', 'a name that the node lacks is passed over');
		is($after->('SET CONSTRAINTS ALL IMMEDIATE', $twice->('1')),
			'23505', 'a node that joins later follows');
		is($after->('SELECT', $twice->('NULL, 1')), '23505', 'another constraint is immediate');
		is($after->('SET CONSTRAINTS ALL DEFERRED', $twice->('NULL, 1')),
			'', 'unless it is deferred');
		is(
			$after->(
				"SET CONSTRAINTS ALL DEFERRED; SAVEPOINT s; @{[ $twice->('NULL') ]}; ROLLBACK TO s",
				$twice->('NULL, 1')),
			'',
			'which outlasts the savepoint that the node joined in');
		is(
			$after->(
				$twice->('NULL') . '; SAVEPOINT s; SET CONSTRAINTS ALL IMMEDIATE; ROLLBACK TO s',
				$twice->('1')),
			'',
			'and a savepoint undoes the command');
	};
}

with_each_coordinator 'a string that changes how its own rest is read' => sub {
	my ($kind)      = @_;
	my $coordinator = $kind->new($nodes);
	my $answer      = sub {
		$coordinator->must('begin');
		my $result = $coordinator->call(execute => 'billing', @_);
		$coordinator->must('rollback');
		return $result;
	};

	fails_with($answer->(q{SET standard_conforming_strings = off; SELECT 'a\b'}),
		'0A000', 'is refused');
	ok($answer->(q{SET standard_conforming_strings = on; SELECT 'a\b'})->{ok},
		'unless nothing changes');
	ok($answer->(q{SET standard_conforming_strings = off; SELECT 'ab'})->{ok},
		'or the rest reads the same');
	is(
		$answer->("SET NAMES 'WIN1252'; SELECT 1 / (length('\xc3\xa9') = 1)::int")->{sqlstate},
		$kind->name eq 'library' ? '0A000' : '',
		'an encoding never garbles the rest');
};

subtest 'limits' => sub {
	my $hub = $nodes->connection('orders');

	fails_with(
		$hub->query(
			q{SELECT llr.exec('billing', 'SELECT', VARIADIC array_fill('x'::text, '{65536}'))}),
		'54000',
		'too many parameters');
	is(
		$hub->sql(
			q{SELECT * FROM llr.query('billing', 'SELECT pg_typeof($1)::text, $1', 'r'::"char") AS t (a text, b "char")}
		),
		'"char"|r',
		'a parameter of type "char"');
	is(
		$hub->sql(
			q{SELECT * FROM llr.query('billing', 'SELECT $1, $2::text, $3::text', 'r'::"char", 'v'::"char", 'long') AS t (a text, b text, c text)}
		),
		'r|v|long',
		'and others after it');
};

done_testing();
