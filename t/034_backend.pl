# What is particular to a backend as the last resource and as coordinator.
use strict;
use warnings;

use Llr::Command qw(run_program);
use Llr::Test    qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

my $alpha = Llr::Server->launch('alpha', max_prepared_transactions => 0);
my $beta  = Llr::Server->launch('beta');

sub new_nodes
{
	return Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => ['billing']);
}

sub insert_sql
{
	my ($id) = @_;
	return
	  "INSERT INTO item VALUES ($id); SELECT llr.exec('billing', 'INSERT INTO item VALUES ($id)')";
}

sub wait_until_no_lock_wait
{
	my ($nodes) = @_;

	$nodes->wait_for('billing', 'SELECT count(*) FROM pg_locks WHERE NOT granted', 0);
	pass('the node stops waiting too');
	return;
}

subtest 'interrupts reach the node' => sub {
	my $nodes  = new_nodes();
	my $client = $nodes->connection('orders');
	my $rival  = $nodes->connection('billing');

	$rival->sql('BEGIN; INSERT INTO item VALUES (1)');
	$client->sql(q{SELECT llr.exec('billing', 'SELECT'); SET statement_timeout = '200ms'});
	like($client->query(insert_sql(1))->{message}, qr/statement timeout/, 'statement_timeout');
	wait_until_no_lock_wait($nodes);

	$client = $nodes->connection('orders');
	$client->start(insert_sql(1));
	$nodes->wait_for_backend('billing', 'Lock');
	is($nodes->wait_for_backend('orders', 'Extension'), $client->pid, 'the wait shows');
	$nodes->sql('orders', 'SELECT pg_terminate_backend(' . $client->pid . ')');
	ok($client->answer->{lost}, 'the backend can be terminated');
	wait_until_no_lock_wait($nodes);
};

subtest 'the commit has a deadline' => sub {
	my $nodes       = new_nodes();
	my $coordinator = backend($nodes, commit_timeout => '200ms');
	my $open_gate   = add_commit_gate($nodes, 'billing');
	my $answer      = $coordinator->commit_item(1, qw(orders billing));

	is_rolled_back($answer, '57014', 'a slow PREPARE is given up');
	like($answer->{message}, qr/llr\.commit_timeout.*"billing"/s, 'with the setting and the node');
	$open_gate->();
	is_settled($nodes, 1, '', 'nothing is left');
};

subtest 'an error on the way out of llr.query()' => sub {
	my $nodes  = new_nodes();
	my $client = $nodes->connection('orders');

	# pg_backup_start() leaves an exit callback behind, so that llr cannot take its own away.
	$client->sql(q{CREATE DOMAIN odd AS int CHECK (pg_backup_start('odd', true) IS NOT NULL)});
	fails_with($client->query(q{SELECT * FROM llr.query('billing', 'SELECT 1') AS t (a odd)}),
		'XX000', 'fails the statement');
	is($client->sql(q{SELECT llr.exec('billing', 'SELECT')}), 1, 'and not the next transaction');
};

subtest 'phase two' => sub {
	my $nodes       = new_nodes();
	my $coordinator = backend($nodes, finish_timeout => '1h');
	my $fault       = $nodes->relay('billing')->fault(hold_request => qr/COMMIT PREPARED/);

	$coordinator->begin_and_insert(1, qw(orders billing));
	$coordinator->start('commit');
	$fault->reached;
	is($nodes->sql('orders', 'DELETE FROM item RETURNING id'), 1, 'holds no local lock');
	$coordinator->cancel;
	my $answer = $coordinator->finish;
	is($answer->{outcome}, 'committed', 'a cancel request cannot make an error of it');
	like($answer->{reports}, qr/WARNING.*llr1_\w+ committed.*"billing"/, 'there is a warning');
	ok($coordinator->call(execute => 'orders', 'SELECT')->{ok}, 'nor of the next statement');
	is($nodes->sql('orders', 'SELECT two_phase_commits, unfinished FROM llr.stats'),
		'1|1', 'it is counted');
	$coordinator->must('recover');
	is_settled($nodes, 1, 'billing', 'and recovery finishes it');
};

subtest 'llr.wait = decision' => sub {
	my $nodes       = new_nodes();
	my $coordinator = backend($nodes, wait => 'decision');
	my $fault       = $nodes->relay('billing')->fault(hold_request => qr/COMMIT PREPARED/);

	is_committed($coordinator->commit_item(1, qw(orders billing)), 'returns before phase two ends');
	$fault->reached;
	$fault->release;
	$nodes->wait_for('billing', 'SELECT count(*) FROM item', 1);
	pass('which goes on with no further call');
};

subtest 'the decision is forced' => sub {
	my $nodes = new_nodes();

	$alpha->reload_with(synchronous_commit => 'off', wal_writer_delay => '10s');
	my $client = $nodes->connection('orders');
	for my $case ([ 1, q{SELECT llr.exec('billing', 'INSERT INTO item VALUES (1)')}, 'COMMIT' ],
		[ 2, 'SELECT', 'SELECT llr.commit()' ])
	{
		my ($id, $work, $commit) = @$case;

		$client->sql("BEGIN; INSERT INTO item VALUES ($id); $work; SELECT llr.gid()");
		my $written = $client->sql('SELECT pg_current_wal_insert_lsn()');
		$client->sql($commit);
		is($client->sql("SELECT pg_current_wal_flush_lsn() > '$written'"), 't', "by $commit");
	}
	$alpha->stop('immediate');
	$alpha->start;
	is($nodes->sql('orders', 'SELECT count(*) FROM item'), 2, 'and both commits survive a crash');
	$alpha->reload_with(synchronous_commit => 'on');
};

subtest 'llr.commit() in the extended protocol' => sub {
	my $nodes = new_nodes();

	# The pipeline has one Sync.  Had the commit waited for it, the error would undo the row.
	my $script = $nodes->write_file(
			"\\startpipeline\nBEGIN;\nINSERT INTO item VALUES (1);\nSELECT llr.commit();\n"
		  . "INSERT INTO item VALUES (2), (2);\n\\endpipeline\n");
	my $offset = -s $alpha->logfile;

	# In a pipeline, pgbench can lose the text of an error.
	run_program(qw(pgbench --no-vacuum --protocol=extended --transactions=1),
		"--file=$script", $nodes->conninfo('orders'));
	like(slurp_file($alpha->logfile, $offset), qr/duplicate key/, 'the statement after it fails');
	is($nodes->sql('orders', 'SELECT id FROM item'), 1, 'and the commit stands');
};

subtest 'another encoding' => sub {
	my $nodes  = new_nodes();
	my $client = $nodes->connection('orders');
	my $word   = "k\xc3\xb6ln";

	$beta->sql('postgres', 'CREATE DATABASE latin ENCODING latin1 TEMPLATE template0');
	$client->sql("SELECT llr.add_node('latin', \$\$" . $beta->connstr('latin') . '$$)');
	is(
		$client->sql(
			"SELECT * FROM llr.query('latin', 'SELECT \$1, octet_length(\$1)', '$word') t (a text, b int)"
		),
		"$word|4",
		'text is converted both ways');
	fails_with($client->query("SELECT llr.exec('latin', 'SELECT \$1', '\xe2\x82\xac')"),
		'22P05', 'text that the node cannot hold is an error');
};

subtest 'a large result' => sub {
	my $nodes  = new_nodes();
	my $client = $nodes->connection('orders');
	my $peak   = sub {
		my $status = PostgreSQL::Test::Utils::slurp_file('/proc/' . $client->pid . '/status');
		return ($status =~ /^VmHWM:\s*(\d+)/m)[0] / 1024;
	};

	$client->sql("SELECT llr.add_node('direct', \$\$" . $beta->connstr('postgres') . '$$)');
	my $before = $peak->();
	is(
		$client->sql(
			q{SELECT sum(length(v)) FROM llr.query('direct',
				'SELECT repeat(''x'', 1000) FROM generate_series(1, 100000)') t (v text)}),
		100_000_000,
		'of 100 MB is read whole');
	cmp_ok($peak->() - $before, '<', 20, 'in under 20 MB of memory');
};

subtest 'a standby' => sub {
	my $nodes = new_nodes();

	$alpha->backup('base');
	my $standby = Llr::Server->new('standby');
	$standby->init_from_backup($alpha, 'base', has_streaming => 1);
	$standby->start;
	my $client = $standby->connection($nodes->dbname('orders'));

	for my $call ('gid()', "branch('billing')", 'commit()', 'prepare()', 'adopt()')
	{
		$client->sql('BEGIN');
		my $answer = $client->query("SELECT llr.$call");
		like("$answer->{sqlstate} $answer->{message}", qr/^25006 .*standby/, "refuses llr.$call");
		$client->sql('ROLLBACK');
	}
	is($client->sql(q{SELECT * FROM llr.query('billing', 'SELECT 1') t (a int)}), 1, 'can read');
	fails_with($client->query(q{SELECT llr.exec('billing', 'INSERT INTO item VALUES (1)')}),
		'25006', 'but not write');
	$standby->stop('immediate');
};

done_testing();
