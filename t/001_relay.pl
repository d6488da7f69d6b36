# The relay does what the other tests rely on it for.
use strict;
use warnings;

use Llr::Command qw(run_program);
use Llr::Test    qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');
my $nodes = Llr::Nodes->new([ orders => $alpha ], relayed => ['orders'], init => 0);
my $relay = $nodes->relay('orders');

# Connect through the relay, arm a fault, and send an insert that meets it.
sub insert_with_fault
{
	my ($action, $id) = @_;
	my $client = Llr::Connection->new($nodes->address('orders'));
	my $fault  = $relay->fault($action => qr/INSERT/);

	$client->start("INSERT INTO item VALUES ($id)");
	$fault->reached;
	return ($client, $fault);
}

subtest 'a held request' => sub {
	my ($client, $fault) = insert_with_fault(hold_request => 1);
	is($nodes->holders(1), '', 'has not run');
	$fault->release;
	is($client->answer->{tag}, 'INSERT 0 1', 'is answered after its release');
};

subtest 'a late request' => sub {
	my ($client, $fault) = insert_with_fault(late_request => 2);
	ok($client->answer->{lost}, 'costs the client its connection');
	is($nodes->holders(2), '', 'has not run');
	$fault->deliver;
	is($nodes->holders(2), 'orders', 'runs when it is delivered');
};

subtest 'a lost request' => sub {
	my ($client) = insert_with_fault(lose_request => 3);
	ok($client->answer->{lost}, 'costs the client its connection');
	is($nodes->holders(3), '', 'has not run');
};

subtest 'a held reply' => sub {
	my ($client, $fault) = insert_with_fault(hold_reply => 4);
	is($nodes->holders(4), 'orders', 'follows a request that has run');
	$fault->release;
	is($client->answer->{tag}, 'INSERT 0 1', 'arrives after its release');

	($client) = insert_with_fault(hold_reply => 5);
	$relay->cut;
	is($client->answer->{tag}, '', 'never arrives without one');
};

subtest 'a lost reply' => sub {
	my ($client) = insert_with_fault(lose_reply => 6);
	is_deeply([ @{ $client->answer }{qw(lost tag)} ], [ 1, '' ], 'tells the client nothing');
	is($nodes->holders(6), 'orders', 'follows a request that has run');
};

subtest 'the extended protocol' => sub {
	my $script = $nodes->write_file(
		"\\startpipeline\nSELECT 1;\nSELECT 2;\n\\endpipeline\nINSERT INTO item VALUES (:id);\n");
	my @pgbench = (qw(pgbench -n -t 1 -M extended -f), $script, $nodes->conninfo('orders'));

	$relay->forget;
	is(run_program(@pgbench, '-Did=7')->{status},   0, 'passes');
	is($relay->round_trips,                         2, 'takes one round trip for a pipeline');
	is(scalar $relay->requests(qr/INSERT.*\[7\]/s), 1, 'is logged with its parameters');

	$relay->fault(lose_reply => qr/SELECT|INSERT/, skip => 1);
	isnt(run_program(@pgbench, '-Did=8')->{status}, 0, 'meets faults');
	is($nodes->holders(8), 'orders', 'after the matches that they skip');
};

subtest 'new connections' => sub {
	my @address = ($nodes->address('orders'), dbname => 'postgres');

	$relay->refuse;
	my $client = eval { Llr::Connection->new(@address) };
	is($client, undef, 'can be refused');
	$relay->point_at($beta);
	is(Llr::Connection->new(@address)->sql('SHOW cluster_name'), 'beta',
		'can go to another server');
};

done_testing();
