# llr status, and the views that match it.
use strict;
use warnings;

use IPC::Run;
use JSON::PP;
use Llr::Command qw(source_path);
use Llr::Doubt   qw(:all);
use Llr::Test    qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');
my $nodes = Llr::Nodes->new([ orders => $alpha, billing => $beta ]);

$nodes->sql('billing', 'INSERT INTO item VALUES (1), (2); CREATE TABLE other (id int)');

sub by_branch
{
	my ($status) = @_;
	return map { $_->{branch} => $_ } @{ $status->{in_doubt} };
}

sub pids
{
	my @waiters = @_;
	return [ sort map { ref $_ eq 'HASH' ? $_->{pid} : $_->pid } @waiters ];
}

sub on_terminal
{
	my %environment = @_;
	my $output      = '';

	local @ENV{ keys %environment } = values %environment;
	IPC::Run::run([ source_path('build/llr'), 'status', '--config', $nodes->config ],
		'>pty>', \$output);
	return $output =~ s/\r//gr;
}

subtest 'nothing is in doubt' => sub {
	my $status = status_of($nodes);

	is_deeply([ @$status{qw(in_doubt other_logs heuristics running)} ], [ [], [], [], [] ], 'JSON');
	is_deeply(
		[
			map { [ @$_{qw(name reachable last_resource)}, $_->{log} && $_->{log}{records} ] }
			  @{ $status->{nodes} } ],
		[
			[ 'orders',  JSON::PP::true, JSON::PP::true,  0 ],
			[ 'billing', JSON::PP::true, JSON::PP::false, undef ] ],
		'with the nodes');
	is($nodes->llr('status')->{stdout} =~ s/\d\d kB/NN kB/r, <<~'END', 'text');
		NODE     STATE  IN DOUBT  LOG               RESOLVER
		orders   up     0         0 records, NN kB  not running
		billing  up     0

		Branches in doubt: none

		Transactions running across nodes: none
		END

	my $coloured = on_terminal(TERM => 'xterm', NO_COLOR => '');
	like($coloured, qr/\e\[32mup\e\[0m/, 'a terminal gets colour');
	is($coloured =~ s/\e\[[\d;]*m//gr, $nodes->llr('status')->{stdout}, 'in the same columns');
	like(on_terminal(TERM => 'xterm', NO_COLOR => 1), qr/\ANODE[^\e]*\z/, 'unless NO_COLOR is set');
};

subtest 'each branch is charged with its own waiters' => sub {
	my $update = q{UPDATE item SET note = 'x' WHERE id = };
	my $first  = decided_branch($nodes, 'billing', "${update}1",              'COMMIT');
	my $second = decided_branch($nodes, 'billing', "${update}2; TABLE other", 'ROLLBACK');
	my ($third, $decider) = undecided_branch($nodes, 'billing', 'INSERT INTO other VALUES (1)');

	# The locks must be found after a restart too, when they have other names.
	$beta->restart;
	$nodes->sql('billing', 'SELECT pg_current_xact_id()') for 1 .. 20;
	my @on_row = map { start_waiting($nodes, 'billing', "${update}1") } 1, 2;

	# This conflicts with the third branch's write, but not with the second's read.
	my $on_table = start_waiting($nodes, 'billing', 'CREATE INDEX ON other (id)');
	my $status   = status_of($nodes);
	my %branches = by_branch($status);

	is_deeply(
		[ map { $_->{branch} } @{ $status->{in_doubt} } ],
		[ $first, $third, $second ],
		'the one that blocks most comes first');
	is_deeply(
		[
			map { [ @$_{qw(node decision locked_tables)}, pids(@{ $_->{blocked} }) ] }
			  @branches{ $first, $second, $third } ],
		[
			[ 'billing', 'committed',   ['public.item'],                   pids(@on_row) ],
			[ 'billing', 'rolled back', [ 'public.item', 'public.other' ], [] ],
			[ 'billing', 'in progress', ['public.other'],                  pids($on_table) ] ],
		'decisions, tables and waiters, those in the second row included');
	is(
		$branches{$first}{xid_age},
		$nodes->sql(
			'billing', "SELECT age(transaction) FROM pg_prepared_xacts WHERE gid = '$first'"),
		'how far vacuum is held back');
	cmp_ok($branches{$first}{age_seconds}, '>', $branches{$third}{age_seconds}, 'ages');
	like(
		$branches{$third}{hint},
		qr/pg_terminate_backend\(${\ $decider->pid}\) on "orders"/,
		'the backend that has yet to decide');

	is(
		$nodes->sql(
			'orders',
			'SELECT branch, decision, locked_tables, blocked_pids, xid_age FROM llr.in_doubt ORDER BY age DESC'
		),
		join(
			"\n",
			map {
				sprintf '%s|%s|{%s}|{%s}|%d', @$_{qw(branch decision)},
				  join(',', @{ $_->{locked_tables} }),
				  join(',', @{ pids(@{ $_->{blocked} }) }), $_->{xid_age}
			} @branches{ $first, $second, $third }),
		'llr.in_doubt says the same');

	my $text = $nodes->llr('status')->{stdout};
	note $text;
	like($text,
		qr/^  $first\n    node      billing\n    age       \d.*\n    decision  committed\n/m,
		'text');
	like($text, qr/^    blocks    backend \d+ \(\w+, test\) for \d.*\n {14}backend \d+/m,
		'with waiters');
	like($text, qr/^    fix       Run "llr recover"/m, 'and the fix');
	is(scalar $nodes->prepared, 3, 'looking has ended nothing');

	$beta->sql('postgres', 'CREATE ROLE watcher LOGIN');
	$alpha->sql('postgres', 'CREATE ROLE watcher LOGIN');
	$nodes->connect_as($_ => 'watcher') for $nodes->names;
	like(status_of($nodes)->{nodes}[0]{hint},
		qr/llr_monitor/, 'a role with no rights is told which');
	$alpha->sql('postgres', 'GRANT llr_monitor TO watcher');
	is_deeply(
		[ map { ($_->{decision}, scalar @{ $_->{blocked} }) } @{ status_of($nodes)->{in_doubt} } ],
		[ 'committed', 2, 'in progress', 1, 'rolled back', 0 ],
		'and that is enough');
	$nodes->connect_as($_ => undef) for $nodes->names;

	$alpha->stop('immediate');
	$status   = status_of($nodes);
	%branches = by_branch($status);
	ok(!$status->{nodes}[0]{reachable}, 'with the last resource down');
	is_deeply(
		[ $branches{$first}{decision}, pids(@{ $branches{$first}{blocked} }) ],
		[ 'unknown',                   pids(@on_row) ],
		'the waiters still show, and no decision is guessed');
	like(
		$nodes->llr('status')->{stdout},
		qr/^orders +down .*$first.*waits for the last resource "orders".*llr force/ms,
		'and so does what it waits for');
	$alpha->start;

	$beta->stop('immediate');
	is_deeply(
		[ map { [ @$_{qw(branch decision blocked)} ] } @{ status_of($nodes)->{in_doubt} } ],
		[ [ $first, 'committed', undef ] ],
		'with the node down, the record tells of its branch');
	like($nodes->llr('status')->{stdout}, qr/^billing +down +1$/m, 'in text too');
	$beta->start;
	is($nodes->llr('recover')->{status}, 0, 'the fix works');
	is_deeply(status_of($nodes)->{in_doubt}, [], 'and leaves nothing');
};

with_each_coordinator 'running transactions' => sub {
	my ($kind)      = @_;
	my $coordinator = $kind->new($nodes);
	my $bystander   = library($nodes);

	$bystander->begin_and_insert(11, 'billing');
	$coordinator->begin_and_insert(10, qw(orders billing));
	my @running = @{ status_of($nodes)->{running} };
	is_deeply(
		[
			map {
				[ map { $_->{node} } @{ $_->{parts} } ]
			} @running ],
		[ [qw(billing orders)] ],
		'one on two nodes shows, and one on a single node does not');
	my $pid = $nodes->sql('orders',
		q{SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND backend_xid IS NOT NULL}
	);
	is_deeply(
		[ @{ $running[0]{parts}[1] }{qw(pid state)} ],
		[ $pid, 'idle in transaction' ],
		'with its backend');
	is(
		$nodes->sql(
			'orders',
			q{SELECT string_agg(coalesce(node, pid::text), ' ' ORDER BY node) FROM llr.running GROUP BY coordinator}
		),
		"billing $pid",
		'llr.running says the same');
	like(
		$nodes->llr('status')->{stdout},
		qr/across nodes: 1\n.*\n.* billing.*\n +orders +$pid /,
		'and the text');
	$coordinator->must('rollback');
	is_deeply(status_of($nodes)->{running}, [], 'it is gone once it has ended');
	$bystander->must('rollback');
};

subtest 'a transaction on a foreign table is running too' => sub {
	my $client  = $nodes->connection('orders');
	my %address = $nodes->address('billing');

	$client->sql(
		qq{CREATE EXTENSION postgres_fdw;
		CREATE SERVER far FOREIGN DATA WRAPPER postgres_fdw
			OPTIONS (host '$address{host}', port '$address{port}', dbname 'postgres');
		CREATE USER MAPPING FOR CURRENT_USER SERVER far;
		CREATE FOREIGN TABLE far_table (datname name) SERVER far
			OPTIONS (schema_name 'pg_catalog', table_name 'pg_database');
		SELECT llr.add_node('far')});
	$client->sql('BEGIN; TABLE far_table');
	is(
		$nodes->sql('orders', 'SELECT coordinator, node FROM llr.running WHERE node IS NOT NULL'),
		'backend ' . $client->pid . '|far',
		'llr.running');
	like(
		$nodes->llr('status')->{stdout},
		qr/nodes that the configuration lacks/,
		'status says that it cannot see every node');
	$client->sql(q{ROLLBACK; SELECT llr.drop_node('far')});
};

subtest 'a silent node does not hide the others' => sub {
	my $pair =
	  Llr::Nodes->new([ orders => $alpha, billing => $beta, stock => $beta ], relayed => ['stock']);
	my @branches = map { decided_branch($pair, 'billing', 'SELECT', 'ROLLBACK') } 1 .. 12;

	$pair->relay('stock')->fault(hold_request => qr/pg_prepared_xacts/);
	my $text = $pair->llr('status', '--config', $pair->config(finish_timeout => '3s'))->{stdout};
	like($text, qr/^stock +node "stock" did not answer in time$/m, 'it is named');
	is_deeply(
		[ $text =~ /^  (llr1\w+)$/mg ],
		[ @branches[ 0 .. 9 ] ],
		'the ten oldest branches show');
	like($text, qr/in doubt: 12\n.*and 2 more/s, 'and the rest are counted');
};

subtest 'a node that is down, or is another database' => sub {
	my $pair   = Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => ['billing']);
	my $branch = decided_branch($pair, 'billing', 'SELECT', 'COMMIT');
	my $both   = sub {
		my @columns = @_;
		my $list    = join ', ', @columns;

		return [
			$pair->sql('orders', "SELECT $list FROM llr.in_doubt"),
			join "\n",
			map { join '|', @$_{@columns} } @{ status_of($pair)->{in_doubt} } ];
	};
	my $expected = [ ("$branch|billing|commit|committed") x 2 ];

	$pair->relay('billing')->refuse;
	is_deeply($both->(qw(branch node action decision)), $expected, 'down: view and command agree');

	$alpha->sql('postgres', 'CREATE DATABASE ' . $pair->dbname('billing'));
	$pair->relay('billing')->point_at($alpha);
	is_deeply($both->(qw(branch node action decision)), $expected, 'and for another database');
	my ($view, $command) = @{ $both->(qw(reason hint)) };
	like($view, qr/no longer the database.*llr retire billing/, 'the view says why');
	is($command, $view, 'in the words of the command');

	$pair->relay('billing')->point_at($beta);
	$pair->llr('recover');
	is_deeply($both->('branch'), [ '', '' ], 'neither shows a finished branch that has a record');
};

subtest 'odd names stay text' => sub {
	my $odd    = "a\e[2J\n\\'\xc2\x9b\xe2\x80\xae\xe6\x97\xa5";
	my $branch = decided_branch($nodes, 'billing', 'TABLE other', 'ROLLBACK');

	$nodes->sql('billing', qq{ROLLBACK PREPARED '$branch'; });
	$nodes->sql('billing', qq{CREATE TABLE "$odd" (id int)});
	$nodes->sql('billing', qq{BEGIN; LOCK "$odd"; PREPARE TRANSACTION '$branch'});
	$nodes->sql('billing', qq{BEGIN; PREPARE TRANSACTION 'llr1_"\e[2J'});

	my $expected = qq{public."$odd"};
	is(
		$nodes->sql('orders', "SELECT locked_tables[1] FROM llr.in_doubt WHERE branch = '$branch'"),
		$expected,
		'in SQL');
	utf8::decode($expected);
	my %branches = by_branch(status_of($nodes));
	is_deeply($branches{$branch}{locked_tables}, [$expected], 'in JSON');
	is(keys %branches, 2, 'beside a branch with a malformed name');

	for my $command (['status'], [qw(status --json)], ['metrics'])
	{
		unlike($nodes->llr(@$command)->{stdout},
			qr/\e|\xc2\x9b|\xe2\x80\xae/, "@$command has no escape");
	}
	like(
		$nodes->llr('status')->{stdout},
		qr/ public\."a\\x1B\[2J\\x0A\\'\\u009B\\u202E\xe6\x97\xa5"$/m,
		'the text spells them out');
	$nodes->sql('billing', "ROLLBACK PREPARED '$_'") for $nodes->prepared;
};

subtest 'a branch of another log, and another encoding' => sub {
	$beta->sql('postgres', q{CREATE DATABASE latin ENCODING 'LATIN1' TEMPLATE template0});
	my $strangers = Llr::Nodes->new([ home => $alpha, away => $beta ]);
	my $branch    = decided_branch($strangers, 'away', 'SELECT', 'ROLLBACK');

	$strangers->sql('away', "ROLLBACK PREPARED '$branch'");
	$beta->sql(
		'latin', qq{BEGIN; CREATE TABLE "caf\xe9" (); COMMIT;
		BEGIN; LOCK "caf\xe9"; PREPARE TRANSACTION '$branch'});
	my $config = $nodes->write_file(
		sprintf "[llr]\nlast_resource = orders\n[nodes]\norders = %s\nlatin = %s dbname=latin\n",
		map { $nodes->conninfo($_) } $nodes->names);
	my $status = decode_json($nodes->llr(qw(status --json --config), $config)->{stdout});

	is_deeply($status->{in_doubt}, [], 'it is not ours to doubt');
	is_deeply(
		[ map { @$_{qw(branch locked_tables)} } @{ $status->{other_logs} } ],
		[ $branch, [qq{public."caf\xe9"}] ],
		'but it shows, in UTF-8');
};

done_testing();
