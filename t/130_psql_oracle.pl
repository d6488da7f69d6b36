# Whatever server psql reaches with a connection string, the library and a backend reach too.  Where
# psql fails, they fail, and name the same hosts.  The strings are a table, and then LISTS random
# lists of hosts from SEED on.
# Needs: iproute2 openssl
use strict;
use warnings;

use Llr::Namespace;

use IPC::Run;
use List::Util qw(uniq);
use Llr::BadHost;
use Llr::Command qw(run_program source_path);
use Llr::Oracle::Random;
use Llr::Test qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

my $AT_ONCE   = 40;
my $QUESTION  = q{SELECT current_setting('cluster_name')};
my $directory = PostgreSQL::Test::Utils::tempdir();
my $has_tls   = run_program(qw(pg_config --configure))->{stdout} =~ /openssl/;
my ($libpq)   = run_program(qw(pg_config --version))->{stdout} =~ /(\d+)/;

# ---- The hosts ----

local $ENV{PGSERVICEFILE} = "$directory/services";
local $ENV{PGPASSFILE}    = "$directory/passwords";

system_or_bail(
	qw(openssl req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1),
	qw(-subj /CN=twice.test),
	'-keyout', "$directory/key", '-out', "$directory/certificate");
append_to_file($ENV{PGPASSFILE}, "twice.test:*:*:teller:secret\n");
chmod 0600, "$directory/key", $ENV{PGPASSFILE};

my %tls =
  (ssl => 'on', ssl_key_file => "$directory/key", ssl_cert_file => "$directory/certificate");
my $primary = Llr::Server->launch(
	'primary',
	cluster_name     => 'primary',
	listen_addresses => '127.0.0.9',
	log_statement    => 'none',
	$has_tls ? %tls : ());
my $port = $primary->port;

$primary->sql('postgres', q{CREATE ROLE teller LOGIN PASSWORD 'secret'});
unlink $primary->data_dir . '/pg_hba.conf';
$primary->append_conf('pg_hba.conf',
	"host all teller all scram-sha-256\nhost all all all trust\nlocal all,replication all trust");
$primary->reload_with();

my $has_ipv6 = run_program(qw(ip -6 address show lo))->{stdout} =~ /::1/;
my $standby  = $primary->standby(
	'standby',
	cluster_name     => 'standby',
	listen_addresses => $has_ipv6 ? '127.0.0.1,::1' : '127.0.0.1');
my $reader = $primary->base_backup(
	'reader',
	cluster_name                  => 'reader',
	listen_addresses              => '127.0.0.1',
	default_transaction_read_only => 'on');
$_->start for $standby, $reader;

# These share the primary's port, so that one name can lead to several of them.
my %bad;
my $last_byte = 1;
$bad{$_} = Llr::BadHost->new($_, '127.0.0.' . ++$last_byte, $port)
  for qw(silent dropping in_tls in_login starting closing);
my $on_default_port = Llr::BadHost->new('silent', '127.0.0.2', 5432);

my %names = (
	'twice.test'  => [ $bad{silent}->host,   '127.0.0.9' ],
	'thrice.test' => [ $bad{dropping}->host, '127.0.0.8', '127.0.0.9' ],
	'never.test'  => [ $bad{silent}->host,   $bad{dropping}->host ],
	'early.test'  => [ $bad{starting}->host, '127.0.0.9' ]);
for my $name (keys %names)
{
	append_to_file("$directory/hosts", "$_ $name\n") for @{ $names{$name} };
}
append_to_file("$directory/nsswitch.conf", "passwd: files\ngroup: files\nhosts: files\n");
append_to_file("$directory/host.conf",     "multi on\n");
system_or_bail(qw(mount --bind), "$directory/$_", "/etc/$_")
  for grep { -e "/etc/$_" } qw(hosts nsswitch.conf host.conf);

my $hub = Llr::Server->launch('hub');

# Each is a host and a port.
my %places = (
	primary   => [ '127.0.0.9',    $port ],
	socket    => [ $primary->host, $port ],
	standby   => [ '127.0.0.1',    $standby->port ],
	reader    => [ '127.0.0.1',    $reader->port ],
	refusing  => [ '127.0.0.8',    $port ],
	no_socket => [ $directory,     $port ],
	no_name   => [ 'nowhere.test', $port ],
	no_port   => [ '127.0.0.9',    0 ],
	(map { $_ => [ $bad{$_}->host, $port ] } keys %bad),
	(map { (s/[.]test//r, [ $_, $port ]) } keys %names));

sub hosts
{
	my ($list) = @_;
	my @places = map { $places{$_} } split ' ', $list;

	return (
		'host=' . join(',', map { $_->[0] } @places),
		'port=' . join(',', map { $_->[1] } @places));
}

# ---- The strings ----

my @cases;

# The options are added to a database and a connect_timeout.  A hash is the client's environment.
sub add_case
{
	my ($name, @options) = @_;
	my $environment = ref $options[-1] ? pop @options : undef;
	my $conninfo = join ' ', 'dbname=postgres', $environment ? () : 'connect_timeout=2', @options;

	$conninfo = $options[0] if $conninfo =~ m{://};
	push @cases, { name => $name, conninfo => $conninfo, environment => $environment };
	return;
}

sub add_list
{
	my ($list, @options) = @_;
	return add_case(join(' ', $list, @options), hosts($list), @options);
}

add_list($_)
  for 'standby standby standby silent primary', 'dropping refusing socket',
  'no_name no_socket no_port in_tls starting primary', 'silent closing primary', 'silent standby',
  'standby silent', 'standby closing primary', 'refusing silent no_name dropping', 'twice',
  'thrice',         'never reader',            'early reader';
add_list('in_login primary',              'password=secret');
add_list('silent reader standby primary', "target_session_attrs=$_")
  for qw(any read-write read-only primary standby prefer-standby);
add_list('primary silent reader', "target_session_attrs=$_") for qw(standby prefer-standby);
add_list('primary silent',        'target_session_attrs=prefer-standby');
add_list('silent primary reader', 'user=teller', "password=$_") for qw(secret wrong);
add_list($_,                      'user=teller')        for 'refusing twice', 'thrice twice';
add_list('silent primary',        "connect_timeout=$_") for 1,                q{' +2 '};
add_list('refusing primary',      "connect_timeout=$_") for 0,                -1;

if ($has_tls)
{
	add_list($_, 'sslmode=verify-full', "sslrootcert=$directory/certificate") for qw(twice thrice);
}
if ($libpq >= 16)
{
	add_list($_, 'load_balance_hosts=random')
	  for 'silent refusing standby primary', 'primary dropping starting', 'twice no_name';
}

my $two_addresses = "hostaddr=127.0.0.2,127.0.0.9 port=$port";
add_case('one port for all', "host=127.0.0.2,127.0.0.8,127.0.0.9 port=$port");
add_case('an empty port',    "host=127.0.0.2,127.0.0.9 port=,$port");
add_case('no port at all',   q{host=127.0.0.2,127.0.0.8 port=''}, { PGCONNECT_TIMEOUT => 2 });
add_case('addresses alone',  $two_addresses, { PGHOST => '', PGCONNECT_TIMEOUT => 2 });
add_case('one name, twice',         "host=twice.test,twice.test $two_addresses user=teller");
add_case('empty names, addresses',  "host=,127.0.0.9 hostaddr=127.2, port=$port");
add_case('lists that do not match', "host=127.0.0.2,127.0.0.9 port=$port,$port,$port");
add_case('no such service',         'service=absent');
add_case('a URI',
	"postgresql://127.0.0.2:$port,[::1]:@{[ $standby->port ]}/postgres?connect_timeout=2")
  if $has_ipv6;

append_to_file(
	$ENV{PGSERVICEFILE}, join "\n",
	'[list]',            hosts('standby silent primary'),
	'connect_timeout=2', '[keepalives]',
	hosts('primary'),    'keepalives_idle=soon',
	'');
add_case('a service',                                 'service=list');
add_case('a service has the last word on keepalives', 'service=keepalives');
add_case('a slow login, and no connect_timeout', hosts('primary reader'), q{options='-W 4'}, {});
add_case('a service from the environment',       { PGSERVICE => 'list' });
add_case(
	'the environment',
	{
		PGHOSTADDR           => '127.0.0.2,',
		PGHOST               => 'twice.test,127.0.0.1',
		PGPORT               => "$port," . $standby->port,
		PGCONNECT_TIMEOUT    => 2,
		PGTARGETSESSIONATTRS => 'standby' });

my $first_seed = $ENV{SEED} // 1;
for my $seed ($first_seed .. $first_seed + ($ENV{LISTS} // 12) - 1)
{
	my $random = Llr::Oracle::Random->new($seed);
	my @list = map { $random->pick(sort(keys %places), qw(standby reader)) } 0 .. $random->below(4);
	my $wanted = $random->pick(qw(any any read-write read-only primary standby prefer-standby));

	add_case("seed $seed: @list, $wanted",
		hosts("@list"), 'password=secret', "target_session_attrs=$wanted");
}

# ---- The clients ----

# Each job is a hash of a command and its environment, and gets its output.  They mostly wait.
sub run_jobs
{
	my @waiting = @_;
	my @running;

	while (@waiting || @running)
	{
		while (@waiting && @running < $AT_ONCE)
		{
			my $job = shift @waiting;

			local %ENV = (%ENV, %{ $job->{environment} // {} });
			$job->{harness} =
			  IPC::Run::start($job->{command}, '<', \'', '>', \$job->{out}, '2>', \$job->{error});
			push @running, $job;
		}
		my $count = @running;
		wait_until(
			'a client ends',
			sub {
				$_->{harness}->pump_nb for @running;
				@running =
				  grep { $_->{harness}->pumpable || ($_->{harness}->finish && 0) } @running;
				return @running < $count;
			});
	}
	return;
}

sub psql
{
	my ($conninfo, @statements) = @_;
	return [ qw(psql -XAtqw -d), $conninfo, map { ('-c', $_) } @statements ];
}

# The server that a client reached; or else each address and port that its error names.
sub outcome
{
	my ($job) = @_;
	my @tried;

	return $1                        if $job->{out}   =~ /^(primary|standby|reader)$/m;
	return 'failed: invalid integer' if $job->{error} =~ /invalid integer value/;
	push @tried, ($2 // $1) . ":$3"
	  while $job->{error} =~ /server at "([^"]*)"(?: \(([^)]*)\))?, port (\d+) failed/g;
	push @tried,
	  $job->{error} =~ /(nowhere[.]test|[.]s[.]PGSQL|invalid port|could not match|"absent")/g;
	return join ' ', 'failed:', @tried ? uniq sort @tried : $job->{error};
}

my $nodes  = Llr::Nodes->new([ orders => $hub ]);
my $script = $nodes->write_file("\\node far\n$QUESTION;\n");
my $number = 0;

for my $case (@cases)
{
	my $conninfo = $case->{conninfo};
	my $node     = 'far_' . ++$number;
	my $config   = $nodes->write_file(
		join "\n", '[llr]', 'last_resource = orders',
		'[nodes]',
		'orders = ' . $nodes->conninfo('orders'),
		"far = $conninfo\n");
	my %commands = (
		psql    => psql($conninfo, $QUESTION),
		library => [ source_path('build/llr'), '--config', $config, 'run', $script ]);

	# A backend has the server's environment.
	if (!$case->{environment})
	{
		$nodes->sql('orders', "SELECT llr.add_node('$node', \$\$$conninfo\$\$)");
		$commands{backend} = psql($nodes->conninfo('orders'),
			"SELECT * FROM llr.query('$node', \$\$$QUESTION\$\$) AS r (name text)");
	}
	$case->{jobs}{$_} = { command => $commands{$_}, environment => $case->{environment} }
	  for keys %commands;
}
run_jobs(map { values %{ $_->{jobs} } } @cases);

# Given several hosts and a free choice, llr takes a standby only if psql can find no primary.
my @free = grep {
	outcome($_->{jobs}{psql}) eq 'standby'
	  && "$_->{conninfo} @{[ %{ $_->{environment} // {} } ]}" !~ /attrs[= ](?!any)/i
} @cases;
$_->{for_primary} = {
	command     => psql($_->{conninfo} =~ s/ target_session_attrs=any//r, $QUESTION),
	environment => { %{ $_->{environment} // {} }, PGTARGETSESSIONATTRS => 'primary' } }
  for @free;
run_jobs(map { $_->{for_primary} } @free);

for my $case (@cases)
{
	my $jobs     = $case->{jobs};
	my $best     = $case->{for_primary};
	my $expected = outcome($best && $best->{out} ? $best : $jobs->{psql});

	is(outcome($jobs->{$_}), $expected, "$_: $case->{name}: $expected")
	  or diag $jobs->{$_}{error}
	  for grep { $jobs->{$_} } qw(library backend);
}

done_testing();
