# The reference for foreign tables: a hub with postgres_fdw and no llr.  What llr.exec() and
# llr.query() would run goes to a direct connection, whose transactions follow the hub's.
package Llr::Oracle::Stock;

use strict;
use warnings;

use parent 'Llr::Oracle::Hub';

use Llr::Oracle::Direct;

sub _direct
{
	my ($self) = @_;
	return $self->{direct} //= Llr::Oracle::Direct->new(site => $self->{site}, like => 'hub');
}

sub play
{
	my ($self, $step) = @_;
	my $answer = $self->SUPER::play($step);
	my $kind   = $step->{kind};

	if ($kind eq 'commit')
	{
		$self->_direct->play({ kind => $answer->{outcome} eq 'committed' ? 'commit' : 'rollback' });
	}
	elsif ($kind =~ /^(?:begin|rollback|savepoint|rollback_to|release|everywhere|discard)$/
		&& !$answer->{sqlstate})
	{
		$self->_direct->play($step);
	}
	return $answer;
}

# postgres_fdw passes on none of the names in an error, while llr does at a commit.  And only
# postgres_fdw adds its own COMMIT to the context.
sub error
{
	my ($self, $fields) = @_;
	my $error = $self->SUPER::error($fields);

	return $error unless ($error->{context} // '') =~ /remote SQL command: COMMIT TRANSACTION$/;
	$error->{context} =~ s/\n?remote SQL command: COMMIT TRANSACTION$//;
	delete $error->{context} if $error->{context} eq '';
	return { %$error, unknown => [qw(schema table column datatype constraint)] };
}

sub hub
{
	my ($self, $step) = @_;
	my $answer = $self->SUPER::hub({ sql => $step->{sql} });

	$self->_direct->execute({ sql => $step->{each_row} })
	  if $step->{each_row} && !$answer->{sqlstate};
	return $answer;
}

# An error on either connection fails the transaction of both.
sub _on_node
{
	my ($self, $step) = @_;

	return { sqlstate => '25P02' } if $self->status eq 'E';
	my $answer = $self->_direct->play($step);
	$self->command('SELECT 1 / 0') if $answer->{sqlstate};
	return $answer;
}

sub execute { my ($self, $step) = @_; return $self->_on_node($step) }
sub query   { my ($self, $step) = @_; return $self->_on_node($step) }

sub reconnect
{
	my ($self) = @_;

	$self->{site}->disconnect('node', $self->_direct->connection->pid);
	return {};
}

1;
