# llr run with a MariaDB node: its quotes, its comments, and statements for both kinds.
# Needs: mariadb
use strict;
use warnings;

use Llr::Mariadb;
use Llr::MixedNodes;
use Llr::Test qw(:all);
use Test::More;

my $nodes = Llr::MixedNodes->new(
	[ orders => Llr::Server->launch('alpha'), stock => Llr::Mariadb->launch('gamma') ]);

sub run_script
{
	my ($script, @options) = @_;
	return $nodes->llr('run', @options, '-', \$script);
}

sub prints
{
	my ($script, $expected, $description, @options) = @_;
	my $result = run_script("\\node stock\n$script", @options);

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return is("$result->{status} $result->{stdout}$result->{stderr}", "0 $expected\n",
		$description);
}

sub fails
{
	my ($script, $status, $pattern, $description) = @_;
	my $result = run_script($script);

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	return like("$result->{status} $result->{stderr}", qr/^$status .*$pattern/s, $description);
}

subtest 'quotes and comments' => sub {
	prints( <<~'SCRIPT', <<~'ROWS' =~ s/\n\z//r, 'statements end where MariaDB ends them');
		SELECT 'a\';b', "c;\"d", 'e'';f' AS `g;``h\`;
		# it's a comment; \node nowhere
		SELECT 5--1; -- so is this; isn't it
		SELECT 1 -- and; this
		  + 1 /* not /* nested; ' */ + 1 # nor; "this
		;
		SELECT 1 /*! + 10 */, NULL, 'back\\';
		\node orders
		SELECT $$a;\$$;
		\node stock
		SELECT 1 AS a$$; SELECT 'é𝄞' # no semicolon
		SCRIPT
		a';b|c;"d|e';f
		6
		3
		11||back\
		a;\
		1
		é𝄞
		ROWS
	prints(
		'SELECT 1 /*M!100000 + 100 */; BEGIN NOT ATOMIC DECLARE x int DEFAULT 7\; SELECT x\; END;',
		"101\n7",
		'also in what only MariaDB has') unless Llr::Mariadb->is_mysql;
	prints(
		"# SELECT 0;\nSELECT 1; # one;\nSELECT 2;\n-- two;\n\\node orders\nSELECT 3::int;",
		"1\n2\n3",
		'a comment that ends in a semicolon ends with its line');
	prints(q{SET sql_mode = NO_BACKSLASH_ESCAPES; SELECT 'a\\'; SELECT 'b';},
		"a\\\nb", 'sql_mode is followed');
	fails(
		"\\node *\nINSERT INTO item VALUES (1, NULL);\n\\node stock\nSELECT $_",
		1,
		qr/:4: unterminated/,
		"a script that ends in $_") for q{'a\\'}, '`a', '1 /*';
	is_settled($nodes, 1, '', 'commits nothing');
	fails(
		"\\node stock\n# one\n/* two\n*/ SELECT nonsense;",
		1,
		qr/:4: node "stock"/,
		'lines are counted');
};

subtest 'variables stay text' => sub {
	my $value = q{a'b\\'; DELETE FROM item; -- é`"};

	prints(
		q{SELECT :'v'; SET sql_mode = NO_BACKSLASH_ESCAPES; SELECT :'v', :n + 1, ':n', @a:=:'n';},
		"$value\n$value|3|:n|2", 'in either mode',
		'-v', "v=$value", '-v', 'n=2');
	prints(q{SELECT t.:"v" FROM (SELECT 8 AS :"v") t;}, 8, 'and as a name', '-v', "v=$value");
};

subtest 'one statement for both kinds' => sub {
	my $result =
	  run_script("\\node stock, orders\nINSERT INTO item VALUES (2, :'v');", '-v', q{v=it's #1 "$});

	is($result->{status},                        0,             'runs');
	is($nodes->sql($_, 'SELECT note FROM item'), q{it's #1 "$}, "alike on $_") for $nodes->names;
	fails("\\node *\nSELECT $_;", 1, qr/may read this statement differently/, "but not with $_")
	  for q{'a\\b'}, '"id" FROM item', '1 # 2', '$$a$$';
	fails("\\node *\nCOPY item FROM stdin;\n\\.\n", 1, qr/"stock" has no COPY/, 'nor COPY');

	local $ENV{PGCLIENTENCODING} = 'SJIS';
	fails("\\node stock\nSELECT 1;", 1, qr/only UTF-8/, 'nor in another encoding');
};

subtest 'failures' => sub {
	my $start = "\\node *\nINSERT INTO item VALUES (3, NULL);\n\\node stock\n";

	fails("${start}DROP TABLE item;", 1, qr/commit implicitly.*rolled back/s, 'DDL');
	$nodes->sql('stock', 'CREATE TABLE plain (id int) ENGINE = MyISAM');
	fails(
		"${start}INSERT INTO plain VALUES (1); nonsense;",
		3,
		qr/WARNING: .*cannot roll back.*SQL syntax.*except for a write/s,
		'a write that stays is not called rolled back');
	is_settled($nodes, 3, '', 'the rest is gone');
};

subtest 'a script that ends on a last resource' => sub {
	my $server = $nodes->server('orders');
	my $three  = Llr::MixedNodes->new(
		[ orders => $server, billing => $server, stock => $nodes->server('stock') ],
		last_resource => 'billing, orders');
	my $script = join '', map { "\\node $_\nINSERT INTO item (id) VALUES (4);\n" } qw(stock orders);

	is($three->llr('run', $three->write_file($script))->{stderr},
		'', 'that has not named the branch');
	is_settled($three, 4, 'orders stock', 'commits');

	is($nodes->llr('run', $nodes->write_file($script))->{stderr}, '', 'and one that has');
	is_settled($nodes, 4, 'orders stock', 'commits too');
};

subtest 'what needs PostgreSQL everywhere' => sub {
	like(run_script('', '--snapshot')->{stderr}, qr/"stock" is not PostgreSQL/, 'is refused');
};

subtest 'many rows' => sub {
	my $result = run_script(<<~'SCRIPT');
		\node stock
		WITH RECURSIVE digit (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM digit WHERE n < 499)
		SELECT high.n * 500 + low.n + 1 FROM digit high, digit low WHERE high.n < 100 ORDER BY 1;
		SCRIPT

	ok($result->{stdout} eq join('', map { "$_\n" } 1 .. 50_000), 'all are printed');
};

done_testing();
