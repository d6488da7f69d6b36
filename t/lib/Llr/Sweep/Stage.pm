# The servers on which a sweep runs its cases, and the checks after each.  The last resource, orders,
# is on one server; billing and stock are on another.  Options are those of Llr::Nodes.
package Llr::Sweep::Stage;

use strict;
use warnings;

use Llr::Coordinator::Application;
use Llr::Coordinator::Library;
use Llr::Nodes;
use Llr::Server;
use Llr::Sweep::Paths qw(application_path);
use Llr::Wait         qw(wait_until);

# Small, so that recovery from a crash is quick.
my %SETTINGS = (
	autovacuum                => 'off',
	log_statement             => 'none',
	max_connections           => 20,
	max_prepared_transactions => 20,
	max_wal_senders           => 0,
	max_worker_processes      => 4,
	shared_buffers            => '4MB',
	'llr.retention'           => 0);

sub launch
{
	my (undef, $name) = @_;
	return Llr::Server->launch($name, %SETTINGS);
}

sub new
{
	my ($class, %options) = @_;
	my ($alpha, $beta)    = map { $class->launch($_) } qw(alpha beta);
	my $nodes = Llr::Nodes->new([ orders => $alpha, billing => $beta, stock => $beta ], %options);

	return bless { nodes => $nodes, last_id => 0 }, $class;
}

sub nodes
{
	my ($self) = @_;
	return $self->{nodes};
}

sub new_id
{
	my ($self) = @_;
	return ++$self->{last_id};
}

# As in Llr::Nodes, on a connection that is kept until a crash ends it.
sub sql
{
	my ($self, $node, $sql) = @_;
	my $kept   = $self->{connections}{$node};
	my $answer = $kept && $kept->query($sql);

	return $answer->{rows} if $answer && $answer->{ok};
	$self->{connections}{$node} = $self->nodes->connection($node, application_name => 'stage');
	return $self->{connections}{$node}->sql($sql);
}

# One node of each server sees all of it.
sub _on_each_server
{
	my ($self, $sql) = @_;
	return map { split /\n/, $self->sql($_, $sql) } qw(orders billing);
}

sub prepared
{
	my ($self) = @_;
	return $self->_on_each_server('SELECT gid FROM pg_prepared_xacts');
}

# Whether any connection but the stage's own is open.
sub others
{
	my ($self) = @_;
	my @pids = $self->_on_each_server(
		q{SELECT pid FROM pg_stat_activity
		WHERE backend_type = 'client backend' AND application_name <> 'stage'});

	return scalar @pids;
}

sub holders
{
	my ($self, $id) = @_;
	return join ' ',
	  grep { $self->sql($_, "SELECT count(*) FROM item WHERE id = $id") } $self->nodes->names;
}

# One pass, by each resolver in turn.
sub recover
{
	my ($self) = @_;

	return $self->nodes->sql('orders', 'SELECT llr.recover()') if $self->{passes}++ % 2;
	$self->{config} //= $self->nodes->config;
	return Llr::Coordinator::Library->new($self->nodes, config => $self->{config})->call('recover');
}

# Once the coordinators have gone, nothing more can arrive, and one pass has to finish everything.
# Returns what is wrong.
sub settle
{
	my ($self) = @_;

	wait_until('the coordinators have gone', sub { !$self->others });
	return unless $self->prepared;
	$self->recover;
	return map { "$_ stays prepared" } $self->prepared;
}

# What is wrong with how a settled item ended, given its writers and what was said of it.
sub judge
{
	my ($self, $id, $writers, @said) = @_;
	my $holders = $self->holders($id);
	my %truth   = (committed => $writers, 'rolled back' => '');

	return "item $id is on \"$holders\" only" if $holders ne '' && $holders ne $writers;
	return map { "item $id is on \"$holders\", but was called $_" }
	  grep { ($truth{$_} // $holders) ne $holders } @said;
}

# ---- Work for recovery ----

# Have an application bring an item as far as the request of this name, and hang up.
sub abandon_at
{
	my ($self, $id, $name) = @_;
	my $application = Llr::Coordinator::Application->new($self->nodes);

	for my $request (@{ application_path('billing')->{requests}->($id) })
	{
		last if $request->[0] eq $name;
		$application->must(@$request);
	}
	return;
}

# Leave a record to collect, a branch to commit and one to roll back.  Returns a function that
# settles them, and returns what is wrong.
sub leave_work
{
	my ($self) = @_;
	my ($finished, $decided, $orphaned) = map { $self->new_id } 1 .. 3;
	my $open = q{SELECT count(*) FROM pg_stat_activity WHERE state = 'idle in transaction'};

	$self->abandon_at($finished, 'the end');
	$self->abandon_at($decided,  'finish');
	$self->abandon_at($orphaned, 'commit');
	wait_until('the orphan is aborted', sub { !$self->sql('orders', $open) });

	return sub {
		my @problems = $self->settle;

		$self->recover if $self->sql('orders', 'TABLE llr.log');
		return (
			@problems,
			(map { $self->judge($_, 'orders billing', 'committed') } $finished, $decided),
			$self->judge($orphaned, 'orders billing', 'rolled back'),
			map { "$_ is left" } split /\n/,
			$self->sql('orders', 'SELECT gid FROM llr.log UNION SELECT branch FROM llr.heuristics')
		);
	};
}

1;
