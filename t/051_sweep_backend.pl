# Every fault at every message of every way in which a backend commits, or decides for an application.
use strict;
use warnings;

use Llr::Sweep;
use Llr::Sweep::Paths qw(commit_paths application_path);
use Test::More;

my $sweep = Llr::Sweep->new;

$sweep->commit($_) for commit_paths('backend'), application_path(qw(billing stock));

done_testing();
