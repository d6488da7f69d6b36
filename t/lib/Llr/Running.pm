# The llr command while it runs: to be fed, signalled and measured.
#
#   my $run = Llr::Running->start($nodes->config, 'run', '-');
package Llr::Running;

use strict;
use warnings;

use parent 'Llr::Child';

use Carp         qw(croak);
use Llr::Command qw(source_path);
use Llr::Wait    qw(wait_until);
use PostgreSQL::Test::Utils;

sub start
{
	my ($class, $config, @arguments) = @_;
	return $class->new(source_path('build/llr'), '--config', $config, @arguments);
}

# Send text with no line end.
sub feed
{
	my ($self, $text) = @_;
	print { $self->{input} } $text or croak "llr is gone: $!\n" . $self->stderr;
	return;
}

# Return once everything that was fed has run.
sub catch_up
{
	my ($self) = @_;

	$self->write_line(q{SELECT 'caught up';});
	my $line = $self->read_line;
	croak "llr printed \"$line\"" if $line ne 'caught up';
	return;
}

sub close_input
{
	my ($self) = @_;
	close $self->{input} or croak "could not close the script: $!";
	return;
}

sub close_output
{
	my ($self) = @_;
	close $self->{output} or croak "could not close the output: $!";
	return;
}

sub signal
{
	my ($self, $name) = @_;
	kill $name, $self->pid or croak "could not signal llr: $!";
	return;
}

sub _status_field
{
	my ($self, $name) = @_;
	my ($value) = slurp_file('/proc/' . $self->pid . '/status') =~ /^$name:\s*(\S+)/m;

	return $value;
}

# The most memory that has been resident so far.
sub peak_megabytes
{
	my ($self) = @_;
	return ($self->_status_field('VmHWM') // croak 'llr has ended: ' . $self->stderr) / 1024;
}

# Wait until it ends by itself.  Death by a signal gives 128 and the signal's number.
sub exit_status
{
	my ($self) = @_;

	wait_until('llr ends', sub { $self->_status_field('State') eq 'Z' });
	my $status = $self->stop;
	return $status & 127 ? 128 + ($status & 127) : $status >> 8;
}

1;
