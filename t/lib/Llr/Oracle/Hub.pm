# Runs a session on a hub, which reaches the node by llr.exec(), llr.query() and foreign tables.
#
# Options:
#   hub            the hub's name in the site
#   shows_rows     the rows of the hub's own statements are part of the answer
#   can_scan       the node has foreign tables, for the step "scan" to read
package Llr::Oracle::Hub;

use strict;
use warnings;

use parent 'Llr::Oracle::Player';

use Encode              qw(from_to);
use Llr::Oracle::Values qw(literal);

my %CHARSETS = (LATIN1 => 'iso-8859-1', WIN1252 => 'cp1252');

# I, T or E, as in Llr::Connection.
sub status
{
	my ($self) = @_;
	return $self->{status} // 'I';
}

# The SQL is in ASCII.  An error is turned into UTF-8, whatever the session's client_encoding is.
sub _send
{
	my ($self, $sql) = @_;
	my $connection = $self->{connection} //= $self->log_in($self->{hub});
	my $charset    = $CHARSETS{ $connection->reported('client_encoding') };

	$self->record("$sql;");
	my $answer = $connection->query($sql);
	$self->{status} = $answer->{status};
	from_to($_, $charset, 'UTF-8') for $charset ? values %{ $answer->{fields} // {} } : ();
	return $answer;
}

sub command
{
	my ($self, $sql) = @_;
	my $answer = $self->_send($sql);

	return $answer->{ok} ? {} : $self->error($answer->{fields});
}

sub begin    { my ($self) = @_; return $self->command('BEGIN') }
sub rollback { my ($self) = @_; return $self->command('ROLLBACK') }
sub discard  { my ($self) = @_; return $self->command('DISCARD ALL') }

sub savepoint   { my ($self, $step) = @_; return $self->command("SAVEPOINT $step->{name}") }
sub rollback_to { my ($self, $step) = @_; return $self->command("ROLLBACK TO $step->{name}") }
sub release     { my ($self, $step) = @_; return $self->command("RELEASE $step->{name}") }
sub everywhere  { my ($self, $step) = @_; return $self->command($step->{sql}) }

sub scan
{
	my ($self) = @_;
	return $self->{can_scan} ? $self->command('SELECT * FROM remote.seen LIMIT 3') : {};
}

sub elsewhere
{
	my ($self, $step) = @_;
	return $self->command("INSERT INTO public.elsewhere VALUES ($step->{id})");
}

sub commit
{
	my ($self) = @_;
	my $answer = $self->_send('COMMIT');

	return { outcome => $answer->{tag} eq 'COMMIT' ? 'committed' : 'rolled back' } if $answer->{ok};
	return {
		%{ $self->error($answer->{fields}) },
		outcome => $answer->{lost} ? 'unknown' : 'rolled back' };
}

sub veto
{
	my ($self, $step) = @_;
	my $answer = $self->execute($step);

	$answer = $self->command("SELECT llr.exec('other', " . literal($self->veto_sql) . ')')
	  unless $answer->{sqlstate};
	return { %$answer, %{ $self->rollback } } if $answer->{sqlstate};
	$answer = $self->commit;
	return { outcome => $answer->{outcome}, vetoed => $answer->{sqlstate} };
}

sub hub
{
	my ($self, $step) = @_;
	my $filter =
	  $step->{each_row} ? " WHERE llr.exec('node', " . literal($step->{each_row}) . ') >= 0' : '';
	my $answer = $self->_send($step->{sql} . $filter);

	return $self->error($answer->{fields}) unless $answer->{ok};
	return $self->{shows_rows}
	  ? { tag => $answer->{tag}, rows => $self->rows($answer->{values}) }
	  : {};
}

sub _arguments
{
	my ($step) = @_;
	my @values = @{ $step->{parameters} // [] };

	# A call whose parameters are all strings casts them to text, so one more keeps their types.
	my @other = (grep { $_->{type} =~ /"(?:bpchar|name|varchar)"$/ } @values) ? 'NULL::int4' : ();
	return join ', ', q{'node'}, literal($step->{sql}), (map { $_->{expression} } @values), @other;
}

sub execute
{
	my ($self, $step) = @_;
	my $answer = $self->_send('SELECT llr.exec(' . _arguments($step) . ')');

	return $answer->{ok} ? { count => $answer->{rows} } : $self->error($answer->{fields});
}

sub query
{
	my ($self, $step) = @_;
	my @types   = @{ $step->{columns} };
	my $exact   = join ', ', map { "public.exact(c$_)" } 0 .. $#types;
	my $columns = join ', ', map { "c$_ " . ($types[$_] // 'text') } 0 .. $#types;
	my $answer =
	  $self->_send("SELECT $exact FROM llr.query(" . _arguments($step) . ") AS t ($columns)");

	return $self->error($answer->{fields}) unless $answer->{ok};
	return {
		rows => $self->rows(
			[
				map {
					[ map { $self->unescape($_) } @$_ ]
				} @{ $answer->{values} } ]) };
}

1;
