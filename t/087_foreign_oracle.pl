# Random sessions give the same results, errors and data through the foreign tables of a node as
# through those of postgres_fdw alone, whatever llr.exec() sets on that node in between.
# Llr::Oracle::Judge says how to choose the seeds.
use strict;
use warnings;

use Llr::Oracle::ForeignSession;
use Llr::Oracle::Hub;
use Llr::Oracle::Judge;
use Llr::Oracle::Site;
use Llr::Oracle::Stock;
use Llr::Server;
use Test::More;

my $alpha = Llr::Server->launch('alpha', log_statement => 'none');
my $beta  = Llr::Server->launch('beta',  log_statement => 'none');
my $site  = Llr::Oracle::Site->new([ hub => $alpha, stock => $alpha, node => $beta ]);

for my $hub (qw(hub stock))
{
	$site->add_foreign_tables($hub);
	$site->open_to_all($hub, 'node');
}
$site->admin('hub')->sql($_)
  for 'CREATE EXTENSION llr', q{SELECT llr.add_node('node')},
  'GRANT llr_application TO app, clerk, auditor';

sub player
{
	my ($class, $hub) = @_;
	return $class->new(site => $site, hub => $hub, partner => $hub, shows_rows => 1);
}

Llr::Oracle::Judge->new(sessions => 'Llr::Oracle::ForeignSession', count => 48)->test(
	{
		name      => 'foreign tables',
		site      => $site,
		reference => sub { player('Llr::Oracle::Stock', 'stock') },
		subject   => sub { player('Llr::Oracle::Hub',   'hub') } });

done_testing();
