# Resolvers in tight loops end a real orphan, and never disturb a live commit.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha', log_statement => 'none', 'llr.retention' => 0);
my $beta  = Llr::Server->launch('beta',  log_statement => 'none');

# Start a commit of each coordinator and a pass of each resolver, all at once.
sub race
{
	my ($coordinators, $resolvers) = @_;

	$_->start('recover') for @$resolvers;
	$_->start('commit')  for @$coordinators;
	my @answers = map { $_->finish } @$coordinators;
	$_->finish for @$resolvers;
	return @answers;
}

with_each_coordinator 'two resolvers, live traffic and an orphan' => sub {
	my ($kind) = @_;
	my $nodes  = Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => ['billing']);
	my $victim = $kind->new($nodes);

	$victim->begin_and_insert(0, qw(orders billing));
	orphan($victim, $nodes, 'billing');

	# One resolver of each kind, and the background one as well.
	$alpha->reload_with('llr.recovery_interval' => '10ms');
	my @resolvers    = (library($nodes), backend($nodes));
	my @coordinators = map { $kind->new($nodes) } 1 .. 4;
	my ($id, @answers) = (0);
	for (1 .. 100)
	{
		$_->begin_and_insert(++$id, qw(orders billing)) for @coordinators;
		push @answers, race(\@coordinators, \@resolvers);
	}
	$alpha->reload_with('llr.recovery_interval' => 0);

	is_deeply([ grep { $_->{outcome} ne 'committed' || "$_->{message}$_->{reports}" } @answers ],
		[], 'no live commit fails or warns');
	is($nodes->sql($_, 'SELECT count(*) FROM item'), $id, "$_ has every row") for $nodes->names;
	is_settled($nodes, 0, '', 'the orphan is rolled back');
};

with_each_coordinator 'a resolver gets to phase two first' => sub {
	my ($kind) = @_;
	my $nodes  = Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => ['billing']);
	my $coordinator = $kind->new($nodes);
	my $fault       = $nodes->relay('billing')->fault(hold_request => qr/COMMIT PREPARED/);

	$coordinator->begin_and_insert(1, qw(orders billing));
	$coordinator->start('commit');
	$fault->reached;
	library($nodes)->must('recover');
	is_settled($nodes, 1, 'orders billing', 'it commits the branch');
	$fault->release;
	is_committed($coordinator->finish, 'and the coordinator has nothing to report');
};

done_testing();
