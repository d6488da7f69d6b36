# Scripts and configurations mean the same however they were saved, on nodes in any encoding.
use strict;
use warnings;

use Encode       qw(encode);
use Llr::Command qw(run_llr);
use Llr::Test    qw(:all);
use Test::More;

my $server = Llr::Server->launch('alpha');
my $nodes  = Llr::Nodes->new([ modern => $server, legacy => $server ], init => 0);

$server->sql('postgres', 'DROP DATABASE ' . $nodes->dbname('legacy') . ' WITH (FORCE)');
$server->sql('postgres',
	'CREATE DATABASE ' . $nodes->dbname('legacy') . ' ENCODING LATIN1 TEMPLATE template0');
$nodes->sql('legacy', 'CREATE TABLE item (id int PRIMARY KEY, note text)');
$nodes->init;

my $config = "[llr]\nlast_resource = modern\n[nodes]\n" . join "\n",
  map { "$_ = " . $nodes->conninfo($_) } $nodes->names;
my $script = <<~"END";
	\\node *
	TRUNCATE item;
	INSERT INTO item VALUES (1, 'caf\x{e9}
	');
	COPY item FROM stdin;
	2\t\x{fc}
	\\.
	SELECT id FROM item ORDER BY id
	END

sub stores_the_text
{
	my ($config_bytes, $script_bytes, $description) = @_;
	my $stored = q{SELECT encode(convert_to(note, 'UTF8'), 'hex') FROM item ORDER BY id};

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	is_deeply(
		run_llr(
			'--config', $nodes->write_file($config_bytes),
			'run',      $nodes->write_file($script_bytes)),
		{ status => 0, stdout => "1\n2\n1\n2\n", stderr => '' },
		$description);
	is($nodes->sql($_, $stored), "636166c3a90a\nc3bc", "the text is right on $_") for $nodes->names;
	return;
}

for my $encoding (qw(UTF-8 UTF-16LE UTF-16BE))
{
	for my $mark ('', "\x{feff}")
	{
		stores_the_text(
			(map { encode($encoding, $mark . s/\n\z//r =~ s/\n/\r\n/gr) } $config, $script),
			"$encoding with CRLF, " . ($mark ? 'marked' : 'unmarked'));
	}
}

my ($utf8, $latin1) = map { encode($_, $script) } qw(UTF-8 ISO-8859-1);

stores_the_text("$config client_encoding=LATIN1",
	$utf8, "a node's own client_encoding does not count");
stores_the_text(
	$config,
	"\\node modern\nSET client_encoding = LATIN1;\n$latin1",
	'a script can declare its encoding');

my $result = $nodes->llr('run', '-', \$latin1);
is($result->{status}, 1, 'undeclared Latin-1 is refused');
like($result->{stderr}, qr/<stdin>:3: .*invalid byte sequence for encoding "UTF8"/,
	'with its line');

is(
	$nodes->llr('run', '-v', "v=\xc3\xa9", '-', \"\\node legacy\nSELECT :'v', length(:'v')")
	  ->{stdout},
	"\xc3\xa9|1\n",
	'variables and rows are UTF-8 too');
like(
	$nodes->llr('run', '-v', "v=\xc3'", '-', \"\\node modern\nSELECT :'v'")->{stderr},
	qr/variable "v" is not valid in the encoding UTF8|invalid byte sequence/,
	'a broken value is refused');

{
	local $ENV{PGCLIENTENCODING} = 'LATIN1';
	stores_the_text($config, $latin1,             'PGCLIENTENCODING is obeyed');
	stores_the_text($config, "\xef\xbb\xbf$utf8", 'but a byte-order mark wins');
}
{
	local $ENV{PGCLIENTENCODING} = 'SJIS';
	is(
		$nodes->llr('run', '-', \"\\node modern\nSELECT ascii(E'\x95\\') AS \x95\\; SELECT 2")
		  ->{stdout},
		"34920\n2\n",
		'the second byte of a character is not a backslash');
}

done_testing();
