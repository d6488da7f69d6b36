# The programs of this build, and running the llr command.
package Llr::Command;

use strict;
use warnings;

use Cwd            qw(abs_path);
use Exporter       qw(import);
use File::Basename qw(dirname);
use IPC::Run;
use Llr::Wait qw(timeout_seconds);

our @EXPORT_OK = qw(source_path run_program run_llr);

my $SOURCE_DIRECTORY = abs_path(dirname(__FILE__) . '/../../..');

# source_path('build/llr')
sub source_path
{
	my ($relative) = @_;
	return "$SOURCE_DIRECTORY/$relative";
}

# Returns a hash of status, stdout and stderr.  A last argument that is a reference to a string is
# the standard input.  Death by a signal gives a status of 128 and the signal's number.
sub run_program
{
	my @command = @_;
	my $input   = ref $command[-1] ? pop @command : \'';
	my ($stdout, $stderr) = ('', '');

	print "# Running: @command\n";
	IPC::Run::run(\@command, '<', $input, '>', \$stdout, '2>', \$stderr,
		IPC::Run::timeout(timeout_seconds()));
	my $status = $? & 127 ? 128 + ($? & 127) : $? >> 8;
	print $stderr;
	return { status => $status, stdout => $stdout, stderr => $stderr };
}

sub run_llr
{
	my @arguments = @_;
	return run_program(source_path('build/llr'), @arguments);
}

1;
