# make install and make uninstall, and building a program against what is installed.
# Needs: pkg-config
use strict;
use warnings;

use File::Find;
use Llr::Command qw(source_path run_program);
use Llr::Test    qw(:all);
use PostgreSQL::Test::Utils;
use Test::More;

my $root   = PostgreSQL::Test::Utils::tempdir();
my $prefix = "$root/prefix";

delete local @ENV{qw(MAKEFLAGS MAKELEVEL)};

sub output_of
{
	my @command = @_;
	my $result  = run_program(@command);

	is($result->{status}, 0, "$command[0] succeeds") or diag $result->{stderr};
	return $result->{stdout} =~ s/\s+\z//r;
}

sub make
{
	my @arguments = @_;
	return output_of('make', '--silent', '-C', source_path('.'), @arguments);
}

sub files_under
{
	my ($directory) = @_;
	my @files;

	find(sub { push @files, substr $File::Find::name, length $directory if -l || -f }, $directory);
	return [ sort @files ];
}

subtest 'DESTDIR and PREFIX' => sub {
	my ($pkglibdir, $sharedir) = split /\n/,
	  output_of($ENV{PG_CONFIG} // 'pg_config', '--pkglibdir', '--sharedir');
	my @client =
	  qw(bin/llr include/llr.h include/llr_resource.h lib/libllr.a lib/libllr.so lib/libllr.so.1
	  lib/pkgconfig/llr.pc);
	my @scripts  = map { s{.*/}{}r } glob source_path('llr--*.sql');
	my @manual   = qw(man/man1/llr.1 man/man5/llr.conf.5 bash-completion/completions/llr);
	my @expected = (
		"$pkglibdir/llr.so",
		(map { "$sharedir/extension/$_" } 'llr.control', @scripts),
		(map { "/usr/local/share/$_" } @manual),
		map { "/usr/local/$_" } @client);

	make('install', "DESTDIR=$root/stage");
	is_deeply(files_under("$root/stage"), [ sort @expected ], 'every file is in its place');
	unlike(slurp_file("$root/stage/usr/local/lib/pkgconfig/llr.pc"),
		qr/stage/, 'llr.pc does not mention DESTDIR');
	make('uninstall', "DESTDIR=$root/stage");
	is_deeply(files_under("$root/stage"), [], 'uninstall removes them all');
};

make('install-client', "PREFIX=$prefix");
local $ENV{PKG_CONFIG_PATH} = "$prefix/lib/pkgconfig";
local $ENV{LD_LIBRARY_PATH} = "$prefix/lib";

subtest 'the shared library' => sub {
	my @declared =
	  map { slurp_file($_) =~ /^\s*extern [^(\n]*\b(llr_\w+)\(/mg } glob "$prefix/include/*.h";
	my @exported =
	  output_of(qw(nm --dynamic --defined-only), "$prefix/lib/libllr.so") =~ /(\S+)$/mg;
	my $imported = output_of(qw(nm --dynamic --undefined-only), "$prefix/lib/libllr.so");

	is_deeply([ sort @exported ], [ sort @declared ], 'exports exactly what the headers declare');
	like(output_of('readelf', '--dynamic', "$prefix/lib/libllr.so"),
		qr/SONAME.*\[libllr\.so\.1\]/, 'has its soname');
	unlike(
		$imported,
		qr/ (?:_?exit|abort|signal|sigaction|stdout|stderr|puts|(?:__)?printf\w*)(?:@|$)/m,
		'has no way to print, exit or change signal handling');
};

subtest 'the example' => sub {
	my $alpha    = Llr::Server->launch('alpha');
	my $nodes    = Llr::Nodes->new([ orders => $alpha, billing => $alpha ]);
	my $transfer = "$root/transfer";
	my $balances = sub {
		join ' ', map { $nodes->sql($_, 'SELECT balance FROM account') } $nodes->names;
	};

	output_of('cc', '-o', $transfer, source_path('examples/transfer.c'),
		split ' ', output_of(qw(pkg-config --cflags --libs llr)));
	$nodes->sql($_,
		'CREATE TABLE account (id int, balance int CHECK (balance >= 0)); INSERT INTO account VALUES (1, 100)'
	) for $nodes->names;
	local $ENV{LLR_CONFIG} = $nodes->config;

	is(output_of($transfer, qw(orders 1 billing 1 30)), 'committed', 'commits a transfer');
	is($balances->(),                                   '70 130',    'the money has moved');

	my $result = run_program($transfer, qw(orders 1 billing 2 30));
	is_deeply(
		[ @$result{qw(status stdout)} ],
		[ 1, "rolled back\n" ],
		'rolls back one to a missing account');
	like(run_program($transfer, qw(billing 1 orders 1 500))->{stderr},
		qr/"billing"/, 'names a node that objects');
	is($balances->(), '70 130', 'no more money has moved');
};

done_testing();
