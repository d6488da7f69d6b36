# The reference: a plain connection to the node, with no llr in between.
#
# With the option "like => 'hub'" it gives the answers that llr.exec() and llr.query() should give,
# and otherwise those that libllr should.
package Llr::Oracle::Direct;

use strict;
use warnings;

use parent 'Llr::Oracle::Player';

sub _like_hub
{
	my ($self) = @_;
	return ($self->{like} // '') eq 'hub';
}

sub connection
{
	my ($self) = @_;
	return $self->{connection} //=
	  $self->log_in('node', $self->_like_hub ? (client_encoding => 'UTF8') : ());
}

# I, T or E, as in Llr::Connection.
sub status
{
	my ($self) = @_;
	return $self->{status} // 'I';
}

sub in_transaction
{
	my ($self) = @_;
	return $self->status ne 'I';
}

sub _send
{
	my ($self, @request) = @_;
	my $answer = $self->connection->query(@request);

	$self->{status} = $answer->{status};
	return $answer;
}

sub _command
{
	my ($self, $sql) = @_;
	my $answer = $self->_send($sql);

	return $answer->{ok} ? {} : $self->error($answer->{fields});
}

sub begin    { my ($self) = @_; return $self->_command('BEGIN') }
sub rollback { my ($self) = @_; return $self->_command('ROLLBACK') }
sub discard  { my ($self) = @_; return $self->_command('DISCARD ALL') }

sub savepoint   { my ($self, $step) = @_; return $self->_command("SAVEPOINT $step->{name}") }
sub rollback_to { my ($self, $step) = @_; return $self->_command("ROLLBACK TO $step->{name}") }
sub release     { my ($self, $step) = @_; return $self->_command("RELEASE $step->{name}") }

# A session's settings outlast the loss of llr's connection, so this one stays as it is.
sub reconnect { return {} }

sub commit
{
	my ($self) = @_;
	my $answer = $self->_send('COMMIT');

	return { outcome => $answer->{tag} eq 'COMMIT' ? 'committed' : 'rolled back' } if $answer->{ok};
	return { %{ $self->error($answer->{fields}) }, outcome => 'rolled back' };
}

sub veto
{
	my ($self, $step) = @_;
	my $answer = $self->execute($step);

	$self->rollback;
	return $answer->{sqlstate}
	  ? $answer
	  : { outcome => 'rolled back', $self->{partner} ? (vetoed => 'LL002') : () };
}

sub elsewhere
{
	my ($self, $step) = @_;
	return $self->{partner}
	  ? $self->_command("INSERT INTO public.elsewhere VALUES ($step->{id})")
	  : {};
}

sub contents
{
	my ($self) = @_;
	return $self->{site}->contents('node');
}

sub everywhere
{
	my ($self, $step) = @_;
	return $self->in_some_transaction(sub { $self->_command($step->{sql}) });
}

sub _as_library
{
	my ($self, $step) = @_;
	my $answer = $self->_send($self->with_text_parameters($step));

	return $self->error($answer->{fields}) unless $answer->{ok};
	return { tag => $answer->{tag}, rows => $self->rows($answer->{values}) };
}

# The parameters become expressions.  A hub's connection keeps its encoding, so this one is given
# UTF8 in place of any other, padded to leave positions as they are.
sub _send_for_hub
{
	my ($self, $step, $sql) = @_;

	$sql =~ s/('(?:LATIN1|WIN1252|SJIS)')/sprintf '%-*s', length $1, q{'UTF8'}/ge;
	$sql =~ s/\$(\d+)/($step->{parameters}[$1 - 1]{expression})/g if @{ $step->{parameters} // [] };
	return $self->_send($sql);
}

# To a hub's client, the node's statement is an internal query.
sub _error_for_hub
{
	my ($self, $step, $answer) = @_;
	my $error = $self->error($answer->{fields});

	@$error{qw(internal_position internal_query)} = (delete $error->{position}, $step->{sql})
	  if $error->{position};
	return $error;
}

sub _execute_for_hub
{
	my ($self, $step) = @_;
	my $answer = $self->_send_for_hub($step, $step->{sql});

	return $self->_error_for_hub($step, $answer) unless $answer->{ok};
	return { count => $answer->{tag} =~ /(\d+)$/ ? $1 : 0 };
}

# An error comes from the statement as it was written.  If there is none, that is undone, and the
# statement runs again with exact() around each column that the hub gives a type.
sub _query_for_hub
{
	my ($self, $step) = @_;
	my @types = @{ $step->{columns} };

	$self->_send('SAVEPOINT trial');
	my $answer = $self->_send_for_hub($step, $step->{sql});
	return $self->_error_for_hub($step, $answer) unless $answer->{ok};

	$self->connection->sql('ROLLBACK TO trial; RELEASE trial');
	$answer = $self->_send_for_hub($step, $step->{exact_sql});
	die "$step->{exact_sql}: $answer->{message}\n" unless $answer->{ok};
	for my $row (@{ $answer->{values} })
	{
		$_ = $self->unescape($_) for @$row[ grep { $types[$_] } 0 .. $#types ];
	}
	return { rows => $self->rows($answer->{values}) };
}

sub execute
{
	my ($self, $step) = @_;
	return $self->in_some_transaction(
		sub { $self->_like_hub ? $self->_execute_for_hub($step) : $self->_as_library($step) });
}

sub query
{
	my ($self, $step) = @_;
	return $self->in_some_transaction(
		sub { $self->_like_hub ? $self->_query_for_hub($step) : $self->_as_library($step) });
}

1;
