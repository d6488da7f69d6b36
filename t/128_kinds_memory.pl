# Every allocation fails in turn, with a MariaDB node and an XA switch.
# Needs: mariadb
use strict;
use warnings;

use Llr::Sweep::Memory;
use Llr::Sweep::MixedStage;
use Llr::Sweep::Paths qw(commit_paths);
use Test::More;

my $stage = Llr::Sweep::MixedStage->new;
my $sweep = Llr::Sweep::Memory->new($stage);
my %paths = map { $_->{name} =~ s/^library: //r => $stage->adapt($_) } commit_paths('library');

$sweep->transaction($paths{$_}) for 'one writer, another node', 'three writers', 'readers only';
$sweep->transaction(
	{
		name     => 'library: one writer, the switch',
		writers  => 'stock',
		requests => sub { [ ['begin'], [ resource => 'stock' ], ['commit'] ] } });
$sweep->whole_session($paths{'three writers'});
Llr::Sweep::Memory->new($stage, config => $stage->focus_on($_))->recovery("recovery of $_")
  for qw(billing stock);

done_testing();
