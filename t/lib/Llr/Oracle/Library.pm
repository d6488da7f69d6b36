# Runs a session through libllr.  The option "config" is the path of its configuration.
package Llr::Oracle::Library;

use strict;
use warnings;

use parent 'Llr::Oracle::Player';

use Llr::Coordinator::Library;

sub in_transaction
{
	my ($self) = @_;
	return $self->{in_transaction};
}

sub _call
{
	my ($self, $request, @arguments) = @_;
	my $function = $request ne 'in_full' ? $request : @arguments > 2 ? 'exec_params' : 'exec';

	$self->{driver} //= Llr::Coordinator::Library->new($self->{site}, config => $self->{config});
	$self->record(
		"llr_$function("
		  . join(', ',
			map { defined ? '"' . s/(["\\])/\\$1/gr =~ s/\n/\\n/gr . '"' : 'NULL' } @arguments)
		  . ');');
	return $self->{driver}->call($request, @arguments);
}

sub _fields
{
	my ($answer) = @_;
	return { map { /^field_(.)$/ ? ($1 => $answer->{$_}) : () } keys %$answer };
}

# What llr_error_field() says.  A failed result must say the same, but for its position, which
# counts from the start of one statement of the string.
sub _failure
{
	my ($self, $answer) = @_;
	my $error = $self->error(
		{ %{ _fields($self->{driver}->call('error_fields')) }, C => $answer->{sqlstate} });

	return $error unless $answer->{field_C};
	my $of_result = $self->error(_fields($answer));
	for my $name (grep { $_ ne 'position' } keys %$of_result)
	{
		$error->{"$name of the result"} = $of_result->{$name}
		  if $of_result->{$name} ne ($error->{$name} // '');
	}
	return $error;
}

sub _command
{
	my ($self, @request) = @_;
	my $answer = $self->_call(@request);

	return $answer->{ok} ? {} : $self->_failure($answer);
}

sub savepoint   { my ($self, $step) = @_; return $self->_command(savepoint   => $step->{name}) }
sub rollback_to { my ($self, $step) = @_; return $self->_command(rollback_to => $step->{name}) }
sub release     { my ($self, $step) = @_; return $self->_command(release     => $step->{name}) }

sub begin
{
	my ($self) = @_;

	$self->{in_transaction} = 1;
	return $self->_command('begin');
}

sub rollback
{
	my ($self) = @_;

	$self->{in_transaction} = 0;
	return $self->_command('rollback');
}

# Where COMMIT only answers ROLLBACK, llr_commit() repeats the error that failed the transaction.
sub commit
{
	my ($self, $step) = @_;
	my $answer = $self->_call('commit');
	my $error  = $answer->{ok} || $step->{after_failure} ? {} : $self->_failure($answer);

	$self->{in_transaction} = 0;
	return { %$error, outcome => $answer->{outcome} };
}

sub veto
{
	my ($self, $step) = @_;
	my $answer = $self->execute($step);

	return { %$answer, %{ $self->rollback } } if $answer->{sqlstate};
	return { outcome => 'rolled back', %{ $self->rollback } } unless $self->{partner};
	$answer = $self->_command(in_full => other => $self->veto_sql);
	return $answer if $answer->{sqlstate};
	$answer = $self->commit;
	return { outcome => $answer->{outcome}, vetoed => $answer->{sqlstate} };
}

# A pool of libllr's sessions has no other way to reset one.
sub discard
{
	my ($self) = @_;

	$self->_call('close');
	return $self->_command('open');
}

sub elsewhere
{
	my ($self, $step) = @_;

	return {} unless $self->{partner};
	return $self->_command(
		in_full => $self->{partner},
		"INSERT INTO public.elsewhere VALUES ($step->{id})");
}

sub everywhere
{
	my ($self, $step) = @_;
	return $self->in_some_transaction(sub { $self->_command(in_full => node => $step->{sql}) });
}

sub _run
{
	my ($self, $step) = @_;
	my $answer = $self->_call(in_full => node => $self->with_text_parameters($step));

	return $self->_failure($answer) unless $answer->{ok};
	return { tag => $answer->{tag}, rows => $self->rows($answer->{values}) };
}

sub execute
{
	my ($self, $step) = @_;
	return $self->in_some_transaction(sub { $self->_run($step) });
}

sub query
{
	my ($self, $step) = @_;
	return $self->execute($step);
}

1;
