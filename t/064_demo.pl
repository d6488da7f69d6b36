# The story of make demo, which checks each of its own claims, gets to its end and cleans up.
use strict;
use warnings;

use Llr::Command qw(run_program source_path);
use PostgreSQL::Test::Utils;
use Test::More;

my $directory = PostgreSQL::Test::Utils::tempdir_short();

local $ENV{PG_TEST_TIMEOUT_DEFAULT} = 3 * ($ENV{PG_TEST_TIMEOUT_DEFAULT} || 60);
my $result = run_program('env', '-C', source_path(''), "TMPDIR=$directory", 'scripts/demo-story');

is("$result->{status} $result->{stderr}", '0 ', 'it succeeds, with no complaint');
like($result->{stdout}, qr/^The books balance at \d+ \+ 7000 = \d+/m, 'the books balance');
is_deeply([ glob "$directory/*/postmaster.pid" ], [], 'no server is left');

done_testing();
