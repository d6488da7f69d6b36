# Ways to bring a transaction to a chosen point of its commit.
package Llr::Scenario;

use strict;
use warnings;

use Exporter qw(import);

our @EXPORT_OK = qw(add_commit_gate commit_without orphan);

# From now on, a transaction that inserted an item on the node stops inside its PREPARE or COMMIT,
# waiting for a lock, until the function that this returns is called.
sub add_commit_gate
{
	my ($nodes, $node) = @_;
	my $keeper = $nodes->connection($node);

	$keeper->sql(
		q{CREATE OR REPLACE FUNCTION gate() RETURNS trigger LANGUAGE plpgsql
			AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN NULL; END';
		DROP TRIGGER IF EXISTS gate ON item;
		CREATE CONSTRAINT TRIGGER gate AFTER INSERT ON item INITIALLY DEFERRED
			FOR EACH ROW EXECUTE FUNCTION gate();
		SELECT pg_advisory_lock(1)});
	return sub { $keeper->sql('SELECT pg_advisory_unlock(1)') };
}

# Commit, but cut these relayed nodes off between the decision and phase two.  They can be reached
# again afterwards.  Returns the commit's answer.
sub commit_without
{
	my ($coordinator, $nodes, @absent) = @_;
	my @relays = map { $nodes->relay($_) } @absent;
	my @faults = map { $_->fault(hold_request => qr/COMMIT PREPARED/) } @relays;

	$coordinator->start('commit');
	$_->reached for @faults;
	$_->refuse  for @relays;
	$_->cut     for @relays;
	my $answer = $coordinator->finish;
	$nodes->relay($_)->point_at($nodes->server($_)) for @absent;
	return $answer;
}

# Start to commit, and kill the coordinator once this relayed node has prepared.  Returns the branch.
sub orphan
{
	my ($coordinator, $nodes, $node) = @_;
	my $relay = $nodes->relay($node);
	my $fault = $relay->fault(hold_reply => qr/PREPARE TRANSACTION/);

	$coordinator->start('commit');
	$fault->reached;
	my ($branch) = ($relay->requests(qr/PREPARE TRANSACTION/))[-1]{text} =~ /TRANSACTION '(\w+)'/;
	$coordinator->crash;
	$fault->release;
	return $branch;
}

1;
