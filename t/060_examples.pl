# Each transfer in examples/, through its real driver, tells the truth about all three outcomes.
# Needs: java node python
use strict;
use warnings;

use Llr::Clients qw(java node python require_drivers url);
use Llr::Command qw(run_program source_path);
use Llr::Running;
use Llr::Test qw(:all);
use Test::More;

require_drivers(qw(jdbc pg psycopg));

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');
my $nodes =
  Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => [qw(orders billing)]);
my ($orders, $billing) = map { $nodes->relay($_) } $nodes->names;

local $ENV{ORDERS_URL}  = url($nodes, 'orders');
local $ENV{BILLING_URL} = url($nodes, 'billing');
local $ENV{LLR_CONFIG}  = $nodes->config(finish_timeout => '1s');

my $DECISION = qr/\bCOMMIT\b(?! PREPARED)|llr\.commit\(/;

# A balance of 13 fails only at PREPARE or COMMIT.  Account 2 is on orders alone.
$nodes->sql(
	$_, q{CREATE TABLE account (id int PRIMARY KEY, balance int);
	INSERT INTO account VALUES (1, 0);
	CREATE FUNCTION object() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN RAISE 'unlucky'; END$$;
	CREATE CONSTRAINT TRIGGER object AFTER UPDATE ON account INITIALLY DEFERRED
		FOR EACH ROW WHEN (NEW.balance = 13) EXECUTE FUNCTION object()}) for $nodes->names;
$nodes->sql('orders', 'INSERT INTO account VALUES (2, 0)');

sub set_balances
{
	my @balances = @_;

	$nodes->sql($_, 'UPDATE account SET balance = ' . shift @balances) for $nodes->names;
	return;
}

# The balances of account 1, and the number of branches that are prepared.
sub books
{
	my @balances =
	  map { $nodes->sql($_, 'SELECT balance FROM account WHERE id = 1') } $nodes->names;
	return "@balances, " . $nodes->prepared . ' prepared';
}

sub recovered_books
{
	$nodes->wait_until_idle($_) for $nodes->names;
	$nodes->sql('orders', 'SELECT llr.recover()');
	return books();
}

sub ends_as
{
	my ($command, $status, $outcome, $description) = @_;
	my $result = run_program(@$command);

	is("$result->{status} $result->{stdout}", "$status $outcome\n", $description)
	  or diag $result->{stderr};
	return $result->{stderr};
}

sub check_plain_endings
{
	my ($transfer) = @_;

	set_balances(100, 100);
	ends_as($transfer->(1), 0, 'committed', 'a transfer commits');
	is(books(), '70 130, 0 prepared', 'and is finished on both nodes');

	ends_as($transfer->(2), 1, 'rolled back', 'one to a missing account rolls back');
	is($nodes->sql('orders', 'SELECT balance FROM account WHERE id = 2'), 100, 'on orders too');

	for
	  my $case ([ 'billing refuses to prepare', 100, -17 ], [ 'orders refuses to commit', 43, 100 ])
	{
		my ($description, @balances) = @$case;

		set_balances(@balances);
		like(ends_as($transfer->(1), 1, 'rolled back', $description),
			qr/unlucky/, 'with its reason');
		is(books(), "@balances, 0 prepared", 'and nothing is left');
	}
	return;
}

sub check_lost_messages
{
	my ($transfer) = @_;

	for my $case (
		[ $billing, lose_reply   => qr/PREPARE TRANSACTION/, 1, 'rolled back', '100 100' ],
		[ $orders,  lose_request => $DECISION,               1, 'rolled back', '100 100' ],
		[ $orders,  lose_reply   => $DECISION,               0, 'committed',   '70 130' ],
		[ $billing, lose_request => qr/COMMIT PREPARED/,     0, 'committed',   '70 130' ])
	{
		my ($relay, $action, $pattern, $status, $outcome, $balances) = @$case;
		my $fault = $relay->fault($action => $pattern);

		set_balances(100, 100);
		ends_as($transfer->(1), $status, $outcome, "$action at $pattern: $outcome");
		ok($fault->struck, 'the message was lost');
		is(recovered_books(), "$balances, 0 prepared", 'the nodes agree');
	}
	return;
}

sub check_unknown
{
	my ($transfer) = @_;
	my $fault = $orders->fault(hold_reply => $DECISION);

	set_balances(100, 100);
	my $run = Llr::Running->new(@{ $transfer->(1) });
	$fault->reached;
	$orders->refuse;
	$orders->cut;
	my ($gid) = $run->read_line =~ /^unknown; ask later with: llr outcome (\w+)$/;
	is($run->exit_status, 3, 'with no way to ask, the outcome is unknown');

	$orders->point_at($alpha);
	is($nodes->llr('outcome', $gid // '')->{stdout}, "committed\n", 'the id tells it later');
	is(recovered_books(), '70 130, 0 prepared', 'the branch was left to recovery');
	return;
}

# Takes a function from an account to the command that moves 30 there.
sub check
{
	my ($name, $transfer) = @_;

	subtest $name => sub {
		$_->($transfer) for \&check_plain_endings, \&check_lost_messages, \&check_unknown;
	};
	return;
}

my %programs = (
	psql    => [ source_path('examples/transfer.sh') ],
	psycopg => [ python('examples/transfer.py') ],
	pg      => [ node('examples/transfer.js') ],
	JDBC    => [ java('examples/Transfer.java') ]);

for my $driver (sort keys %programs)
{
	for my $style (qw(exec branch))
	{
		check("$driver, $style", sub { [ @{ $programs{$driver} }, $style, $_[0], 30 ] });
	}
	is(run_program(@{ $programs{$driver} }, qw(other 1 30))->{status}, 2, "$driver: bad usage");
}
check('libllr',
	sub { [ source_path('build/examples/transfer'), orders => $_[0], billing => $_[0], 30 ] });

done_testing();
