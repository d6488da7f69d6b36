# The man pages and bash completion, against the tables that the command itself goes by.
# Needs: groff
use strict;
use warnings;

use Llr::Command qw(source_path run_program);
use PostgreSQL::Test::Utils;
use Test::More;

sub found_in
{
	my ($path, $pattern) = @_;
	my @found = slurp_file(source_path($path)) =~ /$pattern/g;

	return @found ? @found : BAIL_OUT("$path has nothing like $pattern");
}

my @commands = found_in('coordinator/command/subcommands.c', qr/\.name = "([\w-]+)"/);
my @options  = found_in('coordinator/command/main.c',        qr/\{"([\w-]+)", \w+_argument/);
my @keys     = found_in('coordinator/library/config.c',      qr/\{"(\w+)", set_/);

sub page
{
	my ($name) = @_;
	my $result = run_program(qw(groff -man -ww -Tascii -P-cbou), source_path("build/man/$name"));

	is_deeply([ @$result{qw(status stderr)} ], [ 0, '' ], "$name has no mistake of roff");
	unlike($result->{stdout}, qr/`|\]\(|\|---|^ *[@#]\w/m, 'and no Markdown left');
	return $result->{stdout};
}

# What bash offers for the last of these words.
sub offers
{
	my @words  = @_;
	my $script = 'source "$1"; shift; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1));
		_llr "$1" "${!#}"; echo "${COMPREPLY[*]}"';
	my $result = run_program('bash', '-c', $script, 'bash',
		(map { source_path($_) } qw(completion/llr.bash build/llr)), @words);

	return $result->{stderr} . join ' ', sort split ' ', $result->{stdout};
}

subtest 'man pages' => sub {
	my ($command, $config) = map { page($_) } qw(llr.1 llr.conf.5);

	is_deeply([ grep { $command !~ /^   llr $_\b/m } @commands ], [], 'every command is there');
	is_deeply([ grep { $command !~ /^ +(?:-., )?--$_\b/m } @options ], [], 'every option');
	is_deeply([ grep { $config  !~ /^ {7}$_(?:$| )/m } @keys ],        [], 'every key');
};

subtest 'completion' => sub {
	my $directory = PostgreSQL::Test::Utils::tempdir();
	my %offered   = map { $_ => 1 } map { split ' ', offers($_, '--') } @commands;

	mkdir "$directory/dumps";
	append_to_file("$directory/do.sql", '');
	my $both = "$directory/do.sql $directory/dumps";

	is(offers(''), join(' ', sort @commands), 'every command');
	is_deeply([ sort keys %offered ], [ sort map { "--$_" } @options ], 'every option');
	is(offers(qw(recover --)), '--config --help --version --watch', 'but only where it is taken');
	is(offers(qw(-c run ru)),         'run',             'the value of an option is no command');
	is(offers(qw(--config = x stat)), 'status',          'nor is it after "="');
	is(offers('force', ''),           'commit rollback', 'a choice');
	is(offers(qw(force --reason = why c)),       'commit',           'after an option');
	is(offers(qw(force commit), ''),             '',                 'nothing for a branch');
	is(offers(qw(run -v a = 1), "$directory/d"), $both,              'a script');
	is(offers(qw(--config =), "$directory/d"),   $both,              'a configuration');
	is(offers('dump', "$directory/d"),           "$directory/dumps", 'a directory');
	is(offers('nonsense', ''),                   '',                 'nothing after a mistake');
};

done_testing();
