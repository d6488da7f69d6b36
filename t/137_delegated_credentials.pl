# A session's delegated GSSAPI credentials reach a node, and are not taken for the resolver's.
#
# KERBEROS must name an installation of MIT Kerberos, with bin/kinit and sbin/krb5kdc in it.  The
# test runs a realm of its own, on the loopback address.
use strict;
use warnings;

use IPC::Run;
use Llr::Command qw(run_program);
use Llr::Test    qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

my $build = run_program(qw(pg_config --version --configure))->{stdout};
plan skip_all => 'delegation needs PostgreSQL 16 with GSSAPI'
  if ($build =~ /(\d+)/)[0] < 16 || $build !~ /gssapi/;
plan skip_all => 'KERBEROS is not set' unless $ENV{KERBEROS};

my $REALM   = 'LLR.TEST';
my $scratch = PostgreSQL::Test::Utils::tempdir();
my $port    = PostgreSQL::Test::Cluster::get_free_port();

append_to_file("$scratch/krb5.conf", <<"END");
[libdefaults]
default_realm = $REALM
forwardable = true
dns_lookup_kdc = false
dns_lookup_realm = false
dns_canonicalize_hostname = false
rdns = false
[realms]
$REALM = {
	kdc = 127.0.0.1:$port
	kdc_listen = 127.0.0.1:$port
	kdc_tcp_listen = 127.0.0.1:$port
	database_name = $scratch/principals
	key_stash_file = $scratch/stash
}
[logging]
kdc = FILE:$scratch/kdc.log
END
local @ENV{qw(KRB5_CONFIG KRB5_KDC_PROFILE)} = ("$scratch/krb5.conf") x 2;
local @ENV{qw(KRB5CCNAME KRB5RCACHETYPE)}    = ("$scratch/no_tickets", 'none');

system_or_bail("$ENV{KERBEROS}/sbin/kdb5_util", qw(create -s -P secret));
system_or_bail("$ENV{KERBEROS}/sbin/kadmin.local", '-q', $_)
  for 'addprinc -pw secret shop', 'addprinc -randkey postgres/127.0.0.1',
  "ktadd -k $scratch/keytab postgres/127.0.0.1";
my $kdc = IPC::Run::start([ "$ENV{KERBEROS}/sbin/krb5kdc", '-n' ]);
END { local $? = $?; $kdc->kill_kill if $kdc }
wait_until(
	'the client has a ticket',
	sub {
		run_program("$ENV{KERBEROS}/bin/kinit", '-c', "$scratch/tickets", 'shop', \"secret\n")
		  ->{status} == 0;
	});

my ($alpha, $beta) = map {
	Llr::Server->launch(
		$_,
		listen_addresses      => '127.0.0.1',
		krb_server_keyfile    => "$scratch/keytab",
		gss_accept_delegation => 'on')
} qw(alpha beta);
my $nodes = Llr::Nodes->new([ hub => $alpha, shard => $beta ], init => 0);
my $hub   = $nodes->connection('hub');
my $id    = 0;

$hub->sql(
	'CREATE EXTENSION llr; CREATE EXTENSION postgres_fdw; CREATE ROLE recovery;
	CREATE ROLE shop LOGIN IN ROLE llr_application, llr_monitor');
$beta->sql(
	'postgres', q{CREATE ROLE shop LOGIN; CREATE ROLE trusted LOGIN;
	CREATE ROLE chief LOGIN SUPERUSER PASSWORD 'secret'; CREATE ROLE hidden LOGIN SUPERUSER PASSWORD 'secret'}
);
for my $server ($alpha, $beta)
{
	unlink $server->data_dir . '/pg_hba.conf';
	$server->append_conf(
		'pg_hba.conf',
		join "\n",
		'local all all trust',
		'host all shop 127.0.0.1/32 gss include_realm=0',
		'host all trusted 127.0.0.1/32 trust',
		'host all chief 127.0.0.1/32 scram-sha-256',
		'hostgssenc all hidden 127.0.0.1/32 scram-sha-256');
	$server->reload_with;
}

# What psql prints, with a ticket that it delegates.
sub as_shop
{
	my ($sql) = @_;
	my $conninfo =
	  sprintf 'host=127.0.0.1 port=%d dbname=%s user=shop gssdelegation=1 gssencmode=prefer',
	  $alpha->port, $nodes->dbname('hub');

	local $ENV{KRB5CCNAME} = "$scratch/tickets";
	return join '', @{ run_program(qw(psql -XAtq -c), $sql, $conninfo) }{qw(stdout stderr)};
}

sub set_up
{
	my ($has_table, %mappings) = @_;

	$hub->sql(
		sprintf q{DROP SERVER IF EXISTS shard CASCADE;
		CREATE SERVER shard FOREIGN DATA WRAPPER postgres_fdw
			OPTIONS (host '127.0.0.1', port '%d', dbname '%s', gssencmode 'prefer');
		GRANT USAGE ON FOREIGN SERVER shard TO shop; SELECT llr.add_node('shard')},
		$beta->port, $nodes->dbname('shard'));
	$hub->sql('CREATE FOREIGN TABLE far () SERVER shard') if $has_table;
	$hub->sql("CREATE USER MAPPING FOR $_ SERVER shard OPTIONS ($mappings{$_})")
	  for sort keys %mappings;
	return;
}

sub write_item
{
	$id++;
	return as_shop(
		"INSERT INTO item VALUES ($id); SELECT llr.exec('shard', 'INSERT INTO item VALUES ($id)')");
}

sub is_refused
{
	my ($description) = @_;

	like(write_item(), qr/recovery could not finish a branch.*GSSAPI/s, $description);
	return is_settled($nodes, $id, '', 'on both');
}

for my $has_table (0, 1)
{
	subtest $has_table ? "on postgres_fdw's connection" : "on llr's own connection" => sub {
		my $who = q{SELECT * FROM llr.query('shard', 'SELECT current_user') t (name text)};

		set_up($has_table, shop => q{user 'shop'});
		is(as_shop($who), "shop\n", 'the credentials do for a password');
		is_refused('but not for a write');
		set_up($has_table, shop => q{user 'trusted'}, recovery => q{user 'chief'});
		$hub->sql(q{ALTER SERVER shard OPTIONS (SET gssencmode 'disable')});
		like(as_shop($who), qr/password.* required/, 'nor where the node does not check them');

		set_up($has_table, PUBLIC => q{user 'shop'});
		is_refused('a mapping for PUBLIC is no way in for the resolver');
		like(
			as_shop('SELECT finding FROM llr.check()'),
			qr/resolver cannot use node "shard"/,
			'and llr.check() does not take it for one');
		is(
			as_shop("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT FROM llr.snapshot(); $who") =~
			  s/^\n//r,
			"shop\n",
			'but a snapshot can be taken');
		set_up($has_table, shop => q{user 'shop'}, recovery => q{user 'hidden', password 'secret'});
		is_refused('nor is a password that needs GSSAPI encryption');

		set_up($has_table, shop => q{user 'shop'}, recovery => q{user 'chief', password 'secret'});
		is(write_item(), "1\n", 'a password that works without a ticket is');
		is_settled($nodes, $id, 'hub shard', 'and the write commits');
	};
}

subtest 'a node that asks for the credentials to be delegated onwards' => sub {
	my $onwards = qr/user=shop .*delegated_credentials=yes/;

	$beta->reload_with(log_connections => 'on');
	set_up(0, PUBLIC => q{user 'shop', gssdelegation '1'});

	my $offset = -s $beta->logfile;
	as_shop('SELECT FROM llr.check()');
	unlike(slurp_file($beta->logfile, $offset), $onwards, 'does not get them from llr.check()');
	as_shop(q{SELECT llr.exec('shard', 'SELECT')});
	like(slurp_file($beta->logfile, $offset), $onwards, 'but from llr.exec()');
};

done_testing();
