# What differs between minor releases: how the server says that commits wait for synchronous
# standbys, and whether a role outlasts a change of the session's user.  scripts/test-minors runs
# this on old and new releases, with an extension that was built on another.
use strict;
use warnings;

use Llr::Failover;
use Llr::Test qw(:all);
use POSIX     qw(_exit mkfifo);
use PostgreSQL::Test::Utils;
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');
my $nodes = Llr::Failover->pair($alpha, $beta);

my $CHECKPOINTER = q{SELECT pid FROM pg_stat_activity WHERE backend_type = 'checkpointer'};
my $suspended;

sub resume_checkpointer
{
	kill 'CONT', $suspended if $suspended;
	undef $suspended;
	return;
}

END { resume_checkpointer() }

sub suspend_checkpointer
{
	$suspended = $alpha->sql('postgres', $CHECKPOINTER);
	kill 'STOP', $suspended;
	return;
}

# The processes that the postmaster has started, in that order.
sub children
{
	my $file = $alpha->data_dir . '/postmaster.pid';
	my ($pid) = (-e $file ? slurp_file($file) : '') =~ /^(\d+)\n/ or return;

	return split ' ', slurp_file("/proc/$pid/task/$pid/children");
}

# Each child of the postmaster begins by opening PG_OOM_ADJUST_FILE, and so waits there if that is a
# pipe.  The first three are the checkpointer, the background writer and the startup process.
sub restart_with_checkpointer_suspended
{
	local $ENV{PG_OOM_ADJUST_FILE} = my $pipe = PostgreSQL::Test::Utils::tempdir() . '/pipe';

	$alpha->stop;
	mkfifo($pipe, oct 600) or die "could not make $pipe: $!";

	my $helper = fork // die "could not fork: $!";
	if ($helper == 0)
	{
		my $done = eval {
			wait_until('three processes wait', sub { (my @all = children()) == 3 });
			kill 'STOP', (children())[0];
			open my $reader, '+<', $pipe or die "could not open $pipe: $!";
			unlink $pipe;
			wait_until('the others have gone on', sub { (my @all = children()) > 3 });
			close $reader;
		};
		_exit($done ? 0 : 1);
	}
	$alpha->start;
	waitpid $helper, 0;
	$suspended = (children())[0];
	is($alpha->sql('postgres', $CHECKPOINTER), '', 'the server is open, and has no checkpointer');
	return;
}

# No standby of this name ever connects.
sub name_standbys
{
	my ($names) = @_;

	$alpha->reload_with(synchronous_standby_names => $names);
	$alpha->sql('postgres', 'CHECKPOINT') unless $suspended;
	return;
}

# Start a statement in a session that does not take in the reload, since it is busy at that time.
sub start_across_reload
{
	my ($client, $names, $sql) = @_;
	my $holder = $nodes->connection('orders');

	$holder->sql('BEGIN; SELECT pg_advisory_xact_lock(1)');
	$client->start("SELECT pg_advisory_xact_lock(1); $sql");
	$nodes->wait_for_backend('orders', 'advisory');
	name_standbys($names);
	$holder->sql('ROLLBACK');
	return;
}

# A session that has written an item on both nodes, and the gid of its transaction.
sub writer
{
	my ($id) = @_;
	my $client = $nodes->connection('orders');

	$client->sql(
		"BEGIN; INSERT INTO item VALUES ($id);
		SELECT llr.exec('billing', 'INSERT INTO item VALUES ($id)')");
	return ($client, $client->sql('SELECT llr.gid()'));
}

sub commits
{
	my ($id)     = @_;
	my ($client) = writer($id);

	$client->start('COMMIT');
	is($client->answer->{tag}, 'COMMIT',         'the client is told of the commit');
	is($nodes->holders($id),   'orders billing', 'both rows are there');
	return;
}

# Cancel the wait of a commit for the standby, if the server makes it wait at all.
sub is_held_back
{
	my ($client, $id) = @_;
	my $busy = sprintf q{SELECT count(*) FROM pg_stat_activity
		WHERE pid = %d AND state <> 'idle' AND wait_event IS DISTINCT FROM 'SyncRep'}, $client->pid;

	wait_until('it waits or is over', sub { !$alpha->sql('postgres', $busy) });
	$client->cancel;
	ok($client->answer->{lost}, 'the client is not told of a commit');
	is($nodes->holders($id), 'orders', 'and the branch is not committed');
	return;
}

sub outcome
{
	my ($gid) = @_;
	return $nodes->sql('orders', "SELECT llr.outcome('$gid')");
}

my $undecided;

subtest 'no standby is named' => sub {
	commits(1);
	is($nodes->sql('orders', 'SELECT llr.is_replicated()'), 't', 'recovery need not wait');
};

subtest 'a standby is named, and a busy session has not heard' => sub {
	(my $client, $undecided) = writer(2);
	start_across_reload($client, 'absent', 'COMMIT');
	is_held_back($client, 2);

	name_standbys('');
	$client = $nodes->connection('orders');
	start_across_reload($client, 'absent', "SELECT llr.outcome('$undecided')");
	is($client->answer->{values}[0][0], 'in progress', 'a lookup does not promise');
};

subtest 'the name is withdrawn, and a busy session has not heard' => sub {
	my ($client) = writer(3);

	$client->start('COMMIT');
	$nodes->wait_for_backend('orders', 'SyncRep');
	name_standbys('');
	is($client->answer->{tag}, 'COMMIT',         'the commit that waited is reported');
	is($nodes->holders(3),     'orders billing', 'and both rows are there');
};

subtest 'a standby is named, and the checkpointer has not heard' => sub {
	suspend_checkpointer();
	name_standbys('absent');
	commits(4);
	resume_checkpointer();
	name_standbys('absent');
};

subtest 'the name is withdrawn, and the checkpointer has not heard' => sub {
	suspend_checkpointer();
	name_standbys('');

	my ($client) = writer(5);

	$client->start('COMMIT');
	is_held_back($client, 5);
	resume_checkpointer();
};

# The workers for I/O would come before the checkpointer.
$alpha->append_conf('postgresql.conf', 'io_method = sync')
  if $alpha->sql('postgres', q{SELECT current_setting('io_method', true)});

subtest 'the server starts with a standby named, and the checkpointer is late' => sub {
	name_standbys('absent');
	restart_with_checkpointer_suspended();
	is(outcome($undecided), 'in progress', 'a lookup does not promise');
	$nodes->recover($_) for qw(Llr::Coordinator::Backend Llr::Coordinator::Library);
	is($nodes->holders(2), 'orders', 'recovery commits nothing');

	my ($client) = writer(6);

	$client->start('COMMIT');
	is_held_back($client, 6);
	resume_checkpointer();
};

subtest 'the server starts with none named, and the checkpointer is late' => sub {
	name_standbys('');
	restart_with_checkpointer_suspended();
	commits(7);
	is(outcome($undecided), 'committed', 'what was held back has committed');
	ok($nodes->recover('Llr::Coordinator::Backend')->{ok}, 'recovery succeeds');
	is_settled($nodes, $_, 'orders billing', "both rows of item $_ are there") for 2, 5, 6;
	resume_checkpointer();
};

$_->sql('postgres', 'CREATE ROLE tenant; CREATE ROLE staff IN ROLE tenant') for $alpha, $beta;

for my $switch ('SET ROLE tenant', 'SET SESSION AUTHORIZATION staff; SET ROLE tenant')
{
	subtest "the library keeps $switch" => sub {
		my $fresh   = Llr::Failover->pair($alpha, $beta);
		my $session = library($fresh);
		my $role    = sub {
			$session->must('begin');
			my $rows = $session->must(select => 'orders', 'SELECT current_user')->{rows};
			$session->must('commit');
			return $rows;
		};

		$fresh->sql('orders', 'GRANT llr_application TO staff');
		$session->must('begin');
		$session->must(execute => 'orders', $_) for split /; /, $switch;
		$session->must('commit');
		$session->begin_and_insert(1, $fresh->names);

		my $gid = $session->must('commit')->{gid};
		is($role->(), 'tenant', 'after a commit that the role could not have recorded');
		is($session->call(lookup => $gid)->{outcome}, 'committed', 'a lookup succeeds');
		is($role->(),                                 'tenant',    'and leaves the role too');
	};
}

subtest 'a backend keeps the role on a node whose foreign table it reads' => sub {
	my $client = $nodes->connection('orders');
	my $role   = q{SELECT * FROM llr.query('shard', 'SELECT current_user') AS t (role name)};

	$client->sql(
		sprintf q{CREATE EXTENSION postgres_fdw;
		CREATE SERVER shard FOREIGN DATA WRAPPER postgres_fdw
			OPTIONS (host '%s', port '%d', dbname '%s');
		CREATE USER MAPPING FOR PUBLIC SERVER shard;
		CREATE FOREIGN TABLE far (id int) SERVER shard OPTIONS (table_name 'item');
		SELECT llr.add_node('shard')}, $beta->host, $beta->port, $nodes->dbname('billing'));
	$client->sql(q{SELECT llr.exec('shard', 'SET ROLE tenant')});
	for my $end (qw(COMMIT ROLLBACK))
	{
		$client->sql("BEGIN; $role; TABLE far; $role; $end");
		is($client->sql($role), 'tenant', "after $end");
		$client->sql("BEGIN; TABLE far; $role; $end");
		is($client->sql($role), 'tenant', 'also if the table came first');
	}

	# Whether this release has the fault, as a direct connection shows.
	my $direct = $nodes->connection('billing');
	my $switch = 'SET SESSION AUTHORIZATION staff; SET ROLE tenant';

	$direct->sql($_) for $switch, 'BEGIN; SET LOCAL SESSION AUTHORIZATION DEFAULT; COMMIT';
	my $drops_role = $direct->sql('SELECT current_user') ne 'tenant';

	$client->sql("SELECT llr.exec('shard', '$_')") for split /; /, $switch;
	for my $end (qw(COMMIT ROLLBACK))
	{
		is(
			$client->query("BEGIN; $role; TABLE far")->{sqlstate} || 'works',
			$drops_role ? '0A000' : 'works',
			'under another session user too, it works or is refused');
		$client->sql($end);
		is($client->sql($role), 'tenant', "and the role stays after $end");
	}
};

done_testing();
