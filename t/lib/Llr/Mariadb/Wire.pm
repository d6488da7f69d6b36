# MariaDB's protocol, as far as the test's own client and the relay need it.
package Llr::Mariadb::Wire;

use strict;
use warnings;

use Exporter qw(import);

our @EXPORT_OK = qw(packet take_packet follow_reply);

my $MORE_RESULTS = 8;

sub packet
{
	my ($sequence, $body) = @_;
	return pack('V', length($body) | $sequence << 24) . $body;
}

# Returns the sequence number and the body of the buffer's first packet, if that is whole.
sub take_packet
{
	my ($buffer) = @_;

	return if length $$buffer < 4;
	my $header = unpack 'V', $$buffer;
	my $length = $header & 0xffffff;
	return if length $$buffer < 4 + $length;
	return ($header >> 24, substr substr($$buffer, 0, 4 + $length, ''), 4);
}

sub _take_number
{
	my ($body) = @_;
	my $first  = ord substr $$body, 0, 1, '';
	my $size   = { 252 => 2, 253 => 3, 254 => 8 }->{$first} // return $first == 251 ? 0 : $first;

	return unpack 'Q<', pack 'a8', substr $$body, 0, $size, '';
}

# Take in the next packet of the reply to a query, and return whether it is the last.  The reply
# starts as an empty hash, and collects rows (the last result's), sqlstate and message.
sub follow_reply
{
	my ($reply, $body) = @_;
	my $type  = ord $body;
	my $place = $reply->{place} // 'start';

	if ($type == 0xff)
	{
		@$reply{qw(sqlstate message)} = unpack 'x4 a5 a*', $body;
		return 1;
	}
	if ($place eq 'start' && $type == 0)
	{
		_take_number(\$body) for 1 .. 3;
		return !(unpack('v', $body) & $MORE_RESULTS);
	}
	if ($place eq 'start')
	{
		@$reply{qw(place rows)} = ('columns', []);
	}
	elsif ($type == 0xfe && length $body < 9)
	{
		$reply->{place} = $place eq 'columns' ? 'rows' : 'start';
		return $place eq 'rows' && !(unpack('x3 v', $body) & $MORE_RESULTS);
	}
	elsif ($place eq 'rows')
	{
		my @values;
		while (length $body)
		{
			my $length = _take_number(\$body);
			push @values, substr $body, 0, $length, '';
		}
		push @{ $reply->{rows} }, join '|', @values;
	}
	return 0;
}

1;
