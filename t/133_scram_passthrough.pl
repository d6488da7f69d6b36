# use_scram_passthrough works as in postgres_fdw, and commits only what the resolver could finish.
# Needs: openssl
use strict;
use warnings;

use Llr::Certificate     qw(make_certificate);
use Llr::Command         qw(run_program);
use Llr::ScramConnection qw(scram_keys scram_secret);
use Llr::Test            qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

plan skip_all => 'use_scram_passthrough needs PostgreSQL 18'
  if (run_program(qw(pg_config --version))->{stdout} =~ /(\d+)/)[0] < 18;

my ($alpha, $beta) = map { Llr::Server->launch($_, log_statement => 'none') } qw(alpha beta);
my $nodes = Llr::Nodes->new([ hub => $alpha, shard => $beta ], init => 0, relayed => ['shard']);
my $hub   = $nodes->connection('hub');
my $id    = 0;

my $PASSWORD = q{PASSWORD '} . scram_secret('secret') . q{'};
my $ON       = q{use_scram_passthrough 'true'};
my $OFF      = q{use_scram_passthrough 'false'};
my $CHIEF    = q{user 'chief', password 'secret'};
my $WHO      = q{SELECT * FROM llr.query('shard', 'SELECT current_user') t (name text)};
my $REMEDY   = qr/another user mapping.*password or certificate/s;

$hub->sql(
	"CREATE EXTENSION llr; CREATE EXTENSION postgres_fdw; CREATE ROLE recovery;
	CREATE ROLE shop LOGIN $PASSWORD IN ROLE llr_application; CREATE ROLE boss LOGIN SUPERUSER $PASSWORD"
);
$beta->sql(
	'postgres',
	"CREATE ROLE shop LOGIN $PASSWORD; CREATE ROLE clerk LOGIN $PASSWORD;
	CREATE ROLE chief LOGIN SUPERUSER $PASSWORD; CREATE ROLE trusted LOGIN");
$nodes->sql('shard', 'CREATE VIEW who AS SELECT current_user::text; GRANT SELECT ON who TO PUBLIC');
for my $server ($alpha, $beta)
{
	unlink $server->data_dir . '/pg_hba.conf';
	$server->append_conf('pg_hba.conf',
		"local all shop,boss,clerk,chief,deputy scram-sha-256\nlocal all all trust");
	$server->reload_with;
}

sub session
{
	my ($user) = @_;
	return Llr::ScramConnection->new($nodes->address('hub'), user => $user, password => 'secret');
}

# The ways to a node: the wrapper of its server, whether that has a foreign table, and how to write.
my $EXEC   = q{SELECT llr.exec('shard', 'INSERT INTO item VALUES (%d)')};
my %ROUTES = (
	'a foreign table'          => [ 'postgres_fdw', 1, 'INSERT INTO far VALUES (%d)' ],
	'llr.exec() beside tables' => [ 'postgres_fdw', 1, $EXEC ],
	'llr.exec() with no table' => [ 'postgres_fdw', 0, $EXEC ],
	"llr's own wrapper"        => [ 'llr',          0, $EXEC ]);
my $route;

sub each_route
{
	my ($description, $test) = @_;

	for my $name (sort keys %ROUTES)
	{
		$route = $ROUTES{$name};
		subtest "$name: $description" => $test;
	}
	return;
}

sub add_mapping
{
	my ($role, $options, $server) = @_;

	$server //= 'shard';
	$hub->sql("CREATE USER MAPPING FOR $role SERVER $server OPTIONS ($options)");
	return;
}

# Make the node anew.  The server "stock" is the same but for being no node, and is the oracle.
sub set_up
{
	my ($more,    %mappings)  = @_;
	my ($wrapper, $has_table) = @$route;
	my $options = join ', ', $nodes->server_options('shard'), $more || ();

	$hub->sql(
		"DROP SERVER IF EXISTS shard, stock CASCADE;
		CREATE SERVER shard FOREIGN DATA WRAPPER $wrapper OPTIONS ($options);
		CREATE SERVER stock FOREIGN DATA WRAPPER postgres_fdw OPTIONS ($options);
		CREATE FOREIGN TABLE who (\"current_user\" text) SERVER stock; GRANT SELECT ON who TO PUBLIC;
		GRANT USAGE ON FOREIGN SERVER shard TO PUBLIC; SELECT llr.add_node('shard')");
	$hub->sql(
		q{CREATE FOREIGN TABLE far (id int) SERVER shard OPTIONS (table_name 'item');
		GRANT ALL ON far TO PUBLIC}) if $has_table;
	for my $role (sort keys %mappings)
	{
		add_mapping($role, $mappings{$role}, $_) for qw(shard stock);
	}
	return;
}

sub write_sql
{
	$id++;
	return "INSERT INTO item VALUES ($id);" . sprintf($route->[2], $id) . ';';
}

sub commits
{
	my ($client, $description) = @_;
	my $answer = $client->query(write_sql());

	is("$answer->{message}$answer->{reports}", '', $description);
	return is_settled($nodes, $id, 'hub shard', 'on both');
}

sub is_refused
{
	my ($client, $description) = @_;
	my $answer = $client->query(write_sql());

	like("$answer->{sqlstate} $answer->{message}",
		qr/^55000 recovery could not finish a branch on node "shard".*$REMEDY/s, $description);
	return is_settled($nodes, $id, '', 'on both');
}

sub findings
{
	my ($client) = @_;
	return ($client // $hub)
	  ->sql('SELECT severity, finding, remedy FROM llr.check() WHERE node IS NOT NULL');
}

each_route 'who gets in' => sub {
	my $shop = session('shop');
	my (%ours, %stock);

	for my $server ('', $ON, $OFF)
	{
		for my $mapping (
			q{user 'shop'},
			"user 'shop', $ON",
			"user 'shop', $OFF",
			"user 'trusted', $ON",
			q{user 'shop', password 'wrong'})
		{
			set_up($server, shop => $mapping);
			$ours{"$server / $mapping"}  = $shop->query($WHO)->{rows};
			$stock{"$server / $mapping"} = $shop->query('TABLE who')->{rows};
		}
	}
	is_deeply(\%ours, \%stock, 'is the same as with postgres_fdw');
	is($ours{"$ON / user 'shop'"},      'shop', 'the keys do for a password');
	is($ours{" / user 'trusted', $ON"}, '',     'but only if the node checks them');

	set_up($ON, PUBLIC => q{user 'shop'});
	fails_with($hub->query("SET LOCAL ROLE shop; $WHO"),
		'2F003', 'a session that was trusted has no keys');
};

each_route 'with no login for the resolver' => sub {
	my ($shop, $boss) = map { session($_) } qw(shop boss);

	set_up($ON, shop => q{user 'shop'});
	is_refused($shop, 'a write is refused');
	is($shop->sql("INSERT INTO item VALUES (-$id); $WHO"), 'shop', 'a read is not');
	is(
		$shop->query("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT llr.snapshot(); $WHO")
		  ->{message},
		'', 'nor is a snapshot');
	$shop->sql('ROLLBACK');
	like(findings(), qr/^problem.*cannot use node "shard".*$REMEDY/s, 'llr.check() says so');

	set_up($ON, PUBLIC => q{user 'shop'});
	is_refused($shop, 'a mapping for PUBLIC is no way in');
	like(
		findings($boss),
		qr/^problem.*cannot use node "shard".*$REMEDY/s,
		'and llr.check() does not use the keys of its caller');
	like(
		$shop->query(q{BEGIN; SELECT llr.branch('shard'); ROLLBACK})->{reports},
		qr/resolver would not be able/,
		'llr.branch() warns');
	set_up('', boss => "user 'shop', $ON");
	is_refused($boss, "nor is a superuser's");
	set_up($ON, shop => q{user 'shop', password_required 'false'});
	is_refused($shop, 'nor one that may do without a password');
	set_up($ON, shop => q{user 'shop', password 'wrong'});
	is_refused($shop, 'nor one with a wrong password');

	set_up($ON, shop => q{user 'shop'}, recovery => q{user 'clerk', password 'secret'});
	is_refused($shop, 'nor the login of another role');
	like(
		findings(),
		qr/^problem.*role "shop" prepares on node "shard".*$REMEDY/s,
		'which llr.check() names');
};

each_route 'with a login for the resolver' => sub {
	my $shop = session('shop');

	set_up($ON, shop => q{user 'shop', password 'secret'});
	commits($shop, "the mapping's own password will do");
	set_up($ON, PUBLIC => q{user 'shop'}, recovery => $CHIEF);
	commits($shop, "so will a superuser's in another mapping");
	is(findings(), '', 'llr.check() is content');

	$shop->sql('BEGIN;' . write_sql() . 'SELECT llr.prepare()');
	$nodes->relay('shard')->fault(lose_request => qr/COMMIT PREPARED/);
	is($shop->query('COMMIT')->{reports}, '', 'phase two connects again with the keys');
	is_settled($nodes, $id, 'hub shard', 'and commits');

	$shop->sql('BEGIN;' . write_sql() . 'SELECT llr.prepare()');
	$nodes->relay('shard')->fault(lose_request => qr/ROLLBACK PREPARED/);
	$shop->sql('ROLLBACK');
	is_settled($nodes, $id, '', 'so does a rollback');
};

each_route 'a change of the options' => sub {
	my $shop = session('shop');

	set_up('', shop => q{user 'shop', password 'secret'});
	commits($shop, 'a password commits');
	$hub->sql(
		"ALTER SERVER shard OPTIONS ($ON); ALTER USER MAPPING FOR shop SERVER shard OPTIONS (DROP password)"
	);
	is_refused($shop, 'and the session notices that it has given way to the keys');
	add_mapping(recovery => $CHIEF);
	commits($shop, 'that the resolver has got a login');
	$hub->sql('DROP USER MAPPING FOR recovery SERVER shard');
	is_refused($shop, 'and that it has lost it');

	$hub->sql(q{ALTER USER MAPPING FOR shop SERVER shard OPTIONS (password 'wrong')});
	$shop->sql('BEGIN;' . write_sql());
	$hub->sql('ALTER SERVER shard OPTIONS (DROP use_scram_passthrough)');
	fails_with($shop->query('COMMIT'), '55000', 'a branch is judged by how it did log in');
};

$route = $ROUTES{'a foreign table'};

subtest 'postgres_fdw has connected before the option is dropped' => sub {
	my $boss = session('boss');

	set_up($ON, boss => q{user 'shop', password 'wrong'});
	$boss->sql('BEGIN; IMPORT FOREIGN SCHEMA public LIMIT TO (none) FROM SERVER shard INTO public');
	$hub->sql('ALTER SERVER shard OPTIONS (DROP use_scram_passthrough)');
	$boss->sql(write_sql());
	fails_with($boss->query('COMMIT'), '55000', 'the commit is refused');
};

subtest 'llr check' => sub {
	set_up($ON, shop => q{user 'shop'}, recovery => q{user 'clerk', password 'secret'});
	my $result = $nodes->llr('check');

	is($result->{status}, 1, 'fails');
	like(
		"$result->{stdout}$result->{stderr}",
		qr/PROBLEM.*role "shop".*use_scram_passthrough/,
		'and names the role');
};

subtest 'llr.add_node() again' => sub {
	$route = $ROUTES{"llr's own wrapper"};
	set_up($ON, shop => q{user 'shop'});
	$hub->sql(
		q{SELECT llr.add_node('shard', '} . $nodes->conninfo('shard') . q{ sslmode=disable')});
	is(session('shop')->sql($WHO), 'shop', 'keeps the option');
	fails_with($hub->query(q{ALTER SERVER shard OPTIONS (SET use_scram_passthrough 'maybe')}),
		'42601', 'which must be a Boolean');
};

subtest "the node stops accepting the resolver's login" => sub {
	my $shop = session('shop');

	set_up($ON, shop => q{user 'shop'}, recovery => $CHIEF);
	commits($shop, 'at first a write commits');
	$beta->sql('postgres', 'ALTER ROLE chief NOLOGIN');
	wait_until('the session has noticed', sub { !$shop->query(write_sql())->{ok} });
	is_refused($shop, 'but soon it is refused');
	$beta->sql('postgres', 'ALTER ROLE chief LOGIN');
};

subtest 'a superuser on the node changes its role' => sub {
	$beta->sql('postgres', "CREATE ROLE deputy LOGIN $PASSWORD IN ROLE chief");
	for my $switch ('ROLE', 'SESSION AUTHORIZATION')
	{
		my $shop     = session('shop');
		my $as_clerk = "SELECT llr.exec('shard', 'SET LOCAL $switch clerk')";

		set_up($ON, shop => q{user 'chief'}, recovery => q{user 'deputy', password 'secret'});
		commits($shop, "a member can finish the superuser's own branch");
		fails_with($shop->query(write_sql() . $as_clerk), '55000', "but not after SET $switch");
		is_settled($nodes, $id, '', 'so that is rolled back');

		add_mapping(PUBLIC => $CHIEF);
		$shop->sql(write_sql() . $as_clerk);
		is_settled($nodes, $id, 'hub shard', 'unless the resolver is a superuser too');
	}
};

subtest 'a certificate' => sub {
	my ($key, $certificate) = make_certificate('chief');
	my $shop = session('shop');

	$beta->append_conf('pg_hba.conf',
		"hostssl all chief 127.0.0.1/32 cert\nhost all shop 127.0.0.1/32 scram-sha-256");
	$beta->restart_with(
		listen_addresses => '127.0.0.1',
		ssl              => 'on',
		ssl_key_file     => $key,
		ssl_cert_file    => $certificate,
		ssl_ca_file      => $certificate);
	set_up(
		$ON,
		shop   => q{user 'shop'},
		PUBLIC => "user 'chief', sslcert '$certificate', sslkey '$key'");
	$hub->sql(
		q{ALTER SERVER shard OPTIONS (SET host '127.0.0.1', SET port '} . $beta->port . q{')});
	commits($shop, 'is a way in for the resolver');
	is($shop->query(q{BEGIN; SELECT llr.branch('shard'); ROLLBACK})->{reports},
		'', 'and llr.branch() knows it');
};

subtest 'the resolver' => sub {
	my $shop = session('shop');

	# As in the manual, its login is a member of the branch's role.
	$beta->sql('postgres', 'GRANT shop TO clerk');
	set_up($ON, PUBLIC => q{user 'shop'}, recovery => q{user 'clerk', password 'secret'});
	$shop->sql('BEGIN;' . write_sql() . 'SELECT llr.prepare()');
	$beta->stop;
	$shop->query('SET llr.finish_timeout = 10; COMMIT');
	$beta->start;
	is(session('boss')->sql('SELECT owner FROM llr.in_doubt'), 'shop', 'sees a stranded branch');

	my $offset = -s $alpha->logfile;
	$alpha->reload_with('llr.recovery_interval' => '50ms');
	wait_until('the branch has ended',
		sub { $hub->sql('SELECT llr.start_resolver()'); !$nodes->prepared });
	is_settled($nodes, $id, 'hub shard', 'and commits it');
	unlike(
		slurp_file($alpha->logfile, $offset),
		qr/no password supplied/,
		'without first trying the mapping that needs keys');
};

subtest 'the keys' => sub {
	my $keys = join '|', map { quotemeta } scram_keys('secret');
	my $dump = run_program('pg_dump', $alpha->connstr($nodes->dbname('hub')))->{stdout};

	like($dump, qr/use_scram_passthrough/, 'a dump has the option');
	unlike($dump,                       qr/$keys/, 'but no key');
	unlike(slurp_file($alpha->logfile), qr/$keys/, 'and nor has the log');
};

done_testing();
