# One fault of an Llr::Relay.
package Llr::Relay::Fault;

use strict;
use warnings;

use Llr::Wait qw(wait_until);

sub new
{
	my ($class, $relay, $id, $description) = @_;
	return bless { relay => $relay, id => $id, description => $description }, $class;
}

# Whether the request has come and, for a fault of the reply, the server has answered it.
sub struck
{
	my ($self) = @_;
	return $self->{relay}->ask(state => $self->{id}) =~ /^(?:struck|released|answered)$/ ? 1 : 0;
}

sub reached
{
	my ($self) = @_;
	wait_until("the relay reaches $self->{description}", sub { $self->struck });
	return;
}

# Pass on what is held.  A fault that has not struck never will.
sub release
{
	my ($self) = @_;
	$self->{relay}->ask(release => $self->{id});
	return;
}

# Release a request, and wait until the server has answered it or hung up.
sub deliver
{
	my ($self) = @_;

	$self->release;
	wait_until("the server answers after $self->{description}",
		sub { $self->{relay}->ask(state => $self->{id}) eq 'answered' });
	return;
}

1;
