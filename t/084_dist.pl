# make dist, and the version number that it goes by.
# Needs: git
use strict;
use warnings;

use JSON::PP     qw(decode_json);
use Llr::Command qw(source_path run_program run_llr);
use PostgreSQL::Test::Utils;
use Test::More;

my $copy      = PostgreSQL::Test::Utils::tempdir();
my ($version) = run_llr('--version')->{stdout} =~ /^llr (\S+)/;
my @git       = ('git', '-C', $copy, qw(-c user.name=test -c user.email=test@llr.example));

delete local @ENV{qw(MAKEFLAGS MAKELEVEL)};

sub make
{
	my ($goal) = @_;
	return run_program(qw(make --silent -C), $copy, $goal);
}

sub edit
{
	my ($file, $expression) = @_;
	return system_or_bail('sed', '-i', $expression, "$copy/$file");
}

system_or_bail('cp', '-R', (map { source_path($_) } qw(Makefile mk llr.control META.json debian)),
	$copy);
system_or_bail(@git, @$_) for [qw(init -q)], [qw(add .)], [qw(commit -qm sources)];
append_to_file("$copy/stray", '');

is(make('dist')->{status}, 0, 'make dist succeeds');
is_deeply(
	[
		sort grep { !m{/$} } split /\n/,
		run_program(qw(tar -tf), "$copy/build/llr-$version.tar.gz")->{stdout} ],
	[ sort map { "llr-$version/$_" } split /\n/, run_program(@git, 'ls-files')->{stdout} ],
	'the tarball has what is committed, under the version of the command');

edit('llr.control', q{s/^default_version.*/default_version = '99.1'/});
like(make('dist')->{stderr}, qr/make META\.json/, 'a new version is refused while META.json lags');
make('META.json');
my $meta = decode_json(slurp_file("$copy/META.json"));
is_deeply([ map { $_->{version} } $meta, $meta->{provides}{llr}, $meta->{'meta-spec'} ],
	[qw(99.1.0 99.1.0 1.0.0)], 'make META.json brings it up to date');
like(make('dist')->{stderr}, qr{debian/changelog needs}, 'and while debian/changelog does');
edit('debian/changelog', '1s/(.*)/(99.1-1)/');
like(make('dist')->{stderr}, qr/not committed/, 'changes that are left out get a warning');
ok(-s "$copy/build/llr-99.1.0.zip", 'there is an archive for PGXN');

done_testing();
