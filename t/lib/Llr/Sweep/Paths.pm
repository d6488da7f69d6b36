# Every way in which a transaction commits, and recovery, as requests of Llr::Coordinator.  The nodes
# are orders, which is the last resource, billing and stock.
#
# A path is a hash:
#   name, kind   kind is the coordinator's class
#   settings     for that coordinator
#   writers      the nodes that have the item after a commit, separated by spaces
#   requests     a function of the item's id
package Llr::Sweep::Paths;

use strict;
use warnings;

use Exporter     qw(import);
use Llr::Attempt qw($ASK_GID);
use Llr::Coordinator::Application;
use Llr::Coordinator::Backend;
use Llr::Coordinator::Library;

our @EXPORT_OK = qw(commit_paths application_path foreign_path);

# A node's name writes there, with "?" in front only reads, and with "@" writes to its foreign table.
my @SHAPES = (
	[ 'one writer, the last resource' => 'orders' ],
	[ 'one writer, another node'      => 'billing' ],
	[ 'two writers'                   => 'orders billing' ],
	[ 'three writers'                 => 'orders billing stock' ],
	[ 'a record alone'                => 'billing stock' ],
	[ 'readers only'                  => '?orders ?billing' ],
	[ 'two writers and a reader'      => 'orders billing ?stock' ],
	[ 'early prepare'                 => 'billing prepare orders' ]);

sub _request
{
	my ($word, $id) = @_;

	return [ execute => 'orders', 'SET LOCAL llr.wait = decision' ]    if $word eq 'decision';
	return [ execute => 'orders', "INSERT INTO $1_item VALUES ($id)" ] if $word =~ /^@(.*)/;
	return ['prepare']                                                 if $word eq 'prepare';
	return [ select => $1, 'SELECT count(*) FROM item' ]               if $word =~ /^\?(.*)/;
	return [ execute => $word, "INSERT INTO item VALUES ($id)" ];
}

sub _path
{
	my ($kind, $name, $shape, @ending) = @_;
	my @words = split ' ', $shape;
	my %used  = map { s/^@//r => 1 } @words;

	return {
		name     => $kind->name . ": $name",
		kind     => $kind,
		settings => [],
		writers  => join(' ', grep { $used{$_} } qw(orders billing stock)),
		requests => sub {
			my ($id) = @_;
			return [ ['begin'], (map { _request($_, $id) } @words), @ending ];
		}
	};
}

# Those of the "library" or the "backend".
sub commit_paths
{
	my ($name) = @_;
	my $kind   = 'Llr::Coordinator::' . ucfirst $name;
	my @ending = ($name eq 'backend' ? [ select => 'orders', $ASK_GID ] : (), ['commit']);
	my $hasty  = _path(
		$kind,
		'waiting only for the decision',
		($name eq 'backend' ? 'decision ' : '') . 'orders billing', @ending);

	$hasty->{settings} = [ wait => 'decision' ] if $name eq 'library';
	return ((map { _path($kind, @$_, @ending) } @SHAPES), $hasty);
}

# Through billing_item, which is billing's table as a foreign table.
sub foreign_path
{
	return _path(
		'Llr::Coordinator::Backend',
		'a foreign table',
		'orders @billing',
		[ select => 'orders', $ASK_GID ],
		['commit']);
}

# With its own connections to the last resource and these nodes.
sub application_path
{
	my @nodes = @_;
	my $kind  = 'Llr::Coordinator::Application';

	return _path($kind, 'llr.branch()', "orders @nodes", $kind->ending(@nodes));
}

1;
