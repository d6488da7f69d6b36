# A throwaway MariaDB server, on a Unix socket.  It ends with this object.
#
#   my $server = Llr::Mariadb->launch('gamma', '--innodb-flush-log-at-trx-commit=2');
#
# If the variable MYSQLD names MySQL's server program, it is that instead.  If CONNECTOR_C names a
# directory with libmariadb.so.3, llr loads that one in place of the system's.
package Llr::Mariadb;

use strict;
use warnings;

use Carp        qw(croak);
use Cwd         qw(abs_path);
use Digest::MD5 qw(md5_hex);
use Llr::Child;
use Llr::Mariadb::Connection;
use Llr::Template qw(copy_template);
use Llr::Wait     qw(wait_until);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;

my $CONNECTOR = $ENV{CONNECTOR_C} && abs_path("$ENV{CONNECTOR_C}/libmariadb.so.3");

if ($ENV{CONNECTOR_C})
{
	croak "$ENV{CONNECTOR_C} has no libmariadb.so.3" unless $CONNECTOR && -f $CONNECTOR;

	## no critic (RequireLocalizedPunctuationVars)
	$ENV{LD_LIBRARY_PATH} = join ':', $ENV{CONNECTOR_C}, $ENV{LD_LIBRARY_PATH} // ();
}

# The file that CONNECTOR_C asks for, if it is set.
sub connector
{
	return $CONNECTOR;
}

# The file of Connector/C that a process has loaded.
sub connector_in
{
	my (undef, $pid) = @_;
	my ($file) = slurp_file("/proc/$pid/maps") =~ m{ (/\S*/libmariadb\.so\S*)$}m;

	return $file;
}

sub is_mysql
{
	return !!$ENV{MYSQLD};
}

# Small, so that it starts quickly.  Only processes crash here, so nothing has to reach the disk.
sub _settings
{
	return (
		qw(--innodb-buffer-pool-size=16M --innodb-flush-method=nosync --innodb-use-native-aio=0
		  --key-buffer-size=1M),
		is_mysql()
		? qw(--loose-innodb-redo-log-capacity=8M --loose-mysqlx=0 --performance-schema=0
		  --auto-generate-certs=0 --gtid-mode=OFF --enforce-gtid-consistency=OFF)
		: qw(--aria-pagecache-buffer-size=1M --innodb-log-file-size=4M --debug-no-sync));
}

sub _install
{
	my ($directory) = @_;
	my @program =
	  is_mysql()
	  ? ($ENV{MYSQLD}, qw(--no-defaults --initialize-insecure))
	  : qw(mariadb-install-db --no-defaults --auth-root-authentication-method=normal
	  --skip-test-db --skip-name-resolve);

	system_or_bail(@program, "--datadir=$directory", _settings());
	return;
}

sub launch
{
	my ($class, $name, @options) = @_;
	my $self = bless {
		directory => PostgreSQL::Test::Utils::tempdir_short(),
		log       => $PostgreSQL::Test::Utils::test_logfile =~ s/regress_log_//r . "_$name.log",
		command   => [
			$ENV{MYSQLD} || 'mariadbd', qw(--no-defaults --skip-networking), _settings(), @options ]
	}, $class;

	# Each server program has a template of its own.
	copy_template('mariadb_' . md5_hex($self->{command}[0]), "$self->{directory}/data", \&_install);
	$self->start;
	return $self;
}

# The same, and it also listens on port() of 127.0.0.1.
sub launch_with_port
{
	my ($class, $name, @options) = @_;
	my $port = PostgreSQL::Test::Cluster::get_free_port();
	my $self = $class->launch($name, qw(--skip-networking=0 --bind-address=127.0.0.1),
		"--port=$port", @options);

	$self->{port} = $port;
	return $self;
}

sub port
{
	my ($self) = @_;
	return $self->{port};
}

sub socket_path
{
	my ($self) = @_;
	return "$self->{directory}/mariadb.socket";
}

sub logfile
{
	my ($self) = @_;
	return $self->{log};
}

sub pid
{
	my ($self) = @_;
	return $self->{child}->pid;
}

sub start
{
	my ($self) = @_;

	local $ENV{PATH} = "$ENV{PATH}:/usr/sbin";
	$self->{child} = Llr::Child->new(
		@{ $self->{command} },         "--datadir=$self->{directory}/data",
		"--tmpdir=$self->{directory}", '--socket=' . $self->socket_path,
		"--log-error=$self->{log}");
	wait_until(
		'MariaDB has started',
		sub {
			return eval { $self->connection('mysql') } // 0;
		});
	return;
}

sub crash
{
	my ($self) = @_;
	delete $self->{child};
	return;
}

# With the mode "fast", in good order.
sub stop
{
	my ($self, $mode) = @_;

	$self->{child}->stop('TERM') if $mode eq 'fast';
	return $self->crash;
}

# The function is called while the server is down.
sub crash_and_recover
{
	my ($self, $when_down) = @_;

	$self->crash;
	$when_down->() if $when_down;
	$self->start;
	return;
}

sub connection
{
	my ($self, $database) = @_;
	return Llr::Mariadb::Connection->new($self->socket_path, $database);
}

sub sql
{
	my ($self, $database, $sql) = @_;
	return $self->connection($database)->sql($sql);
}

1;
