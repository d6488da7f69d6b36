# Something on the loopback interface that lets no client in.  Like a server, it has a host and a
# port, which can be given: Llr::BadHost->new('silent', '127.0.0.2', 5432).
#
#   dropping   never completes a TCP connection
#   silent     lets the kernel complete it, and never answers
#   in_tls     agrees to TLS, and says no more
#   in_login   asks for a password, and says no more
#   starting   says that the database system is starting up
#   closing    closes the connection
package Llr::BadHost;

use strict;
use warnings;

use Carp     qw(croak);
use Exporter qw(import);
use IO::Select;
use IO::Socket::IP;
use Llr::Wire qw(frame);
use POSIX     ();

our @EXPORT_OK = qw(hosts);

my $PROTOCOL_MAJOR = 3;

# What to say to a request for encryption, and to a start-up packet.  Undefined means to close.
my %ANSWERS = (
	in_tls   => [ 'S', '' ],
	in_login => [ 'N', frame('R', pack 'N', 3) ],
	starting => [ 'N', frame('E', "SFATAL\0C57P03\0Mthe database system is starting up\0\0") ],
	closing  => [ 'N', undef ]);

# The connection options for a list of these, servers and relays.
sub hosts
{
	my @entrances = @_;

	return (
		'host=' . join(',', map { $_->host } @entrances),
		'port=' . join(',', map { $_->port } @entrances));
}

sub new
{
	my ($class, $manner, $host, $port) = @_;
	my $listener = IO::Socket::IP->new(
		LocalHost => $host // '127.0.0.1',
		LocalPort => $port // 0,
		Listen    => 1000) or croak "could not listen: $@";
	my $self = bless { listener => $listener }, $class;

	# The kernel ignores a SYN while the queue of connections to accept is full.
	if ($manner eq 'dropping')
	{
		listen $listener, 0 or croak "could not shorten the queue: $!";
		$self->{filler} = IO::Socket::IP->new(PeerHost => $self->host, PeerPort => $self->port);
	}
	return $self if !$ANSWERS{$manner};

	my $parent = $$;
	$self->{pid} = fork // croak "could not fork: $!";
	return $self if $self->{pid};
	_serve($listener, $parent, @{ $ANSWERS{$manner} });
	return POSIX::_exit(0);
}

sub _serve
{
	my ($listener, $parent, $to_encryption, $to_start) = @_;
	my $sockets = IO::Select->new($listener);
	my %has_had_its_say;

	local @SIG{qw(PIPE TERM INT)} = qw(IGNORE DEFAULT DEFAULT);
	while (getppid == $parent)
	{
		for my $socket ($sockets->can_read(1))
		{
			if ($socket == $listener)
			{
				my $client = $listener->accept or next;
				$has_had_its_say{ fileno $client } = 0;
				$sockets->add($client);
				next;
			}
			my $is_open = sysread $socket, my $packet, 65_536;
			next if $is_open && $has_had_its_say{ fileno $socket };

			my $is_start = $is_open && unpack('x4 n', $packet) == $PROTOCOL_MAJOR;
			my $answer   = $is_start ? $to_start : $to_encryption;
			if (!$is_open || !defined $answer)
			{
				$sockets->remove($socket);
				next;
			}
			$has_had_its_say{ fileno $socket } = $answer ne 'N';
			syswrite $socket, $answer;
		}
	}
	return;
}

sub host
{
	my ($self) = @_;
	return $self->{listener}->sockhost;
}

sub port
{
	my ($self) = @_;
	return $self->{listener}->sockport;
}

# How many connections a silent one has had since the last call.
sub visits
{
	my ($self) = @_;
	my $count = 0;

	$count++ while IO::Select->new($self->{listener})->can_read(0) && $self->{listener}->accept;
	return $count;
}

sub DESTROY
{
	my ($self) = @_;

	return if !$self->{pid};
	local $? = 0;
	kill 'KILL', $self->{pid};
	waitpid $self->{pid}, 0;
	return;
}

1;
