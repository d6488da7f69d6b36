# Every fault at every message of a commit with a MariaDB node, and of its recovery.
# Needs: mariadb
use strict;
use warnings;

use Llr::Sweep;
use Llr::Sweep::MariadbStage;
use Llr::Sweep::Paths qw(commit_paths);
use Test::More;

my $sweep = Llr::Sweep->new(Llr::Sweep::MariadbStage->new);

$sweep->commit($_)
  for grep { $_->{name} =~ /: (?:one writer, another|two writers$|early|waiting)/ }
  commit_paths('library');
$sweep->recovery('Llr::Coordinator::Library', 'recover');

done_testing();
