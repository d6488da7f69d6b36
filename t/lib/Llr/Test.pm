# What most test files need: the harness's classes, and checks on how a transaction ended.
package Llr::Test;

use strict;
use warnings;

use Exporter qw(import);
use Llr::Coordinator::Backend;
use Llr::Coordinator::Library;
use Llr::Nodes;
use Llr::Scenario qw(add_commit_gate commit_without orphan);
use Llr::Server;
use Llr::Wait qw(wait_until);
use Test::More;

our @EXPORT_OK = qw(library backend with_each_coordinator wait_until
  is_committed is_rolled_back fails_with is_settled add_commit_gate commit_without orphan);
our %EXPORT_TAGS = (all => \@EXPORT_OK);

sub library
{
	my @arguments = @_;
	return Llr::Coordinator::Library->new(@arguments);
}

sub backend
{
	my @arguments = @_;
	return Llr::Coordinator::Backend->new(@arguments);
}

# Run a subtest twice, giving it the class of each coordinator in turn.  The environment variable
# COORDINATOR can name just one of them.
sub with_each_coordinator
{
	my ($description, $test) = @_;

	for my $kind (qw(Llr::Coordinator::Library Llr::Coordinator::Backend))
	{
		next if $ENV{COORDINATOR} && $ENV{COORDINATOR} ne $kind->name;
		subtest $kind->name . ": $description" => sub { $test->($kind) };
	}
	return;
}

sub _check_answer
{
	my ($answer, $expected, $description) = @_;
	my %got = map { $_ => $answer->{$_} } keys %$expected;

	local $Test::Builder::Level = $Test::Builder::Level + 2;
	return is_deeply(\%got, $expected, $description) || diag explain $answer;
}

# Committed, with nothing to complain about.
sub is_committed
{
	my ($answer, $description) = @_;
	return _check_answer($answer, { outcome => 'committed', message => '', reports => '' },
		$description);
}

# Rolled back, with no warning.  An undefined SQLSTATE stands for any.
sub is_rolled_back
{
	my ($answer, $sqlstate, $description) = @_;
	my %expected = (outcome => 'rolled back', reports => '');

	$expected{sqlstate} = $sqlstate if defined $sqlstate;
	return _check_answer($answer, \%expected, $description);
}

sub fails_with
{
	my ($answer, $sqlstate, $description) = @_;
	return _check_answer($answer, { ok => 0, sqlstate => $sqlstate }, $description);
}

# The item is on exactly these nodes (names separated by spaces), and nothing is prepared anywhere.
sub is_settled
{
	my ($nodes, $id, $holders, $description) = @_;

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is_deeply({ prepared => [ $nodes->prepared ], holders => $nodes->holders($id) },
		{ prepared => [], holders => $holders }, $description);
}

1;
