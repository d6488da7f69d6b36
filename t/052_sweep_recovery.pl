# Every fault at every message of a pass of recovery.
use strict;
use warnings;

use Llr::Coordinator::Backend;
use Llr::Sweep;
use Test::More;

my $sweep = Llr::Sweep->new;

$sweep->recovery('Llr::Coordinator::Library', 'recover');
$sweep->recovery('Llr::Coordinator::Backend', select => 'orders', 'SELECT llr.recover()');

done_testing();
