# The command line, and what the command says about a bad configuration.  No server is needed.
use strict;
use warnings;

use Llr::Command qw(run_llr);
use PostgreSQL::Test::Utils;
use Test::More;

my $directory = PostgreSQL::Test::Utils::tempdir();
my $nowhere   = "host=$directory port=1";
my $start     = "[llr]\nlast_resource = n1\n[nodes]\n";

sub write_file
{
	my ($name, $text) = @_;

	append_to_file("$directory/$name", $text);
	return "$directory/$name";
}

sub is_refused
{
	my ($arguments, $message) = @_;
	my $result = run_llr(@$arguments);

	local $Test::Builder::Level = $Test::Builder::Level + 1;
	is("$result->{status}:$result->{stdout}", '2:', "llr @$arguments: status 2 and no output");
	like($result->{stderr}, $message, 'and the cause');
	return $result->{stderr};
}

chdir $directory or BAIL_OUT("could not enter $directory: $!");
my $good = write_file('good.conf', "${start}n1 = $nowhere password=hunter2\n");

subtest 'help and version need no configuration' => sub {
	my $help = run_llr('--help');

	is($help->{status}, 0, '--help succeeds');
	for my $command (
		qw(init check run status metrics recover outcome force forget retire drain resume adopt),
		qw(dump restore-point))
	{
		like($help->{stdout},                       qr/^  $command /m,         "it lists $command");
		like(run_llr($command, '--help')->{stdout}, qr/\AUsage: llr $command/, 'which has its own');
	}
	like(run_llr('--version')->{stdout}, qr/\Allr \d+\.\d+\S*\n\z/, '--version');
};

subtest 'bad usage' => sub {
	local $ENV{LLR_CONFIG} = $good;
	is_refused([],                 qr/no command.*\nHINT:  Try "llr --help"/);
	is_refused(['recvoer'],        qr/unknown command "recvoer"\nHINT:  Did you mean "recover"/);
	is_refused(['run'],            qr/"run" needs a FILE/);
	is_refused([qw(run a b)],      qr/too many arguments/);
	is_refused([qw(init --watch)], qr/"init" does not take the option --watch/);
	is_refused([qw(init --password=x)],    qr/invalid option "--password"\n/);
	is_refused([qw(init --config)],        qr/"--config" needs a value/);
	is_refused([qw(run -v novalue -)],     qr/takes NAME=VALUE/);
	is_refused([qw(run -v a-b=1 -)],       qr/takes NAME=VALUE/);
	is_refused([qw(run -- --missing.sql)], qr/could not open script "--missing.sql": No such file/);
	is_refused([ 'run', $directory ],      qr/could not open script .*: Is a directory/);
	is_refused([qw(outcome not-a-gid)],    qr/not-a-gid/);
	is_refused([qw(force commit)],         qr/"force" needs "commit" or "rollback" and a BRANCH/);
	is_refused([qw(force abort x)],        qr/takes "commit" or "rollback"/);
	is_refused([qw(force commit x y)],     qr/too many arguments/);
	is_refused([qw(force commit x --at=now)],   qr/--at needs --record/);
	is_refused([qw(metrics --json)],            qr/does not take the option --json/);
	is_refused([ qw(force commit), "x'\e[2J" ], qr/"x'\\x1B\[2J" is not a branch/);
	is_refused([qw(forget x)],                  qr/"x" is not a branch/);

	local $ENV{PGCLIENTENCODING} = 'KLINGON';
	is_refused([qw(run -)], qr/PGCLIENTENCODING is "KLINGON"/);
};

subtest 'finding the configuration' => sub {
	is_refused(['init'], qr{could not open configuration file "./llr.conf"});
	write_file('llr.conf', "[llr]\n\nlast_resorce = a\n");
	is_refused(['init'],
		qr{llr.conf:3: unknown key "last_resorce"\nHINT:  Did you mean "last_resource"});

	local $ENV{LLR_CONFIG} = 'from_environment';
	is_refused(['init'],                   qr/"from_environment"/);
	is_refused([qw(--config before init)], qr/"before"/);

	local $ENV{POSIXLY_CORRECT} = 1;
	is_refused([qw(run - --config=after)], qr/"after"/);
};

subtest 'passwords stay out of messages' => sub {
	my $bad = write_file('bad.conf', "${start}n1 = postgresql://me:hunter2%\@/db\n");

	unlike(is_refused([ '--config', $bad, 'init' ], qr/bad.conf:4: /), qr/hunter2/, 'a bad URI');
	for my $command (['init'], ['recover'], ['adopt'], ['check'], ['drain'], ['resume'],
		[ 'run', '-', \'SELECT 1' ])
	{
		my $result = run_llr('--config', $good, @$command);

		is($result->{status}, 1, "$command->[0] fails when the node is down");
		like($result->{stderr}, qr/"n1"/, 'and names the node');
		unlike("$result->{stdout}$result->{stderr}", qr/hunter2/, 'but not its password');
	}
};

subtest 'the limit on nodes' => sub {
	my $full = write_file('full.conf', join '', $start, map { "n$_ = $nowhere\n" } 1 .. 1024);

	is_deeply(
		run_llr('--config', $full, 'run', '-', \"\\node *\n"),
		{ status => 0, stdout => '', stderr => '' },
		'1024 nodes are accepted');
	append_to_file($full, "n1025 = $nowhere\n");
	is_refused([ '--config', $full, 'init' ],
		qr/full.conf:1028: too many nodes: the limit is 1024/);
};

chdir '/' or BAIL_OUT("could not leave $directory: $!");
done_testing();
