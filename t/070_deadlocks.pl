# Deadlocks that no single server can see.
use strict;
use warnings;

use Llr::Running;
use Llr::Test qw(:all);
use Test::More;

# The harness names every connection after the test.
delete $ENV{PGAPPNAME};

my $alpha = Llr::Server->launch('alpha', 'llr.recovery_interval' => '1s', deadlock_timeout => '2s');
my $beta  = Llr::Server->launch('beta');
my $nodes =
  Llr::Nodes->new([ orders => $alpha, billing => $beta, stock => $beta ], relayed => ['billing']);

$nodes->sql($_, 'INSERT INTO item VALUES (1), (2)') for $nodes->names;

sub touch
{
	my ($id) = @_;
	return 'UPDATE item SET note = NULL WHERE id = ' . ($id // 1);
}

sub holding
{
	my ($coordinator, $node) = @_;

	$coordinator->must('begin');
	$coordinator->must(execute => $node, touch());
	return $coordinator;
}

sub is_victim
{
	my ($answer, @nodes) = @_;

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	fails_with($answer, '40P01', 'the youngest hears of a deadlock');
	like($answer->{message}, qr/On node "$_\w*", process \d+ waits for/, "with the wait on $_")
	  for @nodes;
	return;
}

# The older holds a row on one node and the younger on the other.  Then each wants the other's.
sub cross
{
	my ($older, $younger, $first, $second) = @_;

	holding($older,   $first);
	holding($younger, $second);
	$younger->start(execute => $first, touch());
	$older->start(execute => $second, touch());
	is_victim($younger->finish, $first, $second);
	isnt($younger->call('commit')->{outcome}, 'committed', 'it cannot commit');
	ok($older->finish->{ok}, 'the other goes on');
	is_committed($older->call('commit'), 'and commits');
	return;
}

with_each_coordinator 'rows in opposite order' => sub {
	my ($kind) = @_;

	cross(library($nodes),    $kind->new($nodes), qw(orders billing));
	cross(backend($nodes),    $kind->new($nodes), qw(billing orders));
	cross($kind->new($nodes), $kind->new($nodes), qw(billing stock));
};

with_each_coordinator 'through a prepared branch' => sub {
	my ($kind)  = @_;
	my $older   = holding($kind->new($nodes), 'orders');
	my $younger = holding($kind->new($nodes), 'billing');

	$younger->must('prepare');
	$younger->start(execute => 'orders', touch());
	$older->start(execute => 'billing', touch());
	my $answer = $younger->finish;
	is_victim($answer, qw(orders billing));
	like($answer->{message}, qr/blocked by branch llr1_/, 'and the branch');
	$younger->must('rollback');
	ok($older->finish->{ok}, 'the other goes on');
	$older->must('commit');
};

with_each_coordinator 'a long wait that is no cycle' => sub {
	my ($kind) = @_;
	my $head   = holding($kind->new($nodes), 'billing');
	my $middle = holding($kind->new($nodes), 'orders');
	my $tail   = holding($kind->new($nodes), 'stock');
	my $relay  = $nodes->relay('billing');

	$middle->start(execute => 'billing', touch());
	$tail->start(execute => 'orders', touch());
	$relay->forget;
	wait_until('it has been looked at', sub { $relay->requests(qr/pg_blocking_pids/) >= 3 });
	$head->must('commit');
	for my $next ($middle, $tail)
	{
		ok($next->finish->{ok}, 'is not broken');
		$next->must('commit');
	}
};

with_each_coordinator 'a wait for its own lost backend' => sub {
	my ($kind)      = @_;
	my $coordinator = holding($kind->new($nodes), 'billing');
	my $relay       = $nodes->relay('billing');

	$coordinator->start(execute => 'billing', 'SELECT pg_sleep(600)');
	my $lost = $nodes->wait_for_backend('billing', 'PgSleep');
	$relay->cut;
	$coordinator->finish;
	$coordinator->must($_) for qw(rollback begin);
	$coordinator->start(execute => 'billing', touch());
	$relay->forget;
	wait_until('it has been looked at', sub { $relay->requests(qr/pg_blocking_pids/) >= 3 });
	$nodes->sql('billing', "SELECT pg_terminate_backend($lost)");
	ok($coordinator->finish->{ok}, 'is not broken');
	$coordinator->must('commit');
};

subtest 'a cycle on one server is left to it' => sub {
	my @sessions = map { backend($nodes) } 1, 2;

	$sessions[$_]->must('begin')                             for 0, 1;
	$sessions[$_]->must(execute => 'orders', touch(1 + $_))  for 0, 1;
	$sessions[$_]->start(execute => 'orders', touch(2 - $_)) for 0, 1;
	my @failures = grep { !$_->{ok} } map { $_->finish } @sessions;
	is(scalar @failures, 1, 'one fails');
	unlike($failures[0]{message}, qr/across nodes/, "in PostgreSQL's own words");
	$_->must('rollback') for @sessions;
};

subtest 'foreign tables' => sub {
	my $options = $nodes->server_options('stock');
	my ($older, $younger) = map { $nodes->connection('orders') } 1, 2;

	$older->sql(
		"CREATE EXTENSION postgres_fdw; CREATE SERVER shard FOREIGN DATA WRAPPER postgres_fdw OPTIONS ($options);
		CREATE USER MAPPING FOR CURRENT_USER SERVER shard;
		CREATE FOREIGN TABLE far (id int, note text) SERVER shard OPTIONS (table_name 'item');
		SELECT llr.add_node('shard')");
	$older->sql('BEGIN; UPDATE far SET note = NULL');
	$younger->sql('BEGIN; ' . touch());
	$younger->start('UPDATE far SET note = NULL');
	$older->start(touch());
	is_victim($younger->answer, 'orders', 's');
	ok($older->answer->{ok}, 'the other goes on');
	$older->sql('COMMIT');
	$older->sql(q{SELECT llr.drop_node('shard')});
};

subtest 'an exception handler catches it' => sub {
	my $older  = holding(backend($nodes), 'stock');
	my $client = $nodes->connection('orders');

	$client->sql('BEGIN; ' . touch());
	$client->start(
		qq{DO \$\$ BEGIN PERFORM llr.exec('stock', '@{[ touch() ]}');
		EXCEPTION WHEN deadlock_detected THEN RAISE NOTICE 'caught'; END \$\$});
	$older->start(execute => 'orders', touch());
	like($client->answer->{reports}, qr/caught/, 'as deadlock_detected');
	$client->sql('ROLLBACK');
	ok($older->finish->{ok}, 'the other goes on');
	$older->must('commit');
};

# Two names for one database make two branches, of which one waits for the other.
with_each_coordinator 'a transaction that waits for itself' => sub {
	my ($kind)  = @_;
	my $twins   = Llr::Nodes->new([ hub => $alpha, one => $beta ]);
	my $address = $twins->conninfo('one');
	my $config  = $twins->write_file(
		"[llr]\nlast_resource = hub\n[nodes]\nhub = @{[ $twins->conninfo('hub') ]}\none = $address\ntwin = $address\n"
	);

	$twins->sql('one', 'INSERT INTO item VALUES (1)');
	$twins->sql('hub', "SELECT llr.add_node('twin', '$address')");
	my $coordinator =
	  holding($kind->new($twins, $kind->name eq 'library' ? (config => $config) : ()), 'one');
	my $answer = $coordinator->call(execute => 'twin', touch());

	fails_with($answer, '55000', 'gets no SQLSTATE that invites a retry');
	like($answer->{message}, qr/waits for a lock that it holds itself/, 'and hears why');
	unlike($answer->{message}, qr/again/, 'with no advice to run it again');
};

with_each_coordinator 'connections that have a name of their own' => sub {
	my ($kind) = @_;

	$nodes->sql($_, "ALTER DATABASE @{[ $nodes->dbname($_) ]} SET application_name = 'shop'")
	  for qw(billing stock);
	my @coordinators = map { $kind->new($nodes) } 1 .. 2;
	cross(@coordinators, qw(billing stock));
	$coordinators[0]->must('begin');
	is($coordinators[0]->must(select => 'stock', 'SHOW application_name')->{rows},
		'shop', 'keep it');
	$coordinators[0]->must('commit');
	$nodes->sql($_, "ALTER DATABASE @{[ $nodes->dbname($_) ]} RESET application_name")
	  for qw(billing stock);
};

$alpha->reload_with('llr.recovery_interval' => 0);
$nodes->wait_for('orders', 'SELECT NOT resolver_running FROM llr.stats');

subtest 'llr recover --watch' => sub {
	my $watcher = Llr::Running->start($nodes->config, 'recover', '--watch');

	cross(backend($nodes), library($nodes), qw(billing orders));
	$watcher->signal('TERM');
	is($watcher->exit_status, 0, 'does the same');
};

with_each_coordinator 'with no resolver' => sub {
	my ($kind)  = @_;
	my $older   = holding($kind->new($nodes),                          'billing');
	my $younger = holding($kind->new($nodes, lock_timeout => '300ms'), 'orders');

	$older->start(execute => 'orders', touch());
	fails_with($younger->call(execute => 'billing', touch()), '55P03', 'lock_timeout ends it');
	$younger->must('rollback');
	ok($older->finish->{ok}, 'and the other goes on');
	$older->must('commit');
};

done_testing();
