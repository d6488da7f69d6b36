# A node takes libpq's options as postgres_fdw 18 does, on any server, and no secret is shown.
# Needs: openssl
#
# NEWER_LIBPQ can name the shared library of a later libpq, which the servers and the command then
# run with.  What needs libpq 18 is skipped without it.
use strict;
use warnings;

use Llr::Certificate     qw(make_certificate);
use Llr::Command         qw(run_llr run_program source_path);
use Llr::ScramConnection qw(scram_keys scram_secret);
use Llr::Test            qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

local $ENV{LD_PRELOAD} = join ' ', grep { $_ } @ENV{qw(LD_PRELOAD NEWER_LIBPQ)};

my @OPTIONS = split ' ', run_program(source_path('build/tests/list_options'))->{stdout};
my $HAS_18  = grep { $_ eq 'sslkeylogfile' } @OPTIONS;
my $SCRATCH = PostgreSQL::Test::Utils::tempdir();
my $KEY_LOG = "$SCRATCH/key_log";

# No node here asks for OAuth, so libpq never visits the issuer.
my $OAUTH = 'oauth_issuer=https://127.0.0.1:1/ oauth_client_id=llr oauth_client_secret=swordfish';
my ($CLIENT_KEY, $SERVER_KEY) = scram_keys('swordfish');
my $SECRETS = join '|', map { quotemeta } 'swordfish', $CLIENT_KEY, $SERVER_KEY;

ok($HAS_18, 'NEWER_LIBPQ is in use') if $ENV{NEWER_LIBPQ};

my ($key, $certificate) = make_certificate('127.0.0.1');
my $alpha = Llr::Server->launch('alpha', log_statement => 'none');
my $beta  = Llr::Server->launch(
	'beta',
	listen_addresses => '127.0.0.1',
	ssl              => 'on',
	ssl_key_file     => $key,
	ssl_cert_file    => $certificate);
my $nodes   = Llr::Nodes->new([ hub => $alpha, shard => $beta ], init => 0);
my $hub     = $nodes->connection('hub');
my $version = $hub->sql('SHOW server_version_num');
my %SHARD   = (host => '127.0.0.1', port => $beta->port, dbname => $nodes->dbname('shard'));
my $ADDRESS = join ' ',  map { "$_=$SHARD{$_}" } sort keys %SHARD;
my $SERVER  = join ', ', map { "$_ '$SHARD{$_}'" } sort keys %SHARD;

$beta->sql('postgres',
	q{CREATE ROLE teller LOGIN SUPERUSER PASSWORD '} . scram_secret('swordfish') . q{'});
unlink $beta->data_dir . '/pg_hba.conf';
$beta->append_conf('pg_hba.conf',
	"local all all trust\nhostssl all teller 127.0.0.1/32 scram-sha-256");
$beta->reload_with;
$hub->sql(
	'CREATE EXTENSION llr; CREATE EXTENSION postgres_fdw; CREATE ROLE keeper IN ROLE llr_admin;
	GRANT USAGE ON FOREIGN DATA WRAPPER postgres_fdw TO keeper');

sub needs_libpq_18
{
	plan skip_all => 'this needs libpq 18: see NEWER_LIBPQ' unless $HAS_18;
	return;
}

# Whether a role may run some statements, which are then undone.
sub may
{
	my ($role, $sql) = @_;
	my $ok = $hub->query("BEGIN; SET LOCAL ROLE $role; $sql")->{ok};

	$hub->sql('ROLLBACK');
	return $ok;
}

my $STOCK = 'CREATE SERVER s FOREIGN DATA WRAPPER postgres_fdw';
my $OWN   = 'CREATE SERVER s FOREIGN DATA WRAPPER llr';
my $MAP   = 'CREATE USER MAPPING FOR CURRENT_USER SERVER s';
my $NODE  = 'CREATE SERVER s FOREIGN DATA WRAPPER llr_postgres_fdw';
my $TAKE  = q{SELECT llr.add_node('s')};

# Each way to give a node an option: where the option goes, and the SQL.
my %WAYS = (
	'CREATE SERVER'       => [ server  => "$OWN OPTIONS (%s)" ],
	'ALTER SERVER'        => [ server  => "$OWN; ALTER SERVER s OPTIONS (%s)" ],
	'CREATE USER MAPPING' => [ mapping => "$OWN; $MAP OPTIONS (%s)" ],
	'ALTER USER MAPPING'  =>
	  [ mapping => "$OWN; $MAP; ALTER USER MAPPING FOR CURRENT_USER SERVER s OPTIONS (%s)" ],
	'CREATE SERVER, as in a dump'    => [ server => "$NODE OPTIONS (%s)" ],
	'ALTER SERVER after taking over' => [ server => "$STOCK; $TAKE; ALTER SERVER s OPTIONS (%s)" ],
	'CREATE USER MAPPING after taking over' => [ mapping => "$STOCK; $TAKE; $MAP OPTIONS (%s)" ],
	'taking over a server'                  => [ server  => "$STOCK OPTIONS (%s); $TAKE" ],
	'taking over a mapping'                 => [ mapping => "$STOCK; $MAP OPTIONS (%s); $TAKE" ]);

# The options that stock postgres_fdw lets a role set, in a server and in a user mapping.
sub stock_options
{
	my ($role) = @_;

	# The only options that a postgres_fdw before 18 takes from libpq 18, and 18's does not.
	my @options = grep { $version >= 180_000 || !/^oauth_/ } @OPTIONS;

	return (
		server  => [ grep { may($role, "$STOCK OPTIONS ($_ '1')") } @options ],
		mapping => [ grep { may($role, "$STOCK; $MAP OPTIONS ($_ '1')") } @options ]);
}

for my $role (qw(NONE keeper))
{
	subtest "every option, as role $role" => sub {
		my %stock = stock_options($role);

		# Release 1.0 took the first, which does no harm.  postgres_fdw 15 lacks the second.
		my %more = (server => 'fallback_application_name', mapping => 'gssdelegation');
		my %own  = map {
			my %taken = map { $_ => 1 } @{ $stock{$_} }, $more{$_};
			($_ => [ grep { $taken{$_} } @OPTIONS ])
		} keys %stock;

		cmp_ok(scalar @{ $stock{server} }, '>', 25, 'postgres_fdw takes most');
		for my $way (sort keys %WAYS)
		{
			my ($place, $sql) = @{ $WAYS{$way} };

			is_deeply([ grep { may($role, sprintf $sql, "$_ '1'") } @OPTIONS ],
				($sql =~ /postgres_fdw/ ? \%stock : \%own)->{$place}, $way);
		}

		for my $form ('%s=1', 'postgresql://?%s=1')
		{
			my %went = (server => [], mapping => []);

			for my $option (@OPTIONS)
			{
				my $conninfo = sprintf $form, $option;
				my $answer   = $hub->query(
					"BEGIN; SET LOCAL ROLE $role; SELECT FROM llr.add_node('s', '$conninfo');
					SELECT 'server' FROM pg_foreign_server WHERE srvoptions = '{$option=1}' UNION ALL
					SELECT 'mapping' FROM pg_user_mappings WHERE umoptions = '{$option=1}'");

				push @{ $went{ $_->[0] } }, $option for $answer->{ok} ? @{ $answer->{values} } : ();
				$hub->sql('ROLLBACK');
			}
			my %on_server = map { $_ => 1 } @{ $own{server} };
			is_deeply(
				\%went,
				{
					server  => $own{server},
					mapping => [ grep { !$on_server{$_} } @{ $stock{mapping} } ] },
				"llr.add_node() with $form");
		}
	};
}

subtest 'a secret inside another option' => sub {
	for my $value (
		'postgresql://u:swordfish@h/d', 'postgres:///d?sslpassword=swordfish',
		'host=h password = swordfish',  'oauth_client_secret=swordfish',
		'scram_client_key=swordfish')
	{
		fails_with($hub->query(qq{SELECT llr.add_node('s', \$\$dbname='$value'\$\$)}),
			'HV00D', "$value is no dbname");
		ok(!may(NONE => "$STOCK OPTIONS (dbname '$value'); $TAKE"), 'nor for postgres_fdw');
		ok(!may($_   => "$NODE OPTIONS (dbname '$value')"), "nor for llr_postgres_fdw, as role $_")
		  for qw(NONE keeper);
	}
	fails_with($hub->query(q{SELECT llr.add_node('s', 'host= password=swordfish')}),
		'HV00D', 'nor may it slip into the host');
	fails_with($hub->query("SELECT llr.add_node('s', 'postgresql://u:$_\@h/d')"),
		'42601', "nor from the URI's password $_")
	  for 'my@swordfish', 'swordfish/1';
	ok(may(NONE => "$OWN OPTIONS (dbname 'a=b', options '-c my.password=none')"),
		'other values may have "="');
};

subtest 'a connection string in dbname' => sub {
	needs_libpq_18();
	for my $dbname ("$ADDRESS sslkeylogfile=$KEY_LOG", "postgresql://?sslkeylogfile=$KEY_LOG")
	{
		my $conninfo = "$ADDRESS user=teller password=swordfish dbname='$dbname'";

		$hub->sql("BEGIN; SELECT llr.add_node('s', \$\$$conninfo\$\$)");
		like(
			$hub->query(q{SELECT llr.exec('s', 'SELECT')})->{message},
			qr/database ".*" does not exist/,
			'is only a name');
		$hub->sql('ROLLBACK');
		ok(!-e $KEY_LOG, 'and writes no file');
	}
};

subtest 'a database whose name is a connection string' => sub {
	my $where = q{SELECT * FROM llr.query('s', 'TABLE here') t (name text)};

	for my $name ("dbname=$SHARD{dbname}", "postgresql:///$SHARD{dbname}")
	{
		my $stock = "$STOCK OPTIONS (" . ($SERVER =~ s/dbname '.*?'/dbname '$name'/r) . ");
			$MAP OPTIONS (user 'teller', password 'swordfish')";
		my $table = 'CREATE FOREIGN TABLE here (name text) SERVER s';
		my %ways  = (
			'postgres_fdw'                => "$stock; $table; TABLE here",
			"a node's table"              => "$stock; $table; $TAKE; TABLE here",
			'a node with no table'        => "$stock; $TAKE; $where",
			"a node of llr's own wrapper" => "SELECT llr.add_node('s',
				\$\$$ADDRESS user=teller password=swordfish dbname='$name'\$\$); $where");

		$beta->sql('postgres', qq{CREATE DATABASE "$name"});
		$beta->sql($name,      'CREATE VIEW here AS SELECT current_database()::text AS name');
		for my $way (sort keys %ways)
		{
			like($hub->query("BEGIN; $ways{$way}")->{rows}, qr/^\Q$name\E$/m, "$way reaches $name");
			$hub->sql('ROLLBACK');
		}
	}
};

subtest 'a failure of llr.add_node()' => sub {
	my $add = q{SELECT llr.add_node('s', 'password=swordfish')};

	ok(!may(NONE => "$OWN; SET LOCAL ROLE keeper; $add"), "for another's node");
	ok(!may(NONE => "SET TRANSACTION READ ONLY; DO \$\$ BEGIN EXECUTE \$a\$$add\$a\$; END \$\$"),
		'or in a function');
	ok(!may(NONE => "$STOCK; $TAKE; $MAP OPTIONS (password 'swordfish', colour 'blue')"),
		"or of postgres_fdw's validator");
	unlike(slurp_file($alpha->logfile), qr/$SECRETS/, 'logs no secret');
};

subtest 'what release 1.0 has stored' => sub {
	needs_libpq_18();
	my $oauth = join ', ', map { s/=(.*)/ '$1'/r } split ' ', $OAUTH;

	# As its dump has them.  The resolver's only way in is the keys.
	my $restored = $hub->query(
		"SET LOCAL check_function_bodies = false;
		CREATE SERVER shard FOREIGN DATA WRAPPER llr OPTIONS ($SERVER, $oauth, sslkeylogfile '$KEY_LOG',
			scram_client_key '$CLIENT_KEY', scram_server_key '$SERVER_KEY');
		CREATE USER MAPPING FOR CURRENT_USER SERVER shard OPTIONS (user 'teller')");
	is($restored->{message}, '', 'is restored');
	like($restored->{reports}, qr/WARNING.*sslkeylogfile/, 'with a warning');
	{
		delete local $ENV{LD_PRELOAD};
		my $dump = run_program('pg_dump', $alpha->connstr($nodes->dbname('hub')))->{stdout};

		$hub->sql('CREATE DATABASE copy');
		my $again = run_program(qw(psql -X -v ON_ERROR_STOP=1), $alpha->connstr('copy'), \$dump);
		like(
			"$again->{status} $again->{stderr}",
			qr/^0 .*WARNING.*oauth_issuer/s,
			'and so is a dump of it');
	}
	ok(may(NONE  => q{ALTER SERVER shard OPTIONS (SET host 'elsewhere')}), 'can get a new address');
	ok(!may(NONE => q{ALTER SERVER shard OPTIONS (SET sslkeylogfile 'other')}), 'but no new file');
	ok(
		!may(
			NONE =>
			  "SET LOCAL check_function_bodies = false; SELECT llr.add_node('s', 'sslkeylogfile=$KEY_LOG')"
		),
		'llr.add_node() makes no exception');

	$hub->sql(
		q{CREATE USER MAPPING FOR keeper SERVER shard OPTIONS (user 'teller');
		GRANT USAGE ON FOREIGN SERVER shard TO keeper});
	fails_with($hub->query(q{SET LOCAL ROLE keeper; SELECT llr.exec('shard', 'SELECT')}),
		'2F003', 'its keys are no password for an ordinary role');

	$hub->sql(
		q{BEGIN; SELECT llr.exec('shard', 'INSERT INTO item VALUES (1)'); SELECT llr.prepare()});
	$beta->stop;
	$hub->query('SET LOCAL llr.finish_timeout = 10; COMMIT');
	$beta->start;
	is($hub->sql('SELECT committed FROM llr.recover()'), 1, 'it recovers');
	is_settled($nodes, 1, 'shard', 'its branch');
	ok(!-e $KEY_LOG, 'and writes no file');

	my $shown = $hub->sql('SET LOCAL ROLE llr_monitor; TABLE llr.nodes; SELECT * FROM llr.check()');
	like(
		$shown,
		qr/scram_client_key=\*+,.*^warning\|node "shard" has the option/ms,
		'llr.nodes and llr.check() name the options');
	$shown .= join '', @{ $nodes->llr(@$_) }{qw(stdout stderr)}
	  for ['check'], ['status'], [qw(status --json)];
	unlike($shown, qr/$SECRETS/, 'and nothing shows a secret');
	$hub->sql(q{SELECT llr.drop_node('shard')});
};

subtest 'options for OAuth that postgres_fdw would pass on' => sub {
	needs_libpq_18();
	plan skip_all => 'postgres_fdw 18 stores none' if $version >= 180_000;

	$hub->sql(
		"$STOCK OPTIONS ($SERVER); $MAP OPTIONS (user 'teller', password 'swordfish'); $TAKE;
		CREATE FOREIGN TABLE far (id int) SERVER s OPTIONS (table_name 'item')");
	my @uses = (
		'TABLE far',
		'INSERT INTO far VALUES (2)',
		'DELETE FROM far',
		'TRUNCATE far',
		'ANALYZE far',
		q{ALTER FOREIGN TABLE far OPTIONS (use_remote_estimate 'true'); EXPLAIN TABLE far},
		'IMPORT FOREIGN SCHEMA none FROM SERVER s INTO public',
		q{SELECT llr.exec('s', 'SELECT')});

	$hub->sql(
		q{SET LOCAL check_function_bodies = false;
		ALTER SERVER s OPTIONS (oauth_issuer 'https://127.0.0.1:1/', oauth_client_id 'llr')});
	for my $sql (@uses)
	{
		my $session = $nodes->connection('hub');

		fails_with($session->query($sql), 'HV00D', "$sql is refused");
		is($session->sql('SELECT count(*) FROM postgres_fdw_get_connections()'),
			0, 'before it connects');
	}
	is($hub->sql(q{SELECT count(*) FROM llr.check() WHERE severity = 'problem'}),
		0, 'recovery still reaches the node');
	$hub->sql('ALTER SERVER s OPTIONS (DROP oauth_issuer, DROP oauth_client_id)');
	ok(may(NONE => 'TABLE far'), 'and so does postgres_fdw, without them');
	$hub->sql(q{SELECT llr.drop_node('s'); DROP SERVER s CASCADE});
};

# Run the command with these options for the shard, and return all that it prints.
sub llr_with
{
	my ($options, @arguments) = @_;
	my $config =
	  $nodes->write_file("[llr]\nlast_resource = hub\n[nodes]\nhub = "
		  . $nodes->conninfo('hub')
		  . "\nshard = $ADDRESS user=teller $options\n");
	my $result = run_llr('--config', $config, @arguments);

	return "status $result->{status}\n$result->{stdout}$result->{stderr}";
}

subtest 'llr init' => sub {
	needs_libpq_18();
	my $stored = q{SELECT srvoptions, umoptions FROM pg_foreign_server, pg_user_mapping};
	my $said   = llr_with("password=swordfish sslkeylogfile=$KEY_LOG $OAUTH", 'init');

	like($said, qr/^status 0.*without its option "$_"/s, "leaves out $_")
	  for qw(sslkeylogfile oauth_issuer oauth_client_secret);
	ok(unlink($KEY_LOG), 'which the command itself uses');
	is($hub->sql(q{SELECT llr.exec('shard', 'SELECT')}), 1, 'the node works');
	ok(!-e $KEY_LOG, 'without them');

	$said .= llr_with("scram_client_key=$CLIENT_KEY scram_server_key=$SERVER_KEY", 'init');
	like(
		$said,
		qr/without its option "scram_client_key".*resolver cannot use node "shard"/s,
		'it says if that leaves the resolver no login');
	unlike($hub->sql($stored), qr/$SECRETS|oauth|scram/, 'it stores no key');
	unlike($said,              qr/$SECRETS/,             'and shows no secret');
};

subtest 'llr init with a service' => sub {
	my $choices =
	  q{SELECT string_agg(o, ' ' ORDER BY o) FROM pg_foreign_server, unnest(srvoptions) o
		WHERE o ~ '^(connect_timeout|target_session_attrs)='};

	for my $options ('connect_timeout=7 target_session_attrs=read-write', '')
	{
		local $ENV{PGSERVICEFILE} =
		  $nodes->write_file(join "\n", '[shard]', split(' ', $options), '');
		delete local @ENV{qw(PGCONNECT_TIMEOUT PGTARGETSESSIONATTRS)};

		like(llr_with('password=swordfish service=shard', 'init'), qr/^status 0/, 'succeeds');
		is($hub->sql($choices) // '', $options, "and registers '$options' to choose among hosts");
	}
};

subtest 'a secret in the wrong place in the configuration' => sub {
	for my $keyword (qw(sslpassword oauth_client_secret scram_client_key scram_server_key))
	{
		my $said = llr_with("dbname= $keyword=swordfish", 'check');

		like($said, qr/^status 2/, "$keyword is refused");
		unlike($said, qr/swordfish/, 'and not shown');
	}
};

subtest 'llr dump' => sub {
	my ($locked_key, $its_certificate) = make_certificate('teller', 'swordfish');
	my @logins = (
		"password=swordfish sslkey=$locked_key sslcert=$its_certificate sslpassword=swordfish",
		$HAS_18 ? "scram_client_key=$CLIENT_KEY scram_server_key=$SERVER_KEY $OAUTH" : ());

	# Stands in front of pg_dump, and notes its arguments.
	append_to_file("$SCRATCH/pg_dump",
		qq{#!/bin/sh\necho "\$*" >>"$SCRATCH/arguments"\nPATH=\${PATH#*:} exec pg_dump "\$@"\n});
	chmod 0755, "$SCRATCH/pg_dump";

	# An older pg_dump may have loaded an OpenSSL that is too old for the newer libpq.
	my @beside_libpq = map { s{/[^/]*$}{/../bin}r } $ENV{NEWER_LIBPQ} || ();
	local $ENV{PATH} = join ':', $SCRATCH, @beside_libpq, $ENV{PATH};
	for my $number (keys @logins)
	{
		my $said = llr_with($logins[$number], dump => "$SCRATCH/dump_$number");

		like($said, qr/^status 0/, 'gives pg_dump the secrets that it needs');
		like(slurp_file("$SCRATCH/arguments"), qr/user='teller'/, 'and the arguments');
		unlike($said . slurp_file("$SCRATCH/arguments"), qr/$SECRETS/, 'which show none');
	}
	like(
		llr_with(q{password=swordfish sslpassword='swordfish '}, dump => "$SCRATCH/blank"),
		qr/^status 1.*cannot pass option "sslpassword"/s,
		'refuses one that would arrive changed');
};

unlike(slurp_file($alpha->logfile), qr/$SECRETS/, "the server's log has no secret");

done_testing();
