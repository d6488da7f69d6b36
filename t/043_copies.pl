# A copy of the last resource that runs beside its original never rolls back the original's work.
use strict;
use warnings;

use File::Copy qw(cp mv);
use Llr::Failover;
use Llr::Test qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha', autovacuum => 'off', 'llr.adopt_on_promotion' => 'on');
my $beta  = Llr::Server->launch('beta');

# The copy has the record of item 1, and not of item 3, which the original commits later.
sub check_copy
{
	my ($kind, $nodes, $copy, $coordinator) = @_;
	my $later = $nodes->leave_committed($coordinator // $kind->new($nodes, gids => 1), 3);

	ok(!$copy->recover($kind)->{ok}, 'recovery from the copy is not content');
	is($nodes->holders(1), 'orders billing', 'it commits what it has a record of');
	ok((grep { $_ eq $later } $nodes->prepared), 'it holds what was committed since');
	is($copy->outcome($kind, $later), 'unknown', 'and does not call that rolled back');
	return;
}

sub check_original
{
	my ($kind, $nodes, $branches) = @_;

	ok((grep { $_ eq $branches->{aborted} } $nodes->prepared), 'it holds the orphan');
	$nodes->check_settles($kind, $branches);
	is($nodes->holders(3), 'orders billing', 'the original commits the later branch');
	return;
}

for my $method (qw(base_backup file_copy))
{
	with_each_coordinator "a $method" =~ tr/_/ /r => sub {
		my ($kind)   = @_;
		my $nodes    = Llr::Failover->pair($alpha, $beta);
		my $branches = $nodes->leave_in_doubt($kind);
		my $clone    = $alpha->$method("${method}_" . $kind->name);

		$clone->start;
		check_copy($kind, $nodes, $nodes->seen_from(orders => $clone));
		check_original($kind, $nodes, $branches);
		$clone->stop('immediate');
		$clone->clean_node;
	};
}

with_each_coordinator 'a copy from a template' => sub {
	my ($kind)   = @_;
	my $nodes    = Llr::Failover->pair($alpha, $beta);
	my $branches = $nodes->leave_in_doubt($kind);
	my $dbname   = $nodes->dbname('orders');

	$alpha->sql('postgres', "CREATE DATABASE copy_of_$dbname TEMPLATE $dbname");
	check_copy($kind, $nodes, $nodes->seen_from(orders => $alpha, "copy_of_$dbname"));
	check_original($kind, $nodes, $branches);
};

my %STOPS = (restart => 'fast', crash => 'immediate');

for my $event (sort keys %STOPS)
{
	with_each_coordinator "a $event makes no copy" => sub {
		my ($kind)   = @_;
		my $nodes    = Llr::Failover->pair($alpha, $beta);
		my $branches = $nodes->leave_in_doubt($kind);

		$alpha->stop($STOPS{$event});
		$alpha->start;
		$nodes->check_settles($kind, $branches);
	};
}

# The clone gets the original's own control file, so that not even the inode tells them apart.  A
# session that has issued a gid does not look at that file again, and so goes on as the original.
with_each_coordinator 'a block-level clone' => sub {
	my ($kind)      = @_;
	my $nodes       = Llr::Failover->pair($alpha, $beta);
	my $branches    = $nodes->leave_in_doubt($kind);
	my $coordinator = $kind->new($nodes, gids => 1);

	$coordinator->commit_item(0, $nodes->names);
	my $clone = $alpha->file_copy('block_' . $kind->name);
	my ($ours, $theirs) = map { $_->data_dir . '/global/pg_control' } $alpha, $clone;
	BAIL_OUT("could not swap the control files: $!")
	  unless mv($ours, $theirs) && cp($theirs, $ours);
	$clone->start;

	check_copy($kind, $nodes, $nodes->seen_from(orders => $clone), $coordinator);
	is(scalar $nodes->prepared, 1, 'it takes the orphan from before its start for its own');
	$clone->stop('immediate');
	$clone->clean_node;
};

done_testing();
