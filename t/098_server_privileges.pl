# A registered server of postgres_fdw is owned, granted and altered as a stock one is.
use strict;
use warnings;

use Llr::Command qw(run_program);
use Llr::Test    qw(:all);
use Test::More;

my $alpha = Llr::Server->launch('alpha');
my $beta  = Llr::Server->launch('beta');
my $nodes = Llr::Nodes->new([ hub => $alpha, shard => $beta, copy => $alpha ], init => 0);
my $hub   = $nodes->connection('hub');
my $id    = 0;

$beta->sql('postgres', q{CREATE ROLE teller LOGIN PASSWORD 'secret'});
unlink $beta->data_dir . '/pg_hba.conf';
$beta->append_conf('pg_hba.conf', "local all teller scram-sha-256\nlocal all all trust");
$beta->restart;

my $LOGIN = q{OPTIONS (user 'teller', password 'secret')};

# The owner is a member of heir and of pauper, and only pauper lacks USAGE on postgres_fdw.
$nodes->sql($_, 'CREATE EXTENSION llr; CREATE EXTENSION postgres_fdw') for qw(hub copy);
$hub->sql(
	'CREATE ROLE heir; CREATE ROLE pauper; CREATE ROLE stranger LOGIN;
	CREATE ROLE first LOGIN; CREATE ROLE owner LOGIN IN ROLE first, heir, pauper');
$nodes->sql($_, 'GRANT USAGE ON FOREIGN DATA WRAPPER postgres_fdw TO first, heir, stranger')
  for qw(hub copy);

sub make_server
{
	my ($registered) = @_;
	my $options = $nodes->server_options('shard');

	$hub->sql(
		"DROP SERVER IF EXISTS shard CASCADE;
		CREATE SERVER shard FOREIGN DATA WRAPPER postgres_fdw OPTIONS ($options);
		CREATE USER MAPPING FOR PUBLIC SERVER shard $LOGIN;
		CREATE FOREIGN TABLE far (id int) SERVER shard OPTIONS (table_name 'item');
		GRANT ALL ON far TO PUBLIC; ALTER SERVER shard OWNER TO first;
		GRANT USAGE ON FOREIGN SERVER shard TO heir");
	$hub->sql(q{SELECT llr.add_node('shard')}) if $registered;
	return;
}

# What comes of a statement and a write, in one transaction of a new session.
sub outcome
{
	my ($registered, $role, $sql) = @_;

	make_server($registered);
	$id++;
	my $client = $nodes->connection('hub', user => $role);

	# No event trigger loads the module for REASSIGN OWNED.
	$client->sql('SELECT llr.gid_if_assigned()') if $sql =~ /REASSIGN/;
	my $answer =
	  $client->query("$sql; INSERT INTO item VALUES ($id); INSERT INTO far VALUES ($id)");

	return {
		(map { $_ => $answer->{$_} } qw(sqlstate message reports)),
		holders    => $nodes->holders($id),
		registered => $hub->sql('SELECT count(*) FROM llr.nodes') - $registered,
		server     => $hub->sql(
			q{SELECT srvowner::regrole, srvacl, srvoptions, srvversion, obj_description(oid),
				ARRAY(SELECT refobjid::regrole FROM pg_shdepend WHERE objid = s.oid ORDER BY 1)
			FROM pg_foreign_server s}) };
}

for my $case (
	[ '',      owner    => 'GRANT USAGE ON FOREIGN SERVER shard TO pauper' ],
	[ '',      owner    => 'REVOKE USAGE ON FOREIGN SERVER shard FROM heir' ],
	[ '',      owner    => 'ALTER SERVER shard OWNER TO heir' ],
	[ '',      owner    => 'ALTER SERVER shard OWNER TO CURRENT_USER' ],
	[ '',      stranger => 'ALTER SERVER shard OWNER TO first' ],
	[ '42501', owner    => 'ALTER SERVER shard OWNER TO pauper' ],
	[ '42501', owner    => 'ALTER SERVER shard OWNER TO stranger' ],
	[ '42501', stranger => 'ALTER SERVER shard OWNER TO stranger' ],
	[ '42704', owner    => 'ALTER SERVER shard OWNER TO nobody_at_all' ],
	[ '',      owner    => 'REASSIGN OWNED BY first TO heir' ],
	[ '42501', owner    => 'REASSIGN OWNED BY first TO pauper' ],
	[ '42501', owner    => 'REASSIGN OWNED BY first TO stranger' ],
	[ '42501', stranger => 'REASSIGN OWNED BY first TO stranger' ],
	[ '25006', owner    => 'SET TRANSACTION READ ONLY; REASSIGN OWNED BY first TO heir' ],
	[ '',      owner => q{ALTER SERVER shard OPTIONS (fetch_size '7', use_remote_estimate 'on')} ],
	[ '',      owner => q{ALTER SERVER shard OPTIONS (application_name 'x', keepalives '1')} ],
	[ 'HV00D', owner => q{ALTER SERVER shard OPTIONS (colour 'blue')} ],
	[ '',      owner => q{ALTER SERVER shard VERSION '2'} ],
	[ '',      owner => q{COMMENT ON SERVER shard IS 'far away'} ],
	[ '',      owner => "CREATE USER MAPPING FOR pauper SERVER shard $LOGIN" ],
	[ '',      owner => "CREATE USER MAPPING FOR owner SERVER shard $LOGIN" ],
	[ '42501', stranger => "CREATE USER MAPPING FOR stranger SERVER shard $LOGIN" ],
	[
		'42501',
		owner => q{ALTER USER MAPPING FOR PUBLIC SERVER shard OPTIONS (password_required 'false')} ]
  )
{
	my ($sqlstate, $role, $sql) = @$case;
	my ($stock, $node) = map { outcome($_, $role, $sql) } 0, 1;

	is_deeply($node, { %$stock, sqlstate => $sqlstate }, "$role: $sql");
}

subtest 'a dump of a server that an ordinary role owns' => sub {
	make_server(1);
	my $dump        = run_program(qw(pg_dump --schema-only), $nodes->conninfo('hub'))->{stdout};
	my ($create)    = $dump =~ /^(CREATE SERVER .*?;)$/ms;
	my $owner       = $nodes->connection('copy', user => 'first');
	my $node        = 'SELECT srvowner::regrole, origin FROM pg_foreign_server, llr.nodes';
	my ($extension) = $dump =~ /^(CREATE EXTENSION IF NOT EXISTS llr .*;)$/m;

	$owner->sql($extension);
	fails_with($owner->query($create), '42501', 'does not let just anybody make a node');
	$hub->sql('GRANT llr_admin TO first; CREATE ROLE keeper LOGIN IN ROLE llr_admin');
	my $keeper = $nodes->connection('copy', user => 'keeper');
	$keeper->sql($extension);
	fails_with($keeper->query($create), '42501', 'nor one who may not use postgres_fdw');
	$owner->sql($create);
	is($nodes->sql('copy', $node), 'first|postgres_fdw', 'one who could register it can');

	$nodes->sql('copy', 'DROP SERVER shard; DROP TABLE item; DROP SCHEMA llr CASCADE');
	is(run_program(qw(psql -Xq -v ON_ERROR_STOP=1), $nodes->conninfo('copy'), \$dump)->{stderr},
		'', 'a superuser restores it');
	is($nodes->sql('copy', $node), 'first|postgres_fdw', 'with its owner');
	ok($owner->query('INSERT INTO item VALUES (0); INSERT INTO far VALUES (0)')->{ok},
		'who writes');
	ok($owner->query(q{SELECT llr.drop_node('shard')})->{ok}, 'and can give it back');
};

subtest 'under SET ROLE and SECURITY DEFINER' => sub {
	my $client = $nodes->connection('hub');
	my @calls  = (
		q{SELECT llr.add_node('shard')},
		q{SELECT llr.add_node('own', '}
		  . $nodes->conninfo('shard')
		  . q{ user=teller password=secret')},
		q{SELECT llr.exec('own', 'DELETE FROM item')},
		'SELECT llr.recover()',
		(map { "SELECT count(*) FROM llr.$_" } qw(nodes in_doubt heuristics running stats check())),
		q{SELECT llr.drop_node('own')},
		q{SELECT llr.drop_node('shard')});

	$hub->sql(
		q{CREATE FUNCTION as_first(sql text) RETURNS void LANGUAGE plpgsql SECURITY DEFINER
			SET search_path = pg_catalog AS 'BEGIN EXECUTE sql; END';
		ALTER FUNCTION as_first OWNER TO first});
	make_server(0);
	$client->sql('SET ROLE stranger');
	fails_with($client->query($_), '42501', "a superuser's session lends nothing to $_")
	  for @calls[ 0, 3, 5, -1 ];
	is_deeply(
		[ @{ $client->query("SELECT as_first(\$\$$_\$\$)") }{qw(message reports)} ],
		[ '', '' ],
		"the definer's rights serve $_") for @calls;
	$client->sql('SET ROLE first');
	is_deeply([ @{ $client->query($_) }{qw(message reports)} ], [ '', '' ], "the role's serve $_")
	  for @calls;
};

done_testing();
