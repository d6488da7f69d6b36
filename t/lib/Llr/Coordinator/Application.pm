# An application that holds its own connection to each node, and commits with llr.branch().  It has
# only these requests of Llr::Coordinator, and each is a single message:
#
#   begin     execute NODE, SQL     branch NODE     vote NODE     commit     finish NODE     lookup GID
#
# It rolls back by hanging up, which leaves what is prepared to recovery.
package Llr::Coordinator::Application;

use strict;
use warnings;

use parent 'Llr::Coordinator';

use Llr::Connection;

sub name
{
	return 'application';
}

sub new
{
	my ($class, $nodes) = @_;
	return bless { nodes => $nodes, log => $nodes->last_resource }, $class;
}

# The requests that take a transaction with these other nodes from its last write to its end.
sub ending
{
	my (undef, @nodes) = @_;
	return ((map { ([ branch => $_ ], [ vote => $_ ]) } @nodes),
		['commit'], map { [ finish => $_ ] } @nodes);
}

# The node and the SQL of a request.
sub _message
{
	my ($self, $request, $subject, $sql) = @_;
	my $log = $self->{log};

	return ($log,     'BEGIN')                                           if $request eq 'begin';
	return ($log,     'COMMIT')                                          if $request eq 'commit';
	return ($log,     "SELECT llr.branch('$subject')")                   if $request eq 'branch';
	return ($log,     "SELECT llr.outcome('$subject')")                  if $request eq 'lookup';
	return ($subject, $self->{begun}{$subject}++ ? $sql : "BEGIN; $sql") if $request eq 'execute';

	my $verb = $request eq 'vote' ? 'PREPARE TRANSACTION' : 'COMMIT PREPARED';
	return ($subject, "$verb '$self->{branches}{$subject}'");
}

sub start
{
	my ($self, @request) = @_;

	@$self{qw(begun branches)} = ({ $self->{log} => 1 }, {}) if $request[0] eq 'begin';
	my ($node, $sql) = $self->_message(@request);
	@$self{qw(request node)} = (\@request, $node);
	print "# application> $node: $sql\n";
	$self->{connections}{$node} //= Llr::Connection->new($self->{nodes}->address($node));
	$self->{connections}{$node}->start($sql);
	return;
}

sub finish
{
	my ($self) = @_;
	my ($request, $subject) = @{ $self->{request} };
	my $answer = $self->{connections}{ $self->{node} }->answer;

	print "# application< $answer->{tag} $answer->{message} $answer->{reports}\n";
	$self->{branches}{$subject} = $answer->{rows} if $request eq 'branch';

	# A warning can mean that the vote has not reached a synchronous standby.
	$answer->{ok} &&= $answer->{tag} eq 'PREPARE TRANSACTION' && !$answer->{reports}
	  if $request eq 'vote';
	$answer->{outcome} = $answer->{rows} if $request eq 'lookup';
	if ($request eq 'commit')
	{
		$answer->{ok} &&= $answer->{tag} eq 'COMMIT';
		$answer->{outcome} =
		  $answer->{lost} ? 'unknown' : $answer->{ok} ? 'committed' : 'rolled back';
		($answer->{gid}) = sort values %{ $self->{branches} };
	}
	return $answer if $answer->{ok};
	$self->crash;
	return { %$answer, lost => 1 };
}

sub crash
{
	my ($self) = @_;
	delete $self->{connections};
	return;
}

1;
