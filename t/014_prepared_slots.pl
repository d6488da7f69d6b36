# Nodes with few slots for prepared transactions, or none.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $none = Llr::Server->launch('none', max_prepared_transactions => 0);
my $two  = Llr::Server->launch('two',  max_prepared_transactions => 2);

subtest 'library: no slots on a lone writer' => sub {
	my $nodes = Llr::Nodes->new([ orders => $two, billing => $none ]);

	is_committed(library($nodes)->commit_item(1, 'billing'), 'it commits');
	is_settled($nodes, 1, 'billing', 'the row is there');
};

with_each_coordinator 'no slots on a node that must prepare' => sub {
	my ($kind) = @_;
	my $nodes  = Llr::Nodes->new([ orders => $two, billing => $none, stock => $two ]);
	my $answer = $kind->new($nodes)->commit_item(1, qw(orders stock billing));

	is_rolled_back($answer, '55000', 'it rolls back');
	like($answer->{message}, qr/"billing"/,                 'the message names the node');
	like($answer->{message}, qr/max_prepared_transactions/, 'and the setting');
	is_settled($nodes, 1, '', 'nothing is left, even on the node that did prepare');
};

with_each_coordinator 'no slots on the last resource' => sub {
	my ($kind) = @_;
	my $nodes = Llr::Nodes->new([ orders => $none, billing => $two ]);

	is_committed($kind->new($nodes)->commit_item(1, qw(orders billing)), 'it commits');
	is_settled($nodes, 1, 'orders billing', 'both rows are there');
};

with_each_coordinator 'twenty commits for two slots' => sub {
	my ($kind) = @_;
	my $nodes  = Llr::Nodes->new([ orders => $none, billing => $two ], relayed => ['billing']);
	my @coordinators = map { $kind->new($nodes) } 0 .. 19;
	my @faults =
	  map { $nodes->relay('billing')->fault(hold_reply => qr/PREPARE TRANSACTION/) } @coordinators;

	# No winner hears of its vote, and so frees its slot, until all twenty have tried.
	$coordinators[$_]->begin_and_insert($_, qw(orders billing)) for keys @coordinators;
	$_->start('commit')                                         for @coordinators;
	$_->reached                                                 for @faults;
	$_->release                                                 for @faults;

	my @answers = map  { $_->finish } @coordinators;
	my @winners = grep { $answers[$_]{outcome} eq 'committed' } keys @answers;
	my @losers  = grep { $_->{outcome} eq 'rolled back' && $_->{sqlstate} eq '53200' } @answers;
	is(scalar @winners, 2,  'two commit');
	is(scalar @losers,  18, 'the rest roll back with 53200');
	is(
		$nodes->sql($_, 'SELECT id FROM item ORDER BY id'),
		join("\n", @winners),
		"$_ has the winners' rows") for $nodes->names;
	is_deeply([ $nodes->prepared ], [], 'nothing stays prepared');
	is(scalar $nodes->records, 2, 'only the winners have records');
};

done_testing();
