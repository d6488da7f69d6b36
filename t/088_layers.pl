# scripts/check-layers, which make lint runs, on small programs that break each of its rules; and
# the check on who writes the fields of the protocol.
use strict;
use warnings;

use File::Basename qw(dirname);
use File::Path     qw(make_path);
use Llr::Command   qw(run_program source_path);
use PostgreSQL::Test::Utils;
use Test::More;

# A C file that defines the first function, and calls the others.
sub calls
{
	my ($name, @called) = @_;
	return join '', (map { "void $_(void);\n" } @called), "void $name(void) {",
	  (map { "$_();" } @called), "}\n";
}

sub check
{
	my (%files) = @_;
	my $root    = PostgreSQL::Test::Utils::tempdir();
	my @sources = grep { /[.]c$/ } sort keys %files;

	for my $file (keys %files)
	{
		make_path(dirname("$root/$file"));
		append_to_file("$root/$file", $files{$file});
	}
	system_or_bail('env', '-C', $root, qw(cc -c -Isrc -Icoordinator), $_, '-o', s/c$/o/r)
	  for @sources;
	my $result =
	  run_program('env', '-C', $root, source_path('scripts/check-layers'), '.', @sources);
	return ($result->{status} ? 'refused: ' : 'passed') . $result->{stderr};
}

is(
	check(
		'src/fdw/a.c'          => calls(qw(a b c)),
		'src/xact/b.c'         => calls(qw(b c)),
		'coordinator/base/c.c' => calls('c')),
	'passed',
	'calls may go down any number of layers');
like(
	check('src/fdw/a.c' => calls('a'), 'src/xact/b.c' => calls(qw(b a))),
	qr{^refused: src/xact/b.c uses a of src/fdw/a.c},
	'but not up');
like(
	check(
		'coordinator/kinds/mariadb/a.c' => calls(qw(a b)),
		'coordinator/postgres/b.c'      => calls('b')),
	qr{^refused: coordinator/kinds/mariadb/a.c uses b of},
	'nor across');
like(
	check(
		'src/fdw/a.h'  => "typedef int A;\n",
		'src/xact/b.h' => qq{#include "fdw/a.h"\n},
		'src/xact/b.c' => calls('b')),
	qr{^refused: src/xact/b.h uses a declaration of src/fdw/a.h},
	'a header keeps the same rule');
like(
	check(
		'src/xact/a.c' => calls(qw(a b)),
		'src/xact/b.c' => calls(qw(b c)),
		'src/xact/c.c' => calls(qw(c a))),
	qr{^refused: these files form a cycle:.* b of .* c of .* a of }s,
	'a cycle within a folder is shown whole');
like(
	check('src/new/a.c' => calls(qw(a b)), 'src/xact/b.c' => calls('b')),
	qr{^refused: src/new is not a layer},
	'a new folder must be given its place');

subtest 'only the protocol writes its own fields' => sub {
	my $file = PostgreSQL::Test::Utils::tempdir() . '/writer.c';

	append_to_file($file,
		qq{#include "protocol/commit.h"\nvoid end(LlrCommit *c) { c->phase = LLR_PHASE_DONE; }\n});

	# Compile that with the definition that make lint gives to a source.
	my $complaints = sub {
		my ($source)   = @_;
		my $lint       = run_program(qw(make --dry-run -C), source_path('.'), "warnings/$source");
		my @definition = $lint->{stdout} =~ /(-DLLR_READ_ONLY=\w*)/;

		return run_program(qw(cc -fsyntax-only -I), source_path('coordinator'), @definition, $file)
		  ->{stderr};
	};

	like($complaints->($_), qr/read-only|const/, "$_ may not")
	  for qw(src/xact/coordinator.c coordinator/library/commit.c);
	is($complaints->('coordinator/protocol/commit.c'), '', 'the protocol may');
};

done_testing();
