# A node that passes a write on to another server takes no transaction id for it.  Such a node
# commits whole with the rest, or is refused before anything has committed.
use strict;
use warnings;

use List::Util qw(pairs);
use Llr::Test  qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');
my $nodes = Llr::Nodes->new([ orders => $alpha, billing => $beta, stock => $beta ]);
my $far   = Llr::Nodes->new([ far    => $beta ], init => 0);
my $id    = 0;

# A negative id is accepted at first, and fails the commit.
$far->sql(
	'far', q{CREATE FUNCTION check_id() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
		IF NEW.id < 0 THEN RAISE check_violation; END IF; RETURN NULL; END $$;
	CREATE CONSTRAINT TRIGGER check_id AFTER INSERT ON item INITIALLY DEFERRED
		FOR EACH ROW EXECUTE FUNCTION check_id();
	CREATE TABLE wish (id int);
	CREATE FUNCTION grant_wish() RETURNS SETOF int LANGUAGE sql
		AS 'INSERT INTO public.item SELECT id FROM public.wish RETURNING id';
	CREATE VIEW granting AS SELECT grant_wish() AS id});

sub add_server
{
	my ($node, $server) = @_;

	$nodes->sql(
		$node, "CREATE EXTENSION IF NOT EXISTS postgres_fdw; CREATE SCHEMA $server;
		CREATE SERVER $server FOREIGN DATA WRAPPER postgres_fdw
			OPTIONS (@{[ $far->server_options('far') ]});
		CREATE USER MAPPING FOR PUBLIC SERVER $server;
		IMPORT FOREIGN SCHEMA public LIMIT TO (item, granting) FROM SERVER $server INTO $server");
	return;
}

sub make_hub
{
	my ($node) = @_;

	add_server($node, 'shard');
	$nodes->sql(
		$node, qq{CREATE EXTENSION IF NOT EXISTS llr;
		SELECT llr.add_node('shard'), llr.add_node('far', '@{[ $far->conninfo('far') ]}');
		CREATE VIEW front AS SELECT 0 AS id;
		CREATE FUNCTION pass_on() RETURNS trigger LANGUAGE plpgsql AS \$\$ BEGIN
			PERFORM llr.exec('far', 'INSERT INTO item VALUES (\$1)', NEW.id); RETURN NEW; END \$\$;
		CREATE TRIGGER pass_on INSTEAD OF INSERT ON front FOR EACH ROW EXECUTE FUNCTION pass_on()});
	return;
}

my @writes = (
	'llr.exec()'           => q{SELECT llr.exec('far', 'INSERT INTO item VALUES (ID)')},
	'a foreign table'      => 'INSERT INTO shard.item VALUES (ID)',
	'a trigger on a view'  => 'INSERT INTO front VALUES (ID)',
	'a scan that writes'   => 'SELECT * FROM shard.granting',
	'a cursor that writes' =>
	  'DECLARE c CURSOR FOR TABLE shard.granting; SELECT 1; FETCH ALL c; CLOSE c');

# The hub writes only onwards, and each of the others to its own table.
sub attempt
{
	my ($coordinator, $hub, $write, $onward_id, @others) = @_;

	$far->sql('far', "DELETE FROM wish; INSERT INTO wish VALUES ($onward_id)");
	$coordinator->begin_and_insert(abs $onward_id, @others);
	$coordinator->must(execute => $hub, $write =~ s/ID/$onward_id/r);
	return $coordinator->call('commit');
}

sub is_everywhere
{
	my ($holders, $description) = @_;

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is_deeply(
		[
			grep { length } $nodes->holders($id), $far->holders($id),
			$nodes->prepared,                     $far->prepared ],
		$holders,
		$description);
}

make_hub('orders');

# These sessions connect to billing before it has the extension.
my %early = map { $_->name => $_ } library($nodes), backend($nodes);
$_->commit_item(++$id, 'billing') for values %early;
make_hub('billing');

for my $way (pairs @writes)
{
	my ($name, $write) = @$way;

	subtest "the last resource writes by $name" => sub {
		my $session = library($nodes);
		my $answer  = attempt($session, 'orders', $write, ++$id, 'stock');

		is_committed($answer, 'it commits');
		is_everywhere([qw(stock far)], 'whole');
		is(
			$nodes->sql(
				'orders', "SELECT cardinality(nodes) FROM llr.log WHERE gid = '$answer->{gid}'"),
			2,
			'with one record for both sets of branches');
		is_rolled_back(attempt($session, 'orders', $write, -++$id, 'stock'),
			'23514', 'its own node can fail the commit');
		is_everywhere([], 'and then nothing is written');
	};

	with_each_coordinator "another node writes by $name" => sub {
		my ($kind) = @_;
		my $answer = attempt($early{ $kind->name }, 'billing', $write, ++$id, 'orders');

		is_rolled_back($answer, '0A000', 'it is refused beside another writer');
		like($answer->{message}, qr/Make "billing" the last resource/, 'with a remedy');
		is_everywhere([], 'and nothing is written');
	};

	subtest "library: the only writer is a hub that writes by $name" => sub {
		my $session = library($nodes);

		# The node that joins first would decide, were both taken for readers.
		for my $sign (1, -1)
		{
			$far->sql('far', 'DELETE FROM wish; INSERT INTO wish VALUES (' . $sign * ++$id . ')');
			$session->must('begin');
			$session->must(select  => 'stock',   'SELECT 1');
			$session->must(execute => 'billing', $write =~ s/ID/$sign * $id/er);
			is(
				$session->call('commit')->{outcome},
				$sign > 0 ? 'committed' : 'rolled back',
				'its commit decides');
			is_everywhere($sign > 0 ? ['far'] : [], 'and the answer is true');
		}
	};
}

with_each_coordinator 'a hub that changed nothing on its nodes is a reader' => sub {
	my ($kind) = @_;

	for my $read (
		q{SELECT llr.exec('far', 'SELECT 1')},
		'SELECT * FROM shard.item',
		'DELETE FROM shard.item WHERE id = 0')
	{
		is_committed(attempt($kind->new($nodes), 'billing', $read, ++$id, qw(orders stock)), $read);
		is_everywhere(['orders stock'], 'beside two writers');
	}
};

add_server('stock', 'plain');

with_each_coordinator 'a node without llr writes through postgres_fdw' => sub {
	my ($kind) = @_;
	my $coordinator = $kind->new($nodes);

	is_rolled_back(
		attempt($coordinator, 'stock', 'INSERT INTO plain.item VALUES (ID)', -++$id, 'orders'),
		'0A000', 'it is refused beside another writer');
	is_everywhere([], 'and nothing is written');
	is_committed(attempt($coordinator, 'stock', 'SELECT * FROM plain.item', ++$id, 'orders'),
		'a read is no reason to refuse');
};

subtest 'library: the last resource writes to a server that is no node' => sub {
	add_server('orders', 'plain');
	my $answer =
	  attempt(library($nodes), 'orders', 'INSERT INTO plain.item VALUES (ID)', -++$id, 'billing');

	is($answer->{outcome}, 'rolled back', 'the failure of that server is the outcome');
	is_everywhere([], 'and nothing is written');
};

subtest 'backend: a shard passes a write on' => sub {
	my $top = Llr::Nodes->new([ top => $alpha ])->connection('top');

	$top->sql(
		"CREATE EXTENSION postgres_fdw;
		CREATE SERVER middle FOREIGN DATA WRAPPER postgres_fdw OPTIONS (@{[ $nodes->server_options('billing') ]});
		CREATE USER MAPPING FOR PUBLIC SERVER middle;
		CREATE FOREIGN TABLE front (id int) SERVER middle; SELECT llr.add_node('middle')");
	fails_with($top->query('INSERT INTO front VALUES (' . ++$id . ')'), '0A000', 'it is refused');
	is_everywhere([], 'and nothing is written');
};

with_each_coordinator "a hub's node has a cursor that would write at the commit" => sub {
	my ($kind) = @_;
	my $held = q{SELECT llr.exec('far', 'DECLARE c CURSOR WITH HOLD FOR TABLE granting')};

	is_rolled_back(attempt($kind->new($nodes), 'billing', $held, ++$id, 'orders'),
		'0A000', 'it is refused');
	is_everywhere([], 'and nothing is written');
};

with_each_coordinator 'llr.commit() cannot end a branch on a hub' => sub {
	my ($kind) = @_;
	my $coordinator = $kind->new($nodes);

	$coordinator->begin_and_insert(++$id, 'orders');
	fails_with(
		$coordinator->call(
			execute => 'billing',
			"INSERT INTO item VALUES ($id); SELECT llr.commit()"),
		'2D000',
		'it is refused');
	$coordinator->must('rollback');
	is_everywhere([], 'and nothing is written');
};

subtest 'a hub has caught the failure of its own llr.prepare()' => sub {
	my $caught = 'BEGIN PERFORM %s; EXCEPTION WHEN OTHERS THEN NULL; END;';
	my @losses = (
		'at the probe' => q{PERFORM llr.exec('far', 'SELECT pg_terminate_backend(pid, 60000)
			FROM pg_stat_activity WHERE datname = current_database() AND state ~ $q$^idle in$q$');},
		'before it' => sprintf $caught,
		q{llr.exec('shard', 'SELECT pg_terminate_backend(pg_backend_pid())')});

	for my $hub (qw(orders billing))
	{
		for my $loss (pairs @losses)
		{
			my $session = library($nodes);

			$session->begin_and_insert(++$id, 'stock');
			$session->must(
				execute => $hub,
				"DO \$\$ BEGIN INSERT INTO shard.item VALUES ($id); $loss->[1] "
				  . sprintf($caught, 'llr.prepare()')
				  . ' END $$');
			is_rolled_back($session->call('commit'), undef, "$hub lost its shard $loss->[0]");
			is_everywhere([], 'and nothing has committed');
		}
	}
};

done_testing();
