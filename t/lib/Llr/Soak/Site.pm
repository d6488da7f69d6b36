# Where one node of the bank lives: a primary and perhaps a synchronous standby, each behind a relay.
package Llr::Soak::Site;

use strict;
use warnings;

use File::Path qw(remove_tree);
use List::Util qw(all);
use Llr::Relay;
use Llr::Server;
use Llr::Wait qw(wait_until);
use PostgreSQL::Test::Utils;

my %SETTINGS = (
	hot_standby                 => 'on',
	log_statement               => 'none',
	max_connections             => 60,
	max_wal_size                => '32MB',
	wal_keep_size               => '64MB',
	wal_retrieve_retry_interval => '50ms');

sub new
{
	my ($class, $name, %settings) = @_;
	my $replicated = delete $settings{replicated};
	my $self = bless { servers => [ Llr::Server->launch("${name}_1", %SETTINGS, %settings) ] },
	  $class;

	if ($replicated)
	{
		push @{ $self->{servers} }, Llr::Server->new("${name}_2");
		$self->_make_standby;
		$self->primary->reload_with(synchronous_standby_names => '*');

		# Backends learn that they must wait from the checkpointer.
		$self->primary->sql('postgres', 'CHECKPOINT');
		$self->standby->reload_with(synchronous_standby_names => '*');
	}
	$self->{relays} = [ map { Llr::Relay->new($_) } $self->servers ];
	return $self;
}

# The primary comes first.
sub servers
{
	my ($self) = @_;
	return @{ $self->{servers} };
}

sub primary
{
	my ($self) = @_;
	return $self->{servers}[0];
}

sub standby
{
	my ($self) = @_;
	return $self->{servers}[1];
}

sub relays
{
	my ($self) = @_;
	return @{ $self->{relays} };
}

# The same before and after a failover.
sub ports
{
	my ($self) = @_;
	return map { $_->port } $self->relays;
}

sub _make_standby
{
	my ($self) = @_;
	my ($primary, $standby) = $self->servers;
	my ($host,    $port)    = ($primary->host, $primary->port);

	remove_tree($standby->data_dir);
	system_or_bail(qw(pg_basebackup --checkpoint=fast --no-sync --no-manifest --wal-method=fetch),
		"--host=$host", "--port=$port", '--pgdata=' . $standby->data_dir);
	$standby->append_conf('postgresql.conf',
		'port = ' . $standby->port . "\nprimary_conninfo = 'host=$host port=$port'");
	$standby->set_standby_mode;
	$standby->start;
	return;
}

# The old primary is gone before the standby is promoted, and then comes back as its standby.
sub fail_over
{
	my ($self) = @_;

	$self->primary->stop('immediate');
	$self->standby->promote;
	@{ $self->{servers} } = reverse $self->servers;
	$self->_make_standby;
	return;
}

# Call this function for the sessions that are in a transaction, and the resolver.
sub signal_sessions
{
	my ($self, $function) = @_;

	$self->primary->connection('postgres')->query(
		"SELECT $function(pid) FROM pg_stat_activity WHERE pid <> pg_backend_pid()
		AND (backend_type = 'client backend' AND state <> 'idle' OR backend_type LIKE 'llr%')");
	return;
}

# Stop every process of a server with SIGSTOP, and return their ids.
sub freeze
{
	my (undef, $server) = @_;
	my ($postmaster) = slurp_file($server->data_dir . '/postmaster.pid') =~ /^(\d+)/;

	kill 'STOP', $postmaster;
	wait_until('the postmaster stops', sub { _state($postmaster) eq 'T' });
	my @children = split ' ', slurp_file("/proc/$postmaster/task/$postmaster/children");
	kill 'STOP', @children;
	return (@children, $postmaster);
}

# A process that is gone counts as a zombie.
sub _state
{
	my ($pid) = @_;
	my $status = eval { slurp_file("/proc/$pid/status") } // '';

	return $status =~ /^State:\s*(\S)/m ? $1 : 'Z';
}

sub kill_and_start
{
	my ($self, $server) = @_;
	my @processes = $self->freeze($server);

	kill 'KILL', @processes[ 0 .. $#processes - 1 ];
	$server->kill9;
	wait_until(
		'the server is dead',
		sub {
			all { _state($_) =~ /[ZX]/ } @processes;
		});

	# PostgreSQL takes a zombie for a running server, and in a container nobody may reap it.
	unlink $server->data_dir . '/postmaster.pid',
	  $server->host . '/.s.PGSQL.' . $server->port . '.lock';
	$server->start;
	return;
}

1;
