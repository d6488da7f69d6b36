# What each return code of an XA switch leads to.
use strict;
use warnings;

use Llr::Command qw(source_path);
use Llr::MixedNodes;
use Llr::Test qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

my %CODES = (
	XA_RDONLY      => 3,
	XA_RETRY       => 4,
	XA_HEURMIX     => 5,
	XA_HEURRB      => 6,
	XA_HEURCOM     => 7,
	XA_HEURHAZ     => 8,
	XA_NOMIGRATE   => 9,
	XA_RBROLLBACK  => 100,
	XA_RBCOMMFAIL  => 101,
	XA_RBDEADLOCK  => 102,
	XA_RBINTEGRITY => 103,
	XA_RBOTHER     => 104,
	XA_RBPROTO     => 105,
	XA_RBTIMEOUT   => 106,
	XA_RBTRANSIENT => 107,
	XAER_ASYNC     => -2,
	XAER_RMERR     => -3,
	XAER_NOTA      => -4,
	XAER_INVAL     => -5,
	XAER_PROTO     => -6,
	XAER_RMFAIL    => -7,
	XAER_DUPID     => -8,
	XAER_OUTSIDE   => -9,
	42             => 42);
my %SQLSTATES = (
	(map { $_ => '40000' } grep { /^XA_RB/ } keys %CODES),
	XA_RBDEADLOCK  => '40P01',
	XA_RBINTEGRITY => '40002',
	XA_RBTRANSIENT => '40001',
	XAER_RMFAIL    => '08006',
	42             => '08006');

my $directory = PostgreSQL::Test::Utils::tempdir();
my $library   = 'library=' . source_path('build/tests/scripted_switch.so');
my $line      = "xa: $library symbol=scripted_switch open='$directory' # a comment";

my $alpha   = Llr::Server->launch('alpha', 'llr.retention' => 0);
my $nodes   = Llr::MixedNodes->new([ orders => $alpha, billing => $alpha, queue => $line ]);
my $session = library($nodes);
my $orders  = $nodes->connection('orders');
my $id      = 0;

# Replace the script, and forget the calls and the heuristic endings so far.
sub script
{
	my (%codes) = @_;

	unlink glob "$directory/{xa_*,calls}";
	append_to_file("$directory/xa_$_", $CODES{ $codes{$_} }) for keys %codes;
	$orders->sql('DELETE FROM llr.endings');
	return;
}

sub calls
{
	return join ' ', split /\n/, slurp_file("$directory/calls");
}

sub listed
{
	my @files = glob "$directory/prepared/*";
	return scalar @files;
}

# Branches that hold their locks, and that recovery would never hear of.
sub unlisted
{
	my @files = glob "$directory/begun/*";
	return scalar @files;
}

sub heuristics
{
	return $orders->sql('SELECT node, action, decision, mixed FROM llr.heuristics');
}

sub commit_with
{
	my (@nodes) = @_;

	$session->begin_and_insert(++$id, @nodes);
	$session->call(resource => 'queue');
	return $session->call('commit');
}

# The switch votes yes, and then the last resource fails to commit.
sub fail_after_vote
{
	$session->begin_and_insert(++$id, 'orders');
	$session->must(resource => 'queue');
	$session->must(execute  => 'orders', 'INSERT INTO twice VALUES (1), (1)');
	return $session->call('commit');
}

$orders->sql('CREATE TABLE twice (id int UNIQUE DEFERRABLE INITIALLY DEFERRED)');

subtest 'when all goes well' => sub {
	script();
	is_committed(commit_with('orders'), 'two phases');
	is(calls(), 'open start end prepare commit', 'in the order of the standard');
	script();
	is_committed(commit_with(), 'alone');
	is(calls(), 'start end commit-alone', 'in one phase');
	script(prepare => 'XA_RDONLY');
	is_committed(commit_with('orders'), 'a read-only vote');
	is(calls(), 'start end prepare', 'gets no second phase');
	script();
	is_rolled_back(fail_after_vote(), '23505', 'a failure elsewhere');
	is(calls(), 'start end prepare rollback', 'rolls the branch back');
	script();
	$session->must(@$_) for ['begin'], [ resource => 'queue' ], ['rollback'];
	is(calls(), 'start end-fail rollback', 'and so does llr_rollback()');
};

subtest 'every failure before the decision' => sub {
	for my $function (qw(start end prepare))
	{
		for my $code (sort grep { !/RDONLY|HEUR/ } keys %CODES)
		{
			script(($function eq 'end' ? 'end.once' : $function) => $code);
			my $answer = commit_with('orders');
			my $named  = $answer->{message} =~ /"queue": xa_$function returned $code/;
			my $state  = $SQLSTATES{$code} // '58000';

			# Whatever xa_end says, the branch was never prepared.
			$state = '58000' if $function eq 'end' && $state eq '08006';
			is_deeply(
				[ @$answer{qw(outcome sqlstate)}, $named, listed() + unlisted() ],
				[ 'rolled back', $state, 1, 0 ],
				"$code from xa_$function");
		}
	}
	is($orders->sql('SELECT count(*) FROM item'), 2, 'none has committed');
};

subtest 'a rollback that fails before the vote' => sub {
	my $roll_back = sub {
		$session->must(@$_) for ['begin'], [ resource => 'queue' ];
		return $session->call('rollback');
	};

	for my $code (qw(XA_RETRY XAER_ASYNC XAER_INVAL XAER_PROTO XAER_RMFAIL 42))
	{
		script('rollback.once' => $code);
		is($roll_back->()->{reports} . unlisted(), 0, "is tried again after $code");
	}
	like(calls(), qr/rollback close open rollback$/, 'once the switch has been opened anew');

	script(prepare => 42, 'rollback.once' => 'XAER_PROTO');
	is(commit_with('orders')->{unfinished} . unlisted(), '00', 'also after a vote that was lost');

	script(prepare => 'XAER_INVAL', 'rollback.once' => 'XAER_RMFAIL', rollback => 'XA_HEURCOM');
	is(commit_with('orders')->{outcome}, 'unknown', 'the second answer counts');

	for my $case ([ qr/xa_rollback returned XAER_PROTO/, rollback => 'XAER_PROTO' ],
		[ qr/xa_open returned XAER_RMERR/, rollback => 'XAER_RMFAIL', open => 'XAER_RMERR' ])
	{
		my ($cause, %codes) = @$case;

		script();
		$session->must(resource => 'queue', 'open');
		script(%codes);
		my $reports = $roll_back->()->{reports};
		my ($branch) = map { m{/(llr1\w{60})llr$} } glob "$directory/begun/*";
		like($reports, qr/$branch.*"queue".*locks.*$cause/s, 'a second failure is reported');
		unlink glob "$directory/begun/*";
	}
};

subtest 'phase two is tried again' => sub {
	for my $case (
		[ XA_RETRY    => 'commit' ],
		[ XAER_RMFAIL => 'close open commit' ],
		[ XAER_NOTA   => 'recover commit' ])
	{
		script('commit.once' => $case->[0]);
		is_committed(commit_with('orders'), "after $case->[0]");
		like(calls(), qr/prepare commit $case->[1]$/, "with $case->[1]");
	}
	for my $code (qw(XAER_RMFAIL XAER_PROTO XAER_INVAL XAER_ASYNC 42))
	{
		script(commit => $code);
		my $answer = commit_with('orders');
		is("@$answer{qw(outcome unfinished)}", 'committed 1',
			"a lasting $code is left to recovery");
		ok(!$session->call('recover')->{ok},                'which fails too');
		ok((grep { $_ eq $answer->{gid} } $nodes->records), 'and keeps the record');
		script();
		$session->must('recover');
		is(listed() + $nodes->records, 0, 'until it succeeds');
	}
};

subtest 'heuristic endings' => sub {
	for my $case (
		[ commit   => XA_HEURCOM    => 'committed 0',   'commit|committed|f' ],
		[ commit   => XA_HEURRB     => 'committed 1',   'rollback|committed|t' ],
		[ commit   => XA_HEURMIX    => 'committed 1',   'rollback|committed|t' ],
		[ commit   => XA_HEURHAZ    => 'committed 1',   'rollback|committed|t' ],
		[ commit   => XAER_RMERR    => 'committed 1',   'rollback|committed|t' ],
		[ commit   => XA_RBROLLBACK => 'committed 1',   'rollback|committed|t' ],
		[ rollback => XA_HEURRB     => 'rolled back 0', 'rollback|rolled back|f' ],
		[ rollback => XA_HEURCOM    => 'unknown 1',     'commit|rolled back|t' ],
		[ rollback => XA_HEURMIX    => 'unknown 1',     'commit|rolled back|t' ],
		[ rollback => XA_HEURHAZ    => 'unknown 1',     'commit|rolled back|t' ])
	{
		my ($function, $code, $heard, $row) = @$case;
		my $end = $function eq 'commit' ? sub { commit_with('orders') } : \&fail_after_vote;

		script($function => $code);
		my $answer = $end->();
		is("@$answer{qw(outcome unfinished)}", $heard,       "$code from xa_$function");
		is(heuristics(),                       "queue|$row", 'is in llr.heuristics');
		is(listed(),                           0,            'and forgotten');

		script($function => 'XAER_RMFAIL');
		$end->();
		script($function => $code);
		is($session->call('recover')->{ok}, $row =~ /f$/ ? 1 : 0, 'recovery meets the same');
		$session->must('recover');
		is(heuristics() . listed(), "queue|${row}0", 'and the note outlasts the record');
	}
};

subtest 'a heuristic ending that cannot be noted' => sub {
	script(commit => 'XA_HEURRB');
	$orders->sql('ALTER FUNCTION llr.note_heuristic RENAME TO hidden');
	like(commit_with('orders')->{message}, qr/by itself.*could not be noted/s, 'is reported');
	is(listed(), 1, 'and not forgotten');
	$orders->sql('ALTER FUNCTION llr.hidden RENAME TO note_heuristic');
	$session->call('recover');
	is(heuristics() . listed(), 'queue|rollback|committed|t0', 'until recovery has noted it');
};

subtest 'in one phase' => sub {
	my %outcomes = (
		(map { $_ => 'rolled back' } grep { !/RDONLY/ } keys %CODES),
		XA_HEURCOM => 'committed',
		map { $_ => 'unknown' } qw(XA_HEURMIX XA_HEURHAZ XAER_RMFAIL 42));

	for my $code (sort keys %outcomes)
	{
		script(commit => $code);
		is_deeply(
			[ commit_with()->{outcome}, listed() + unlisted() ],
			[ $outcomes{$code},         0 ],
			"$code is $outcomes{$code}");
	}
};

subtest 'listing' => sub {
	script(commit => 'XAER_PROTO');
	commit_with('orders') for 1 .. 70;
	append_to_file("$directory/prepared/foreign", pack 'l! l! l! a128', 1, 4, 0, 'llr1');
	script(recover => 'XAER_RMERR');
	like($session->call('recover')->{reports}, qr/xa_recover returned XAER_RMERR/, 'can fail');
	cmp_ok(scalar $nodes->records, '>=', 70, 'which keeps the records');
	script();
	like($session->must('recover')->{reports}, qr/committed: 70,/, 'a long list is read whole');
	is(listed(), 1, q{another manager's branch is left alone});
};

subtest 'what such a node cannot do' => sub {
	$session->must(@$_) for ['begin'], [ resource => 'queue' ], [ savepoint => 'a' ];
	fails_with($session->call(rollback_to => 'a'), '0A000', 'roll back to a savepoint');
	is_rolled_back($session->call('commit'), '0A000', 'which dooms the transaction');
	like($nodes->llr('run', '-', \"\\node queue\nSELECT 1;")->{stderr}, qr/not take SQL/, 'SQL');
	is($nodes->llr('run', '-', \"\\node *\nSELECT 1;")->{stdout}, "1\n1\n", 'so * leaves it out');
};

subtest 'a node that cannot be opened' => sub {
	script(open => 'XAER_INVAL');
	for my $case (
		[ $line                                       => qr/xa_open returned XAER_INVAL/ ],
		[ "xa: library=$directory/none symbol=none"   => qr/could not load.*No such file/s ],
		[ "xa: $library symbol=none"                  => qr/could not load.*undefined symbol/s ],
		[ "xa: $library symbol=registering_switch"    => qr/dynamic registration/ ],
		[ "resource: $library symbol=scripted_switch" => qr/not a whole LlrResourceKind/ ],
		map {
			(
				[ "xa: $library symbol=$_"       => qr/not an xa_switch_t/ ],
				[ "resource: $library symbol=$_" => qr/not a whole LlrResourceKind/ ])
		} qw(plain_function small_number empty_switch table_of_data table_of_functions))
	{
		$nodes->set_line(queue => $case->[0]);
		my $broken = library($nodes);
		like($broken->call(resource => 'queue', 'open')->{message}, $case->[1], 'says why');
		is_committed($broken->commit_item(++$id, qw(orders billing)), 'and stops no other node');
	}
};

done_testing();
