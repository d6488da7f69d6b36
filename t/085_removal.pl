# Removing llr from a database while its resolver is at work.
use strict;
use warnings;

use Llr::Doubt qw(start_waiting);
use Llr::Test  qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');

for my $removal (q{SELECT llr.drop_node('billing')}, 'DROP EXTENSION llr')
{
	my $nodes = Llr::Nodes->new([ orders => $alpha, billing => $alpha ]);

	# A session with the resolver's limit stands in for it, so that the order is ours to choose.
	my $resolver = $nodes->connection('orders');
	$resolver->sql(q{SET lock_timeout = '1s'; BEGIN; LOCK llr.node_state IN SHARE MODE});
	my $remover =
	  start_waiting($nodes, 'orders', "BEGIN; LOCK llr.abandoned IN SHARE MODE; $removal; COMMIT");

	ok(!$resolver->query('DELETE FROM llr.abandoned')->{ok}, 'the resolver loses a deadlock');
	is($remover->answer->{tag}, 'COMMIT', "to $removal");
}

done_testing();
