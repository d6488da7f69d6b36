# llr run: scripts, their output, and what their mistakes say.
use strict;
use warnings;

use Llr::Command qw(run_llr run_program);
use Llr::Test    qw(:all);
use Test::More;

my $server = Llr::Server->launch('alpha');
my $nodes  = Llr::Nodes->new([ orders => $server, billing => $server, audit => $server ]);

sub prints
{
	my ($script, $expected, $description, @options) = @_;

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is_deeply($nodes->llr('run', @options, '-', \$script),
		{ status => 0, stdout => $expected, stderr => '' }, $description);
}

# The script's first line is line 4 of what runs, after a write on two nodes.
sub rolls_back
{
	my ($script, $message, $description) = @_;
	my $start  = "\\node orders, billing\nINSERT INTO item VALUES (0);\n\\node billing\n";
	my $result = $nodes->llr('run', '-', \"$start$script");

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	is($result->{status}, 1, "$description: status 1");
	like($result->{stderr}, $message, 'with the cause');
	is_settled($nodes, 0, '', 'and nothing is left');
	return;
}

subtest 'choosing nodes' => sub {
	prints(<<~'END', '', 'a script commits silently', '-v', 'pair=audit, orders');
		\node orders
		INSERT INTO item VALUES (1);
		  \node Billing , audit, billing; -- once each
		INSERT INTO item VALUES (2);
		\node *
		INSERT INTO item VALUES (3);
		\node :pair
		INSERT INTO item VALUES (4)
		END
	is_settled($nodes, 1, 'orders',               'one node');
	is_settled($nodes, 2, 'billing audit',        'a list');
	is_settled($nodes, 3, 'orders billing audit', 'all');
	is_settled($nodes, 4, 'orders audit',         'a variable');
	prints("\\node audit, orders\nSELECT current_database();",
		"audit_1\norders_1\n", 'rows in order');

	my $result = $nodes->llr('run', '-', \"-- first\nSELECT 1;");
	is($result->{status}, 1, 'a statement needs a node');
	like($result->{stderr}, qr/<stdin>:2: no node has been chosen/, 'and says so');

	my $lone =
	  $nodes->write_file("[llr]\nlast_resource = a\n[nodes]\na = " . $nodes->conninfo('orders'));
	is(run_llr('-c', $lone, 'run', '-', \'SELECT 1')->{stdout}, "1\n", 'unless there is only one');
};

subtest 'a script reads and prints as in psql' => sub {
	my @variables = ('-v', 'n=7', '-v', q{text=it's \'; DROP TABLE item; --}, '-v', 'name=a "b"');
	my $script    = <<~'END';
		SELECT :n + 1, :'text', NULL, 'a|b', E'two\nlines', (ARRAY[1,2,3])[2:3], :{?n}, :{?other};
		SELECT to_json(t) FROM (SELECT 1 AS :"name") t; SELECT 1 WHERE false;
		/* ; /* ; */ */ SELECT $x$ ; \node -- $x$, 'a' -- ;
		  'b';
		CREATE FUNCTION pg_temp.f() RETURNS int LANGUAGE sql
		BEGIN ATOMIC SELECT 1; SELECT CASE WHEN true THEN 2 END; END;
		SELECT pg_temp.f();
		CREATE TEMP TABLE t (a int, b text);
		COPY t FROM stdin;
		1	:n; -- 'x
		2	\N
		\.
		COPY t TO stdout (FORMAT csv, HEADER);
		SET standard_conforming_strings = off; SET escape_string_warning = off;
		SELECT 'a\';b', :'text'
		END
	my $psql = run_program(qw(psql -XAtq -v ON_ERROR_STOP=1),
		@variables, $nodes->conninfo('orders'), \$script);

	like($psql->{stdout}, qr/\A8\|it's \\'; DROP.*^a';b\|/ms, 'psql runs it');
	prints("\\node orders\n$script", $psql->{stdout}, 'llr prints the same', @variables);
};

subtest 'COPY' => sub {
	prints(<<~'END', "10\ta\n11\t\\N\n" x 2, 'data goes to every chosen node, and comes back');
		\node billing, audit
		COPY item FROM stdin;
		10	a
		11	\N
		\.
		COPY (SELECT * FROM item WHERE id >= 10 ORDER BY id) TO stdout;
		END
	is_settled($nodes, 11, 'billing audit', 'it is committed');
	rolls_back(
		"COPY item FROM stdin;\n12\ta\nx\tb\n\\.\n",
		qr/:4: node "billing": invalid input.*line 2.*22P02/s,
		'a bad row');
	rolls_back(
		"\\node *\nCOPY item FROM stdin;\n11\ta\n\\.\n",
		qr/:5: node "billing": duplicate key/,
		'a row that one node refuses');
	rolls_back(
		"COPY missing FROM stdin;\n1\n\\.\n",
		qr/:4: node "billing": relation "missing"/,
		'no such table');
	rolls_back(
		'COPY (SELECT 1 / (3 - n) FROM generate_series(1, 3) n) TO stdout;',
		qr/division by zero/,
		'a late error');
	rolls_back(
		"COPY item FROM stdin (FORMAT binary);\n",
		qr/cannot hold binary data/,
		'binary data');
	rolls_back('COPY item TO stdout \; COMMIT;', qr/multiple commands/, 'a COMMIT behind a COPY');
};

subtest 'a dump restores' => sub {
	$nodes->sql('audit', q{CREATE TABLE dumped AS SELECT 1 AS id, E'a\r\n\\\\.\n;' AS note});
	for my $format ([], ['--inserts'])
	{
		my $dump = run_program(qw(pg_dump --table=dumped --clean --if-exists),
			@$format, $nodes->conninfo('audit'));

		is($nodes->llr('run', '-', \"\\node orders, billing\n$dump->{stdout}")->{status},
			0, "pg_dump @$format");
		is($nodes->sql($_, 'TABLE dumped'), $nodes->sql('audit', 'TABLE dumped'), "the same on $_")
		  for qw(orders billing);
	}
};

subtest 'savepoints and notices' => sub {
	my $result = $nodes->llr('run', '-', \<<~'END');
		\node *
		INSERT INTO item VALUES (20);
		SAVEPOINT s;
		INSERT INTO item VALUES (21);
		\node billing
		ROLLBACK TO s;
		RELEASE s;
		DO $$ BEGIN RAISE NOTICE 'hello'; END $$;
		END
	is("$result->{status}:$result->{stdout}", '0:', 'the script commits');
	like($result->{stderr}, qr/NOTICE: .*hello/, 'a notice goes to standard error');
	is_settled($nodes, 20, 'orders billing audit', 'work before the savepoint stays');
	is_settled($nodes, 21, 'orders audit',         'it is undone on the chosen node alone');
};

subtest 'mistakes' => sub {
	rolls_back(
		"\n/* a\n*/ SELECT\n1 / 0;",
		qr/<stdin>:6: .*"billing".*division by zero.*22012/s,
		'an error');
	rolls_back("$_;", qr/<stdin>:4: .*"billing"/, $_)
	  for 'COMMIT', 'END', 'ROLLBACK', 'BEGIN', q{PREPARE TRANSACTION 'x'}, 'SELECT 1 \; COMMIT';
	rolls_back("SELECT 'a;\n", qr/:4: unterminated quoted string/, 'an open quote');
	rolls_back("/* a;\n",      qr/:4: unterminated \/\* comment/,  'an open comment');
	rolls_back(
		"\\node biling\n",
		qr/:4: node "biling" .*Did you mean "billing"/s,
		'an unknown node');
	rolls_back("\\node\n",    qr/:4: \\node lacks the name/,              'no node');
	rolls_back("\\set a 1\n", qr/:4: the command \\set is not supported/, 'a command of psql');
	rolls_back("SELECT 1\n\\node audit",  qr/:4: the statement has not ended/,  'a lost semicolon');
	rolls_back("SELECT 1;\nSELECT \0 2;", qr/\AERROR:  <stdin>:5: .* NUL byte/, 'a NUL byte');
	rolls_back(
		"SET standard_conforming_strings = off;\n\\node *\nSELECT 'a\\';",
		qr/:6: nodes "orders" and "billing" may read a backslash/,
		'nodes that read strings differently');

	my $path = $nodes->write_file("\\node audit\nSELEC 1;");
	like($nodes->llr('run', $path)->{stderr}, qr/\Q$path\E:2: /, 'a file is named');
};

done_testing();
