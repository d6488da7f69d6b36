# Every fault at every message of every way in which the library commits.
use strict;
use warnings;

use Llr::Sweep;
use Llr::Sweep::Paths qw(commit_paths);
use Test::More;

my $sweep = Llr::Sweep->new;

$sweep->commit($_) for commit_paths('library');

done_testing();
