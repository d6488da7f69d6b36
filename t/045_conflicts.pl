# A node contradicts the log: it was restored, lost a vote, or is another server from the same image.
use strict;
use warnings;

use Llr::Command qw(run_program);
use Llr::Failover;
use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha', 'llr.retention' => 0);
my $beta  = Llr::Server->launch('beta',  autovacuum      => 'off');
my (%restored, %unproven, %lost, %twin);

sub heuristics
{
	my ($nodes) = @_;
	return $nodes->sql('orders',
		'SELECT branch, node, action, decision, mixed FROM llr.heuristics');
}

sub use_up_transaction_ids
{
	my ($server) = @_;
	my $connection = $server->connection('postgres');

	$connection->sql('SELECT pg_current_xact_id()') for 1 .. 100;
	return;
}

with_each_coordinator 'a backup is about to be taken' => sub {
	my ($kind) = @_;

	for my $cases (\%restored, \%unproven)
	{
		my $nodes = Llr::Failover->pair($alpha, $beta);

		$cases->{$kind} = [ $nodes, $nodes->leave_in_doubt($kind) ];
		is(scalar $nodes->prepared, 2, 'with two branches in doubt');
	}
	$_->{$kind} = Llr::Failover->pair($alpha, $beta) for \%lost, \%twin;
};

my $backup = $beta->base_backup('backup');
$backup->start;

with_each_coordinator 'the original node goes on' => sub {
	my ($kind) = @_;

	for my $case ($restored{$kind}, $unproven{$kind})
	{
		my ($nodes, $branches) = @$case;

		$nodes->check_settles($kind, $branches);
		is_deeply([ $nodes->records ], [], 'the record goes');
		$nodes->move(billing => $backup);
	}
};

with_each_coordinator 'a failover of the node loses its vote' => sub {
	my ($kind) = @_;
	my $nodes = $lost{$kind};

	use_up_transaction_ids($beta);
	my $branch = $nodes->leave_committed($kind->new($nodes, gids => 1), 1);
	$nodes->move(billing => $backup);
	like(
		$nodes->recover($kind)->{reports},
		qr/\Q$branch\E should have committed.*llr\.forget/s,
		'recovery reports it');
	is(heuristics($nodes), "$branch|billing|rollback|committed|t", 'llr.heuristics shows it');

	use_up_transaction_ids($backup) for 1 .. 2;
	like($nodes->recover($kind)->{reports},
		qr/\Q$branch\E/, 'it is still reported once the node has used its transaction id again');
	is(heuristics($nodes),     "$branch|billing|rollback|committed|t", 'and still shown');
	is(scalar $nodes->records, 1,                                      'and its record is kept');

	$nodes->sql('orders', "SELECT llr.forget('$branch')");
	is_deeply([ heuristics($nodes), $nodes->records ], [''], 'llr.forget() clears both');
	ok($nodes->recover($kind)->{ok}, 'recovery succeeds');
	fails_with($nodes->connection('orders')->query("SELECT llr.forget('$branch')"),
		'42704', 'it cannot be forgotten twice');
	use_up_transaction_ids($beta) for 1 .. 2;
};

with_each_coordinator 'an address leads to a copy that is behind, and back' => sub {
	my ($kind) = @_;
	my $nodes = $lost{$kind};

	use_up_transaction_ids($beta);
	$nodes->move(billing => $beta);
	$nodes->recover($kind);

	my $branch = $nodes->leave_committed($kind->new($nodes, gids => 1), 2);
	$nodes->move(billing => $backup);
	$nodes->recover($kind);
	like(heuristics($nodes), qr/^\Q$branch\E/, 'the branch seems lost');
	$nodes->move(billing => $beta);
	ok($nodes->recover($kind)->{ok}, 'recovery succeeds on the real one');
	is_settled($nodes, 2, 'orders billing', 'the branch commits');
	is(heuristics($nodes), '', 'and the alarm is withdrawn');
};

$alpha->restart;

with_each_coordinator 'a restore brings back branches whose records are gone' => sub {
	my ($kind) = @_;
	my ($nodes, $branches) = @{ $restored{$kind} };

	is(scalar $nodes->prepared, 2, 'both are prepared again');
	$nodes->check_settles($kind, $branches);
};

with_each_coordinator 'and the commit log is gone too' => sub {
	my ($kind) = @_;
	my ($nodes, $branches) = @{ $unproven{$kind} };
	my $dbname = $nodes->dbname('orders');

	$alpha->sql('postgres', "CREATE DATABASE new_$dbname");
	$alpha->safe_psql("new_$dbname", run_program('pg_dump', $alpha->connstr($dbname))->{stdout});
	$nodes = $nodes->seen_from(orders => $alpha, "new_$dbname");
	$nodes->adopt($kind);

	my $answer = $nodes->recover($kind);
	ok(!$answer->{ok}, 'recovery is not content');
	like(
		$answer->{reports},
		qr/llr force commit \Q$branches->{committed}\E/,
		'it gives the command');
	is_deeply([ $nodes->prepared ], [ $branches->{committed} ], 'and holds the branch');
	is($nodes->outcome($kind, $branches->{committed}), 'unknown', 'which looks up as unknown');
};

# The two servers have one system identifier, and the two databases one oid.
with_each_coordinator 'an address leads to a twin for a while' => sub {
	my ($kind) = @_;
	my $nodes  = $twin{$kind};
	my $branch = $nodes->leave_committed($kind->new($nodes, gids => 1), 1);

	use_up_transaction_ids($backup) for 1 .. 8;
	$nodes->move(billing => $backup);
	$nodes->recover($kind);
	is_deeply([ $nodes->records ], [], 'the twin passes for the node, and the record goes');

	$nodes->move(billing => $beta);
	ok($nodes->recover($kind)->{ok}, 'recovery succeeds on the real one');
	is_settled($nodes, 1, 'orders billing', 'and still commits the branch');
};

with_each_coordinator 'twins are two nodes of one transaction' => sub {
	my ($kind) = @_;
	my $nodes  = Llr::Failover->pair($alpha, $beta, stock => $beta);
	my $image  = $beta->file_copy('image_' . $kind->name);

	$image->start;
	$nodes = $nodes->seen_from(stock => $image, $nodes->dbname('billing'));
	$nodes->move(stock => $image);
	$nodes->init;

	my $coordinator = $kind->new($nodes, gids => 1);
	$nodes->leave_committed($coordinator, 1);
	$nodes->leave_aborted($coordinator, 2);
	$coordinator->commit_item(3, $nodes->names);
	$nodes->relay('billing')->refuse;
	$nodes->relay('billing')->cut;
	$nodes->recover($kind);
	is(scalar $nodes->records, 2, 'one does not vouch for the other');

	$nodes->move(billing => $beta);
	ok($nodes->recover($kind)->{ok}, 'recovery succeeds');
	is_settled($nodes, 1, 'orders billing stock', 'the commit is everywhere');
	is_settled($nodes, 2, '',                     'and the rollback nowhere');
	$image->stop('immediate');
	$image->clean_node;
};

with_each_coordinator 'a node is replaced for good' => sub {
	my ($kind) = @_;
	my $old    = Llr::Failover->pair($alpha, $beta);
	my $branch = $old->leave_committed($kind->new($old, gids => 1), 1);
	my $retire = q{SELECT llr.retire_node('billing')};
	my $dbname = 'new_' . $old->dbname('billing');

	$beta->sql('postgres', "CREATE DATABASE $dbname TEMPLATE " . $twin{$kind}->dbname('billing'));
	my $nodes = $old->seen_from(billing => $beta, $dbname);
	$nodes->init;
	like(
		$nodes->recover($kind)->{reports},
		qr/\Q$branch\E.*llr\.retire_node/s,
		'recovery reports it');

	my $young = $nodes->leave_committed($kind->new($nodes, gids => 1), 5);
	is($nodes->sql('orders', $retire), 1, 'llr.retire_node() gives up the old branch');
	is_deeply([ $nodes->records ], [ $young =~ s/_\d+$//r ], 'and not that of the new database');
	ok($nodes->recover($kind)->{ok}, 'recovery succeeds');

	$old->init;
	ok($old->recover($kind)->{ok}, 'and again when the old database turns up after all');
	is_settled($old, 1, 'orders billing', 'its branch commits');
};

done_testing();
