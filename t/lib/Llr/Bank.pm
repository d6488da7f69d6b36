# Transfers between nodes that keep running while a test looks at the books.  Each node has a table
# account(id, balance), and all balances add up to 0.
#
#   my $bank = Llr::Bank->new($nodes);
#   $bank->transfer(orders => 'billing');     # pgbench on orders, through llr.exec()
#   ...
#   $bank->stop;
package Llr::Bank;

use strict;
use warnings;

use IPC::Run ();

sub new
{
	my ($class, $nodes) = @_;

	$nodes->sql($_, 'CREATE TABLE account AS SELECT generate_series(1, 100) AS id, 0 AS balance')
	  for $nodes->names;
	return bless { nodes => $nodes, loads => [] }, $class;
}

sub transfer
{
	my ($self, $from, $to) = @_;
	my $nodes  = $self->{nodes};
	my $script = $nodes->write_file(
		"\\set id random(1, 50)\nBEGIN;\nUPDATE account SET balance = balance - 1 WHERE id = :id;\n"
		  . "SELECT llr.exec('$to', 'UPDATE account SET balance = balance + 1 WHERE id = \$1', :id + 50);\n"
		  . "COMMIT;\n");
	my $count  = 'SELECT sum(balance) FROM account WHERE id <= 50';
	my $before = $nodes->sql($from, $count);

	push @{ $self->{loads} },
	  IPC::Run::start(
		[
			qw(pgbench --no-vacuum --client=3 --time=300), "--file=$script", $nodes->conninfo($from)
		],
		'>',
		\$self->{output},
		'2>&1');
	$nodes->wait_for($from, "SELECT ($count) < $before");
	return;
}

sub stop
{
	my ($self) = @_;

	$_->kill_kill for splice @{ $self->{loads} };
	return;
}

sub DESTROY
{
	my ($self) = @_;

	local $? = $?;
	return $self->stop;
}

1;
