# shellcheck shell=bash
# Installs the Debian or Ubuntu packages that are missing.  Sourced by the other scripts.

# One line for each package: what needs it, and its name.  The first is a goal of the Makefile, a
# suite of tests, or a word on the "# Needs:" line of a TAP test.  NN is PostgreSQL's version; those
# packages are skipped when PG_CONFIG names an installation that came from elsewhere.
readonly PACKAGES='
build                 gcc
build                 libc6-dev
build                 perl
build                 postgresql-NN
build                 postgresql-server-dev-NN
unit,lint,fuzz        libcmocka-dev
model                 spin
tap                   libipc-run-perl
git,deb               git
groff                 groff-base
iproute2              iproute2
openssl               openssl
pgbouncer             pgbouncer
pkg-config            pkg-config
prometheus            prometheus
berkeley,lint         libdb5.3-dev
mariadb,load,lint,deb libmariadb-dev
mariadb,bench         mariadb-server
java,load,lint        default-jdk-headless
java,load             libpostgresql-jdbc-java
node,lint             nodejs
node                  node-pg
node                  node-split2
node                  node-xtend
python,load,lint      python3-psycopg
load,lint             libbtm-java
load,lint             libgeronimo-jta-1.2-spec-java
load,lint             libslf4j-java
bench                 python3-matplotlib
lint                  checkstyle
lint                  eslint
lint                  flake8
lint                  mypy
lint                  clang-format
lint                  clang-tidy
lint                  libperl-critic-perl
lint                  shellcheck
deb                   build-essential
deb                   debhelper
deb                   lintian
deb                   postgresql-NN
deb                   postgresql-server-dev-all
valgrind              valgrind
fuzz                  clang
fuzz                  libclang-rt-dev
'

die() {
	echo "$(basename "$0"): $*" >&2
	exit 1
}

as_root() {
	if ((EUID == 0)); then
		"$@"
	elif command -v sudo >/dev/null; then
		sudo "$@"
	else
		die "installing packages needs root or sudo"
	fi
}

is_installed() {
	[[ $1 == node-pg && -d /usr/local/share/node-pg ]] && return # see install-packages
	[[ $(dpkg-query --show --showformat='${db:Status-Status}' "$1" 2>/dev/null) == installed ]]
}

update_package_lists() {
	[[ -v package_lists_updated ]] || as_root apt-get update -qq
	package_lists_updated=yes
}

has_server_and_headers() {
	[[ -x $("$PG_CONFIG" --bindir 2>/dev/null)/postgres &&
		-f $("$PG_CONFIG" --includedir-server 2>/dev/null)/postgres.h ]]
}

# Sets postgres_version to the packaged version to use, or to nothing if PG_CONFIG needs no package.
choose_postgres_version() {
	postgres_version=
	if has_server_and_headers; then
		return
	elif [[ $PG_CONFIG =~ ^/usr/lib/postgresql/([0-9]+)/ ]]; then
		postgres_version=${BASH_REMATCH[1]}
		return
	elif [[ $PG_CONFIG != pg_config ]]; then
		die "\"$PG_CONFIG\" does not lead to a PostgreSQL server and its headers"
	fi

	postgres_version=$(compgen -G '/usr/lib/postgresql/*/bin/postgres' | cut -d/ -f5 |
		sort -n | tail -n 1) || true
	if [[ -z $postgres_version ]]; then
		update_package_lists
		postgres_version=$(LC_ALL=C apt-cache depends postgresql |
			sed -n 's/.*Depends: postgresql-\([0-9][0-9]*\)$/\1/p')
	fi
	[[ -n $postgres_version ]] || die "apt offers no PostgreSQL server"
}

# Usage: packages_for NEED...
packages_for() {
	local need

	for need; do
		awk -v need="$need" 'index("," $1 ",", "," need ",") { print $2; found = 1 } END { exit !found }' \
			<<<"$PACKAGES" || die "scripts/packages.sh has no package for \"$need\""
	done
}

# Usage: require_packages NEED...
#
# Installs what is missing for these, and leaves PG_CONFIG naming a whole installation.
require_packages() {
	local packages package missing=()

	packages=$(packages_for "$@" | sort -u) || exit
	export PG_CONFIG=${PG_CONFIG:-pg_config}
	if ! command -v apt-get >/dev/null; then
		has_server_and_headers || die "install PostgreSQL and its headers, or set PG_CONFIG"
		return
	fi

	choose_postgres_version
	for package in $packages; do
		[[ $package != *NN || -n $postgres_version ]] || continue
		package=${package/NN/$postgres_version}
		is_installed "$package" || missing+=("$package")
	done

	if ((${#missing[@]} > 0)); then
		echo "Installing missing packages: ${missing[*]}"
		update_package_lists
		as_root "$(dirname "${BASH_SOURCE[0]}")/install-packages" "${missing[@]}"
	fi
	if [[ -n $postgres_version ]]; then
		PG_CONFIG=/usr/lib/postgresql/$postgres_version/bin/pg_config
	fi
}
