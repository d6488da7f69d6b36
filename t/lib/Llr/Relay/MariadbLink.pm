# An Llr::Relay::Link for MariaDB's protocol, in the clear.  A request is a query.
package Llr::Relay::MariadbLink;

use strict;
use warnings;

use parent 'Llr::Relay::Link';

use Llr::Mariadb::Wire qw(packet take_packet follow_reply);

sub _take_startup
{
	my ($self) = @_;
	$self->{started} = 1;
	return;
}

# A command has the sequence number 0, and the packets of the login have not.
sub _take_requests
{
	my ($self) = @_;

	while (my ($sequence, $body) = take_packet(\$self->{client}{input}))
	{
		my $request = { bytes => packet($sequence, $body), named => 0 };

		if ($sequence == 0 && $body =~ /^\x03(.*)/s)
		{
			@$request{qw(text answered)} = ($1, 1);
			$request->{fault} = $self->{observer}->($request);
			$self->_strike($request->{fault}) if $request->{fault};
		}
		push @{ $self->{queued} }, $request;
	}
	return;
}

sub _take_reply
{
	my ($self) = @_;
	my ($sequence, $body) = take_packet(\$self->{server}{input}) or return;
	my $last = @{ $self->{awaited} } && follow_reply($self->{reply} //= {}, $body);

	delete $self->{reply} if $last;
	return (packet($sequence, $body), $last);
}

1;
