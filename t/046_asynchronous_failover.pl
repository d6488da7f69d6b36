# The last resource fails over to a standby that lacks a decision, on which one node has acted.
use strict;
use warnings;

use Llr::Failover;
use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha', 'llr.retention' => 0);
my $beta  = Llr::Server->launch('beta');
my (%salvaged, %adopted);

with_each_coordinator 'the standby is up to date' => sub {
	my ($kind) = @_;

	for my $cases (\%salvaged, \%adopted)
	{
		my $nodes = Llr::Failover->pair($alpha, $beta, stock => $beta);

		is_committed($kind->new($nodes)->commit_item(0, $nodes->names), 'a transaction commits');
		$cases->{$kind} = [$nodes];
	}
};

my $standby = $alpha->standby('standby');

with_each_coordinator 'it falls behind' => sub {
	my ($kind) = @_;

	for my $case ($salvaged{$kind}, $adopted{$kind})
	{
		my ($nodes) = @$case;

		push @$case, $nodes->leave_committed($kind->new($nodes, gids => 1), 1);
		is($nodes->holders(1), 'orders stock', 'another has committed on all nodes but one');
	}
};

$alpha->stop('immediate');
$standby->start;
$standby->promote;

with_each_coordinator 'it is promoted' => sub {
	my ($kind) = @_;

	for my $case ($salvaged{$kind}, $adopted{$kind})
	{
		my ($nodes, $branch) = @$case;
		my $heir = $nodes->seen_from(orders => $standby);

		like(
			$heir->recover($kind)->{reports},
			qr/\Q$branch\E.*another copy.*may have committed/s,
			'recovery warns that the decision may be lost');
		is_deeply([ $heir->prepared ], [$branch], 'and holds the branch');
		is($heir->outcome($kind, $branch), 'unknown', 'which looks up as unknown');
	}
};

with_each_coordinator 'it adopts' => sub {
	my ($kind) = @_;
	my $heir = $adopted{$kind}[0]->seen_from(orders => $standby);

	$heir->adopt($kind);
	ok($heir->recover($kind)->{ok}, 'recovery succeeds');
	is_settled($heir, 1, 'stock', 'the outcome is mixed');
};

$alpha->start;

with_each_coordinator 'the old primary is started before adoption' => sub {
	my ($kind)  = @_;
	my ($nodes) = @{ $salvaged{$kind} };
	my $heir    = $nodes->seen_from(orders => $standby);
	my $newer   = $heir->leave_committed($kind->new($heir, gids => 1), 2);

	$nodes->recover($kind);
	is($nodes->holders(1), 'orders billing stock', 'it commits the branch');
	is_deeply([ $nodes->prepared ], [$newer], 'and leaves that of the new primary');
};

with_each_coordinator 'the old primary is started after adoption' => sub {
	my ($kind) = @_;
	my ($nodes, $branch) = @{ $adopted{$kind} };

	like($nodes->recover($kind)->{reports}, qr/\Q$branch\E.*mixed/s, 'it finds the damage');
	is($nodes->sql('orders', 'SELECT branch, mixed FROM llr.heuristics'),
		"$branch|t", 'and lists it');
};

done_testing();
