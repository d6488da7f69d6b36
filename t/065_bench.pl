# The benchmark runs, and each kind of contender does the work that its name says.  No time is judged.
# Needs: load
use strict;
use warnings;

use Llr::Clients qw(python require_drivers);
use Llr::Command qw(run_program);
use PostgreSQL::Test::Utils;
use Test::More;

require_drivers(qw(bitronix jdbc psycopg));

local $ENV{TMPDIR}                  = PostgreSQL::Test::Utils::tempdir_short();
local $ENV{PG_TEST_TIMEOUT_DEFAULT} = 5 * ($ENV{PG_TEST_TIMEOUT_DEFAULT} || 60);

# The forced writes and the round trips of a transfer.
my %COUNTS = (
	'two-phase'    => [ 'tuned two-phase commit',                5, 6 ],
	bitronix       => [ 'Bitronix',                              5, 6 ],
	'by-hand'      => [ 'the bare protocol, by hand',            3, 5 ],
	'library-pool' => [ 'libllr, wait = decision, two sessions', 3, 5 ],
	library        => [ 'libllr',                                3, 5 ],
	'exec-early'   => [ 'llr.exec, early prepare',               3, 7 ],
	foreign        => [ 'llr, foreign tables',                   3, 8 ],
	postgres_fdw   => [ 'postgres_fdw, not atomic',              2, 6 ]);

sub bench
{
	my @options = @_;
	return run_program(python('bench/main.py'), @options);
}

my $result = bench(
	qw(--conditions=network --rounds=3 --round-seconds=0.1 --branches=8),
	'--workloads=transfer-1,recovery',
	'--contenders=' . join ',',
	keys %COUNTS);
is($result->{status}, 0, 'the data agrees with the commits that were counted')
  or diag $result->{stderr};

for my $contender (sort keys %COUNTS)
{
	my ($title, @least) = @{ $COUNTS{$contender} };
	my @counts = $result->{stdout} =~ /^\| \Q$title\E \|.*\| ([\d.]+) \| ([\d.]+) \|$/m;

	# Short rounds magnify what the servers and the resolver do by themselves.
	cmp_ok($counts[0], '>=', $least[0],     "$title: forced writes");
	cmp_ok($counts[0], '<',  $least[0] + 2, "$title: and not another protocol's");
	cmp_ok($counts[1], '>=', $least[1],     "$title: round trips");
}
like($result->{stdout}, qr/^\| 8 \| \d/m, 'recovery is measured');
is_deeply([ glob "$ENV{TMPDIR}/*" ], [], 'no server is left');
like(bench('--workloads=other')->{stderr}, qr/"other" is not among/, 'a wrong name is refused');

done_testing();
