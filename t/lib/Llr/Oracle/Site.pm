# The databases that a session of an oracle runs on, and the superuser's view of them.
#
#   my $site = Llr::Oracle::Site->new([ hub => $alpha, node => $beta, other => $beta ]);
#
# The node under test is named "node".  Sessions log in as "app", which is no superuser, and may
# become "clerk" or "auditor" but not "stranger".  Each database has the tables of schema.sql.
package Llr::Oracle::Site;

use strict;
use warnings;

use parent 'Llr::Nodes';

use List::Util          qw(pairvalues uniq);
use Llr::Command        qw(source_path);
use Llr::Oracle::Values qw(type_names values_of leave_out);
use Llr::Wait           qw(wait_until);
use PostgreSQL::Test::Utils;

my @TABLES = qw(public.note "Other".note parent child event audit wide);
my %has_roles;

sub new
{
	my ($class, $placement) = @_;

	# Before version 15, a "char" with its high bit set has no text, so no client could compare it.
	leave_out(char => '\351') if grep { $_->major < 15 } pairvalues @$placement;

	my $self    = $class->SUPER::new($placement, init => 0);
	my $schema  = slurp_file(source_path('t/lib/Llr/Oracle/schema.sql'));
	my $columns = join ', ',
	  uniq map { "$_->{column} $_->{type}" } map { values_of($_) } type_names();

	for my $server (grep { !$has_roles{ $_->name }++ } pairvalues @$placement)
	{
		$server->sql(
			'postgres', 'CREATE ROLE app LOGIN; CREATE ROLE clerk ROLE app;
			CREATE ROLE auditor ROLE app; CREATE ROLE stranger');
	}
	$self->admin($_)
	  ->sql("$schema; CREATE TABLE wide (id int, $columns); GRANT ALL ON wide TO PUBLIC")
	  for $self->names;
	return $self;
}

# A superuser's connection.  It is made before any defaults are set, so it has none of them.
sub admin
{
	my ($self, $node) = @_;
	return $self->{admins}{$node} //= $self->connection($node, client_encoding => 'UTF8');
}

# Make "node" a server of postgres_fdw on a hub, with its tables in the schema "remote".
sub add_foreign_tables
{
	my ($self, $hub) = @_;
	my $options = $self->server_options('node');

	$self->admin($hub)->sql(
		"CREATE EXTENSION postgres_fdw;
		CREATE SERVER node FOREIGN DATA WRAPPER postgres_fdw OPTIONS ($options, fetch_size '2');
		CREATE USER MAPPING FOR CURRENT_USER SERVER node;
		CREATE SCHEMA remote;
		IMPORT FOREIGN SCHEMA public FROM SERVER node INTO remote;
		ALTER FOREIGN TABLE remote.event OPTIONS (batch_size '2');
		ALTER FOREIGN TABLE remote.secret
			OPTIONS (use_remote_estimate 'true', async_capable 'true');
		GRANT USAGE ON SCHEMA remote TO PUBLIC;
		GRANT ALL ON ALL TABLES IN SCHEMA remote TO PUBLIC");
	return;
}

# Let every role of the hub reach these servers, as "app".
sub open_to_all
{
	my ($self, $hub, @servers) = @_;

	$self->admin($hub)->sql(
		"GRANT USAGE ON FOREIGN SERVER $_ TO PUBLIC;
		CREATE USER MAPPING FOR PUBLIC SERVER $_ OPTIONS (user 'app', password_required 'false')"
	) for @servers;
	return;
}

# Set a default of a database or of "app" there, and return the SQL.
sub set_default
{
	my ($self, $node, $step) = @_;
	my $database = $self->dbname($node);
	my $subject  = $step->{of_role} ? "ROLE app IN DATABASE $database" : "DATABASE $database";
	my $sql      = "ALTER $subject SET $step->{assignment}";

	$self->{has_defaults}{$node} = 1;
	$self->admin($node)->sql($sql);
	return $sql;
}

# End the sessions of "app" on a node, except that of the given pid.
sub disconnect
{
	my ($self, $node, $spared) = @_;
	my $sql = "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity
		WHERE datname = current_database() AND usename = 'app' AND pid <> " . ($spared // 0);

	wait_until('the sessions have ended', sub { $self->admin($node)->sql($sql) == 0 });
	return;
}

# The node's data, the rows of "elsewhere" in the given database, and what is left prepared.
sub contents
{
	my ($self, $elsewhere) = @_;

	# Most columns of a row of "wide" are null.
	my $rows = join ' UNION ALL ',
	  map { "SELECT '$_ ' || regexp_replace(t::text, ',{9,}', ',', 'g') FROM $_ t" } @TABLES;

	return (
		data      => $self->admin('node')->sql("$rows ORDER BY 1"),
		elsewhere => $self->admin($elsewhere)->sql('SELECT id FROM elsewhere ORDER BY id'),
		prepared  => $self->admin('node')->sql('SELECT database FROM pg_prepared_xacts'));
}

sub _clear
{
	my ($self, $node) = @_;
	my $admin    = $self->admin($node);
	my $database = $self->dbname($node);
	my @tables   = ('elsewhere', $node eq 'node' ? @TABLES : ());

	$admin->sql("ROLLBACK PREPARED '$_'")
	  for split /\n/,
	  $admin->sql("SELECT gid FROM pg_prepared_xacts WHERE database = '$database'");
	$admin->sql(join '; ', map { "DELETE FROM $_" } @tables);
	$admin->sql(
		"ALTER DATABASE $database RESET ALL; ALTER ROLE app IN DATABASE $database RESET ALL")
	  if delete $self->{has_defaults}{$node};
	return;
}

sub _connect_again
{
	my ($self, $node) = @_;

	delete $self->{admins}{$node};
	my $admin = eval { $self->admin($node) };
	return $admin;
}

# Undo all that a session has done, even one that left a branch prepared or crashed a server.
sub clear
{
	my ($self) = @_;

	for my $node ($self->names)
	{
		next if eval { $self->_clear($node); 1 };
		wait_until("$node takes connections again", sub { $self->_connect_again($node) });
		$self->_clear($node);

		# The new connection has the defaults that were only just removed.
		$self->_connect_again($node);
	}
	return;
}

1;
