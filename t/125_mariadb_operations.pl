# The operations with a MariaDB node, the systemd unit's command, and a build without MariaDB.
# Needs: mariadb
use strict;
use warnings;

use JSON::PP     qw(decode_json);
use Llr::Command qw(run_program source_path);
use Llr::Mariadb;
use Llr::MixedNodes;
use Llr::Running;
use Llr::Test qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $maria = Llr::Mariadb->launch('gamma');
my $nodes = Llr::MixedNodes->new([ orders => $alpha, stock => $maria ], relayed => ['stock']);
my $relay = $nodes->relay('stock');

# Commit an item, with the node cut off from phase two.  Returns the branch.
sub leave_branch
{
	my ($id)    = @_;
	my $session = library($nodes);
	my $fault   = $relay->fault(hold_request => qr/XA COMMIT/);

	$session->begin_and_insert($id, qw(orders stock));
	$session->start('commit');
	$fault->reached;
	$relay->refuse;
	$relay->cut;
	is($session->finish->{unfinished}, 1, 'a branch is left');
	$relay->point_at($maria);
	return ($nodes->prepared)[0];
}

sub says
{
	my ($arguments, $status, $pattern, $description) = @_;
	my $result = $nodes->llr(@$arguments);

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return like("$result->{status} $result->{stdout}$result->{stderr}",
		qr/^$status .*$pattern/s, $description);
}

subtest 'check' => sub {
	says(['check'], 0, qr/"stock", which is not PostgreSQL.*recover --watch/s, 'asks for a watch');
	$nodes->sql('stock', 'SET GLOBAL innodb_flush_log_at_trx_commit = 0');
	says(['check'], 1, qr/innodb_flush_log_at_trx_commit is 0/, 'finds a log that is not flushed');
	$nodes->sql('stock', 'SET GLOBAL innodb_flush_log_at_trx_commit = 1; DROP TABLE llr_identity');
	says(['check'], 1, qr/"stock" has not been set up/, 'and a node that is not set up');
	$nodes->init;
	says(['check'], 0, qr/"stock" is in order/, 'which init mends');
};

subtest 'status, metrics and force' => sub {
	my $branch = leave_branch(1);
	my $status = decode_json($nodes->llr('status', '--json')->{stdout});

	is_deeply([ map { "@$_{qw(node branch action)}" } @{ $status->{in_doubt} } ],
		["stock $branch commit"], 'status shows the branch');
	like($nodes->llr('status')->{stdout}, qr/$branch/, 'as text too');
	like(
		$nodes->llr('metrics')->{stdout},
		qr/^llr_\w*doubt\w*\{.*"stock".*\} 1$/m,
		'metrics count it');
	says([ 'force', 'rollback', $branch ], 1, qr/has committed/,    'force keeps to the decision');
	says([ 'force', 'commit',   $branch ], 0, qr/committed branch/, 'and ends it');
	is_settled($nodes, 1, 'orders stock', 'the transaction is whole');

	$branch = leave_branch(2);
	says([ 'force', 'rollback', $branch, '--override' ], 0, qr/mixed/, 'unless it is overridden');
	is_settled($nodes, 2, 'orders', 'which breaks the transaction');
	is($nodes->sql('orders', 'SELECT node FROM llr.heuristics WHERE mixed'), 'stock', 'on record');
	says([ 'forget', $branch ], 0, qr/forgotten/, 'until it is forgotten');
};

subtest 'drain' => sub {
	leave_branch(3);
	says(['drain'], 0, qr/drained/, 'it ends');
	is_settled($nodes, 3, 'orders stock', 'with the branch finished');
	is(library($nodes)->commit_item(4, qw(stock orders))->{outcome}, 'rolled back', 'none follows');
	says(['resume'], 0, qr/takes distributed commits/, 'until it is resumed');
};

subtest q{the systemd unit's command} => sub {
	my $unit = slurp_file(source_path('examples/llr-recover.service'));
	my ($arguments) = $unit =~ m{^ExecStart=\S+/llr --config \S+ (.*)}m;

	leave_branch(5);
	my $watch = Llr::Running->start($nodes->config, split ' ', $arguments);
	like($watch->read_line, qr/committed branch \w+ on node "stock"/, 'recovers');
	is_settled($nodes, 5, 'orders stock', 'the transaction is whole');
	$watch->signal('TERM');
	is($watch->exit_status, 0, 'and stops cleanly');
};

subtest 'MariaDB is optional' => sub {
	my $copy   = PostgreSQL::Test::Utils::tempdir();
	my $script = \"\\node orders\nSELECT 1;\n\\node stock\nSELECT 2;";

	unlike(run_program('readelf', '--dynamic', source_path("build/$_"))->{stdout},
		qr/maria|libdb/, "$_ does not link it")
	  for qw(llr libllr.so);

	# The loader stops at the first file of that name, so this one hides the real library.
	append_to_file("$copy/libmariadb.so.3", '');
	{
		local $ENV{LD_LIBRARY_PATH} = $copy;
		says([ 'run', '-', $script ], 1, qr/1\n.*could not load.*libmariadb3/s, 'at run time');
	}

	delete local @ENV{qw(MAKEFLAGS MAKELEVEL)};
	system_or_bail('cp', '-a', (map { source_path($_) } qw(Makefile llr.control mk coordinator)),
		$copy);
	mkdir "$copy/build";
	system_or_bail('cp', '-a', (map { source_path("build/$_") } qw(client configuration)),
		"$copy/build");
	system_or_bail('make', '--silent', '-C', $copy, 'MARIADB_CONFIG=false', 'build/llr');
	my $result = run_program("$copy/build/llr", '--config', $nodes->config, 'run', '-', $script);
	like("$result->{stdout}$result->{stderr}", qr/^1\n.*this build of llr lacks/s, 'at build time');
};

done_testing();
