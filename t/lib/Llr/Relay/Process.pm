# The process behind an Llr::Relay.  It takes commands on standard input, one JSON array to a line,
# and exits when that input ends.
package Llr::Relay::Process;

use strict;
use warnings;

use Carp qw(croak);
use IO::Select;
use IO::Socket::INET;
use IO::Socket::UNIX;
use JSON::PP   qw(decode_json encode_json);
use List::Util qw(first);
use Llr::Relay::Link;
use Llr::Relay::MariadbLink;
use Socket qw(IPPROTO_TCP TCP_NODELAY);

my %ACTIONS = map { $_ => 1 } qw(hold_request late_request lose_request hold_reply lose_reply);

my ($listener, $target, @links, @faults, @requests);
my ($connections, $round_trips) = (0, 0);

my %COMMANDS = (
	port      => sub { $listener->sockport },
	point_at  => sub { ($target) = @_;     1 },
	cut       => sub { $_->cut for @links; 1 },
	requests  => sub { \@requests },
	forget    => sub { @requests = (); 1 },
	state     => sub { $faults[ $_[0] ]{state} },
	add_fault => \&_add_fault,
	release   => \&_release);

sub _add_fault
{
	my ($action, $pattern, $skip) = @_;

	croak "there is no fault \"$action\"" unless $ACTIONS{$action};
	push @faults, { action => $action, pattern => qr/$pattern/, skip => $skip, state => 'armed' };
	return $#faults;
}

sub _release
{
	my ($id) = @_;
	my $fault = $faults[$id];

	$fault->{state} = 'disarmed' if $fault->{state} eq 'armed';
	$fault->{state} = 'released' if $fault->{state} =~ /^(?:sent|struck)$/;
	$_->advance for @links;
	return 1;
}

# Log a request, and return the fault that it meets, if any.
sub _observe
{
	my ($connection, $request) = @_;

	$connection->{round_trip} = ++$round_trips unless $request->{pipelined};
	push @requests, { %$connection, text => $request->{text}, named => $request->{named} };
	return
	  first { $_->{state} eq 'armed' && $request->{text} =~ $_->{pattern} && $_->{skip}-- == 0 }
	  @faults;
}

sub _accept
{
	my $client     = $listener->accept                                 or return;
	my $server     = $target && IO::Socket::UNIX->new(Peer => $target) or return;
	my $connection = { connection => ++$connections };
	my $class = $target =~ /mariadb\.socket$/ ? 'Llr::Relay::MariadbLink' : 'Llr::Relay::Link';

	$client->setsockopt(IPPROTO_TCP, TCP_NODELAY, 1);
	push @links, $class->new($client, $server, sub { _observe($connection, @_) });
	return;
}

# The test waits for each answer, so one read never holds more than one command.
sub _obey
{
	my $line = readline(STDIN) // exit 0;
	my ($command, @arguments) = @{ decode_json($line) };

	print encode_json([ $COMMANDS{$command}->(@arguments) ]), "\n";
	return;
}

sub run
{
	local $SIG{PIPE} = 'IGNORE';
	STDOUT->autoflush(1);
	$listener = IO::Socket::INET->new(LocalAddr => '127.0.0.1', Listen => 128)
	  or croak "could not listen: $!";

	while (1)
	{
		my ($readable) =
		  IO::Select->select(IO::Select->new(\*STDIN, $listener, map { $_->sockets } @links),
			IO::Select->new(map { $_->sockets_with_output } @links), undef);
		my %ready = map { fileno $_ => 1 } @{ $readable // [] };

		# Traffic before commands, so that an answer accounts for all that was sent before the question.
		$_->pump(\%ready) for @links;
		_accept() if $ready{ fileno $listener };
		_obey()   if $ready{ fileno STDIN };
		@links = grep { $_->sockets } @links;
	}
	return;
}

1;
