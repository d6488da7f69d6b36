# The SQL of the README, as it is printed.
use strict;
use warnings;

use Llr::Command qw(source_path run_program);
use Llr::Test    qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

my @blocks = slurp_file(source_path('README.md')) =~ /^```sql\n(.*?)^```/msg;
my @setup  = grep { /CREATE EXTENSION/ } @blocks;
my @work   = grep { !/CREATE EXTENSION/ } @blocks;

my $db2 = Llr::Server->launch('db2', listen_addresses => '127.0.0.1');
$db2->sql('postgres', $_)
  for q{CREATE ROLE shop LOGIN PASSWORD 'secret'}, 'CREATE DATABASE billing OWNER shop';
$db2->sql('billing', 'SET ROLE shop; CREATE TABLE invoice (id int PRIMARY KEY, amount numeric)');
unlink $db2->data_dir . '/pg_hba.conf';
$db2->append_conf('pg_hba.conf', "local all all trust\nhost all shop 127.0.0.1/32 scram-sha-256");
$db2->restart;

# A default service gives the README's host an address and a port, so its name is never looked up.
my $services = PostgreSQL::Test::Utils::tempdir() . '/services';
append_to_file($services, "[readme]\nhostaddr=127.0.0.1\nport=" . $db2->port . "\n");
my $db1 = do
{
	local @ENV{qw(PGSERVICEFILE PGSERVICE)} = ($services, 'readme');
	Llr::Server->launch('db1');
};
$db1->sql('postgres', 'CREATE TABLE orders AS SELECT 7 AS id, false AS paid');

sub psql
{
	my ($sql) = @_;
	return run_program(qw(psql -X -v ON_ERROR_STOP=1), $db1->connstr('postgres'), \$sql);
}

sub books
{
	return [
		$db1->sql('postgres', 'TABLE orders'),
		$db2->sql('billing',  'TABLE invoice'),
		$db2->sql('billing',  'SELECT count(*) FROM pg_prepared_xacts') ];
}

for my $block (@setup, @work)
{
	is_deeply([ @{ psql($block) }{qw(status stderr)} ], [ 0, '' ], $block =~ s/\n.*//sr);
}
is_deeply(books(), [ '7|t', '7|19.90', 0 ], 'both servers have committed');

$db1->sql('postgres', 'UPDATE orders SET paid = false');
like(psql($work[0])->{stderr}, qr/duplicate key/, 'a second time, billing objects');
is_deeply(books(), [ '7|f', '7|19.90', 0 ], 'and neither commits');

done_testing();
