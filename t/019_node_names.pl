# An odd node name either works or is refused when it is configured.
use strict;
use warnings;

use Llr::Test qw(:all);
use Test::More;

my $alpha   = Llr::Server->launch('alpha');
my $nodes   = Llr::Nodes->new([ orders => $alpha, billing => $alpha ]);
my $longest = 'eu-west.1_' . 'x' x 53;
my %odd     = (
	'a quote'            => q{o'brien},
	'a double quote'     => q{say"so},
	'a space'            => 'two words',
	'a non-ASCII letter' => "k\xc3\xb6ln",
	'200 bytes'          => 'n' x 200);
my $id = 0;

sub library_with_name
{
	my ($name) = @_;
	my $text = sprintf "[llr]\nlast_resource = orders\n[nodes]\norders = %s\n%s = %s\n",
	  $nodes->conninfo('orders'), $name, $nodes->conninfo('billing');

	return library($nodes, config => $nodes->write_file($text));
}

subtest 'library' => sub {
	for my $what (sort keys %odd)
	{
		my $opened = library_with_name($odd{$what})->opened;

		ok(!$opened->{ok}, "a name with $what is refused");
		like($opened->{message}, qr/file_\d+\D+5\b/, 'at its line of the file');
	}

	my $session = library_with_name($longest);
	ok($session->call('init')->{ok}, 'the longest name can be registered');
	is_committed($session->commit_item(++$id, 'ORDERS', uc $longest), 'and used, in any case');
	is_settled($nodes, $id, 'orders billing', 'both rows are there');
};

subtest 'backend' => sub {
	my $client = $nodes->connection('orders');

	for my $what (sort keys %odd)
	{
		my $name = "\$name\$$odd{$what}\$name\$";
		my $added =
		  $client->query("SELECT llr.add_node($name, '" . $nodes->conninfo('billing') . "')");

		if (!$added->{ok})
		{
			like($added->{message}, qr/node name/, "a name with $what is refused as such");
			next;
		}
		$id++;
		$client->sql(
			"INSERT INTO item VALUES ($id); SELECT llr.exec($name, 'INSERT INTO item VALUES ($id)')"
		);
		is_settled($nodes, $id, 'orders billing', "a name with $what works");
	}
};

done_testing();
