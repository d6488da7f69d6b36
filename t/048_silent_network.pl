# Every wait ends when packets vanish with no word from the other side, with the default settings.
# The test runs in a network namespace of its own, and takes that namespace's loopback down.
# Needs: iproute2
use strict;
use warnings;

use Test::More;

BEGIN
{
	my @unshare = qw(unshare --net --map-current-user --keep-caps);
	my @up      = qw(ip link set lo up);

	# The argument is the namespace that we came from.
	my $namespace = readlink '/proc/self/ns/net';
	if (!@ARGV)
	{
		plan skip_all => 'this user cannot make a network namespace'
		  if !$namespace || system(@unshare, @up) != 0;
		exec @unshare, $^X, (map { "-I$_" } @INC), $0, $namespace;
	}
	BAIL_OUT('there is no namespace of our own') if $ARGV[0] eq $namespace || system(@up) != 0;
}

use Llr::Failover;
use Llr::Test qw(:all);
use PostgreSQL::Test::Utils;

# Only the relays use TCP.
my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');
my (%statement, %vote, %phase_two);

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

system_or_bail(qw(ip link set lo down));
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
system_or_bail(qw(ip link set lo up));

with_each_coordinator 'afterwards' => sub {
	my ($kind)  = @_;
	my ($nodes) = @{ $phase_two{$kind} };

	ok($nodes->recover($kind)->{ok}, 'recovery succeeds');
	is_settled($nodes, 1, 'orders billing', 'both rows are there');
};

done_testing();
