# Clients of every kind move money between three nodes, through FAULTS faults that SEED chooses.
# This is the short form of make soak.
use strict;
use warnings;

use Llr::Running;
use Llr::Soak;
use Llr::Soak::Audit;
use Llr::Soak::Faults;
use Llr::Wait qw(wait_until);
use PostgreSQL::Test::Utils;
use Test::More;

plan skip_all => 'there is no /proc to find processes with' unless -e "/proc/$$/task/$$/children";

my $FAULTS = $ENV{FAULTS} || 25;
my $SEED   = $ENV{SEED}   || 1;

my $bank   = Llr::Soak->new($SEED);
my $faults = Llr::Soak::Faults->new($bank, $SEED);

sub is_empty
{
	my ($description, @found) = @_;

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	splice @found, 20 if @found > 20;
	return ok(!@found, $description) || diag join "\n", "with SEED=$SEED:", @found;
}

# What the query still gives on the nodes, once the resolver has had its time.
sub remaining
{
	my ($sql, @nodes) = @_;
	my @rows;
	my $is_gone = sub {
		!(@rows = map { split /\n/, $bank->sql($_, $sql) } @nodes);
	};

	return eval { wait_until("\"$sql\" gives nothing", $is_gone) } ? () : (@rows, $@);
}

sub describe
{
	my ($counts) = @_;
	return join ', ', map { "$counts->{$_} $_" } sort keys %$counts;
}

$bank->start_client($_)    for $bank->clients;
$bank->wait_for_commit($_) for @Llr::Soak::KINDS;
while ($faults->total < $FAULTS)
{
	$faults->strike;
	$bank->wait_for_commit(@Llr::Soak::KINDS);
}
$bank->wait_for_commit($_) for @Llr::Soak::KINDS;
$bank->stop_clients;

# The resolver in the server cannot reach a MariaDB node.
my @mariadb  = $Llr::Soak::MARIADB ? 'stock' : ();
my @postgres = grep { !@mariadb || $_ ne 'stock' } @Llr::Soak::NODES;
my $watch    = @mariadb && Llr::Running->start($bank->config, 'recover', '--watch');

is_empty(
	'nothing stays prepared',
	remaining('SELECT gid FROM pg_prepared_xacts',                @postgres),
	remaining('XA RECOVER',                                       @mariadb),
	remaining('SELECT trx_id FROM information_schema.innodb_trx', @mariadb)
) or diag $bank->sql('orders', 'TABLE llr.in_doubt');

my $audit = Llr::Soak::Audit->new($bank);
is(
	$audit->money,
	@Llr::Soak::NODES * $Llr::Soak::ACCOUNTS * $Llr::Soak::OPENING_BALANCE,
	'money is conserved');
is_empty('every balance follows from its ledger',      $audit->unbalanced);
is_empty('every transfer is on all its nodes or none', $audit->torn);
is_empty('what the clients were told is true',         $audit->misinformed);
is_empty('so is what a lookup says afterwards',        $audit->misinformed_later);
is_empty('no client crashed or hung',                  $audit->broken);
is_empty(
	'no server process crashed by itself',
	map {
		slurp_file($_->logfile) =~ /^.*(?:TRAP:|PANIC:|got signal|terminated by signal (?!9:)).*/mg
	  }
	  map { $bank->site($_)->servers } @Llr::Soak::NODES);
is_empty('no branch is reported as lost', split /\n/, $bank->sql('orders', 'TABLE llr.heuristics'))
  and is_empty('the log empties', remaining('TABLE llr.log', 'orders'));
undef $watch;

my $tally = $audit->tally;
note "seed $SEED, " . $faults->total . ' faults: ' . describe($faults->counts);
note "$_ heard: " . describe($tally->{$_}) for sort keys %$tally;

done_testing();
