# Fail the Nth allocation of a case, in libllr or in a library that it uses, and raise N until none
# fails.  The outcome must stay atomic, what the caller hears must stay true, and nothing may leak.
# Each sweep is one test.
#
#   my $sweep = Llr::Sweep::Memory->new($stage);
#   $sweep->transaction($path);
package Llr::Sweep::Memory;

use strict;
use warnings;

use Llr::Attempt qw(attempt);
use Llr::Command qw(run_program);
use Llr::Coordinator::Library;
use Test::More;

# The settings are those of Llr::Coordinator::Library.
sub new
{
	my ($class, $stage, %settings) = @_;
	my $session = Llr::Coordinator::Library->new($stage->nodes, %settings);

	$session->must('close');
	return bless { stage => $stage, session => $session }, $class;
}

# A case is given a function that runs a function with too little memory.  It leaves the session
# closed, and returns what went wrong.
sub _run_case
{
	my ($self, $case, @cue) = @_;
	my $session = $self->{session};
	my $blocks  = $session->must(starve => 0)->{blocks};
	my $failed;
	my @problems = $case->(
		sub {
			$session->must(starve => @cue);
			$_[0]->();
			$failed = $session->must(starve => 0)->{failed};
		});

	return ($failed, $session->must(starve => 0)->{blocks} - $blocks, @problems);
}

sub _sweep
{
	my ($self, $name, $case, @for_good) = @_;
	my (undef, undef, @problems) = $self->_run_case($case, 0);
	my $count = 0;

	for (my $nth = 1; $nth == $count + 1; $nth++)
	{
		my ($failed, $leaked, @found) = $self->_run_case($case, $nth, @for_good);

		$leaked = 0 if $self->{may_leak};

		# libc fills some caches on the first failure.  A leak grows every time.
		(undef, $leaked, @found) = $self->_run_case($case, $nth, @for_good) if $leaked && !@found;
		push @problems, map { "allocation $nth: $_" } @found, $leaked ? "$leaked blocks leak" : ();
		$count += $failed;
	}
	ok($count > 0 && !@problems, "$name: $count allocations") or diag join "\n", @problems;
	return;
}

# Returns a function that tells what is wrong with the transaction, once it is settled.
sub _transact
{
	my ($self, $path, $must_commit) = @_;
	my $id    = $self->{stage}->new_id;
	my $heard = attempt($self->{session}, $path->{requests}->($id));

	return sub {
		return (
			$self->{stage}->judge($id, $path->{writers}, $heard->{outcome}),
			$must_commit
			  && $heard->{outcome} ne 'committed' ? 'with memory, it does not commit' : (),
			$heard->{outcome} eq 'unknown' && !$heard->{gid} ? 'unknown comes with no gid' : ());
	};
}

# The session has its connections, and is used again afterwards.  With a true second argument, every
# allocation from the Nth on fails.
sub transaction
{
	my ($self, $path, @for_good) = @_;
	my ($stage, $session) = @$self{qw(stage session)};
	my $case = sub {
		my ($starved) = @_;

		$session->must('open');
		my @checks = $self->_transact($path, 'must commit');
		$starved->(sub { push @checks, $self->_transact($path) });
		push @checks, $self->_transact($path, 'must commit');
		$session->must('close');
		return ($stage->settle, map { $_->() } @checks);
	};

	return $self->_sweep($path->{name} . (@for_good ? ', with no memory from then on' : ''),
		$case, @for_good);
}

sub whole_session
{
	my ($self,  $path)    = @_;
	my ($stage, $session) = @$self{qw(stage session)};
	my $case = sub {
		my ($starved) = @_;
		my @checks;

		$starved->(
			sub {
				push @checks, $self->_transact($path) if $session->call('open')->{ok};
				$session->must('close');
			});
		return ($stage->settle, map { $_->() } @checks);
	};

	# libpq 16 cannot free a PGconn that it had no memory to complete: see pg_connect.c.
	local $self->{may_leak} = run_program(qw(pg_config --version))->{stdout} =~ /^\S+ 16\b/;
	return $self->_sweep("$path->{name}, from llr_open() to llr_close()", $case);
}

sub recovery
{
	my ($self,  $name)    = @_;
	my ($stage, $session) = @$self{qw(stage session)};
	my $case = sub {
		my ($starved) = @_;

		$session->must('open');
		$session->must('recover');
		my $check = $stage->leave_work;
		$starved->(sub { $session->call('recover') });
		$session->must('close');
		return $check->();
	};

	return $self->_sweep("library: $name", $case);
}

1;
