# Random sessions give the same results, errors and data through llr as on a direct connection.
# Llr::Oracle::Judge says how to choose the seeds.
use strict;
use warnings;

use Llr::Oracle::Direct;
use Llr::Oracle::Hub;
use Llr::Oracle::Judge;
use Llr::Oracle::Library;
use Llr::Oracle::NodeSession;
use Llr::Oracle::Site;
use Llr::Oracle::Values qw(type_names types_without_input values_of);
use Llr::Server;
use Test::More;

# A SET CONSTRAINTS may come before the session's first call, and llr must be loaded to see it.
my $alpha =
  Llr::Server->launch('alpha', log_statement => 'none', session_preload_libraries => 'llr');
my $beta = Llr::Server->launch('beta', log_statement => 'none');

# The node is an ordinary one, a server of postgres_fdw, or the last resource.
my $plain   = Llr::Oracle::Site->new([ hub => $alpha, node => $beta, other => $beta ]);
my $sharded = Llr::Oracle::Site->new([ hub => $alpha, node => $beta, other => $beta ]);

# With mixed versions, the nodes' server may be too old for the extension.
my $newer    = $beta->major >= 15 ? $beta : $alpha;
my $deciding = Llr::Oracle::Site->new([ node => $newer, other => $beta ]);

$_->init for $plain, $deciding;
$sharded->add_foreign_tables('hub');
$sharded->admin('hub')->sql($_)
  for 'CREATE EXTENSION llr', q{SELECT llr.add_node('node')},
  sprintf q{SELECT llr.add_node('other', '%s')}, $sharded->conninfo('other');
$_->open_to_all(qw(hub node other)) for $plain, $sharded;

# On the node, the roles that a session can take have no right to the log.
$alpha->sql('postgres', 'GRANT llr_application TO app, clerk, auditor');
$newer->sql('postgres', 'GRANT llr_application TO app');

sub hub_route
{
	my ($name, $site, %options) = @_;
	my %common = (site => $site, partner => 'hub');

	return {
		name      => $name,
		site      => $site,
		reference => sub { Llr::Oracle::Direct->new(%common, like => 'hub') },
		subject   => sub { Llr::Oracle::Hub->new(%common, hub => 'hub', %options) } };
}

sub library_route
{
	my ($name, $site, $partner) = @_;
	my %common = (site => $site, partner => $partner);

	$site->connect_as($_, 'app') for $site->names;
	my $config = $site->config;
	return {
		name      => $name,
		site      => $site,
		reference => sub { Llr::Oracle::Direct->new(%common) },
		subject   => sub { Llr::Oracle::Library->new(%common, config => $config) } };
}

subtest 'the values are of every built-in type' => sub {
	my $node     = $plain->admin('node');
	my @built_in = grep { (values_of($_))[0]{built_in} } type_names();
	my $catalog  = $node->sql(
		q{SELECT typname FROM pg_type t WHERE typnamespace = 'pg_catalog'::regnamespace
		AND typtype NOT IN ('c', 'p') AND NOT EXISTS (SELECT FROM pg_type WHERE typarray = t.oid)});

	is_deeply(
		[ sort @built_in,  types_without_input() ],
		[ sort split /\n/, $catalog ],
		'pg_type has no other');
	is($node->query("SELECT ''::$_")->{sqlstate}, '0A000', "$_ takes no input")
	  for types_without_input();

	my @unequal = grep {
		my $sql = "SELECT exact($_->{expression}) IS NOT DISTINCT FROM exact(\$1::$_->{type})";
		$node->query($sql, $_->{text})->{rows} ne 't'
	} map { values_of($_) } type_names();
	is_deeply([ map { $_->{expression} } @unequal ],
		[], 'each has the same value as SQL and as text');
};

Llr::Oracle::Judge->new(sessions => 'Llr::Oracle::NodeSession', count => 16)->test(
	hub_route('hub to a node', $plain),
	hub_route('hub to a foreign server', $sharded, can_scan => 1),
	library_route('library to a branch',          $plain,    'hub'),
	library_route('library to the last resource', $deciding, 'other'),
	library_route('library to one node',          $deciding, undef));

done_testing();
