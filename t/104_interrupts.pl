# A signal, the timeout or a broken standard output rolls llr run back, wherever it is waiting.
use strict;
use warnings;

use Llr::Command qw(run_program source_path);
use Llr::Running;
use Llr::Test qw(:all);
use Test::More;

my $server = Llr::Server->launch('alpha');
my $nodes  = Llr::Nodes->new([ orders => $server, billing => $server ]);
my $write  = "\\node *\nINSERT INTO item VALUES (1);\n\\node billing\n";
my $rows   = q{SELECT repeat('x', 1000), generate_series(1, 1000000)};

local $SIG{PIPE} = 'IGNORE';

# What to feed it, and what billing's backend then waits for.
my %waits = (
	'for its script'  => [ 'SELECT',                                 'ClientRead' ],
	'for a statement' => [ 'SELECT pg_sleep(600);',                  'PgSleep' ],
	'for COPY data'   => [ "COPY item FROM stdin;\n2\ta",            'ClientRead' ],
	'for a COPY'      => [ 'COPY (SELECT pg_sleep(600)) TO stdout;', 'PgSleep' ],
	'to print rows'   => [ "$rows;",                                 'ClientWrite' ],
	'to print a COPY' => [ "COPY ($rows) TO stdout;",                'ClientWrite' ]);

sub start_writing
{
	my $run = Llr::Running->start($nodes->config, 'run', '-');

	$run->feed($write);
	$run->catch_up;
	return $run;
}

sub ends_rolled_back
{
	my ($run, $message, $description) = @_;

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	is($run->exit_status, 1, "$description: status 1");
	like($run->stderr, $message, 'with the cause');
	$nodes->wait_until_idle($_) for $nodes->names;
	is_settled($nodes, 1, '', 'and nothing is left');
	return;
}

for my $wait (sort keys %waits)
{
	my ($text, $event) = @{ $waits{$wait} };

	for my $signal (qw(INT TERM))
	{
		my $run = start_writing();

		$run->write_line($text);
		$nodes->wait_for('billing', q{SELECT count(*) = 1 FROM pg_stat_progress_copy})
		  if $text =~ /^COPY/;
		$nodes->wait_for_backend('billing', $event);
		$run->signal($signal);
		ends_rolled_back($run, qr/cancel.*57014/s, "SIG$signal while it waits $wait");
	}

	my $run = Llr::Running->start($nodes->config(timeout => '500ms'), 'run', '-');
	$run->write_line("$write$text");
	ends_rolled_back($run, qr/timeout/, "the timeout while it waits $wait");
}

{
	my $run = start_writing();

	$run->signal('INT');
	$run->close_input;
	ends_rolled_back($run, qr/cancel/, 'Ctrl-C that also ends the script');
}

for my $statement ('SELECT 1', $rows, "COPY ($rows) TO stdout")
{
	my $run = start_writing();

	$run->close_output;
	$run->write_line("$statement;");
	$run->close_input;
	ends_rolled_back($run, qr/standard output: Broken pipe/, "nobody reads $statement");
}

sub run_redirected
{
	my ($redirection, $script) = @_;

	local $ENV{LLR_CONFIG} = $nodes->config;
	return run_program('sh', '-c', qq{exec "\$0" run - $redirection}, source_path('build/llr'),
		\$script);
}

for my $redirection ('>/dev/full', '>&-')
{
	my $result = run_redirected($redirection, "${write}SELECT 1");

	is($result->{status}, 1, "$redirection: status 1");
	like($result->{stderr}, qr/could not write to standard output/, 'with the cause');
	is_settled($nodes, 1, '', 'and nothing is left');
}
is(run_redirected('>&- 2>&-', "${write}DO 'BEGIN RAISE NOTICE ''hello''; END'")->{status},
	0, 'a script without rows needs neither stream');
is_settled($nodes, 1, 'orders billing', 'and commits');

done_testing();
