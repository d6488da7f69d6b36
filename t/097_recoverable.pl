# A backend prepares a branch only if recovery could finish it, and recovery finds the login that can.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

# The harness's default database would stand in for a dbname that a server lacks.
my $alpha = do
{
	delete local $ENV{PGDATABASE};
	Llr::Server->launch('alpha');
};
my $beta  = Llr::Server->launch('beta');
my $nodes = Llr::Nodes->new([ hub => $alpha, shard => $beta, other => $beta ], init => 0);
my $hub   = $nodes->connection('hub');
my $me    = $hub->sql('SELECT current_user');
my $id    = 0;

$beta->sql(
	'postgres',
	q{CREATE ROLE teller LOGIN PASSWORD 'secret'; CREATE ROLE clerk LOGIN PASSWORD 'secret';
	CREATE ROLE chief LOGIN SUPERUSER PASSWORD 'secret'; CREATE ROLE trusted LOGIN});
unlink $beta->data_dir . '/pg_hba.conf';
$beta->append_conf('pg_hba.conf',
	"local all teller,clerk,chief scram-sha-256\nlocal all all trust");
$beta->restart;
$hub->sql(
	q{CREATE EXTENSION llr; CREATE EXTENSION postgres_fdw;
	CREATE ROLE keeper IN ROLE llr_admin, llr_monitor; CREATE ROLE shop IN ROLE llr_application});

sub login
{
	my ($user, $password) = @_;
	return "user '$user', password '" . ($password // 'secret') . q{'};
}

sub mapping_sql
{
	my ($role, $options) = @_;
	return
		"DROP USER MAPPING IF EXISTS FOR $role SERVER shard;"
	  . "CREATE USER MAPPING FOR $role SERVER shard"
	  . ($options ? " OPTIONS ($options);" : ';');
}

# Make the node anew, with this owner and these user mappings.
sub set_up
{
	my ($owner, %mappings) = @_;
	my $options = $nodes->server_options('shard');

	$hub->sql(
		"DROP SERVER IF EXISTS shard CASCADE;
		CREATE SERVER shard FOREIGN DATA WRAPPER postgres_fdw OPTIONS ($options);
		CREATE FOREIGN TABLE far (id int) SERVER shard OPTIONS (table_name 'item');
		GRANT ALL ON far TO PUBLIC; GRANT USAGE ON FOREIGN SERVER shard TO PUBLIC;
		SELECT llr.add_node('shard'); ALTER SERVER shard OWNER TO $owner;"
		  . join('', map { mapping_sql($_, $mappings{$_}) } sort keys %mappings));
	return;
}

sub write_sql
{
	$id++;
	return "INSERT INTO item VALUES ($id); INSERT INTO far VALUES ($id);";
}

sub commits
{
	my ($sql, $description) = @_;

	is($hub->query($sql)->{message}, '', $description);
	return is_settled($nodes, $id, 'hub shard', 'on both');
}

sub is_refused
{
	my ($sql, $reason, $description) = @_;
	my $answer = $hub->query($sql);

	like("$answer->{sqlstate} $answer->{message}", qr/^55000 .*$reason/s, $description);
	return is_settled($nodes, $id, '', 'on both');
}

# Commit a write as this role of the hub, with the shard out of reach for phase two.
sub strand
{
	my ($role) = @_;
	my $client = $nodes->connection('hub');

	$client->sql("BEGIN; SET ROLE $role;" . write_sql() . 'SELECT llr.prepare()');
	$beta->stop;
	$client->query('SET llr.finish_timeout = 10; COMMIT');
	$beta->start;
	return is(scalar $nodes->prepared, 1, 'a branch is left');
}

sub recovers
{
	my ($role, $description) = @_;

	strand($role);
	is($hub->sql('SET LOCAL ROLE keeper; SELECT count(owner) FROM llr.in_doubt'), 1, 'and listed');
	is($hub->sql('SET LOCAL ROLE keeper; SELECT committed FROM llr.recover()'),   1, $description);
	return is_settled($nodes, $id, 'hub shard', 'and the row is there');
}

subtest 'a user mapping that the transaction changes' => sub {
	my $drop = 'DROP USER MAPPING FOR CURRENT_USER SERVER shard;';

	set_up($me);
	is_refused(
		mapping_sql($me, login('teller')) . write_sql(),
		'were to abort.*no user mapping',
		'a new one is refused');
	set_up($me, $me => login('teller'));
	commits(write_sql(), 'a committed one is not');
	is_refused(write_sql() . $drop, 'were to commit', 'unless it is dropped');
	is_refused(
		write_sql() . "SELECT llr.prepare(); $drop",
		'were to commit',
		'even after llr.prepare()');
	is_refused(
		write_sql() . mapping_sql($me, login('teller', 'wrong')),
		'were to commit.*authentication failed',
		'or given a wrong password');
	is_refused(
		mapping_sql($me, login('clerk')) . write_sql(),
		'cannot act as "clerk"',
		'or another user');
	commits(mapping_sql($me, login('teller')) . write_sql(), 'it can be made anew as it was');

	set_up($me, $me => login('chief'));
	commits(
		mapping_sql('shop', login('clerk')) . 'SET LOCAL ROLE shop;' . write_sql(),
		'a new one will do where an old one logs in as a superuser');
};

subtest 'an address that changes' => sub {
	my ($there, $back) =
	  map { "ALTER SERVER shard OPTIONS (SET dbname '" . $nodes->dbname($_) . "');" }
	  qw(other shard);
	my $import = 'IMPORT FOREIGN SCHEMA public LIMIT TO (none) FROM SERVER shard INTO public;';

	set_up($me, $me => login('teller'));
	is_refused($there . write_sql(),         'abort.*another database',  'before the write');
	is_refused(write_sql() . $there,         'commit.*another database', 'after it');
	is_refused($there . write_sql() . $back, 'another database',         'and back');
	is_refused(
		$there . $import . $back . write_sql(),
		'another database',
		'and back, after postgres_fdw has connected');

	$hub->sql('BEGIN;' . write_sql());
	$nodes->sql('hub', $there);
	is_refused('COMMIT', 'another database', 'in another transaction');
	$hub->sql($back);
	commits(
		q{ALTER SERVER shard OPTIONS (connect_timeout '30');} . write_sql(),
		'an option that leads to the same database does no harm');
};

subtest 'a login without a password' => sub {
	my $reason = 'without a password.*password_required';

	set_up('keeper', $me => '');
	is_refused(write_sql(), $reason, "is refused on an ordinary role's server");
	is_refused("ALTER SERVER shard OWNER TO $me;" . write_sql(), $reason, 'or one that was');
	is_refused('ALTER ROLE keeper SUPERUSER;' . write_sql(),     $reason, 'or of a role that was');
	ok($hub->query('INSERT INTO item VALUES (-1); TABLE far')->{ok}, 'but it can read');

	set_up('keeper', $me => login('trusted'));
	is_refused(write_sql(), $reason, 'so is one whose password the node does not ask for');
	set_up('keeper', $me => q{password_required 'false'});
	recovers($me, 'the hint works');
	set_up('keeper', $me => q{user 'trusted'}, keeper => login('chief'));
	recovers($me, "so does a superuser's login in another mapping");
};

subtest 'a server with no dbname' => sub {
	$beta->sql('postgres', "CREATE DATABASE $_")                              for qw(teller clerk);
	$beta->sql($_, 'CREATE TABLE item (id int); GRANT ALL ON item TO PUBLIC') for qw(teller clerk);
	set_up($me, $me => login('teller'), shop => login('clerk'));
	$hub->sql('ALTER SERVER shard OPTIONS (DROP dbname)');
	is($hub->query(write_sql())->{message}, '', "takes writes to the resolver's database");
	is_refused('SET LOCAL ROLE shop;' . write_sql(), 'another database', 'and to no other');
	$hub->sql('SELECT llr.recover();' . mapping_sql($me, login('teller', 'wrong')));
	is_refused(
		'SET LOCAL ROLE shop;' . write_sql(),
		'could not log in',
		'even while the first login fails');
};

subtest 'roles on the node' => sub {
	$beta->sql('postgres', 'CREATE ROLE staff ROLE teller; ALTER ROLE teller SET role = staff');
	set_up($me, $me => login('clerk'), shop => login('teller'));
	recovers('shop', 'a login with a default role finishes its branch');
	$beta->sql('postgres', 'ALTER ROLE teller RESET role; GRANT trusted TO teller');
	set_up('keeper', $me => q{user 'trusted'}, keeper => login('clerk'), shop => login('teller'));
	recovers($me, "so does a member of the branch's owner");
	$beta->sql('postgres', 'REVOKE trusted FROM teller');
};

subtest 'a branch that the application prepares' => sub {
	my $name    = q{BEGIN; SELECT llr.branch('shard'); ROLLBACK};
	my $warning = qr/resolver would not be able to finish a branch on node "shard"/;

	set_up($me);
	like($hub->query($name)->{reports}, $warning, 'gets a warning on a node with no mapping');
	is($hub->query($name)->{reports}, '', 'once');
	like($hub->query('BEGIN;' . mapping_sql($me, '') . $name =~ s/BEGIN;//r)->{reports},
		$warning, 'or with one that an abort would undo');
	set_up('keeper', $me => '');
	like($hub->query($name)->{reports}, $warning, 'or one that the resolver may not use');
	set_up($me, $me => login('clerk'));
	is($hub->query($name)->{reports}, '', 'and none otherwise');

	my $told = q{SELECT (SELECT string_agg(hint, '') FROM llr.in_doubt WHERE hint ~ 'role'),
		(SELECT string_agg(finding, '') FROM llr.check() WHERE finding ~ 'role')};
	for my $ending (qw(COMMIT ROLLBACK))
	{
		my $branch = $hub->sql(q{BEGIN; SELECT llr.branch('shard')});

		$nodes->connection('shard', user => 'trusted')->sql("BEGIN; PREPARE TRANSACTION '$branch'");
		$hub->sql($ending);
		like(
			$hub->sql($told),
			qr/act as role "trusted".*\|.*role "trusted" has prepared on node "shard"/,
			"after $ending, a role that no login can act as is named");
		$hub->sql(mapping_sql('shop', login('chief')));
		is($hub->sql($told), '|', 'until a mapping can');
		$hub->sql('SELECT llr.recover(); DROP USER MAPPING FOR shop SERVER shard');
		is(scalar $nodes->prepared, 0, 'which then ends the branch');
	}
};

subtest 'recovery among several mappings' => sub {
	set_up($me, $me => login('clerk'), PUBLIC => '');
	$hub->sql('CREATE ROLE boss SUPERUSER');
	recovers('boss', 'finds one that names no user');
	set_up($me, $me => login('clerk'), PUBLIC => login('teller', 'wrong'), shop => login('teller'));
	recovers('shop', 'passes over one for the same user that does not work');
	set_up('keeper', keeper => login('trusted'), shop => login('teller'));
	recovers('shop', "passes over the owner's, if it may not use that");
	set_up($me, $me => login('clerk', 'wrong'), shop => login('teller'));
	recovers('shop', 'or cannot');

	strand('shop');
	$hub->sql($_) for q{ALTER SYSTEM SET llr.recovery_interval = '50ms'}, 'SELECT pg_reload_conf()';
	wait_until('the resolver has finished it',
		sub { $hub->sql('SELECT llr.start_resolver()'); !$nodes->prepared });
	is_settled($nodes, $id, 'hub shard', 'and so does the resolver');
};

subtest 'a login that fails for a while' => sub {
	my $problem  = 'SELECT problem IS NOT NULL FROM llr.nodes';
	my $sessions = q{SELECT count(*) FROM pg_stat_activity WHERE usename = '%s'};
	my $shut_out = sub {
		$beta->sql('postgres', 'ALTER ROLE teller NOLOGIN');
		$beta->sql('postgres',
			q{SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'teller'});
	};
	my $is_used = sub {
		my ($user) = @_;
		wait_until("the resolver is there as $user",
			sub { $beta->sql('postgres', sprintf $sessions, $user) > 0 });
	};

	set_up($me, $me => login('teller'), PUBLIC => login('clerk'));
	$hub = $nodes->connection('hub');    # the old session had connections of its own
	wait_until('the sessions of other logins are gone',
		sub { $beta->sql('postgres', sprintf $sessions, 'clerk') == 0 });
	$is_used->('teller');
	$shut_out->();
	$is_used->('clerk');
	$beta->sql('postgres', 'ALTER ROLE teller LOGIN');
	$is_used->('teller');
	pass('is left, and taken up again');

	$hub->sql(q{ALTER SERVER shard OPTIONS (DROP dbname); SELECT llr.reset_node('shard', false)});
	wait_until(
		'the node is registered anew',
		sub {
			$hub->sql(q{SELECT llr.reset_node('shard', false); SELECT llr.recover()});
			$hub->sql('SELECT reachable AND problem IS NULL FROM llr.nodes') eq 't';
		});
	my $branch = $hub->sql(q{BEGIN; SELECT llr.branch('shard')});
	$beta->sql('teller', "BEGIN; SET LOCAL ROLE teller; PREPARE TRANSACTION '$branch'");
	$shut_out->();
	$hub->sql('COMMIT');
	like(
		$hub->sql('SELECT reason FROM llr.survey(NULL) WHERE branch IS NULL'),
		qr/could not connect/,
		'one that leads to another database does not stand in');
	wait_until('the resolver has noticed', sub { $hub->sql($problem) eq 't' });
	$beta->sql('postgres', 'ALTER ROLE teller LOGIN');
	wait_until('the branch has ended',
		sub { $beta->sql('postgres', 'SELECT count(*) FROM pg_prepared_xacts') == 0 });
};

done_testing();
