# Every wait ends when packets vanish with no word from the other side, with the default settings.
# A wait for a server that is alive does not, even if the server reads nothing for as long.
# The test runs in a network namespace of its own, and takes 127.0.0.1 away from its loopback.
# Needs: iproute2
use strict;
use warnings;

use Llr::Namespace;

use Llr::Failover;
use Llr::MixedNodes;
use Llr::Running;
use Llr::Test qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

# A second address of the namespace's own, which stays.
my $LASTING_ADDRESS = '192.0.2.1';

system_or_bail(qw(ip address add), "$LASTING_ADDRESS/32", qw(dev lo));

# The test's own queries use Unix-domain sockets.
my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch(
	'beta',
	listen_addresses => "127.0.0.1,$LASTING_ADDRESS",
	log_statement    => 'none');
my (%statement, %vote, %phase_two);

$beta->append_conf('pg_hba.conf', "host all all $LASTING_ADDRESS/32 trust");
$beta->reload_with();

# Have the command and a backend send billing, at this address, far more than the sockets hold,
# while the server waits for a lock.  Returns the two, and the connection that holds the lock.
sub blocked_senders
{
	my ($address) = @_;
	my $nodes     = Llr::MixedNodes->new([ orders => $alpha, billing => $beta ]);
	my $holder    = $nodes->connection('billing');
	my $conninfo  = $nodes->conninfo('billing') . " host=$address";

	$nodes->set_line(billing => $conninfo);
	my $config = $nodes->config(lock_timeout => 0);

	# COPY reads no more while a trigger runs.
	$holder->sql(
		q{CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql
			AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN NULL; END';
		CREATE TRIGGER stall BEFORE INSERT ON item FOR EACH ROW EXECUTE FUNCTION stall();
		SELECT pg_advisory_lock(1)});
	my $rows    = ("1\t" . 'x' x 1000 . "\n") x 12_000;
	my $script  = $nodes->write_file("\\node billing\nCOPY item FROM stdin;\n$rows\\.\n");
	my $command = Llr::Running->start($config, 'run', $script);

	$nodes->sql('orders', "SELECT llr.add_node('billing', '$conninfo')");
	my $backend = backend($nodes, lock_timeout => 0);
	$backend->start(
		execute => 'orders',
		q{SELECT llr.exec('billing',
		format('INSERT INTO item VALUES (1); SELECT length(%L)', repeat('x', 12000000)))});
	$nodes->wait_for(
		'billing', q{SELECT count(*) FROM pg_stat_activity
		WHERE datname = current_database() AND wait_event = 'advisory'}, 2);
	return { command => $command, backend => $backend, holder => $holder };
}

# These come first, so that they have waited longest when the others give up.
my $alive = blocked_senders($LASTING_ADDRESS);

sub working
{
	my ($kind)      = @_;
	my $nodes       = Llr::Failover->pair($alpha, $beta);
	my $coordinator = $kind->new($nodes);

	$coordinator->begin_and_insert(1, $nodes->names);
	return [ $nodes, $coordinator ];
}

with_each_coordinator 'before the silence' => sub {
	my ($kind) = @_;

	$_->{$kind} = working($kind) for \%statement, \%vote, \%phase_two;
	ok($phase_two{$kind}[1]->call('prepare')->{ok}, 'one transaction prepares');

	# This request is acknowledged, so only keepalives can end the wait for its answer.
	my ($nodes, $coordinator) = @{ $statement{$kind} };
	my $fault = $nodes->relay('billing')->fault(hold_reply => qr/SELECT 'unanswered'/);
	$coordinator->start(execute => 'billing', q{SELECT 'unanswered'});
	$fault->reached;
};

my $decider = Llr::Nodes->new([ orders => $alpha, billing => $beta ], relayed => ['orders']);
my $session = library($decider);

$session->begin_and_insert(1, $decider->names);
$session->must('prepare');

# These come last, since the kernel probes a closed window ever more seldom.
my $gone = blocked_senders('127.0.0.1');

system_or_bail(qw(ip address delete 127.0.0.1/8 dev lo));
$_->[1]->start('commit') for values %vote, values %phase_two;
$session->start('commit');

with_each_coordinator 'in the silence' => sub {
	my ($kind) = @_;

	fails_with($statement{$kind}[1]->finish, '08006', 'a statement fails');
	is($vote{$kind}[1]->finish->{outcome}, 'rolled back', 'a vote that never comes is a no');

	my $answer = $phase_two{$kind}[1]->finish;
	is($answer->{outcome}, 'committed', 'a decided transaction commits');
	like(
		$answer->{message} . $answer->{reports},
		qr/"billing" has not finished/,
		'and says what is left');
};

is($session->finish->{outcome}, 'unknown', 'library: an unanswered decision is unknown');

subtest 'a server vanishes while it reads nothing' => sub {
	is($gone->{command}->exit_status, 1, 'a COPY fails');
	like($gone->{command}->stderr, qr/"billing".*acknowledged nothing/s, 'and says why');
	like(
		$gone->{backend}->finish->{message},
		qr/"billing".*acknowledged nothing/s,
		'as does a backend');
};

subtest 'a server has read nothing for as long, and is alive' => sub {
	$alive->{holder}->sql('SELECT pg_advisory_unlock(1)');
	is($alive->{command}->exit_status,       0, 'a COPY goes on') or diag $alive->{command}->stderr;
	is($alive->{backend}->finish->{message}, '', 'as does a backend');
};

system_or_bail(qw(ip address add 127.0.0.1/8 dev lo));

with_each_coordinator 'afterwards' => sub {
	my ($kind)  = @_;
	my ($nodes) = @{ $phase_two{$kind} };

	ok($nodes->recover($kind)->{ok}, 'recovery succeeds');
	is_settled($nodes, 1, 'orders billing', 'both rows are there');
};

done_testing();
