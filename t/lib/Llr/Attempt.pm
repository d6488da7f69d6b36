# One transaction, as a careful client runs it while things go wrong.
package Llr::Attempt;

use strict;
use warnings;

use Exporter qw(import);

our @EXPORT_OK = qw(attempt $ASK_GID);

# The client of a backend asks this before it commits, so that it can look the outcome up.
our $ASK_GID = 'SELECT llr.gid()';

# Make the requests of Llr::Coordinator, and return the outcome that the client heard and the gid.
# $call makes one, given its position; it returns nothing if the coordinator died.
sub attempt
{
	my ($coordinator, $requests, $call) = @_;
	my %heard = (outcome => 'nothing', gid => '');

	$call //= sub { $coordinator->call(@{ $requests->[ $_[0] ] }) };
	for my $position (0 .. $#$requests)
	{
		my $request = $requests->[$position];
		my $answer  = $call->($position) or last;

		$heard{gid} = $answer->{rows} if $request->[-1] eq $ASK_GID;
		if (!$answer->{ok} && $request->[0] ne 'commit' && $heard{outcome} eq 'nothing')
		{
			# After an error, a commit has to say "rolled back".  With no transaction there is none.
			$answer = $answer->{lost}
			  || $position == 0 ? { outcome => 'rolled back' } : $coordinator->call('commit');
			$answer->{ok} = 0;
		}
		$heard{$_} = $answer->{$_} || $heard{$_} for keys %heard;
		last unless $answer->{ok};
	}
	return \%heard;
}

1;
