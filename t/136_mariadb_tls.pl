# What an address asks of TLS is what a MariaDB node's connection gets, with any Connector/C.
# Needs: mariadb openssl
use strict;
use warnings;

use File::Copy   qw(copy);
use Llr::Command qw(run_program);
use Llr::Mariadb;
use Llr::MixedNodes;
use Llr::Test qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

my $keys = PostgreSQL::Test::Utils::tempdir();

sub make_certificate
{
	my ($name, @options) = @_;
	my $result =
	  run_program(qw(openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes),
		'-subj', "/CN=$name", '-keyout', "$keys/$name.key", '-out', "$keys/$name.crt", @options);

	BAIL_OUT("could not make a certificate: $result->{stderr}") if $result->{status};
	return;
}

my @signed =
  ('-CA', "$keys/ca.crt", '-CAkey', "$keys/ca.key", '-addext', 'basicConstraints=CA:FALSE');
my @named = ('-addext', 'subjectAltName=DNS:localhost,IP:127.0.0.1');

make_certificate($_) for qw(ca stranger);
make_certificate('proper',   @signed, @named);
make_certificate('misnamed', @signed);
make_certificate('unsigned', @named);
copy("$keys/proper.$_", "$keys/server.$_") for qw(crt key);

my $alpha  = Llr::Server->launch('alpha');
my $plain  = Llr::Mariadb->launch_with_port('gamma');
my $secure = Llr::Mariadb->launch_with_port(
	'delta',                      "--ssl-cert=$keys/server.crt",
	"--ssl-key=$keys/server.key", "--ssl-ca=$keys/ca.crt");
my $nodes = Llr::MixedNodes->new([ orders => $alpha, plain => $plain, secure => $secure ]);

# MySQL's accounts have caching_sha2_password.
for my $node (qw(plain secure))
{
	$nodes->sql(
		$node, q{CREATE USER open@localhost; CREATE USER clerk@localhost IDENTIFIED BY 'secret';
		CREATE USER careful@localhost REQUIRE SSL; CREATE USER known@localhost REQUIRE X509;
		GRANT ALL ON *.* TO open@localhost, clerk@localhost, careful@localhost, known@localhost});
}

sub use_certificate
{
	my ($name) = @_;

	copy("$keys/$name.$_", "$keys/server.$_") for qw(crt key);
	$nodes->sql('secure', Llr::Mariadb->is_mysql ? 'ALTER INSTANCE RELOAD TLS' : 'FLUSH SSL');
	return;
}

# "options" are those of the URI.  Any after a semicolon are the lines of an option file.
sub address
{
	my ($node, $user, $host, $options) = @_;
	my $server = $nodes->server($node);
	my ($query, @lines) = split /;/, $options =~ s/=(\w+\.(?:crt|key))/=$keys\/$1/gr;
	my @options = (
		$query || (),
		$host eq 'socket' ? 'socket=' . $server->socket_path                              : (),
		@lines ? 'defaults-file=' . $nodes->write_file(join "\n", '[client]', @lines, '') : ());

	return sprintf 'mariadb://%s@%s/%s%s', $user,
	  $host eq 'socket' ? 'localhost' : "$host:" . $server->port,
	  $nodes->dbname($node), @options ? '?' . join '&', @options : '';
}

# The server says whether the connection has TLS.
sub result
{
	my ($node, @parts) = @_;
	my $answer = $nodes->ask_at(
		$node,
		address($node, @parts),
		q{SHOW STATUS WHERE variable_name = 'Ssl_cipher' AND value <> ''});

	return 'TLS'    if $answer eq 'Ssl_cipher';
	return 'clear'  if $answer eq '';
	return 'denied' if $answer =~ /Access denied/;
	return $answer =~ /could not connect.*(?:TLS|SSL|certificate)/s ? 'refused' : $answer;
}

# An address that says nothing of TLS has it with Connector/C 3.4, if the server offers it.
my $library = library($nodes);
my $OFFERED = $library->must('connector')->{version} >= 30400 ? 'TLS' : 'clear';

# Such an address is also refused wherever Connector/C, left to itself, refuses the certificate.
sub connector_refuses
{
	my ($user, $host, $options) = @_;

	return 0 if $options !~ /^(?:;|$)/;
	my ($name, $password) = split /:/, $user;
	my $answer = $library->must(
		connector => $host eq 'socket' ? ('localhost', 0) : ($host, $secure->port),
		$secure->socket_path, $name, $password // '',
		address('secure', $user, $host, $options) =~ /defaults-file=(.*)/);

	return $answer->{native_error} =~ /TLS|SSL|certificate/;
}

# The result for each server: one without TLS, and then by its certificate.
my @SERVERS = qw(none unsigned misnamed proper);
my %RESULTS = (
	''                                                    => [ 'clear', ($OFFERED) x 3 ],
	'ssl=disabled'                                        => [qw(clear   clear   clear   clear)],
	'ssl=required'                                        => [qw(refused TLS     TLS     TLS)],
	'ssl=required&ssl-ca=ca.crt'                          => [qw(refused refused TLS     TLS)],
	'ssl=verify'                                          => [qw(refused refused refused refused)],
	'ssl-ca=ca.crt'                                       => [qw(refused refused refused TLS)],
	'ssl=verify&ssl-ca=stranger.crt'                      => [qw(refused refused refused refused)],
	';compress=0'                                         => [ 'clear', ($OFFERED) x 3 ],
	';ssl-verify-server-cert=0'                           => [ 'clear', ($OFFERED) x 3 ],
	';ssl-enforce=1'                                      => [qw(refused TLS     TLS     TLS)],
	';ssl-ca=ca.crt'                                      => [qw(refused refused TLS     TLS)],
	';ssl-ca=ca.crt;ssl-verify-server-cert=1'             => [qw(refused refused refused TLS)],
	'ssl=verify;ssl-ca=ca.crt;ssl-verify-server-cert=0'   => [qw(refused refused refused TLS)],
	'ssl=required;ssl-enforce=0'                          => [qw(refused TLS     TLS     TLS)],
	'ssl=disabled;ssl-ca=ca.crt;ssl-verify-server-cert=1' => [qw(clear clear clear clear)]);

# Connector/C 3.4 has laxer rules for a socket and for 127.0.0.1, and others again with a password.
my @WAYS = ([qw(open socket)], [qw(clerk:secret 127.0.0.1)], [qw(clerk:secret localhost)]);

# This is the loopback address too, but Connector/C takes it for another host.
my $REMOTE = [qw(clerk:secret 127.1)];

# Connector/C 3.4.0 gives llr no say before the login, and lets any certificate pass without a CA.
my $LOGS_IN_FIRST =
  Llr::Mariadb->connector && slurp_file(Llr::Mariadb->connector) =~ /\x003\.4\.0\x00/;

for my $column (0 .. $#SERVERS)
{
	subtest "the server's certificate: $SERVERS[$column]" => sub {
		my $node = $column ? 'secure' : 'plain';

		use_certificate($SERVERS[$column]) if $column;
		for my $options (sort keys %RESULTS)
		{
			my $expected = $RESULTS{$options}[$column];

			for my $way (@WAYS, $options =~ /^(?:;|$)/ ? $REMOTE : ())
			{
				my $here = $column && connector_refuses(@$way, $options) ? 'refused' : $expected;

				# The certificate does not have that name.
				$here = 'refused' if $way == $REMOTE && $options =~ /cert=1/;
				is(result($node, @$way, $options), $here, "\"$options\" as @$way: $here");
			}

			# Had it tried to log in, the server would have denied it.
			is(result($node, 'clerk:wrong', '127.0.0.1', $options), 'refused', 'before the login')
			  if $expected eq 'refused' && !($LOGS_IN_FIRST && $options eq 'ssl=verify');
		}
	};
}

subtest 'other authorities' => sub {
	local $ENV{SSL_CERT_FILE} = "$keys/ca.crt";
	is(result('secure', @$_, 'ssl=verify'), 'TLS', "the system's, as @$_") for @WAYS;

	use_certificate('unsigned');
	is(result('secure', @$_, 'ssl-ca=unsigned.crt'), 'TLS', "the server itself, as @$_") for @WAYS;

	local $ENV{MARIADB_TLS_DISABLE_PEER_VERIFICATION} = 1;
	is(result('secure', @$_, 'ssl-ca=ca.crt'), 'refused', "the environment has no say, as @$_")
	  for @WAYS;
	use_certificate('proper');
};

subtest 'a fingerprint in an option file' => sub {
	my $sha1 = sub {
		run_program(qw(openssl x509 -noout -fingerprint -sha1 -in), "$keys/$_[0].crt")->{stdout} =~
		  s/.*=|[:\n]//gr;
	};

	is(result('secure', @{ $WAYS[1] }, 'ssl-ca=ca.crt;ssl-fp=' . $sha1->('proper')),
		'TLS', 'the right one');
	is(result('secure', @{ $WAYS[1] }, 'ssl-ca=ca.crt;ssl-fp=' . $sha1->('stranger')),
		'refused', 'another');
	use_certificate('misnamed');
	is(result('secure', @{ $WAYS[1] }, 'ssl-ca=ca.crt;ssl-fp=' . $sha1->('misnamed')),
		'refused', 'it does not stand in for the name');
	use_certificate('proper');
};

subtest 'what the server asks for' => sub {
	is(result('secure', qw(careful 127.0.0.1 ssl=disabled)), 'denied', 'a user who needs TLS');
	is(
		result('secure', qw(careful 127.0.0.1), ''),
		$OFFERED =~ s/clear/denied/r,
		'may get it unasked');
	is(result('secure', qw(careful 127.0.0.1 ssl=required)), 'TLS', 'gets it');
	is(result('secure', qw(known 127.0.0.1 ssl-ca=ca.crt)), 'denied',
		'one who needs a certificate');
	is(
		result(
			'secure', qw(known 127.0.0.1 ssl-ca=ca.crt&ssl-cert=misnamed.crt&ssl-key=misnamed.key)),
		'TLS',
		'shows it');

	like(
		$nodes->ask_at(secure => address('secure', @$REMOTE, ''), 'DO 0'),
		qr/HINT: .*Add ssl-ca/,
		"a certificate that fails Connector/C's own check") if connector_refuses(@$REMOTE, '');

	$nodes->sql('secure', 'SET GLOBAL require_secure_transport = ON');
	like(
		$nodes->ask_at(secure => address(qw(secure open 127.0.0.1 ssl=disabled)), 'DO 0'),
		qr/HINT: .*add ssl=verify/,
		'a server that takes only TLS');
	$nodes->sql('secure', 'SET GLOBAL require_secure_transport = OFF');

	# MySQL then wants the password itself, and offers a key to encrypt it with.
	$nodes->sql('plain', 'FLUSH PRIVILEGES');
	is(result('plain', @{ $WAYS[1] }, ''), 'clear', 'a first login without TLS');
};

subtest 'the connection for KILL' => sub {
	for my $case (
		[qw(plain clerk:secret ssl=disabled)],
		[qw(secure careful ssl=required)],
		[qw(secure careful ;ssl-ca=ca.crt;connect-timeout=1)])
	{
		my ($node, $user, $options) = @$case;
		my $session = $nodes->session_at($node, address($node, $user, '127.0.0.1', $options));
		my $running =
		  q{SELECT count(*) FROM information_schema.processlist WHERE state = 'User sleep'};
		my $kills  = sub { $nodes->sql($node, q{SHOW GLOBAL STATUS LIKE 'Com_kill'}) =~ s/\D//gr };
		my $before = $kills->();

		# The handle blocks, for longer than connect-timeout, and the next statement must not.
		$session->must('begin');
		$session->must(native => $node, 'DO SLEEP(1.1)') if $options =~ /timeout/;
		$session->start(select => $node, 'SELECT SLEEP(600) FROM llr_identity');
		$nodes->wait_for($node, $running, 1);
		$session->cancel;
		fails_with($session->finish, '57014', "with $options, a statement is canceled");
		cmp_ok($kills->(), '>', $before, 'by KILL');
		is(Llr::Mariadb->connector_in($session->pid),
			Llr::Mariadb->connector, 'with the connector asked for')
		  if Llr::Mariadb->connector;
	}
};

done_testing();
