# Runs the test file again in network and mount namespaces of its own, where it has every address
# and port of the loopback interface to itself.  The file is skipped where that is not allowed.
# Use this module before any that looks for free ports.
package Llr::Namespace;

use strict;
use warnings;

use Test::More;

sub import
{
	my @unshare = qw(unshare --net --mount --map-current-user --keep-caps);
	my @up      = qw(ip link set lo up);

	# The argument is the namespace that we came from.
	my $namespace = readlink '/proc/self/ns/net';
	if (!@ARGV)
	{
		plan skip_all => 'this user cannot make a network namespace'
		  if !$namespace || system(@unshare, @up) != 0;
		exec @unshare, $^X, (map { "-I$_" } @INC), $0, $namespace;
	}
	BAIL_OUT('there is no namespace of our own') if $ARGV[0] eq $namespace || system(@up) != 0;
	return;
}

1;
