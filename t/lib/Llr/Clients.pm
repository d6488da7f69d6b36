# The commands that run a program under each of Debian's drivers.
#
#   run_program(python('examples/transfer.py'), @arguments);
package Llr::Clients;

use strict;
use warnings;

use Exporter       qw(import);
use File::Basename qw(basename);
use Llr::Command   qw(source_path);
use PostgreSQL::Test::Utils;
use Test::More;

our @EXPORT_OK = qw(java node python require_drivers url);

my %PLACES = (
	bitronix => '/usr/share/java/btm.jar',
	jdbc     => '/usr/share/java/postgresql.jar',
	pg       => '/usr/{share/nodejs,local/share/node-pg}/pg',
	psycopg  => '/usr/lib/python3/dist-packages/psycopg');

# Skip the test file if one is missing.  make test installs them, and make installcheck does not.
sub require_drivers
{
	my @drivers = @_;

	for my $driver (@drivers)
	{
		plan skip_all => "$driver is not installed" unless grep { -e } glob $PLACES{$driver};
	}
	return;
}

# By its full name: another Python on the PATH would not see Debian's psycopg.
sub python
{
	my ($path) = @_;
	return ('/usr/bin/python3', '-B', source_path($path));
}

# scripts/install-packages may have put pg in the second directory.
sub node
{
	my ($path) = @_;
	return ('env', 'NODE_PATH=/usr/share/nodejs:/usr/local/share/node-pg',
		'node', source_path($path));
}

sub java
{
	my ($path) = @_;
	my $classes = PostgreSQL::Test::Utils::tempdir();

	system_or_bail('javac', '-d', $classes, source_path($path));
	return (
		qw(java -XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:-UsePerfData -cp),
		"$classes:/usr/share/java/postgresql.jar",
		basename($path, '.java'));
}

# A URL that every driver takes, for a node that is relayed.
sub url
{
	my ($nodes, $node) = @_;
	my %address = $nodes->address($node);

	return "postgresql://$address{host}:$address{port}/$address{dbname}?user=" . getpwuid $>;
}

1;
