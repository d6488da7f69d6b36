# One way to run the steps of Llr::Oracle::Session.  A subclass has a method for each kind of step.
#
# A step's answer is a flat hash of strings, in the same form for every player: rows, count or tag
# after a success, the fields of an error by their names, and the outcome of a commit.
package Llr::Oracle::Player;

use strict;
use warnings;

my %FIELDS = (
	C => 'sqlstate',
	M => 'message',
	D => 'detail',
	H => 'hint',
	s => 'schema',
	t => 'table',
	c => 'column',
	d => 'datatype',
	n => 'constraint',
	W => 'context',
	P => 'position',
	p => 'internal_position',
	q => 'internal_query');

# Takes site, and partner: the database that the step "elsewhere" writes to, if there is one.
sub new
{
	my ($class, %options) = @_;
	return bless { %options, script => [] }, $class;
}

sub play
{
	my ($self, $step) = @_;
	my $method = $step->{kind};

	return $self->$method($step);
}

# These steps mean nothing where there is no hub.
sub hub  { return {} }
sub scan { return {} }

# What has been run so far, in a form that a person can run again.
sub script
{
	my ($self) = @_;
	return @{ $self->{script} };
}

sub record
{
	my ($self, $line) = @_;
	push @{ $self->{script} }, $line;
	return;
}

sub preset
{
	my ($self, $step) = @_;
	my $database = $step->{place} eq 'hub' ? $self->{hub} : 'node';

	$self->record($self->{site}->set_default($database, $step) . ';  -- before connecting')
	  if $database;
	return {};
}

sub reconnect
{
	my ($self) = @_;

	$self->record('-- pg_terminate_backend() ends the session on the node');
	$self->{site}->disconnect('node');
	return {};
}

sub contents
{
	my ($self) = @_;
	return $self->{site}->contents($self->{partner} // 'node');
}

# A connection as "app".
sub log_in
{
	my ($self, $database, %options) = @_;
	return $self->{site}->connection($database, user => 'app', %options);
}

# Takes an error's fields by their codes.
sub error
{
	my ($self, $fields) = @_;
	my %error = map { $FIELDS{$_} => $fields->{$_} } grep { defined $fields->{$_} } keys %FIELDS;

	return { sqlstate => 'none', message => 'the connection was lost' } unless %error;

	# Whoever first sees that the transaction has failed says so, in its own words.
	return { sqlstate => '25P02' } if $error{sqlstate} eq '25P02';
	$error{message} =~ s/^(?:could not [a-z ]+ on )?node "\w+": //;

	# PL/pgSQL spells a function's name once, under the settings of the backend's first call.  So
	# the spelling changes with a new connection.
	$error{context} =~ s{^PL/pgSQL function \K(\S+)}{$1 =~ tr/"//dr =~ s/^public\.//r}gme
	  if $error{context};

	# A hub sends SET CONSTRAINTS with names in a DO block, which adds its own lines.
	$error{context} =~ s/\n?SQL statement "SET CONSTRAINTS .*//s if $error{context};
	delete $error{context} unless length $error{context};
	return \%error;
}

sub rows
{
	my ($self, $values) = @_;
	return join "\n", map {
		join ' | ',
		  map { defined ? "<$_>" : 'NULL' }
		  @$_
	} @{ $values // [] };
}

# Undo the escapes of exact().
sub unescape
{
	my ($self, $text) = @_;
	return defined $text ? $text =~ s/\\(\\|[0-7]{3})/$1 eq '\\' ? $1 : chr oct $1/ger : undef;
}

# The SQL of a step with a cast on each parameter, and their text, as libpq is given them.
sub with_text_parameters
{
	my ($self, $step) = @_;
	my @values = @{ $step->{parameters} // [] };

	return $step->{sql} unless @values;
	return ($step->{sql} =~ s/\$(\d+)/\$${1}::$values[$1 - 1]{type}/gr, map { $_->{text} } @values);
}

# The SQL that makes another node fail the commit, after the node has prepared if it is going to.
sub veto_sql
{
	my ($self) = @_;
	my $database =
	  $self->{site}->last_resource eq 'node' ? 'NULL' : "'" . $self->{site}->dbname('node') . "'";

	return "SET CONSTRAINTS ALL DEFERRED; INSERT INTO public.veto VALUES ($database)";
}

# Run a function in the transaction that is open, or else in one of its own.
sub in_some_transaction
{
	my ($self, $work) = @_;

	return $work->() if $self->in_transaction;
	$self->begin;
	my $answer = $work->();
	my $ending = $answer->{sqlstate} ? $self->rollback : $self->commit;

	delete $ending->{outcome};
	return %$ending ? $ending : $answer;
}

1;
