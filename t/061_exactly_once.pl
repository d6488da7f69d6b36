# examples/place_order.py queues one job for each order, whatever is lost or killed on the way.
# Needs: python
use strict;
use warnings;

use Llr::Child;
use Llr::Clients qw(python require_drivers url);
use Llr::Command qw(run_program);
use Llr::Test    qw(:all);
use Test::More;

require_drivers(qw(psycopg));

my $alpha = Llr::Server->launch(
	'alpha',
	shared_preload_libraries => 'llr',
	'llr.recovery_interval'  => '50ms');
my $beta  = Llr::Server->launch('beta');
my $nodes = Llr::Nodes->new([ orders => $alpha, queue => $beta ], relayed => [qw(orders queue)]);
my @place = python('examples/place_order.py');
my $count = 0;

local $ENV{ORDERS_URL} = url($nodes, 'orders');

$nodes->sql('orders',
	q{CREATE TABLE purchase (id text PRIMARY KEY, item text NOT NULL CHECK (item <> ''))});
$nodes->sql('queue',
	'CREATE TABLE job (id bigint GENERATED ALWAYS AS IDENTITY, purchase text NOT NULL)');

# Every message of an attempt, in order.
my @STEPS = (
	[ orders => 'INSERT INTO purchase' ],
	[ orders => 'llr.exec' ],
	[ queue  => 'INSERT INTO job' ],
	[ orders => '^COMMIT' ],
	[ queue  => 'PREPARE TRANSACTION' ],
	[ queue  => 'COMMIT PREPARED' ]);

sub place
{
	my @arguments = @_;
	my $result    = run_program(@place, @arguments);

	return "$result->{status} $result->{stdout}";
}

# The numbers of orders and of jobs, once nothing more can happen.
sub stored
{
	my ($id) = @_;

	$nodes->wait_until_idle($_) for $nodes->names;
	wait_until('the resolver has finished', sub { !$nodes->prepared });
	return join ' ', $nodes->sql('orders', "SELECT count(*) FROM purchase WHERE id = \$\$$id\$\$"),
	  $nodes->sql('queue', "SELECT count(*) FROM job WHERE purchase = \$\$$id\$\$");
}

sub is_placed_once
{
	my ($id, $description) = @_;
	return is(place($id, 'book') . stored($id), "0 placed\n1 1", $description);
}

sub kill_backend
{
	my $offset = -s $alpha->logfile;

	kill 'KILL',
	  $nodes->sql('orders', q{SELECT pid FROM pg_stat_activity WHERE application_name = 'shop'});
	$alpha->wait_for_log(qr/ready to accept connections/, $offset);
	return;
}

is_placed_once(q{o'neil; --}, 'an order has its job');
is_placed_once(q{o'neil; --}, 'placing it again adds none');
is(place('empty', '') . stored('empty'), "1 refused\n0 0", 'a refused order has none');

for my $step (@STEPS)
{
	my ($node, $pattern) = @$step;

	for my $action (qw(lose_request lose_reply))
	{
		my $fault = $nodes->relay($node)->fault($action => qr/$pattern/);

		is_placed_once(++$count, "$action at $pattern");
		ok($fault->struck, 'the message was lost');
	}

	my $fault = $nodes->relay($node)->fault(hold_reply => qr/$pattern/);
	my $child = Llr::Child->new(@place, ++$count, 'book');
	$fault->reached;
	$child->stop;
	$fault->release;
	like(stored($count), qr/^(\d) \1$/, "killed at $pattern, it leaves both or neither");
	is_placed_once($count, 'and a second run leaves one of each');
}

for my $case ([ hold_reply => 'PREPARE TRANSACTION' ], [ hold_request => 'COMMIT PREPARED' ])
{
	my ($action, $pattern) = @$case;
	my $fault = $nodes->relay('queue')->fault($action => qr/$pattern/);
	my $child = Llr::Child->new('env', 'PGAPPNAME=shop', @place, ++$count, 'book');

	$fault->reached;
	kill_backend();
	$nodes->relay('queue')->cut;
	$child->read_line;
	is_placed_once($count, "the last resource crashes at $pattern");
}

$nodes->relay('orders')->refuse;
like(place('later', 'book'), qr/^3 unknown/, 'it gives up on a server that stays away');

done_testing();
