# Branches in doubt, made by hand so that their decision is the test's to choose, and how the
# command shows them.
package Llr::Doubt;

use strict;
use warnings;

use Carp     qw(croak);
use Exporter qw(import);
use JSON::PP qw(decode_json);

our @EXPORT_OK   = qw(undecided_branch decided_branch start_waiting status_of);
our %EXPORT_TAGS = (all => \@EXPORT_OK);

# Prepare some SQL on a node.  Returns the branch, and the open connection that is to decide.
sub undecided_branch
{
	my ($nodes, $node, $sql) = @_;
	my $decider = $nodes->connection($nodes->last_resource);

	$decider->sql('BEGIN');
	my $branch = $decider->sql("SELECT llr.branch('$node')");
	$nodes->sql($node, "BEGIN; $sql; PREPARE TRANSACTION '$branch'");
	return ($branch, $decider);
}

# The same, decided by COMMIT or ROLLBACK.  Returns the branch.
sub decided_branch
{
	my ($nodes, $node, $sql, $decision) = @_;
	my ($branch, $decider) = undecided_branch($nodes, $node, $sql);

	$decider->sql($decision);
	return $branch;
}

# Returns a new connection once its SQL is waiting for a lock.
sub start_waiting
{
	my ($nodes, $node, $sql, %options) = @_;
	my $waiter = $nodes->connection($node, %options);

	$waiter->start($sql);
	$nodes->wait_for($node,
		'SELECT waitstart IS NOT NULL FROM pg_locks WHERE NOT granted AND pid = ' . $waiter->pid);
	return $waiter;
}

# What "llr status --json" prints, decoded.
sub status_of
{
	my ($nodes) = @_;
	my $result = $nodes->llr(qw(status --json));

	croak "llr status failed: $result->{stderr}" if $result->{status} != 0;
	return decode_json($result->{stdout});
}

1;
