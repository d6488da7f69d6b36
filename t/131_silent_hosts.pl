# finish_timeout starts again at each host, so whatever it limits still reaches a server that is
# listed after silent ones, however long connect_timeout is.
use strict;
use warnings;

use Llr::BadHost qw(hosts);
use Llr::Failover;
use Llr::MixedNodes;
use Llr::Running;
use Llr::Test qw(:all);
use Test::More;

my $LIMIT = '2s';

my $alpha  = Llr::Server->launch('alpha', 'llr.finish_timeout' => $LIMIT);
my $beta   = Llr::Server->launch('beta');
my @silent = map { Llr::BadHost->new($_) } qw(silent dropping);

sub conninfo
{
	my ($nodes, $node, @entrances) = @_;
	return join ' ', hosts(@entrances), 'dbname=' . $nodes->dbname($node), 'connect_timeout=600';
}

# A configuration in which a node has these hosts.
sub config
{
	my ($nodes, $node, @entrances) = @_;
	my %conninfo = map { $_ => $nodes->conninfo($_) } $nodes->names;

	$conninfo{$node} = conninfo($nodes, $node, @entrances);
	return $nodes->write_file(join '', "[llr]\nlast_resource = orders\nfinish_timeout = $LIMIT\n",
		"[nodes]\n", map { "$_ = $conninfo{$_}\n" } $nodes->names);
}

# Nodes with a branch left to commit on billing, which is registered behind the silent hosts.  The
# settings take effect just before that, which starts the background resolver if they turn it on.
sub in_doubt
{
	my %settings = @_;
	my $nodes    = Llr::Failover->pair($alpha, $beta);

	$nodes->leave_committed(library($nodes), 1);
	$alpha->reload_with(%settings) if %settings;
	$nodes->sql('orders',
		"SELECT llr.add_node('billing', '@{[ conninfo($nodes, billing => @silent, $beta) ]}')");
	return $nodes;
}

subtest 'a pass of recovery' => sub {
	my @sets      = (in_doubt(), in_doubt());
	my @resolvers = (
		library($sets[0], config => config($sets[0], billing => @silent, $beta)),
		backend($sets[1]));

	$_->start('recover')                                            for @resolvers;
	ok($_->finish->{ok}, $_->name . ' succeeds')                    for @resolvers;
	is_settled($_, 1, 'orders billing', 'the branch has committed') for @sets;
};

subtest 'the command' => sub {
	my $nodes  = Llr::Nodes->new([ orders => $alpha, billing => $beta ]);
	my $gid    = library($nodes)->commit_item(1, $nodes->names)->{gid};
	my $config = config($nodes, orders => @silent, $alpha);
	my $script = $nodes->write_file("\\node *\nSELECT 1;\n");
	my %runs   = map { $_->[0] => Llr::Running->start($config, @$_) } ['check'],
	  [ outcome => $gid ], [ run => '--snapshot', $script ];
	my $hopeless = Llr::Running->start(config($nodes, billing => @silent), 'recover');
	my $ports    = join '.*', map { $_->port } @silent;

	is($runs{$_}->exit_status, 0, "llr $_") or diag $runs{$_}->stderr for sort keys %runs;
	isnt($hopeless->exit_status, 0, 'if every host is silent, recovery ends');
	like($hopeless->stderr, qr/"billing" did not answer in time.*$ports/s, 'and names them');
};

subtest 'llr init' => sub {
	my $nodes = Llr::MixedNodes->new([ orders => $alpha, billing => $beta ], init => 0);
	my (undef, $ports) = hosts(@silent, $beta);

	# What a service stands for is registered only if the node is reached.
	local $ENV{PGSERVICEFILE} = $nodes->write_file(join "\n", '[billing]',
		split(' ', conninfo($nodes, billing => @silent, $beta)), '');
	$nodes->set_line(billing => 'service=billing');
	my $config = $nodes->config(finish_timeout => $LIMIT);

	is(Llr::Running->start($config, 'init')->exit_status, 0, 'succeeds');
	is($nodes->sql('orders', "SELECT '$ports' = ANY (srvoptions) FROM pg_foreign_server"),
		't', 'and registers the silent hosts too');
};

subtest 'the answer to COMMIT is lost with its host' => sub {
	my $nodes   = Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => ['orders']);
	my $relay   = $nodes->relay('orders');
	my $session = library($nodes, config => config($nodes, orders => $relay, @silent, $alpha));

	$session->begin_and_insert(1, $nodes->names);
	$relay->fault(lose_reply => qr/COMMIT|llr[.]commit/);

	# A host that is going down may yet let the first new connection in.
	my $fault = $relay->fault(hold_request => qr/pg_backend_pid/);
	$session->start('commit');
	$fault->reached;
	$relay->stop;
	is($session->finish->{outcome}, 'committed', 'the outcome is looked up on the last host');
};

subtest 'the background resolver' => sub {
	my $nodes = in_doubt('llr.recovery_interval' => '50ms');

	wait_until('the branch is finished', sub { !$nodes->prepared });
	is_settled($nodes, 1, 'orders billing', 'commits the branch');
};

done_testing();
