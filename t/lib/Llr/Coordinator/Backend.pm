# The in-server coordinator, as an application with one connection to the last resource uses it.
# The setting "gids" has it ask llr.gid() before each commit, as one does to look an outcome up.
# Any other is the llr.* parameter of that name.
package Llr::Coordinator::Backend;

use strict;
use warnings;

use parent 'Llr::Coordinator';

use List::Util   qw(pairmap);
use Llr::Command qw(run_program);
use Llr::Connection;

my %SQL = (
	begin       => sub { join ' ', 'BEGIN', $_[0] ? "ISOLATION LEVEL $_[0]" : (), $_[1] // () },
	execute     => sub { "SELECT llr.exec('$_[0]', \$sql\$$_[1]\$sql\$)" },
	select      => sub { "SELECT * FROM llr.query('$_[0]', \$sql\$$_[1]\$sql\$) AS r (v text)" },
	savepoint   => sub { "SAVEPOINT $_[0]" },
	rollback_to => sub { "ROLLBACK TO $_[0]" },
	release     => sub { "RELEASE $_[0]" },
	prepare     => sub { 'SELECT llr.prepare()' },
	commit      => sub { 'COMMIT' },
	rollback    => sub { 'ROLLBACK' },
	lookup      => sub { "SELECT llr.outcome('$_[0]')" },
	recover     => sub { 'SELECT llr.recover()' });

sub name
{
	return 'backend';
}

sub new
{
	my ($class, $nodes, %settings) = @_;
	my $gids = delete $settings{gids};

	return bless { nodes => $nodes, gids => $gids, settings => \%settings, status => 'I' }, $class;
}

# Like an application, it connects again after losing its connection.
sub _connection
{
	my ($self) = @_;
	my $nodes = $self->{nodes};

	return $self->{connection} if $self->{connection};
	$self->{connection} = Llr::Connection->new($nodes->address($nodes->last_resource));
	$self->{connection}->sql("SET llr.$_ = '$self->{settings}{$_}'")
	  for sort keys %{ $self->{settings} };
	return $self->{connection};
}

sub pid
{
	my ($self) = @_;
	return $self->_connection->pid;
}

sub _sql
{
	my ($self, $request, @arguments) = @_;
	my $is_local =
	  $request =~ /^(?:execute|select)$/ && $arguments[0] eq $self->{nodes}->last_resource;

	return $is_local ? $arguments[1] : $SQL{$request}->(@arguments);
}

sub call
{
	my ($self, $request, @arguments) = @_;

	return $self->_repeat(@arguments)  if $request eq 'repeat';
	return $self->_threads(@arguments) if $request eq 'threads';
	return $self->SUPER::call($request, @arguments);
}

sub _transaction
{
	my ($self, @statements) = @_;
	return ('BEGIN', (pairmap { $self->_sql(execute => $a, $b) } @statements), 'COMMIT');
}

sub _repeat
{
	my ($self, $transactions, @statements) = @_;
	my $sql = join '; ', $self->_transaction(@statements);

	for my $committed (0 .. $transactions - 1)
	{
		my $answer = $self->_connection->query($sql);
		return { %$answer, ok => 0, committed => $committed }
		  if $answer->{tag} ne 'COMMIT' || $answer->{reports};
	}
	return { ok => 1, committed => $transactions };
}

sub _threads
{
	my ($self, $clients, $transactions, @statements) = @_;
	my $nodes  = $self->{nodes};
	my $script = $nodes->write_file(join '', map { "$_;\n" } $self->_transaction(@statements));
	my $result = run_program(
		qw(pgbench --no-vacuum --protocol=extended), "--client=$clients",
		"--transactions=$transactions",              "--file=$script",
		$nodes->conninfo($nodes->last_resource));
	my ($committed) =
	  $result->{stderr} eq '' ? $result->{stdout} =~ /actually processed: (\d+)/ : 0;

	return {
		ok        => $committed == $clients * $transactions,
		committed => $committed,
		message   => $result->{stderr} };
}

sub start
{
	my ($self, $request, @arguments) = @_;
	my $sql = $self->_sql($request, @arguments);

	$self->{request} = $request;
	$self->{gid}     = '';
	if ($request eq 'commit' && $self->{gids} && $self->{status} eq 'T')
	{
		$self->{gid} = $self->_connection->sql('SELECT llr.gid()');
	}
	print "# backend> $sql\n";
	$self->_connection->start($sql);
	return;
}

sub finish
{
	my ($self) = @_;
	my $answer = $self->_connection->answer;

	print "# backend< $_\t$answer->{$_}\n"
	  for grep { $answer->{$_} } qw(tag lost sqlstate message reports);
	$self->{status} = $answer->{status};
	delete $self->{connection} if $answer->{lost};

	return { %$answer, outcome => $answer->{rows} } if $self->{request} eq 'lookup';
	return $self->_after_recovery($answer)          if $self->{request} eq 'recover';
	return $answer unless $self->{request} eq 'commit';

	my $outcome =
		$answer->{lost}                             ? 'unknown'
	  : $answer->{ok} && $answer->{tag} eq 'COMMIT' ? 'committed'
	  :                                               'rolled back';
	return { %$answer, ok => $outcome eq 'committed', outcome => $outcome, gid => $self->{gid} };
}

# Tell the same as llr_recover(): whether all is well, and what is not.
sub _after_recovery
{
	my ($self, $answer) = @_;
	return $answer unless $answer->{ok};

	my $problems = $self->_connection->sql(
		q{SELECT concat_ws(' ', branch, node, action, reason) FROM llr.in_doubt
		UNION ALL SELECT concat_ws(' ', name, problem) FROM llr.nodes
			WHERE NOT reachable OR problem IS NOT NULL});
	print "# backend< problems\t$problems\n";
	return { %$answer, ok => $problems eq '', reports => $answer->{reports} . $problems };
}

sub cancel
{
	my ($self) = @_;
	$self->_connection->cancel;
	return;
}

# The backend is the coordinator.  Killing it makes the whole last resource restart.
sub crash
{
	my ($self) = @_;
	my $nodes  = $self->{nodes};
	my $server = $nodes->server($nodes->last_resource);
	my $offset = -s $server->logfile;

	kill 'KILL', $self->pid;
	delete $self->{connection};
	$server->wait_for_log(qr/ready to accept connections/, $offset);
	return;
}

1;
