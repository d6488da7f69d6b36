# A relay on the loopback interface, between clients and one server, that logs their requests and
# injects faults.  A request is a simple query, or extended-protocol messages up to a Sync or a
# Flush.  Its text is its SQL, followed by any parameters in brackets.
#
#   my $fault = $relay->fault(hold_request => qr/PREPARE TRANSACTION/);
#   ...
#   $fault->reached;
#   $fault->release;
#
# A fault strikes once, at the first request that matches, after skipping "skip" matches:
#   hold_request   The server gets the request at release(), even if the client has left by then.
#   late_request   The same, and the client is cut off at once.
#   lose_request   Both sides are cut off.  The server never sees the request.
#   hold_reply     The server runs the request.  The client hears at release().
#   lose_reply     The server runs the request.  Then both sides are cut off.
package Llr::Relay;

use strict;
use warnings;

use File::Basename qw(dirname);
use File::Spec;
use JSON::PP qw(decode_json encode_json);
use Llr::Child;
use Llr::Relay::Fault;

my $LIBRARY = File::Spec->rel2abs(dirname(dirname(__FILE__)));

sub new
{
	my ($class, $server) = @_;
	my $child =
	  Llr::Child->new($^X, "-I$LIBRARY", '-MLlr::Relay::Process', '-e',
		'Llr::Relay::Process::run()');
	my $self = bless { child => $child }, $class;

	$self->{port} = $self->ask('port');
	$self->point_at($server);
	return $self;
}

# Run a command of Llr::Relay::Process.
sub ask
{
	my ($self, @command) = @_;

	$self->{child}->write_line(encode_json(\@command));
	return decode_json($self->{child}->read_line)->[0];
}

sub host
{
	return '127.0.0.1';
}

sub port
{
	my ($self) = @_;
	return $self->{port};
}

# Send new connections to this server.
sub point_at
{
	my ($self, $server) = @_;
	return $self->ask(point_at => $server->socket_path) if $server->isa('Llr::Mariadb');
	return $self->ask(point_at => $server->host . '/.s.PGSQL.' . $server->port);
}

# Turn new connections away, until the next point_at().
sub refuse
{
	my ($self) = @_;
	return $self->ask(point_at => '');
}

# Cut every connection, and drop whatever is held.
sub cut
{
	my ($self) = @_;
	return $self->ask('cut');
}

# Cut every connection, and stop listening, for good.
sub stop
{
	my ($self) = @_;
	$self->{child}->stop;
	return;
}

# Pass nothing either way, and close nothing, until thaw().  No other method answers meanwhile.
sub freeze
{
	my ($self) = @_;
	kill 'STOP', $self->{child}->pid;
	return;
}

sub thaw
{
	my ($self) = @_;
	kill 'CONT', $self->{child}->pid;
	return;
}

sub fault
{
	my ($self, $action, $pattern, %options) = @_;
	my $id = $self->ask(add_fault => $action, "$pattern", $options{skip} // 0);

	return Llr::Relay::Fault->new($self, $id, "$action at $pattern");
}

# The requests since forget() whose text matches, oldest first.  Each is a hash of text, connection
# (a number), round_trip (a number, shared by requests sent without waiting), and named (whether it
# makes a named statement).
sub requests
{
	my ($self, $pattern) = @_;
	my @requests = grep { !$pattern || $_->{text} =~ $pattern } @{ $self->ask('requests') };

	return @requests;
}

sub round_trips
{
	my ($self) = @_;
	my %seen = map { $_->{round_trip} => 1 } $self->requests;

	return scalar keys %seen;
}

sub forget
{
	my ($self) = @_;
	return $self->ask('forget');
}

1;
