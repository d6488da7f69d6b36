# PgBouncer in transaction mode, in front of some nodes.  It listens only on a Unix socket.
package Llr::Pooler;

use strict;
use warnings;

use Llr::Child;
use Llr::Wait qw(wait_until);
use PostgreSQL::Test::Utils;

# Its full name, or nothing if it is not installed.
sub program
{
	my ($path) = grep { -x } map { "$_/pgbouncer" } split(/:/, $ENV{PATH}), '/usr/sbin';
	return $path;
}

# Routes the nodes through the new pooler, which has this many connections to each.  Options:
#   only             the nodes to route; the default is all
#   keeps_sessions   what a client leaves in a session stays there for the next, as by default
sub new
{
	my ($class, $nodes, $pool_size, %options) = @_;
	my @names     = @{ $options{only} // [ $nodes->names ] };
	my $resets    = $options{keeps_sessions} ? 0 : 1;
	my $self      = bless { directory => PostgreSQL::Test::Utils::tempdir_short() }, $class;
	my $databases = join '',
	  map { $nodes->dbname($_) . ' = ' . $nodes->conninfo($_) . "\n" } @names;
	my $users = $nodes->write_file(
		join '',
		map { qq{"$_" ""\n} } scalar getpwuid $>,
		grep { defined } map { +{ $nodes->address($_) }->{user} } @names);
	my $port   = $self->port;
	my $config = $nodes->write_file(<<~"END");
		[databases]
		$databases
		[pgbouncer]
		unix_socket_dir = $self->{directory}
		listen_port = $port
		auth_type = trust
		auth_file = $users
		pool_mode = transaction
		default_pool_size = $pool_size

		; Whether what a client leaves in a session is lost at once, not just now and then.
		server_reset_query_always = $resets
		server_round_robin = 1
		END

	$self->{child} = Llr::Child->new(program(), $config);
	wait_until('the pooler listens', sub { $self->{child}->stderr =~ /process up/ });
	$nodes->route($_, $self) for @names;
	return $self;
}

sub host
{
	my ($self) = @_;
	return $self->{directory};
}

sub port
{
	return 6432;
}

1;
