# llr force and llr.force(), llr.heuristics, and llr forget.
use strict;
use warnings;

use Llr::Command qw(run_program source_path);
use Llr::Doubt   qw(:all);
use Llr::Test    qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha', 'llr.retention' => 0);
my $beta  = Llr::Server->launch('beta');
my $nodes = Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => ['billing']);
my $me    = $alpha->sql('postgres', 'SELECT current_user');
my $id    = 0;

$_->sql('postgres', 'CREATE ROLE clerk LOGIN') for $alpha, $beta;

sub next_insert
{
	return 'INSERT INTO item VALUES (' . ++$id . ')';
}

sub heuristic
{
	my ($branch, $columns) = @_;

	$columns //= 'node, action, decision, mixed';
	return $nodes->sql('orders', "SELECT $columns FROM llr.heuristics WHERE branch = '$branch'");
}

# Each takes an action, a branch, and a reason and an override if wanted.  It gives ok and messages.
my %WAYS = (
	command => sub {
		my ($action, $branch, $reason, $override) = @_;
		my $result = $nodes->llr(
			'force', $action, $branch,
			defined $reason ? "--reason=$reason" : (),
			$override       ? '--override'       : ());

		return { ok => $result->{status} == 0, messages => $result->{stderr} };
	},
	SQL => sub {
		my ($action, $branch, $reason, $override) = @_;
		my $answer = $nodes->connection('orders')->query(
			sprintf q{SELECT llr.force('%s', '%s'%s%s)},
			$branch, $action,
			defined $reason ? ", reason => \$\$$reason\$\$" : '',
			$override       ? ', override => true'          : '');

		return { ok => $answer->{ok}, messages => $answer->{reports} . ($answer->{message} // '') };
	});

sub with_each_way
{
	my ($description, $test) = @_;

	subtest "$_: $description" => $test, $WAYS{$_} for sort keys %WAYS;
	return;
}

sub is_refused
{
	my ($result, $message, $description) = @_;

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return like($result->{ok} ? 'it succeeded' : $result->{messages}, $message, $description);
}

with_each_way 'with the decision' => sub {
	my ($force) = @_;
	my $branch  = decided_branch($nodes, 'billing', next_insert(), 'COMMIT');
	my $reason  = qq{it's "late"\e[2J; DROP TABLE item};

	is_refused(
		$force->('rollback', $branch),
		qr/its transaction has committed.*--override/s,
		'not against it');
	is_deeply([ $nodes->prepared, heuristic($branch) ], [ $branch, '' ], 'which changes nothing');
	ok($force->('commit', $branch, $reason)->{ok}, 'but with it');
	is_settled($nodes, $id, 'billing', 'the branch has committed');
	is(
		heuristic(
			$branch, q{node, action, decision, mixed, forced_by, now() - noted_at < '1h', reason}),
		"billing|commit|committed|f|$me|t|$reason",
		'who, when and why are kept');
	is(status_of($nodes)->{heuristics}[0]{reason}, $reason, 'status has it');
	like($nodes->llr('status')->{stdout}, qr/why +it's "late"\\x1B\[2J; DROP/, 'as text');
	is_refused($force->('commit', $branch), qr/not prepared on any node/,
		'it cannot be done twice');

	is($nodes->llr('recover')->{status}, 0, 'recovery is content');
	is_deeply([ $nodes->records, heuristic($branch, 'mixed') ],
		['f'], 'and collects the record alone');
	is($nodes->llr('forget', $branch)->{status}, 0,  'llr forget');
	is(heuristic($branch),                       '', 'takes it out');
	like($nodes->llr('forget', $branch)->{stderr}, qr/is not in llr.heuristics/, 'once');
};

with_each_way 'against a rollback' => sub {
	my ($force) = @_;
	my $branch = decided_branch($nodes, 'billing', next_insert(), 'ROLLBACK');

	is_refused($force->('commit', $branch), qr/its transaction has rolled back/, 'refused');
	like(
		$force->('commit', $branch, undef, 1)->{messages},
		qr/WARNING.*will be mixed/,
		'but for the override');
	is_settled($nodes, $id, 'billing', 'the branch has committed');
	is(heuristic($branch), 'billing|commit|rolled back|t', 'and is marked as mixed');
	like($nodes->llr('check')->{stderr}, qr/PROBLEM:.*mixed outcome/, 'which is a problem');
	$nodes->llr('forget', $branch);
};

with_each_way 'against a commit of the library' => sub {
	my ($force) = @_;
	my $session = library($nodes, finish_timeout => '1s');

	$session->begin_and_insert(++$id, qw(orders billing));
	commit_without($session, $nodes, 'billing');
	my ($branch) = $nodes->prepared;
	ok($force->('rollback', $branch, 'because', 1)->{ok}, 'with the override');
	is_settled($nodes, $id, 'orders', 'the transaction is broken apart');
	is($nodes->llr('recover')->{status},    1,           'recovery says so');
	is(heuristic($branch, 'mixed, reason'), 't|because', 'and keeps the one entry');
	$nodes->llr('forget', $branch);
	is_deeply([ $nodes->llr('recover')->{status}, $nodes->records ], [0], 'until it is forgotten');
};

with_each_way 'before the decision' => sub {
	my ($force) = @_;
	my ($branch, $decider) = undecided_branch($nodes, 'billing', next_insert());

	is_refused($force->('rollback', $branch), qr/still in progress.*--override/s, 'it is refused');
	like(
		$force->('rollback', $branch, undef, 1)->{messages},
		qr/WARNING.*still in progress/,
		'with the override there is a warning');
	is(heuristic($branch), 'billing|rollback|in progress|', 'nobody knows yet whether it is mixed');
	$decider->sql('COMMIT');
	is(heuristic($branch), 'billing|rollback|committed|t', 'and then it is');

	$nodes->llr('recover') for 1, 2;
	is($nodes->sql('orders', "SELECT decision FROM llr.endings WHERE branch = '$branch'"),
		'committed', 'recovery notes that for good');
	is(
		scalar(
			() =
			  PostgreSQL::Test::Utils::slurp_file($alpha->logfile) =~
			  /LOG: +branch $branch was forced/g),
		1,
		'and logs it once');
	$nodes->llr('forget', $branch);
};

with_each_way 'the answer is lost' => sub {
	my ($force) = @_;
	my $branch = decided_branch($nodes, 'billing', next_insert(), 'ROLLBACK');

	$nodes->relay('billing')->fault(lose_reply => qr/ROLLBACK PREPARED/);
	is_refused($force->('rollback', $branch), qr/may or may not have been rolled back/, 'no guess');
	is(heuristic($branch), 'billing|rollback|rolled back|f', 'it is on record all the same');
	$nodes->llr('forget', $branch);
};

with_each_way 'a branch of another log' => sub {
	my ($force) = @_;
	my $branch = 'llr1_' . join('_', '1' x 12, '2' x 12, '0' x 15 . '9', '3' x 11) . '_1';

	$nodes->sql('billing', 'BEGIN; ' . next_insert() . "; PREPARE TRANSACTION '$branch'");
	is_refused($force->('commit', $branch), qr/belongs to another log/, 'hands off');
	ok($force->('commit', $branch, undef, 1)->{ok}, 'but for the override');
	is(heuristic($branch), 'billing|commit|unknown|', 'its decision stays unknown');
	$nodes->llr('forget', $branch);
};

subtest 'in SQL' => sub {
	my $branch = decided_branch($nodes, 'billing', next_insert(), 'ROLLBACK');
	my $client = $nodes->connection('orders');

	fails_with($client->query("SELECT llr.force('$branch', 'abort')"),    '22023', 'a bad action');
	fails_with($client->query("SELECT llr.force('$branch', NULL)"),       '22004', 'a null one');
	fails_with($client->query("SELECT llr.force('$branch''', 'commit')"), '22023', 'a bad name');
	fails_with(
		$nodes->connection('orders', user => 'clerk')
		  ->query("SELECT llr.force('$branch', 'rollback')"),
		'42501',
		'an ordinary role');
	fails_with($client->query("BEGIN READ ONLY; SELECT llr.force('$branch', 'rollback')"),
		'25006', 'a transaction that could not record it');
	$client->sql('ROLLBACK');
	is_deeply([ $nodes->prepared ], [$branch], 'none of them ends the branch');

	$client->sql(
		"BEGIN; SELECT llr.force('$branch', 'rollback', (SELECT string_agg(md5(i::text), '')
		FROM generate_series(1, 1000) i)); ROLLBACK");
	$alpha->stop('immediate');
	$alpha->start;
	is(heuristic($branch, 'action, length(reason)'),
		'rollback|32000', 'the record outlasts a rollback and a crash');
	$nodes->llr('forget', $branch);
};

subtest 'roles that lack the right' => sub {
	my $branch = decided_branch($nodes, 'billing', next_insert(), 'COMMIT');

	$nodes->connect_as(orders => 'clerk');
	is_refused($WAYS{command}->('rollback', $branch),
		qr/llr_admin/, 'a closed log is not one that is down');
	$nodes->connect_as(orders => 'no_such_role');
	is_refused($WAYS{command}->('rollback', $branch),
		qr/--override/, 'nor is one that refuses the login');
	$nodes->connect_as(orders  => undef);
	$nodes->connect_as(billing => 'clerk');
	is_refused($WAYS{command}->('commit', $branch), qr/as role "$me"/, 'the owner is named');
	$nodes->connect_as(billing => undef);
	is_deeply(
		[ $nodes->prepared, heuristic($branch) ],
		[ $branch,          '' ],
		'nothing is done or recorded');
	like(
		$nodes->llr('force', 'commit', $branch, '--record=billing')->{stderr},
		qr/is still prepared/,
		'nor can it be recorded before it is done');
	$nodes->llr('recover');
};

subtest 'with the last resource down' => sub {
	my $branch = decided_branch($nodes, 'billing', next_insert(), 'COMMIT');
	my $reason = q{it's $(exit 1) "night"};

	$alpha->stop('immediate');
	my $result = $nodes->llr('force', 'rollback', $branch, "--reason=$reason");
	is($result->{status}, 0, 'it works');
	is(
		$nodes->sql(
			'billing',
			"SELECT (SELECT count(*) FROM pg_prepared_xacts), count(*) FROM item WHERE id = $id"),
		'0|0',
		'the branch has rolled back');
	like($result->{stderr}, qr/not yet recorded.*"orders"/s, 'there is a warning');

	my ($command) = $result->{stdout} =~ /^(llr force .*)$/m;
	my ($time)    = $command          =~ /--at='(.*?)'/;
	local $ENV{PATH} = source_path('build') . ":$ENV{PATH}";
	is(run_program('sh', '-c', $command)->{status}, 1, 'the command that it prints fails for now');
	$alpha->start;
	$nodes->llr('recover');
	is(run_program('sh', '-c', $command)->{status}, 0, 'and works afterwards') for 1, 2;
	is(
		heuristic($branch, "node, action, mixed, noted_at = '$time', reason"),
		"billing|rollback|t|t|$reason",
		'with the time, the reason and the mixed outcome');
};

subtest 'with the last resource lost' => sub {
	my $branch = decided_branch($nodes, 'billing', next_insert(), 'COMMIT');
	my $dbname = $nodes->dbname('orders');

	$alpha->sql('postgres', $_) for "DROP DATABASE $dbname (FORCE)", "CREATE DATABASE $dbname";
	like(status_of($nodes)->{nodes}[0]{problem}, qr/not installed/, 'status says what is missing');
	my $result = $nodes->llr('force', 'commit', $branch);
	is($nodes->sql('billing', "SELECT count(*) FROM item WHERE id = $id"), 1, 'the branch commits');

	my ($command) = $result->{stdout} =~ /^(llr force .*)$/m;
	local $ENV{PATH} = source_path('build') . ":$ENV{PATH}";
	$nodes->init;
	is(run_program('sh', '-c', $command)->{status}, 0, 'a new log takes the record');
	is(heuristic($branch), 'billing|commit|unknown|',  'and does not guess at the decision');
};

done_testing();
