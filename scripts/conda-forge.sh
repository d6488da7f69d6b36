# shellcheck shell=bash
# Installs the programs that Debian lacks from conda-forge.  Sourced by the other scripts, after
# packages.sh.  Everything that is peculiar to conda-forge's builds is kept here.

# Usage: conda_install DIRECTORY PACKAGE...
#
# A package that cannot be installed ends the script, so that a version is never skipped in silence.
conda_install() {
	command -v micromamba >/dev/null || die "installing ${*:2} needs micromamba: see docs/testing.md"
	micromamba create --quiet --yes --no-rc --prefix "$1" --override-channels --channel conda-forge \
		"${@:2}" >/dev/null || die "could not install ${*:2} from conda-forge"
}

# Usage: replace_in FILE SED-SCRIPT
#
# The file may be a hard link into micromamba's cache, which must stay as it is.  sed makes a new one.
replace_in() {
	sed --in-place --regexp-extended "$2" "$1"
}

# Usage: conda_install_postgres DIRECTORY VERSION [PACKAGE]...
#
# Leaves DIRECTORY a link to an installation that builds and tests extensions as any other does.
# PG_CONFIG must name one that has the Perl modules for TAP tests.
conda_install_postgres() {
	local link=$1 version=$2 prefix=$1.prefix perl_modules

	# PostgreSQL finds its files relative to its executable, which sandbox.sh relies on.  conda-forge
	# compiles it for a prefix of 255 characters, and the compiler builds that length into the
	# calculation, so only an installation whose prefix is as long can be copied elsewhere.
	while ((${#prefix} < 255)); do
		prefix+=_
	done
	conda_install "$prefix" "postgresql=$version" "${@:3}"
	ln -sfn "$prefix" "$link"

	# PGXS names conda-forge's own compiler and tools, and a warning that only gcc 14 knows.
	replace_in "$prefix/lib/pgxs/src/Makefile.global" '
		s/^(CC|CPP|AR|STRIP)(\s*= )\S*-conda-linux-gnu-/\1\2/
		s/^CC = cc$/CC = gcc/
		s/^(PERL\s*=).*/\1 perl/
		s/ -Wmissing-variable-declarations//'

	# It was built with a C library so old that it has xlocale.h.
	replace_in "$prefix/include/server/pg_config.h" '/^#define HAVE_XLOCALE_H/d'
	replace_in "$prefix/include/pg_config.h" '/^#define HAVE_XLOCALE_H/d'

	# It was configured without TAP tests.  Our tests use only what every version's modules have.
	perl_modules=$(dirname "$("$PG_CONFIG" --pgxs)")/../test/perl
	[[ -d $perl_modules ]] || die "\"$PG_CONFIG\" does not lead to PostgreSQL's Perl modules for TAP tests"
	cp -RT "$perl_modules" "$prefix/lib/pgxs/src/test/perl"
}
