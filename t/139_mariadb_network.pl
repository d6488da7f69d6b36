# A MariaDB node is reached at whichever of its host's addresses answers.  A wait for it ends if
# packets vanish, but not if the server is alive, even if it reads nothing for as long.
# Needs: mariadb iproute2
use strict;
use warnings;

use Llr::Namespace;

use Llr::BadHost;
use Llr::Command qw(run_program);
use Llr::Mariadb;
use Llr::MixedNodes;
use Llr::Test qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

# Addresses of the namespace's own.  The last is taken away later.
my ($LASTING, $FLEETING) = qw(192.0.2.1 192.0.2.2);
system_or_bail(qw(ip address add), "$_/32", qw(dev lo)) for $LASTING, $FLEETING;

my @listening = ("--bind-address=$LASTING,$FLEETING,127.0.0.9", '--skip-name-resolve');
my $alpha     = Llr::Server->launch('alpha');
my $maria     = Llr::Mariadb->launch_with_port('gamma', @listening);
my $stalled   = Llr::Mariadb->launch_with_port('delta', @listening);
my $nodes     = Llr::MixedNodes->new([ orders => $alpha, stock => $maria ]);
my $others    = Llr::MixedNodes->new([ orders => $alpha, stock => $stalled ]);
my $port      = $maria->port;

$_->sql('stock', 'CREATE USER shop; GRANT ALL ON *.* TO shop') for $nodes, $others;

sub address
{
	my ($among, $host) = @_;
	return "mariadb://shop\@$host:" . $among->server('stock')->port . '/' . $among->dbname('stock');
}

# ---- Long waits, which run while the addresses are tested ----

my $LARGE = q{LENGTH('} . 'x' x 2_000_000 . q{')};

sub begun
{
	my ($among, $host) = @_;
	my $session = $among->session_at(stock => address($among, $host), lock_timeout => 0);

	$session->must('begin');
	$session->must(execute => 'stock', 'SET innodb_lock_wait_timeout = 1000');
	return $session;
}

my $holder = $nodes->connection('stock');
$holder->sql('INSERT INTO item VALUES (1, NULL); BEGIN; DELETE FROM item');
my $locked = begun($nodes, $LASTING);
$locked->start(select => 'stock', "SELECT $LARGE FROM item FOR UPDATE");

# The stopped server's kernel fills its buffer, and then only answers probes.
my ($unread, $unanswered, $unsent) = map { begun($others, $_) } $LASTING, $FLEETING, $FLEETING;
kill 'STOP', $stalled->pid;
$unread->start(select => 'stock', "SELECT $LARGE");
$unanswered->start(select => 'stock', 'SELECT 1');

# The order matters: by the time these fail, a limit of the same length would have ended the others.
wait_until('the window has closed',
	sub { run_program(qw(ss -Htno dst), $LASTING)->{stdout} =~ /timer:\(persist/ });
system_or_bail(qw(ip address delete), "$FLEETING/32", qw(dev lo));
$unsent->start(select => 'stock', 'SELECT 1');

# ---- Several addresses ----

# Nothing listens on 127.0.0.2.
my %first = (dead => '127.0.0.2', dropping => '127.0.0.3', silent => '127.0.0.4');
my %bad   = map { $_ => Llr::BadHost->new($_, $first{$_}, $port) } qw(dropping silent);
my %files = (
	hosts           => join('', map { "$first{$_} $_.test\n127.0.0.9 $_.test\n" } keys %first),
	'nsswitch.conf' => "passwd: files\ngroup: files\nhosts: files\n",
	'host.conf'     => "multi on\n");

system_or_bail(qw(mount --bind), $nodes->write_file($files{$_}), "/etc/$_")
  for grep { -e "/etc/$_" } keys %files;

my $hasty = '?defaults-file=' . $nodes->write_file("[client]\nconnect-timeout = 3\n");

for my $manner (sort keys %first)
{
	subtest "the first address is $manner" => sub {
		my @client =
		  (qw(mariadb --no-defaults --skip-ssl --connect-timeout=3 -ushop -Ne), 'SELECT 7');

		like(run_program(qw(getent ahosts), "$manner.test")->{stdout},
			qr/\A\Q$first{$manner}/, 'it comes first');

		# The client gives up at an address that accepts the connection.
		is(run_program(@client, "-h$manner.test", "-P$port")->{stdout},
			"7\n", 'the client reaches the second')
		  if $manner ne 'silent';
		is($nodes->ask_at(stock => address($nodes, "$manner.test") . $hasty, 'SELECT 7'),
			7, 'llr reaches the second');
		like(
			$nodes->ask_at(
				stock => address($nodes, "$manner.test") . "$hasty&ssl=required",
				'SELECT 7'),
			qr/does not offer TLS/,
			'also when it looks for TLS there') if $manner eq 'dead';
	};
}

subtest 'past a silent address' => sub {
	my $patient = '?defaults-file=' . $nodes->write_file("[client]\nconnect-timeout = 600\n");
	my $answer  = $nodes->session_at(
		stock          => address($nodes, 'dropping.test') . $patient,
		finish_timeout => '4s')->call('recover');
	ok($answer->{ok}, 'recovery gets there, though finish_timeout is shorter')
	  or diag $answer->{message};

	my $session =
	  $nodes->session_at(stock => address($nodes, 'dropping.test'), finish_timeout => '8s');
	my $running = q{SELECT count(*) FROM information_schema.processlist WHERE state = 'User sleep'};
	$session->must('begin');
	$session->start(select => 'stock', 'SELECT SLEEP(600) FROM llr_identity');
	$nodes->wait_for('stock', $running, 1);
	$session->cancel;
	fails_with($session->finish, '57014', 'a statement is canceled, with the default time-out');
	is($nodes->sql('stock', q{SHOW GLOBAL STATUS LIKE 'Com_kill'}), 'Com_kill|1', 'by KILL');

	like(
		$nodes->ask_at(stock => address($nodes, $first{dropping}) . $hasty, 'SELECT 7'),
		qr/could not connect to node "stock".*timeout expired/s,
		'with no other, the error says why');
};

# ---- The long waits end ----

fails_with($unanswered->finish, '08006', 'a statement whose answer cannot come fails');
fails_with($unsent->finish,     '08006', 'and so does one that cannot arrive');

kill 'CONT', $stalled->pid;
$holder->sql('ROLLBACK');
is($unread->finish->{rows}, 2_000_000, 'a large one outlasts a server that reads nothing');
is($locked->finish->{rows}, 2_000_000, 'and a wait for a lock');

done_testing();
