# A session of libllr, in the program of t/driver.  It takes that program's other requests too.
# The settings go in the [llr] section, except "config", which names a ready-made file.
package Llr::Coordinator::Library;

use strict;
use warnings;

use parent 'Llr::Coordinator';

use Llr::Child;
use Llr::Command qw(source_path);

sub name
{
	return 'library';
}

sub new
{
	my ($class, $nodes, %settings) = @_;

	# A session always has its gids.
	delete $settings{gids};
	my $config = $settings{config} // $nodes->config(%settings);
	my $child  = Llr::Child->new(source_path('build/tests/driver'), $config);
	my $self   = bless { child => $child }, $class;

	$self->{opened} = $self->finish;
	return $self;
}

# The answer of llr_open().
sub opened
{
	my ($self) = @_;
	return $self->{opened};
}

sub pid
{
	my ($self) = @_;
	return $self->{child}->pid;
}

sub stderr
{
	my ($self) = @_;
	return $self->{child}->stderr;
}

sub start
{
	my ($self, @request) = @_;
	my $line = join "\t", map { defined ? s/([%\t\n])/sprintf '%%%02x', ord $1/ger : '%' } @request;

	print "# library> $line\n";
	$self->{child}->write_line($line);
	return;
}

sub finish
{
	my ($self) = @_;
	my (%answer, @rows);

	$answer{reports} = '';
	while ((my $line = $self->{child}->read_line) ne '')
	{
		print "# library< $line\n" unless $line =~ /^(?:row|value)\t|\t$/;
		my ($key, $value) = split /\t/, $line, 2;
		$value =~ s/%(..)/chr hex $1/ge;

		if    ($key eq 'row')    { push @rows, $value }
		elsif ($key eq 'report') { $answer{reports} .= "$value\n" }
		elsif ($key eq 'tuple')  { push @{ $answer{values} }, [] }
		elsif ($key eq 'value')  { push @{ $answer{values}[-1] }, $value }
		elsif ($key eq 'null')   { push @{ $answer{values}[-1] }, undef }
		else                     { $answer{$key} = $value }
	}
	return { %answer, rows => join "\n", @rows };
}

# The program's handler of SIGINT calls llr_cancel().
sub cancel
{
	my ($self) = @_;
	kill 'INT', $self->pid;
	return;
}

sub crash
{
	my ($self) = @_;
	$self->{child}->stop;
	return;
}

1;
