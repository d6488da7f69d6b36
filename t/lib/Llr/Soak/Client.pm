# A client of Llr::Soak, in a process of its own.  It makes transfers until its input says "stop" or
# ends, and writes lines of tab-separated fields to the journal:
#
#   TRANSFER  tried   NODE:ACCOUNT:AMOUNT ...     before it starts
#   TRANSFER  heard   OUTCOME  GID                from the commit
#   TRANSFER  found   OUTCOME                     from a lookup directly afterwards
#   TRANSFER  broke   TEXT                        a program crashed or hung
package Llr::Soak::Client;

use strict;
use warnings;

use Carp qw(croak);
use File::Spec;
use IO::File;
use IO::Select;
use JSON::PP     qw(decode_json);
use List::Util   qw(sum uniq);
use Llr::Attempt qw(attempt $ASK_GID);
use Llr::Command qw(run_llr);
use Llr::Connection;
use Llr::Coordinator::Application;
use Llr::Coordinator::Backend;
use Llr::Coordinator::Library;

# The nodes of a transfer's legs.
my @ROUTES = map { [split] } 'orders billing', 'orders stock', 'billing stock',
  'orders billing stock', 'orders orders', 'billing billing';

my %COORDINATORS =
  (library => 'Library', exec => 'Backend', foreign => 'Backend', branch => 'Application');

# ---- What a coordinator asks of Llr::Nodes ----

sub last_resource
{
	return 'orders';
}

sub address
{
	my ($self, $node) = @_;

	for my $port (@{ $self->{ports}{$node} })
	{
		my @address = (host => '127.0.0.1', port => $port, dbname => 'postgres');
		my $standby = eval { Llr::Connection->new(@address)->sql('SELECT pg_is_in_recovery()') };
		return @address if ($standby // '') eq 'f';
	}
	croak "could not connect to a primary of $node";
}

# ---- Transfers ----

sub _note
{
	my ($self, @fields) = @_;
	my $line = join("\t", $self->{transfer}, map { s/\s+/ /gr } @fields) . "\n";

	open my $journal, '>>', $self->{journal} or croak "could not open the journal: $!";
	syswrite $journal, $line or croak "could not write the journal: $!";
	close $journal;
	return;
}

sub _choose_legs
{
	my ($self) = @_;
	my @legs =
	  map { { node => $_, account => 1 + int rand $self->{accounts}, amount => 1 + int rand 50 } }
	  @{ $ROUTES[ rand @ROUTES ] };

	$legs[0]{amount} -= sum map { $_->{amount} } @legs;
	return @legs;
}

# The requests that book a leg.
sub _bookings
{
	my ($self, $leg) = @_;
	my ($node, $schema) =
	  $self->{kind} eq 'foreign' && $leg->{node} eq 'billing'
	  ? qw(orders billing.)
	  : ($leg->{node}, '');

	return [
		execute => $node,
		"UPDATE ${schema}account SET balance = balance + $leg->{amount} WHERE id = $leg->{account}; "
		  . "INSERT INTO ${schema}ledger VALUES ('$self->{transfer}', $leg->{account}, $leg->{amount})"
	];
}

sub _requests
{
	my ($self, @legs) = @_;
	my @local  = map  { $self->_bookings($_) } grep { $_->{node} eq 'orders' } @legs;
	my @others = grep { $_->{node} ne 'orders' } @legs;
	my @remote = map  { $self->_bookings($_) } @others;
	my @gid    = $self->{kind} eq 'library' ? () : [ execute => 'orders', $ASK_GID ];

	# A transaction that calls no function of llr gets none of its guarantees.
	return (
		['begin'], @local,
		@others ? @remote : @gid,
		Llr::Coordinator::Application->ending(uniq map { $_->{node} } @others)
	) if $self->{kind} eq 'branch';
	return (['begin'], rand() < 0.25 ? (@remote, ['prepare'], @local) : (@local, @remote),
		@gid, ['commit']);
}

# Failing to connect is a failure like any other, and sends nothing.
sub _call
{
	my ($self, @request) = @_;
	my $answer = eval { $self->{coordinator}->call(@request) };

	return $answer if $answer;
	croak $@ unless $@ =~ /^could not connect/;
	delete $self->{coordinator};
	return { ok => 0, lost => 1 };
}

sub _transfer_by_requests
{
	my ($self, @legs) = @_;
	my @requests = $self->_requests(@legs);
	my $class    = "Llr::Coordinator::$COORDINATORS{ $self->{kind} }";

	$self->{coordinator} //=
	  $class->new($self, $self->{kind} eq 'library' ? (config => $self->{config}) : ());
	my $heard =
	  attempt($self->{coordinator}, \@requests, sub { $self->_call(@{ $requests[ $_[0] ] }) });
	$self->_note(heard => @$heard{qw(outcome gid)});

	if ($self->{coordinator} && $heard->{gid} && ($heard->{outcome} ne 'committed' || rand() < 0.1))
	{
		$self->_note(found => $self->_call(lookup => $heard->{gid})->{outcome} || 'unknown');
	}
	return $heard->{outcome};
}

# Run the command, which must end with one of these statuses.
sub _llr
{
	my ($self, $meanings, @arguments) = @_;
	my $result  = run_llr('--config', $self->{config}, @arguments);
	my $meaning = $meanings->{ $result->{status} }
	  // croak "llr ended with status $result->{status}: $result->{stderr}";

	return ($meaning, $result->{stderr});
}

sub _transfer_by_command
{
	my ($self, @legs) = @_;
	my $script = join '', map { "\\node $_->[1]\n$_->[2];\n" } map { $self->_bookings($_) } @legs;
	my ($outcome, $errors) =
	  $self->_llr({ 0 => 'committed', 1 => 'rolled back', 3 => 'unknown' }, 'run', '-', \$script);

	$self->_note(heard => $outcome, $errors =~ /llr outcome (\w+)/ ? $1 : '');
	return $outcome;
}

# Returns the seconds to rest for.
sub _work
{
	my ($self) = @_;

	if ($self->{kind} eq 'recover')
	{
		$self->_llr({ 0 => 'done', 1 => 'not done' }, 'recover');
		return rand 1;
	}
	my @legs = $self->_choose_legs;
	$self->_note(tried => join ' ', map { join ':', @$_{qw(node account amount)} } @legs);
	my $outcome =
		$self->{kind} eq 'command'
	  ? $self->_transfer_by_command(@legs)
	  : $self->_transfer_by_requests(@legs);
	return $outcome eq 'committed' && $self->{kind} ne 'command' ? rand 0.02 : rand 0.2;
}

sub run
{
	my ($class, $plan) = @_;
	my $self  = bless decode_json($plan), $class;
	my $input = IO::Select->new(\*STDIN);
	my ($count, $rest) = (0, 0);

	local $SIG{PIPE} = 'IGNORE';
	setpgrp or croak "could not start a process group: $!";
	srand $self->{seed};

	# The coordinators' traces are dropped.
	my $control = IO::File->new('>&STDOUT') or croak "could not copy the output: $!";
	open STDOUT, '>', File::Spec->devnull or croak "could not drop the output: $!";
	syswrite $control, "started\n";
	while (!$input->can_read($rest))
	{
		$self->{transfer} = join '-', @$self{qw(kind life)}, ++$count;
		next if eval { $rest = $self->_work; 1 };
		$self->_note(broke => $@);
		delete $self->{coordinator};
		$rest = 1;
	}
	delete $self->{coordinator};
	syswrite $control, "stopped\n";
	close $control;
	return;
}

1;
