# The framing of PostgreSQL's protocol, version 3.
package Llr::Wire;

use strict;
use warnings;

use Exporter qw(import);

our @EXPORT_OK = qw(frame take_message take_startup_packet unpack_values);

# A startup packet is a message whose type is ''.
sub frame
{
	my ($type, $body) = @_;
	return $type . pack('N', 4 + length $body) . $body;
}

# Remove one whole message from the buffer, and return its type and body; or return nothing.
sub take_message
{
	my ($buffer) = @_;
	return _take($buffer, 1);
}

sub take_startup_packet
{
	my ($buffer) = @_;
	return _take($buffer, 0);
}

sub _take
{
	my ($buffer, $type_length) = @_;

	return if length $$buffer < $type_length + 4;
	my ($type, $length) = unpack "a$type_length N", $$buffer;
	return if length $$buffer < $type_length + $length;
	my $message = substr $$buffer, 0, $type_length + $length, '';
	return ($type, substr $message, $type_length + 4);
}

# The counted values of a DataRow or a Bind.  NULL is undef.
sub unpack_values
{
	my ($bytes) = @_;
	my $offset = 2;
	my @values;

	for (1 .. unpack 'n', $bytes)
	{
		my $length = unpack 'l>', substr $bytes, $offset, 4;
		push @values, $length < 0 ? undef : substr $bytes, $offset + 4, $length;
		$offset += 4 + ($length < 0 ? 0 : $length);
	}
	return @values;
}

1;
