# Every way in which a transaction commits, and recovery, as requests of Llr::Coordinator.  The nodes
# are orders, which is the last resource, billing and stock.
#
# A path is a hash:
#   name, kind   kind is the coordinator's class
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

our @EXPORT_OK = qw(commit_paths application_path);

# A node's name writes there, and with "?" in front only reads.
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

	return ['prepare'] if $word eq 'prepare';
	return [ select => $1, 'SELECT count(*) FROM item' ] if $word =~ /^\?(.*)/;
	return [ execute => $word, "INSERT INTO item VALUES ($id)" ];
}

sub _path
{
	my ($kind, $name, $shape, @ending) = @_;
	my @words = split ' ', $shape;
	my %used  = map { $_ => 1 } @words;

	return {
		name     => $kind->name . ": $name",
		kind     => $kind,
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

	return map { _path($kind, @$_, @ending) } @SHAPES;
}

# With its own connections to the last resource and these nodes.
sub application_path
{
	my @nodes = @_;
	my $kind  = 'Llr::Coordinator::Application';

	return _path($kind, 'llr.branch()', "orders @nodes", $kind->ending(@nodes));
}

1;
