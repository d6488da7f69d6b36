# llr run prepares early by itself, where the script allows it.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $nodes = Llr::Nodes->new([ orders => $alpha, billing => $alpha ]);
my $id    = 0;

# Run a script in which WRITE inserts an item, and LOOK also notes how many branches are prepared.
sub run_script
{
	my ($script) = @_;

	$id++;
	$script =~ s/WRITE/INSERT INTO item VALUES ($id);/g;
	$script =~
	  s/LOOK/INSERT INTO item SELECT $id, count(*) FROM pg_prepared_xacts RETURNING note;/g;
	$script =~ s/@(\w+)/\n\\node $1\n/g;
	return $nodes->llr(run => $nodes->write_file($script));
}

my @cases = (
	[
		'@orders SAVEPOINT s; @billing WRITE @orders DELETE FROM item WHERE false; ROLLBACK TO s; LOOK',
		0,
		'not inside a savepoint' ],
	[ '@billing WRITE @orders LOOK',                  1, 'the last resource writes last' ],
	[ "\@billing WRITE \@orders -- hot\n LOOK",       1, 'after a comment too' ],
	[ '@billing WRITE @orders LOOK @billing SELECT;', 0, 'not if another node follows' ],
	[ '@billing WRITE @orders SET jit = off; LOOK',   0, 'nor if it may only read' ],
	[ '@billing WRITE @orders LOOK' . ' ' x 10_000,   0, 'nor before a long rest' ],
	[ '@orders WRITE @billing LOOK',                  0, 'nor if another node is last' ]);

for my $case (@cases)
{
	my ($script, $prepared, $description) = @$case;
	my $result = run_script($script);

	like("$result->{status} $result->{stdout}", qr/^0 $prepared\n/, $description);
	is_settled($nodes, $id, 'orders billing', 'and it commits');
}

is(run_script('@billing WRITE @orders WRITE WRITE')->{status}, 1, 'a failure afterwards');
is_settled($nodes, $id, '', 'rolls the prepared branch back');

my $result = run_script('@billing WRITE NOTIFY jobs; @orders WRITE');
like("$result->{status} $result->{stderr}", qr/^1 .*could not prepare.*"billing"/, 'a refusal');
is_settled($nodes, $id, '', 'commits nothing');

done_testing();
