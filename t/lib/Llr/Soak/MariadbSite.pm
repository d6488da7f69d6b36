# An Llr::Soak::Site that is one MariaDB server.
package Llr::Soak::MariadbSite;

use strict;
use warnings;

use parent 'Llr::Soak::Site';

use Llr::Mariadb;
use Llr::Relay;

sub new
{
	my ($class, $name) = @_;
	my $server = Llr::Mariadb->launch($name);

	# The bank's database has the same name everywhere.
	$server->sql('mysql', 'CREATE DATABASE postgres');
	return bless { servers => [$server], relays => [ Llr::Relay->new($server) ] }, $class;
}

sub signal_sessions
{
	my ($self, $function) = @_;
	my $connection = $self->primary->connection('mysql');
	my $what       = $function eq 'pg_cancel_backend' ? 'QUERY' : 'CONNECTION';

	$connection->query("KILL $what $_")
	  for split /\n/,
	  $connection->sql(q{SELECT id FROM information_schema.processlist WHERE db = 'postgres'});
	return;
}

sub freeze
{
	my (undef, $server) = @_;

	kill 'STOP', $server->pid;
	return $server->pid;
}

sub kill_and_start
{
	my (undef, $server) = @_;
	return $server->crash_and_recover;
}

1;
