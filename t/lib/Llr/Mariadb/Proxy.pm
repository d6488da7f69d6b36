# A proxy on the loopback interface that makes an Llr::Mariadb look like another server.  It has a
# version of its own in the greeting, and a function may rewrite each query in $_.  It serves one
# connection at a time, in the clear, and ends with this object.
#
#   my $proxy = Llr::Mariadb::Proxy->new($server, '26.7.0', sub { s/old/new/ });
package Llr::Mariadb::Proxy;

use strict;
use warnings;

use Carp qw(croak);
use IO::Select;
use IO::Socket::INET;
use IO::Socket::UNIX;
use Llr::Mariadb::Wire qw(packet take_packet);
use POSIX              ();

sub new
{
	my ($class, $server, $version, $rewrite) = @_;
	my $listener = IO::Socket::INET->new(LocalAddr => '127.0.0.1', Listen => 5)
	  or croak "could not listen: $!";
	my $pid = fork // croak "could not fork: $!";

	return bless { pid => $pid, port => $listener->sockport }, $class if $pid;

	# The child must not run the test's destructors, which would stop its servers.
	local @SIG{qw(INT TERM)} = ('DEFAULT') x 2;
	while (my $client = $listener->accept)
	{
		my $upstream = IO::Socket::UNIX->new(Peer => $server->socket_path) or last;

		_serve($client, $upstream, $version, $rewrite // sub { });
	}
	return POSIX::_exit(0);
}

sub _serve
{
	my ($client, $upstream, $version, $rewrite) = @_;
	my $select = IO::Select->new($client, $upstream);
	my (%input, $greeted);

	while (my ($from) = $select->can_read)
	{
		my $input = \($input{$from} //= '');

		sysread $from, $$input, 65_536, length $$input or return;
		while (my ($sequence, $body) = take_packet($input))
		{
			$body =~ s/\A\x0a[^\0]*/\x0a$version/ unless $greeted++;
			if ($from == $client && $sequence == 0) { $rewrite->() for $body }
			syswrite $from == $client ? $upstream : $client, packet($sequence, $body);
		}
	}
	return;
}

sub port
{
	my ($self) = @_;
	return $self->{port};
}

sub DESTROY
{
	my ($self) = @_;

	local $? = 0;
	kill 'KILL', $self->{pid};
	waitpid $self->{pid}, 0;
	return;
}

1;
