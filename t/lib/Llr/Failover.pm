# Two nodes, "orders" and the relayed "billing", that can move to other servers.  Otherwise as
# Llr::Nodes.
#
#   my $nodes = Llr::Failover->pair($alpha, $beta);
#   my $left  = $nodes->leave_in_doubt($kind);
#   my $copy  = $nodes->seen_from(orders => $clone);
package Llr::Failover;

use strict;
use warnings;

use parent 'Llr::Nodes';

use Llr::Scenario qw(commit_without);
use Test::More;

# More nodes, as names and servers, are relayed too.
sub pair
{
	my ($class, $orders, $billing, %more) = @_;

	return $class->new([ orders => $orders, billing => $billing, %more ],
		relayed => [ 'billing', keys %more ]);
}

# The same nodes, but for one that is on another server, or in another database.
sub seen_from
{
	my ($self, $node, $server, $dbname) = @_;
	my %servers = (%{ $self->{servers} }, $node => $server);
	my %dbnames = (%{ $self->{dbnames} // {} }, $node => $dbname // $self->dbname($node));

	return bless {
		%$self,
		servers   => \%servers,
		dbnames   => \%dbnames,
		directory => PostgreSQL::Test::Utils::tempdir() },
	  ref $self;
}

sub dbname
{
	my ($self, $node) = @_;
	return $self->{dbnames}{$node} // $self->SUPER::dbname($node);
}

# The address of a relayed node leads to another server from now on.
sub move
{
	my ($self, $node, $server) = @_;

	$self->{servers}{$node} = $server;
	$self->relay($node)->point_at($server);
	$self->relay($node)->cut;
	return;
}

sub _branch_of
{
	my ($self, $gid) = @_;
	my ($branch) = grep { /^\Q$gid\E_/ } $self->prepared('billing');

	return $branch // BAIL_OUT("no branch of $gid is prepared");
}

# Commit an item on every node, with billing missing phase two.  Returns billing's branch.
sub leave_committed
{
	my ($self, $coordinator, $id) = @_;

	$coordinator->begin_and_insert($id, $self->names);
	return $self->_branch_of(commit_without($coordinator, $self, 'billing')->{gid});
}

# Prepare an item and roll back, with billing missing the rollback.  Returns its branch.
sub leave_aborted
{
	my ($self, $coordinator, $id) = @_;
	my %before = map { $_ => 1 } $self->prepared('billing');

	$coordinator->begin_and_insert($id, $self->names);
	$coordinator->must('prepare');
	$self->relay('billing')->refuse;
	$self->relay('billing')->cut;
	$coordinator->call('rollback');
	$self->relay('billing')->point_at($self->server('billing'));
	return (grep { !$before{$_} } $self->prepared('billing'))[0];
}

# Item 1 has committed and item 2 has not, and billing knows neither.  Returns the two branches.
sub leave_in_doubt
{
	my ($self, $kind) = @_;
	my $coordinator = $kind->new($self, gids => 1);

	return {
		committed => $self->leave_committed($coordinator, 1),
		aborted   => $self->leave_aborted($coordinator, 2) };
}

# One pass of a new resolver of this kind.
sub recover
{
	my ($self, $kind, %settings) = @_;
	return $kind->new($self, %settings)->call('recover');
}

sub outcome
{
	my ($self, $kind, $name) = @_;
	return $kind->new($self)->call(lookup => $name)->{outcome};
}

sub adopt
{
	my ($self, $kind) = @_;

	return $self->sql('orders', 'SELECT llr.adopt()') if $kind->name eq 'backend';
	return is($self->llr('adopt')->{status}, 0, 'llr adopt succeeds');
}

# After leave_in_doubt(): recovery commits what it has a record of, and holds the other branch.
sub check_holds
{
	my ($self, $kind, $branches) = @_;
	my $answer = $self->recover($kind);

	ok(!$answer->{ok}, 'recovery is not content');
	like(
		$answer->{reports},
		qr/\Q$branches->{aborted}\E.*another copy.*llr adopt/s,
		'it names the branch, and the remedy');
	is($self->holders(1), 'orders billing', 'the recorded branch commits');
	is_deeply([ $self->prepared ], [ $branches->{aborted} ], 'the other stays');
	is($self->outcome($kind, $branches->{aborted}), 'unknown', 'and looks up as unknown');
	return;
}

# After leave_in_doubt(): recovery ends both branches.
sub check_settles
{
	my ($self, $kind, $branches) = @_;
	my $answer = $self->recover($kind);

	ok($answer->{ok}, 'recovery succeeds') or diag explain $answer;
	is_deeply(
		[ $self->holders(1), $self->holders(2), $self->prepared ],
		[ 'orders billing',  '' ],
		'one branch has committed, and the other has rolled back');
	is_deeply(
		[ map { $self->outcome($kind, $branches->{$_}) } qw(committed aborted) ],
		[ 'committed', 'rolled back' ],
		'they look up as such');
	return;
}

1;
