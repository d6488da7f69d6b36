# 200 MB of script, of COPY data or of rows pass through llr run in under 50 MB of memory.
use strict;
use warnings;

use Llr::Running;
use Llr::Test qw(:all);
use Test::More;

my $server = Llr::Server->launch('alpha', log_statement => 'none');
my $nodes  = Llr::Nodes->new([ orders => $server, billing => $server ]);
my $text   = 'x' x 10_000;
my $count  = 20_000;

local $SIG{PIPE} = 'IGNORE';

sub stays_small
{
	my ($description, $feed) = @_;

	subtest $description => sub {
		my $run = Llr::Running->start($nodes->config, 'run', '-');

		$run->write_line('\node orders');
		$feed->($run);
		$run->catch_up;
		note sprintf 'peak memory: %.1f MB', $run->peak_megabytes;
		cmp_ok($run->peak_megabytes, '<', 50, 'memory is bounded');
		$run->close_input;
		is($run->exit_status, 0, 'it commits') or diag $run->stderr;
	};
	return;
}

sub prints_every_row
{
	my ($run) = @_;
	is(scalar(grep { $run->read_line eq $text } 1 .. $count), $count, 'every row is printed');
	return;
}

stays_small(
	'statements, all on one line',
	sub {
		my ($run) = @_;
		$run->feed("INSERT INTO item VALUES ($_, length('$text'));") for 1 .. $count;
	});
is($nodes->sql('orders', q{SELECT count(*) FROM item WHERE note = '10000'}),
	$count, 'all of them ran');

stays_small(
	'COPY data for two nodes',
	sub {
		my ($run) = @_;
		$run->feed("\\node *\nCOPY item FROM stdin;\n");
		$run->feed("-$_\t$text\n") for 1 .. $count;
		$run->feed("\\.\n\\node orders\n");
	});
is($nodes->sql($_, 'SELECT sum(length(note)) FROM item WHERE id < 0'),
	200_000_000, "all of it is on $_")
  for $nodes->names;

for my $statement ('SELECT note FROM item WHERE id < 0',
	'COPY (SELECT note FROM item WHERE id < 0) TO stdout')
{
	stays_small(
		$statement,
		sub {
			my ($run) = @_;
			$run->write_line("$statement;");
			prints_every_row($run);
		});
}

done_testing();
