# Runs a path once to learn its messages, and then once for each fault at each of them.
#
#   my $sweep = Llr::Sweep->new;
#   $sweep->commit($_) for commit_paths('library');
#
# A message is a request that some relay sees: from a coordinator to a node, or from a client to the
# backend that coordinates.  Every case has a new coordinator, so it sends the same messages.
package Llr::Sweep;

use strict;
use warnings;

use Llr::Attempt qw(attempt);
use Llr::Sweep::Stage;
use Test::More;

# What the relay does to the message, and what then happens while it is held.
my @FAULTS = (
	[ 'the request is lost',                     'lose_request' ],
	[ 'the reply is lost',                       'lose_reply' ],
	[ 'the coordinator dies before the request', 'hold_request', \&_kill_coordinator ],
	[ 'the coordinator dies before the reply',   'hold_reply',   \&_kill_coordinator ],
	[ 'the server crashes before the request',   'hold_request', \&_crash_addressee ],
	[ 'the server crashes before the reply',     'hold_reply',   \&_crash_addressee ],
	[ 'the other server crashes',                'hold_request', \&_crash_other ]);

sub new
{
	my ($class, $stage) = @_;

	$stage //= Llr::Sweep::Stage->new(relayed => [qw(orders billing stock)]);
	return bless { stage => $stage }, $class;
}

sub nodes
{
	my ($self) = @_;
	return $self->{stage}->nodes;
}

sub _relay
{
	my ($self, $node) = @_;
	return $self->nodes->relay($node);
}

# ---- Faults.  Each returns whether the caller lives to hear an answer. ----

# A held request outlives its sender, and arrives after a resolver has been.  SIGKILL to a backend
# would be the crash of its server, which is a fault of its own.
sub _kill_coordinator
{
	my ($self, $case) = @_;
	my $coordinator = $case->{coordinator};
	my $is_backend  = $coordinator->name eq 'backend';

	$is_backend ? kill 'TERM', $coordinator->pid : $coordinator->crash;
	return $is_backend unless $case->{fault}[1] eq 'hold_request';
	$self->{stage}->recover if $self->{stage}->prepared;
	$case->{held}->deliver;
	return $is_backend;
}

sub _crash_addressee
{
	my ($self, $case) = @_;
	my $node = $case->{message}{node};

	$self->nodes->server($node)->crash_and_recover(sub { $self->_relay($node)->cut });
	return 1;
}

sub _crash_other
{
	my ($self, $case) = @_;

	$self->nodes->server($case->{message}{node} eq 'orders' ? 'billing' : 'orders')
	  ->crash_and_recover;
	return 1;
}

# ---- Making one request of a case ----

sub _call_and_listen
{
	my ($self, $case, $position, $request) = @_;
	my @nodes = $self->nodes->names;

	$self->_relay($_)->forget for @nodes;
	$case->{history} .= ($case->{coordinator}->name . " @$request\n") =~ s/\d+//gr;
	my $answer = $case->{coordinator}->call(@$request);
	my %when   = (position => $position, history => $case->{history});
	for my $node (@nodes)
	{
		my $skip = 0;
		push @{ $case->{messages} },
		  map { +{ %when, node => $node, skip => $skip++, text => $_->{text} } }
		  $self->_relay($node)->requests;
	}
	return $answer;
}

sub _call
{
	my ($self, $case, $position, $request) = @_;
	my ($coordinator, $message) = @$case{qw(coordinator message)};

	return $self->_call_and_listen($case, $position, $request) unless $message;
	return $coordinator->call(@$request) if $position != $message->{position};

	my (undef, $action, $meanwhile) = @{ $case->{fault} };
	$case->{held} =
	  $self->_relay($message->{node})->fault($action => qr/^/, skip => $message->{skip});
	$coordinator->start(@$request);
	$case->{held}->reached;
	$case->{dead} = $meanwhile && !$meanwhile->($self, $case);
	$case->{held}->release;
	return $case->{dead} ? undef : $coordinator->finish;
}

# ---- Sweeping ----

# Paths begin alike.  A fault that breaks the connection of a message is tried only on the first path
# that has come to it in the same way.
sub _is_repeat
{
	my ($self, $message, $fault) = @_;
	my $key = join "\n", $fault->[0], @$message{qw(history node skip)};

	return $self->{tried}{$key}++ && ($fault->[2] // 0) != \&_crash_other;
}

# $run takes a case, and returns what went wrong.
sub _sweep
{
	my ($self, $name, $run) = @_;
	my $clean    = { messages => [] };
	my @problems = map { "with no fault: $_" } $run->($clean);
	my $cases    = 0;

	for my $message (@{ $clean->{messages} })
	{
		my $text = substr $message->{text} =~ s/\s+/ /gr, 0, 100;

		for my $fault (@FAULTS)
		{
			next if $self->_is_repeat($message, $fault);
			my $description = "$fault->[0], at \"$text\" to $message->{node}";

			note "case: $description";
			push @problems,
			  map { "$description: $_" } $run->({ message => $message, fault => $fault });
			$cases++;
		}
	}
	ok($cases > 0 && !@problems, "$name: " . @{ $clean->{messages} } . " messages, $cases cases")
	  or diag join "\n", @problems;
	return;
}

# What is wrong with the gid that a caller was left with.
sub _look_up
{
	my ($path, $coordinator, $heard) = @_;

	return if $heard->{gid} eq '' && $heard->{outcome} ne 'unknown';
	return 'the outcome is unknown, and there is no gid' if $heard->{gid} eq '';
	$heard->{found} = $coordinator->call(lookup => $heard->{gid})->{outcome};

	# Only a commit in one phase may leave no trace.  A record may have been collected already.
	return 'a lookup cannot tell the outcome'
	  if $heard->{found} eq 'unknown' && $heard->{outcome} eq 'unknown' && $path->{writers} =~ / /;
	return;
}

sub _run_commit
{
	my ($self, $path, $case) = @_;
	my $stage       = $self->{stage};
	my $coordinator = $case->{coordinator} =
	  $path->{kind}->new($stage->nodes, @{ $path->{settings} });
	my ($id, @problems) = $stage->new_id;

	$case->{history} = "@{ $path->{settings} }";
	my $requests = $path->{requests}->($id);
	my %heard    = (
		$id => attempt(
			$coordinator, $requests, sub { $self->_call($case, $_[0], $requests->[ $_[0] ]) }));

	push @problems, "it is $heard{$id}{outcome}"
	  if !$case->{fault} && $heard{$id}{outcome} ne 'committed';

	# A survivor must be fit for more, once it has found out which of its connections are dead.
	if (!$case->{dead})
	{
		my $next;
		for (0 .. $stage->nodes->names)
		{
			$next = $stage->new_id;
			$heard{$next} = attempt($coordinator, $path->{requests}->($next));
			last if $heard{$next}{outcome} eq 'committed';
		}
		push @problems, 'the coordinator commits nothing more'
		  if $heard{$next}{outcome} ne 'committed';
		push @problems, _look_up($path, $coordinator, $heard{$id});
	}
	undef $_ for $coordinator, $case->{coordinator};
	return (@problems, $stage->settle,
		map { $stage->judge($_, $path->{writers}, $heard{$_}{outcome}, $heard{$_}{found} // ()) }
		sort keys %heard);
}

# Sweep a path of Llr::Sweep::Paths.
sub commit
{
	my ($self, $path) = @_;
	return $self->_sweep($path->{name}, sub { $self->_run_commit($path, @_) });
}

# Sweep one pass of recovery, which this request has a coordinator of that class make.
sub recovery
{
	my ($self, $kind, @request) = @_;
	my $stage = $self->{stage};

	return $self->_sweep(
		$kind->name . ': recovery',
		sub {
			my ($case) = @_;
			my $check = $stage->leave_work;

			$case->{coordinator} = $kind->new($stage->nodes);
			$self->_call($case, 0, \@request);
			delete $case->{coordinator};
			my @left = $case->{fault} ? () : $stage->prepared;
			return ((map { "it leaves $_" } @left), $check->());
		});
}

1;
