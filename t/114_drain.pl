# llr drain and llr resume.
use strict;
use warnings;

use Llr::Command qw(run_program);
use Llr::Doubt   qw(:all);
use Llr::Running;
use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');
my $nodes = Llr::Nodes->new([ orders => $alpha, billing => $beta, stock => $beta ],
	relayed => [qw(billing stock)]);
my $id = 0;

sub must_run
{
	my @arguments = @_;

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is($nodes->llr(@arguments)->{status}, 0, "llr @arguments");
}

sub prepares
{
	return scalar map { $nodes->relay($_)->requests(qr/PREPARE TRANSACTION/) } qw(billing stock);
}

sub is_turned_away
{
	my ($answer, $description) = @_;

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	is_rolled_back($answer, '55000', $description);
	like($answer->{message}, qr/drained.*llr resume/s, 'with the way back');
	return;
}

with_each_coordinator 'new commits are refused' => sub {
	my ($kind) = @_;
	my $coordinator = $kind->new($nodes, gids => 1);

	is_committed($coordinator->commit_item(++$id, qw(orders billing)), 'before');
	must_run('drain');
	is($nodes->sql('orders', 'SELECT count(*) FROM llr.entries'),
		0, 'no record names a node, however young');
	ok(status_of($nodes)->{nodes}[0]{log}{drained}, 'status shows it');

	my $before = prepares();
	is_turned_away($coordinator->commit_item(++$id, qw(orders billing)), 'a session from before');
	is_turned_away($coordinator->commit_item($id, qw(billing stock)), 'without the last resource');
	$coordinator->begin_and_insert($id, 'billing');
	fails_with($coordinator->call('prepare'), '55000', 'an early prepare');
	$coordinator->must('rollback');
	is(prepares(), $before, 'nothing was prepared');
	is_settled($nodes, $id, '', 'or written');

	my $answer = $coordinator->commit_item(++$id, 'orders');
	is_committed($answer, 'a write on the last resource alone goes on');
	is($coordinator->call(lookup => $answer->{gid})->{outcome}, 'committed',
		'and can be looked up');
	$coordinator->must('begin');
	$coordinator->must(select => $_, 'SELECT 1') for $nodes->names;
	is_committed($coordinator->call('commit'), 'so does reading');

	must_run('resume');
	is_committed($coordinator->commit_item(++$id, qw(orders billing)),
		'the same session commits again');
};

with_each_coordinator 'old commits finish' => sub {
	my ($kind) = @_;
	my $coordinator = $kind->new($nodes);

	$coordinator->begin_and_insert(++$id, qw(orders billing));
	$coordinator->must('prepare');
	my $drain = Llr::Running->start($nodes->config, 'drain');
	like($drain->read_line, qr/takes no new/,            'the drain starts');
	like($drain->read_line, qr/waiting for backend \d+/, 'and waits');

	# It is not kept waiting by those that come after.
	my $later = library($nodes);
	$later->begin_and_insert(1000, 'orders');
	is_committed($coordinator->call('commit'), 'the old transaction commits');
	is($drain->exit_status, 0, 'and then the drain ends') or diag $drain->stderr;
	is_settled($nodes, $id, 'orders billing', 'with nothing left');
	$later->must('rollback');
	must_run('resume');
};

subtest 'an admission outlasts a savepoint, and an interrupted drain stays' => sub {
	my $session = library($nodes);

	$session->begin_and_insert(++$id, 'billing');
	$session->must(savepoint => 'early');
	$session->insert($id, 'orders');
	$session->must(rollback_to => 'early');
	my $drain = Llr::Running->start($nodes->config, 'drain');
	$drain->read_line;
	like($drain->read_line, qr/waiting for backend/, 'it waits');
	$drain->signal('INT');
	is($drain->exit_status, 1, 'SIGINT ends that');
	like($drain->stderr, qr/still refused/, 'and it says how things stand');
	is_committed($session->call('commit'), 'the old transaction commits');
	is_turned_away($session->commit_item(++$id, qw(orders billing)), 'the next does not');
	must_run('resume');
};

subtest 'what is in doubt is ended, or reported' => sub {
	decided_branch($nodes, 'billing', 'INSERT INTO item VALUES (' . ++$id . ')', 'COMMIT');
	decided_branch($nodes, 'stock',   "INSERT INTO item VALUES ($id)",           'ROLLBACK');
	$nodes->relay('billing')->refuse;
	my $result = $nodes->llr('drain');
	is($result->{status}, 1, 'with a node down, the drain fails');
	like($result->{stderr}, qr/"billing".*still refused/s, 'and names it');
	$nodes->relay('billing')->point_at($beta);
	must_run('drain');
	is_settled($nodes, $id, 'billing', 'each branch has followed its decision');
	must_run('resume');
};

subtest 'nodes that only the last resource knows are drained too' => sub {
	my $config = $nodes->write_file(
		"[llr]\nlast_resource = orders\n[nodes]\norders = " . $nodes->conninfo('orders'));

	decided_branch($nodes, 'stock', 'SELECT', 'ROLLBACK');
	is($nodes->llr('drain', '--config', $config)->{status}, 0, 'llr drain');
	is_deeply([ $nodes->prepared ], [], 'nothing is left');
};

subtest 'it lasts' => sub {
	$alpha->stop('immediate');
	$alpha->start;
	is_turned_away(library($nodes)->commit_item(++$id, qw(orders billing)), 'through a crash');
	fails_with($nodes->connection('orders')->query(q{BEGIN; SELECT llr.branch('billing')}),
		'55000', 'for llr.branch() too');
	like(
		$nodes->llr('check')->{stderr},
		qr/WARNING:.*drained.*\nHINT:.*llr resume/,
		'llr check reminds of it');
	must_run('resume');
};

subtest 'moving both nodes, as the runbook tells it' => sub {
	my $old = Llr::Nodes->new([ orders => $alpha, billing => $beta ]);
	my $new = Llr::Nodes->new([ orders => $beta,  billing => $alpha ], init => 0);

	library($old)->commit_item(1, qw(orders billing));
	decided_branch($old, 'billing', 'INSERT INTO item VALUES (2)', 'COMMIT');
	is($old->llr('drain')->{status}, 0, 'llr drain');
	for my $node ($old->names)
	{
		my $dump = run_program('pg_dump', $old->conninfo($node))->{stdout};

		$new->sql($node, 'DROP TABLE item');
		is(run_program(qw(psql -Xq -v ON_ERROR_STOP=1), $new->conninfo($node), \$dump)->{status},
			0, "$node is restored");
	}
	like(
		$new->llr('init')->{stderr},
		qr/PROBLEM:.*the log is a copy/,
		'llr init asks for the next step');
	is_turned_away(library($new)->commit_item(3, qw(orders billing)),
		'the copy starts out drained');
	is($new->llr($_)->{status}, 0, "llr $_") for qw(adopt resume check recover);
	is_committed(library($new)->commit_item(3, qw(orders billing)), 'it takes commits');
	is(
		join(', ', map { $new->holders($_) } 1 .. 3),
		'orders billing, billing, orders billing',
		'and nothing is lost');
};

subtest 'in SQL, it takes effect at the commit' => sub {
	my $admin   = $nodes->connection('orders');
	my $session = library($nodes);

	$admin->sql('BEGIN; SELECT llr.drain()');
	is_committed($session->commit_item(++$id, qw(orders billing)), 'not before');
	$admin->sql('COMMIT');
	is_turned_away($session->commit_item(++$id, qw(orders billing)), 'but after');
	$admin->sql('BEGIN; SELECT llr.resume(); ROLLBACK');
	is_turned_away($session->commit_item($id, qw(orders billing)),
		'a resume that rolls back is none');
	$admin->sql('SELECT llr.resume()');
	is_committed($session->commit_item($id, qw(orders billing)), 'one that commits is');

	my $scans = q{SELECT pg_stat_get_xact_numscans('llr.drained'::regclass)};
	$admin->sql(q{BEGIN; SELECT llr.branch('billing'); ROLLBACK});
	$admin->sql('BEGIN');
	my $before = $admin->sql($scans);
	$admin->sql(q{SELECT llr.branch('billing')});
	is($admin->sql($scans), $before, 'a commit does not read the state again');
	$admin->sql('ROLLBACK');
};

subtest 'several last resources' => sub {
	my $pair = Llr::Nodes->new([ one => $alpha, two => $alpha, a => $beta, b => $beta ],
		last_resource => 'one, two');
	my $session = library($pair);

	$pair->sql('one', 'SELECT llr.drain()');
	is_committed($session->commit_item(1, qw(a b)), 'the second stands in for a drained first');
	is(scalar $pair->records('two'),  1, 'and has the record');
	is($pair->llr('drain')->{status}, 0, 'the command drains both');
	is_turned_away($session->commit_item(2, qw(a b)), 'and then there is none');
};

subtest 'under load' => sub {
	my @sessions = map { library($nodes) } 1 .. 3;
	my $count    = 'SELECT count(*) FROM tick';
	my $ticks    = 0;

	$nodes->sql($_, 'CREATE TABLE tick ()') for qw(orders billing);
	for my $round (1 .. 3)
	{
		# Each goes on until a commit fails.
		$_->start(
			repeat => 1_000_000,
			map { $_ => 'INSERT INTO tick DEFAULT VALUES' } qw(orders billing)) for @sessions;
		$nodes->wait_for('billing', "SELECT count(*) > $ticks + 10 FROM tick");
		must_run('drain');
		my @seen = ($nodes->prepared, map { $nodes->sql($_, $count) } qw(orders billing));
		$ticks += $_->finish->{committed} for @sessions;
		is_deeply(\@seen, [ $ticks, $ticks ], 'once it returns, the last commit is on both nodes');
		$nodes->llr('resume');
	}
};

done_testing();
