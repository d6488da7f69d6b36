# Recovery works whatever is set for the database, for the superuser, or in the session that asks.
use strict;
use warnings;

use Llr::Test qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

my $alpha  = Llr::Server->launch('alpha', shared_preload_libraries => 'llr', 'llr.retention' => 0);
my $beta   = Llr::Server->launch('beta');
my $nodes  = Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => ['billing']);
my $orders = $nodes->dbname('orders');
my $admin  = $nodes->connection('orders');    # from before any of the settings
my $item   = 0;

# An operator that hides the built-in one, for a search_path that has its schema first.
$admin->sql(
	q{CREATE ROLE nobody_special; CREATE SCHEMA odd;
	CREATE FUNCTION odd.fail(name, name) RETURNS boolean LANGUAGE sql AS 'SELECT 1 / 0 = 1';
	CREATE OPERATOR odd.= (FUNCTION = odd.fail, LEFTARG = name, RIGHTARG = name)});

my @session_settings = (
	q{search_path = odd, pg_catalog},
	q{DateStyle = 'SQL, DMY'},
	q{IntervalStyle = sql_standard},
	q{TimeZone = 'Asia/Kolkata'},
	q{client_encoding = LATIN1},
	q{standard_conforming_strings = off},
	q{array_nulls = off},
	q{transform_null_equals = on},
	q{quote_all_identifiers = on},
	q{extra_float_digits = -15},
	q{row_security = off},
	q{session_replication_role = replica},
	q{default_transaction_isolation = serializable},
	q{plpgsql.extra_errors = 'all'},
	q{plpgsql.variable_conflict = use_column});

# Leaves a branch to commit and one to roll back, and returns a function that checks on both.
sub leave_branches
{
	my $committed = ++$item;
	my $orphaned  = ++$item;
	my $session   = library($nodes);

	$session->begin_and_insert($committed, qw(orders billing));
	commit_without($session, $nodes, 'billing');
	$session->begin_and_insert($orphaned, qw(orders billing));
	orphan($session, $nodes, 'billing');
	$nodes->wait_for('billing', 'SELECT count(*) FROM pg_prepared_xacts', 2);
	wait_until('the orphan has rolled back',
		sub { $admin->sql(q{SELECT count(*) FROM llr.in_doubt WHERE action = 'rollback'}) });
	return sub {
		is_deeply([ $nodes->prepared('billing') ], [], 'nothing stays prepared');
		is($nodes->sql('billing', "SELECT id FROM item WHERE id >= $committed"),
			$committed, 'and each branch has ended as its transaction did');
	};
}

subtest 'in a session' => sub {
	my $check  = leave_branches();
	my $client = $nodes->connection('orders');

	$client->sql("SET $_") for @session_settings;
	is($client->sql('SELECT action FROM llr.in_doubt ORDER BY 1'), "commit\nrollback", 'in_doubt');
	is($client->query("SELECT * FROM llr.$_")->{message},          '',                 $_)
	  for qw(running nodes stats heuristics admitted);
	is($client->sql('SELECT committed, rolled_back, in_doubt FROM llr.recover()'),
		'1|1|0', 'llr.recover()');
	$check->();
	is($client->sql('SHOW search_path'), 'odd, pg_catalog', 'the session keeps its settings');
};

my @everything = (
	@session_settings,
	'default_transaction_read_only = on',
	'default_transaction_deferrable = on',
	'exit_on_error = on',
	'temp_file_limit = 0',
	map { "${_}_timeout = 1" } qw(statement lock idle_in_transaction_session idle_session));
push @everything, 'restrict_nonsystem_relation_kind = view'
  if $admin->sql(q{SELECT count(*) FROM pg_settings WHERE name ~ '^restrict_nonsystem'});

my $for_role = "ROLE CURRENT_USER IN DATABASE $orders";
my $outsider = $alpha->connection('postgres');

for my $case (
	[ "DATABASE $orders", 'SET role = nobody_special' ],
	[ "DATABASE $orders", 'SET session_authorization = nobody_special' ],
	[ $for_role,          'SET role = nobody_special' ],
	[ "DATABASE $orders", map { "SET $_" } @everything ],
	[ "DATABASE $orders", 'ALLOW_CONNECTIONS false' ])
{
	my ($target, @changes) = @$case;

	subtest "the resolver, after ALTER $target $changes[-1]" => sub {
		my $check  = leave_branches();
		my $offset = -s $alpha->logfile;

		$outsider->sql("ALTER $target $_") for @changes;
		$alpha->reload_with('llr.recovery_interval' => '50ms');
		wait_until('all is resolved and collected',
			sub { !$nodes->prepared('billing') && !$admin->sql('SELECT count(*) FROM llr.log') });
		$check->();
		unlike(slurp_file($alpha->logfile, $offset),
			qr/ERROR:|FATAL:|WARNING:/, 'with no complaint');

		$alpha->reload_with('llr.recovery_interval' => 0);
		wait_until('it has left',
			sub { $admin->sql('SELECT resolver_running FROM llr.stats') eq 'f' });
		$outsider->sql("ALTER $target RESET ALL; ALTER DATABASE $orders ALLOW_CONNECTIONS true");
	};
}

done_testing();
