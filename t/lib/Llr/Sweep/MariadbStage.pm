# An Llr::Sweep::Stage on which billing is MariaDB, and there is no stock.
package Llr::Sweep::MariadbStage;

use strict;
use warnings;

use parent 'Llr::Sweep::Stage';

use Llr::Coordinator::Library;
use Llr::Mariadb;
use Llr::MixedNodes;
use Llr::Wait qw(wait_until);

sub new
{
	my ($class) = @_;
	my $nodes = Llr::MixedNodes->new(
		[ orders => $class->launch('alpha'), billing => Llr::Mariadb->launch('gamma') ],
		relayed => [qw(orders billing)]);

	# MariaDB wants a value for every column.
	$nodes->sql('billing', 'ALTER TABLE item DROP note');
	return bless { nodes => $nodes, last_id => 0 }, $class;
}

sub prepared
{
	my ($self) = @_;
	return $self->sql('billing', 'XA RECOVER') =~ /(llr1\w{60})/g;
}

# The resolver in the server cannot reach the node.
sub recover
{
	my ($self) = @_;

	$self->{config} //= $self->nodes->config;
	return Llr::Coordinator::Library->new($self->nodes, config => $self->{config})->call('recover');
}

sub others
{
	my ($self) = @_;

	return $self->sql(
		'orders', q{SELECT pid FROM pg_stat_activity
		WHERE backend_type = 'client backend' AND application_name <> 'stage'})
	  . $self->sql('billing',
		q{SELECT id FROM information_schema.processlist WHERE id <> connection_id() AND user = 'root'}
	  );
}

sub abandon_at
{
	my ($self, $id, $name) = @_;
	my $session = Llr::Coordinator::Library->new($self->nodes);
	my $relay   = $self->nodes->relay('billing');

	$session->begin_and_insert($id, qw(orders billing));
	return $session->must('commit') if $name eq 'the end';
	my $fault = $relay->fault(
		$name eq 'finish' ? (hold_request => qr/XA COMMIT/) : (hold_reply => qr/XA PREPARE/));
	$session->start('commit');
	$fault->reached;
	$session->crash;
	$relay->cut;
	wait_until('the coordinator has gone', sub { !$self->others });
	return;
}

1;
