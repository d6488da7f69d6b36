# What the tests ask of a coordinator.  Llr::Coordinator::Library and Llr::Coordinator::Backend
# provide it, so that one test runs against both.
#
#   $coordinator->call(@request)     start(@request), then finish()
#   $coordinator->must(@request)     the same, and die if it fails
#
# Requests:
#   begin [ISOLATION [, 'read only']]     execute NODE, SQL     select NODE, SQL (of one column)
#   savepoint NAME     rollback_to NAME     release NAME     prepare     commit     rollback
#   lookup GID     recover
#   repeat TRANSACTIONS, NODE, SQL...     threads CLIENTS, TRANSACTIONS, NODE, SQL...
#
# An answer is a hash of ok, sqlstate, message and reports (notices and warnings).  select adds
# rows.  commit adds gid and outcome: committed, rolled back or unknown.  lookup adds outcome.
# repeat and threads, which only call() takes, add the number committed with no warning.
#
# Each kind also has new(NODES, SETTINGS), name, pid, cancel (what is running) and crash.
package Llr::Coordinator;

use strict;
use warnings;

use Carp qw(croak);

sub call
{
	my ($self, @request) = @_;

	$self->start(@request);
	return $self->finish;
}

sub must
{
	my ($self, @request) = @_;
	my $answer = $self->call(@request);

	croak "@request: $answer->{sqlstate} $answer->{message}" unless $answer->{ok};
	return $answer;
}

# Insert an item on each of the nodes.
sub insert
{
	my ($self, $id, @nodes) = @_;

	$self->must(execute => $_, "INSERT INTO item (id) VALUES ($id)") for @nodes;
	return;
}

sub begin_and_insert
{
	my ($self, $id, @nodes) = @_;

	$self->must('begin');
	$self->insert($id, @nodes);
	return;
}

# One whole transaction that inserts an item on each of the nodes.  Returns the commit's answer.
sub commit_item
{
	my ($self, $id, @nodes) = @_;

	$self->begin_and_insert($id, @nodes);
	return $self->call('commit');
}

1;
