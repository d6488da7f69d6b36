# Nobody counts a vote, or forgets a record, on the word of a node whose standby may not have it.
use strict;
use warnings;

use Llr::Failover;
use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha', 'llr.retention' => 0);

# These settings would skip the wait, and hide the server's warning that it was cut short.
my $beta = Llr::Server->launch('beta', synchronous_commit => 'off', client_min_messages => 'error');
my $standby = $beta->standby('standby');
my %case;

$beta->wait_for_standby_at_commit($standby);

my %INTERRUPTIONS = (
	'cancelled'          => sub { $beta->sql('postgres', "SELECT pg_cancel_backend($_[0])") },
	'ended by a restart' => sub { $beta->restart });

for my $how (sort keys %INTERRUPTIONS)
{
	with_each_coordinator "the wait of a vote is $how" => sub {
		my ($kind)      = @_;
		my $nodes       = Llr::Failover->pair($alpha, $beta);
		my $coordinator = $kind->new($nodes, finish_timeout => '2s');

		$coordinator->begin_and_insert(1, $nodes->names);
		$coordinator->start('commit');
		$INTERRUPTIONS{$how}->($nodes->wait_for_backend('billing', 'SyncRep'));
		is($coordinator->finish->{outcome}, 'rolled back', 'the transaction rolls back');
		ok($nodes->recover($kind)->{ok}, 'recovery succeeds');
		is_settled($nodes, 1, '', 'nothing is left');
	};
}

subtest 'library: the wait of a lone writer is cancelled' => sub {
	my $nodes   = Llr::Failover->pair($alpha, $beta);
	my $session = library($nodes, finish_timeout => '1s');

	$session->begin_and_insert(1, 'billing');
	$session->start('commit');
	$INTERRUPTIONS{cancelled}->($nodes->wait_for_backend('billing', 'SyncRep'));

	my $answer = $session->finish;
	is($answer->{outcome}, 'unknown', 'the outcome is unknown');
	isnt($session->call(lookup => $answer->{gid})->{outcome},
		'committed', 'a lookup does not promise');
	$standby->start;
	$beta->catch_up($standby);
	is(library($nodes)->call(lookup => $answer->{gid})->{outcome},
		'committed', 'until the standby has it');
};

with_each_coordinator 'the standby keeps up' => sub {
	my ($kind)      = @_;
	my $nodes       = Llr::Failover->pair($alpha, $beta);
	my $coordinator = $kind->new($nodes, gids => 1);

	is_committed($coordinator->commit_item(1, $nodes->names), 'a commit is as usual');
	ok($nodes->recover($kind)->{ok}, 'recovery succeeds');
	is_deeply([ $nodes->records ], [], 'and collects its record');
	$case{$kind} = [ $nodes, $nodes->leave_committed($coordinator, 2) ];
};

$standby->stop;

with_each_coordinator 'the standby has the vote, but not phase two' => sub {
	my ($kind) = @_;
	my ($nodes, $branch) = @{ $case{$kind} };

	$nodes->sql('billing', "COMMIT PREPARED '$branch'");
	$nodes->relay('billing')->forget;
	wait_until(
		'three passes of recovery have waited for the standby',
		sub {
			$nodes->recover($kind, finish_timeout => '500ms');
			return $nodes->relay('billing')->requests(qr/pg_logical_emit_message/) >= 3;
		});
	is(scalar $nodes->records, 1, 'the record is kept');

	# A backend that waits for a standby does not notice that its client has left.
	is(
		$nodes->sql(
			'billing', q{SELECT count(*) FROM pg_stat_activity
			WHERE datname = current_database() AND wait_event = 'SyncRep'}),
		1,
		'the passes do not use up the connections of the node');
};

$beta->stop('immediate');
$standby->start;

with_each_coordinator 'the address leads to the standby' => sub {
	my ($kind)  = @_;
	my ($nodes) = @{ $case{$kind} };

	$nodes->move(billing => $standby);
	like($nodes->recover($kind)->{reports}, qr/"billing" is a standby/, 'recovery says so');
	is(scalar $nodes->records, 1, 'and does not trust its empty listing');
};

$standby->promote;

with_each_coordinator 'the standby is promoted' => sub {
	my ($kind) = @_;
	my ($nodes, $branch) = @{ $case{$kind} };

	is_deeply([ $nodes->prepared ], [$branch], 'the branch comes back');
	ok($nodes->recover($kind)->{ok}, 'recovery succeeds');
	is_settled($nodes, 2, 'orders billing', 'and commits it');
	is_deeply([ $nodes->records ], [], 'the record goes');
};

done_testing();
