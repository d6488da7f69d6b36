# The scripts behind make test, make quick and make test-versions: what they install, and what they build.
use strict;
use warnings;

use Llr::Command qw(run_program source_path);
use PostgreSQL::Test::Utils;
use Test::More;

subtest 'a test installs only what it needs' => sub {
	my $programs = PostgreSQL::Test::Utils::tempdir();

	# No package seems to be there, and the script stops at its first step to install them.
	for my $name (qw(apt-get dpkg-query sudo))
	{
		append_to_file("$programs/$name", "#!/bin/sh\nexit 1\n");
		chmod 0755, "$programs/$name";
	}
	local $ENV{PATH} = "$programs:$ENV{PATH}";
	my $wanted = sub {
		my ($list) = run_program(source_path('scripts/test'), @_)->{stdout} =~ /packages: (.*)/;
		return join ' ', grep { !/^(?:gcc|libc6-dev|perl|postgresql-.*)$/ } split ' ', $list;
	};

	is($wanted->('regress'),            '',                'the regression tests');
	is($wanted->('unit'),               'libcmocka-dev',   'the unit tests');
	is($wanted->('model'),              'spin',            'the model');
	is($wanted->('t/010_who_wrote.pl'), 'libipc-run-perl', 'a plain TAP test');
	is(
		$wanted->('t/121_mariadb_recovery.pl'),
		'libipc-run-perl libmariadb-dev mariadb-server',
		'one that has needs');
	like($wanted->(), qr/jdk.* mariadb-server .* prometheus/, 'all of them, whose needs are known');
};

subtest 'a version that cannot be installed fails its run' => sub {
	my $programs = PostgreSQL::Test::Utils::tempdir();
	my @runs     = qw(17 18+14 mysql-8.4 connector-3.4 minors);

	append_to_file("$programs/micromamba", "#!/bin/sh\nexit 1\n");
	chmod 0755, "$programs/micromamba";
	local $ENV{PATH} = "$programs:$ENV{PATH}";
	my $result = run_program(source_path('scripts/test-versions'), @runs);

	is($result->{status}, 1, 'the script fails');
	like($result->{stderr}, qr/could not install mysql-server=8\.4/, 'says what is missing');
	like($result->{stderr}, qr/failures in: \Q@runs\E$/,             'and names every run');
	unlike($result->{stdout}, qr/Building/, 'none goes on with another version');
};

subtest 'the extension has its assertions' => sub {
	plan skip_all => 'CASSERT is not set' if !$ENV{CASSERT};
	like(
		run_program(qw(nm --undefined-only), source_path('build/extension/src/xact/coordinator.o'))
		  ->{stdout},
		qr/ExceptionalCondition/,
		'even on a server that has none');
};

subtest 'the kept build' => sub {
	my $checkout = PostgreSQL::Test::Utils::tempdir();
	my $build    = sub {
		my ($meanwhile) = @_;
		my $script =
		  'set -e; source "$0"; sandbox_create .; eval "$1"; sandbox_make_kept build/kept all';

		return run_program(
			'env',  '-C', $checkout, 'PG_CONFIG=' . ($ENV{PG_CONFIG} // 'pg_config'),
			'bash', '-c', $script,
			source_path('scripts/sandbox.sh'),
			$meanwhile // '')->{stdout};
	};

	append_to_file("$checkout/Makefile",
		"all: build/a build/b\nbuild/%: %\n\tmkdir -p build; tail -n 1 \$< | tee \$@\n");
	append_to_file("$checkout/$_", "$_\n") for qw(a b);
	is(join(' ', sort split ' ', $build->()), 'a b', 'the first run builds everything');
	is($build->(),                            '',    'the second builds nothing');

	append_to_file("$checkout/a", "a2\n");
	is($build->('until [[ a -nt $sandbox/copied ]]; do echo a3 >>a; done'),
		"a2\n", 'a changed file is built again');
	is($build->(), "a3\n", 'and so is one that was saved during the last run');
};

done_testing();
