# A PostgreSQL::Test::Cluster that starts quickly and is set up for llr.
#
#   my $server = Llr::Server->launch('alpha', max_prepared_transactions => 0);
#
# The background resolver is off, so that what a coordinator leaves behind can be seen.  Turn it on
# with 'llr.recovery_interval' => '50ms'.
#
# If the variable NODE_SERVER names another installation of PostgreSQL, every server of a test but
# its first is of that one.  So the same tests serve for mixed versions.
#
# standby(), base_backup() and file_copy() each give a new server that is not yet started.
package Llr::Server;

use strict;
use warnings;

use parent 'PostgreSQL::Test::Cluster';

use Llr::Connection;
use Llr::Template qw(copy_template);
use Llr::Wait     qw(wait_until);
use PostgreSQL::Test::Utils;

my %DEFAULTS = (
	fsync                     => 'off',
	listen_addresses          => '',
	log_line_prefix           => '%m [%p] %q%d %a ',
	log_statement             => 'all',
	max_connections           => 100,
	max_prepared_transactions => 100,
	max_worker_processes      => 32,
	shared_buffers            => '16MB',
	'llr.recovery_interval'   => 0);

my $servers_launched = 0;

sub _run
{
	my ($self, $program, @arguments) = @_;

	system_or_bail($self->installed_command($program), @arguments);
	return;
}

sub launch
{
	my ($class, $name, %settings) = @_;
	return $class->launch_from($servers_launched ? $ENV{NODE_SERVER} : undef, $name, %settings);
}

# As launch(), from the installation under a prefix, or with undef from the one that llr is built for.
#
# The nth server of every test file is a copy of the nth template.  So initdb runs only a few times
# in the whole suite, and still no two servers of one file share a system identifier.
sub launch_from
{
	my ($class, $prefix, $name, %settings) = @_;
	my $self   = $class->new($name, install_path => $prefix);
	my @initdb = qw(initdb --auth=trust --no-sync --no-locale --encoding=UTF8 --wal-segsize=1);

	mkdir $_ for $self->backup_dir, $self->archive_dir;
	copy_template(++$servers_launched . '_' . $self->major,
		$self->data_dir, sub { $self->_run(@initdb, "--pgdata=$_[0]") });
	$self->_append_settings(
		%DEFAULTS,
		port                    => $self->port,
		unix_socket_directories => $self->host,
		%settings);
	$self->start;
	return $self;
}

sub major
{
	my ($self) = @_;
	return $self->pg_version->major;
}

sub _copy
{
	my ($self, $name, $fill, %settings) = @_;
	my $copy = ref($self)->new($name, install_path => $self->install_path);

	$fill->($copy->data_dir);
	$copy->_append_settings(port => $copy->port, synchronous_standby_names => '', %settings);
	return $copy;
}

sub _back_up
{
	my ($self, $directory, @options) = @_;

	$self->_run(qw(pg_basebackup --checkpoint=fast --no-sync --no-manifest),
		'--dbname', $self->connstr, "--pgdata=$directory", @options);
	return;
}

sub base_backup
{
	my ($self, $name, %settings) = @_;
	return $self->_copy($name, sub { $self->_back_up(@_) }, %settings);
}

sub standby
{
	my ($self, $name, %settings) = @_;
	my @options = ('--write-recovery-conf', '--create-slot', "--slot=$name");

	# It goes into primary_conninfo, and is what synchronous_standby_names refers to.
	local $ENV{PGAPPNAME} = $name;
	return $self->_copy(
		$name, sub { $self->_back_up(@_, @options) },
		wal_retrieve_retry_interval => '50ms',
		%settings);
}

# As a snapshot of the disk would have it.  The server must be stopped or idle, with no autovacuum.
sub file_copy
{
	my ($self, $name, %settings) = @_;
	my $fill = sub {
		system_or_bail('cp', '-a', $self->data_dir, @_);
		unlink "$_[0]/postmaster.pid";
	};

	return $self->_copy($name, $fill, %settings);
}

# From now on commits wait for this standby, or with no argument for none.
sub wait_for_standby_at_commit
{
	my ($self, $standby) = @_;

	$self->reload_with(synchronous_standby_names => $standby ? $standby->name : '');

	# Backends learn it from the checkpointer, which reads the settings before it works.
	$self->sql('postgres', 'CHECKPOINT');
	return;
}

# Wait until a standby shows all that this server has written.
sub catch_up
{
	my ($self, $standby) = @_;
	my $position = $self->sql('postgres', 'SELECT pg_switch_wal()');

	wait_until(
		'the standby has caught up',
		sub { $standby->sql('postgres', "SELECT pg_last_wal_replay_lsn() >= '$position'") eq 't' });
	return;
}

sub _append_settings
{
	my ($self, %settings) = @_;
	$self->append_conf('postgresql.conf', join "\n",
		map { "$_ = '$settings{$_}'" } sort keys %settings);
	return;
}

# Change settings by a reload, and wait until new sessions have them.
sub reload_with
{
	my ($self, %settings) = @_;
	my $loaded = 'SELECT pg_conf_load_time()';
	my $before = $self->sql('postgres', $loaded);

	$self->_append_settings(%settings);
	$self->reload;
	wait_until('the settings are reloaded', sub { $self->sql('postgres', $loaded) ne $before });
	return;
}

sub restart_with
{
	my ($self, %settings) = @_;

	$self->_append_settings(%settings);
	$self->restart;
	return;
}

# Kill one backend, so that the server ends them all and goes through crash recovery.  The function
# is called once they have all ended.
sub crash_and_recover
{
	my ($self, $when_down) = @_;
	my $victim = $self->connection('postgres');
	my $offset = -s $self->logfile;

	kill 'KILL', $victim->pid;
	wait_until('the server is down',
		sub { slurp_file($self->logfile, $offset) =~ /reinitializing/ });
	$when_down->() if $when_down;
	wait_until(
		'the server has recovered',
		sub {
			slurp_file($self->logfile, $offset) =~ /reinitializing.*ready to accept connections/s;
		});
	return;
}

# A new Llr::Connection.
sub connection
{
	my ($self, $dbname, %options) = @_;
	return Llr::Connection->new(
		host   => $self->host,
		port   => $self->port,
		dbname => $dbname,
		%options);
}

# As safe_psql(), without the cost of starting psql.
sub sql
{
	my ($self, $dbname, $sql) = @_;
	return $self->connection($dbname)->sql($sql);
}

1;
