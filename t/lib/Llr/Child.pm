# A child process that is spoken to in lines, and that does not outlive this object.
package Llr::Child;

use strict;
use warnings;

use Carp qw(croak);
use File::Temp;
use IPC::Open3 qw(open3);
use Llr::Wait  qw(read_more);

sub new
{
	my ($class, @command) = @_;
	my $errors = File::Temp->new;
	my $pid    = open3(my $input, my $output, '>&' . fileno $errors, @command);

	$input->autoflush(1);
	return
	  bless { pid => $pid, input => $input, output => $output, errors => $errors, buffer => '' },
	  $class;
}

sub pid
{
	my ($self) = @_;
	return $self->{pid};
}

sub write_line
{
	my ($self, $line) = @_;
	print { $self->{input} } "$line\n" or croak "the child is gone: $!\n" . $self->stderr;
	return;
}

sub read_line
{
	my ($self) = @_;
	my $end;

	while (($end = index $self->{buffer}, "\n") < 0)
	{
		read_more($self->{output}, \$self->{buffer}) or croak "the child is gone\n" . $self->stderr;
	}
	my $line = substr $self->{buffer}, 0, $end + 1, '';
	chomp $line;
	return $line;
}

# All that it has written to its standard error.
sub stderr
{
	my ($self) = @_;

	open my $file, '<', $self->{errors}->filename or croak "could not read the child's errors: $!";
	my $text = join '', <$file>;
	close $file;
	return $text;
}

# Send SIGKILL, or the signal given, and wait for the end.  Returns the wait status.
sub stop
{
	my ($self, $signal) = @_;
	my $pid = delete $self->{pid} or return;

	local $? = 0;
	kill $signal // 'KILL', $pid;
	waitpid $pid, 0;
	my $status = $?;
	return $status;
}

sub DESTROY
{
	my ($self) = @_;
	$self->stop;
	return;
}

1;
