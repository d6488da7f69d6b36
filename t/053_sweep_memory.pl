# Fail the Nth allocation of a commit or of recovery, in libllr or in libpq, and raise N until none
# fails.  The outcome stays atomic, what the caller hears stays true, and nothing leaks.
use strict;
use warnings;

use List::Util        qw(first);
use Llr::Attempt      qw(attempt);
use Llr::Sweep::Paths qw(commit_paths);
use Llr::Sweep::Stage;
use Llr::Test qw(library);
use Test::More;

my $stage   = Llr::Sweep::Stage->new;
my $session = library($stage->nodes);

$session->must('close');

# A case is given a function that runs a function with too little memory.  It leaves the session
# closed, and returns what went wrong.
sub run_case
{
	my ($case, @cue) = @_;
	my $blocks = $session->must(starve => 0)->{blocks};
	my $failed;
	my @problems = $case->(
		sub {
			$session->must(starve => @cue);
			$_[0]->();
			$failed = $session->must(starve => 0)->{failed};
		});

	return ($failed, $session->must(starve => 0)->{blocks} - $blocks, @problems);
}

sub sweep
{
	my ($name, $case, @for_good) = @_;
	my (undef, undef, @problems) = run_case($case, 0);
	my $count = 0;

	for (my $nth = 1; $nth == $count + 1; $nth++)
	{
		my ($failed, $leaked, @found) = run_case($case, $nth, @for_good);

		# libc fills some caches on the first failure.  A leak grows every time.
		(undef, $leaked, @found) = run_case($case, $nth, @for_good) if $leaked && !@found;
		push @problems, map { "allocation $nth: $_" } @found, $leaked ? "$leaked blocks leak" : ();
		$count += $failed;
	}
	ok($count > 0 && !@problems, "$name: $count allocations") or diag join "\n", @problems;
	return;
}

# Returns a function that tells what is wrong with the transaction, once it is settled.
sub transact
{
	my ($path, $must_commit) = @_;
	my $id    = $stage->new_id;
	my $heard = attempt($session, $path->{requests}->($id));

	return sub {
		return (
			$stage->judge($id, $path->{writers}, $heard->{outcome}),
			$must_commit
			  && $heard->{outcome} ne 'committed' ? 'with memory, it does not commit' : (),
			$heard->{outcome} eq 'unknown' && !$heard->{gid} ? 'unknown comes with no gid' : ());
	};
}

sub whole_session
{
	my ($path, $starved) = @_;
	my @checks;

	$starved->(
		sub {
			push @checks, transact($path) if $session->call('open')->{ok};
			$session->must('close');
		});
	return ($stage->settle, map { $_->() } @checks);
}

# The session has its connections, and is used again afterwards.
sub one_transaction
{
	my ($path, $starved) = @_;

	$session->must('open');
	my @checks = transact($path, 'must commit');
	$starved->(sub { push @checks, transact($path) });
	push @checks, transact($path, 'must commit');
	$session->must('close');
	return ($stage->settle, map { $_->() } @checks);
}

sub recovery
{
	my ($starved) = @_;

	$session->must('open');
	$session->must('recover');
	my $check = $stage->leave_work;
	$starved->(sub { $session->call('recover') });
	$session->must('close');
	return $check->();
}

my @paths  = grep { !@{ $_->{settings} } } commit_paths('library');
my $common = first { $_->{writers} eq 'orders billing' } @paths;

for my $path (@paths)
{
	sweep($path->{name}, sub { one_transaction($path, @_) });
}
sweep(
	"$common->{name}, with no memory from then on",
	sub { one_transaction($common, @_) },
	'for good');
sweep("$common->{name}, from llr_open() to llr_close()", sub { whole_session($common, @_) });
sweep('library: recovery',                               \&recovery);

done_testing();
