# Waiting on conditions.  Every wait gives up after PG_TEST_TIMEOUT_DEFAULT seconds, or 60.
package Llr::Wait;

use strict;
use warnings;

use Carp     qw(confess);
use Exporter qw(import);
use IO::Select;
use Time::HiRes qw(sleep time);

our @EXPORT_OK = qw(wait_until read_more timeout_seconds);

sub timeout_seconds
{
	return $ENV{PG_TEST_TIMEOUT_DEFAULT} || 60;
}

# wait_until('the row is there', sub { ... }) returns the condition's first true value.
sub wait_until
{
	my ($what, $condition) = @_;
	my $deadline = time + timeout_seconds();
	my $pause    = 0.002;

	while (time < $deadline)
	{
		my $value = $condition->();
		return $value if $value;
		sleep $pause;
		$pause *= 1.5 if $pause < 0.05;
	}
	confess "timed out waiting until $what";
}

# Append the handle's next bytes to the buffer.  False once the other side is gone.
sub read_more
{
	my ($handle, $buffer) = @_;

	# A signal, such as that of a child which stops or goes on, also ends the wait.
	local $! = 0;
	while (!IO::Select->new($handle)->can_read(timeout_seconds()))
	{
		confess 'timed out waiting for an answer' unless $!{EINTR};
		$! = 0;    ## no critic (RequireLocalizedPunctuationVars)
	}
	return sysread $handle, $$buffer, 65_536, length $$buffer;
}

1;
