# shellcheck shell=bash
# A temporary directory in which to build and run llr.  Sourced by the other scripts.
#
#   $sandbox/source    a copy of the sources, where the build happens
#   $sandbox/install   a copy of the PostgreSQL installation, with llr installed into it
#   $sandbox/tmp       TMPDIR for everything that runs inside
#
# PostgreSQL finds its files relative to its own executable, so the copy is a whole installation.
# PostgreSQL refuses to run as root, so root hands the sandbox to "nobody".

sandbox=
sandbox_job=

unprivileged() {
	if ((EUID == 0)); then
		setpriv --reuid=nobody --regid="$(id -g nobody)" --clear-groups "$@"
	else
		"$@"
	fi
}

# Has servers run under the command in SERVER_WRAPPER, with SERVER_OPTIONS.  Only they start with -D;
# initdb's runs do not.
sandbox_wrap_server() {
	local server=$sandbox_bindir/postgres

	mv "$server" "$server.real"
	install -m 755 /dev/stdin "$server" <<-EOF
		#!/bin/sh
		[ "\$1" = -D ] || exec "\$0.real" "\$@"
		exec \$SERVER_WRAPPER "\$0.real" "\$@" \$SERVER_OPTIONS
	EOF
}

# Usage: sandbox_create CHECKOUT
sandbox_create() {
	local checkout=$1 parent=${TMPDIR:-/tmp} option directory

	# The directory must be in reach, and short enough to hold a socket's name.
	if ((${#parent} > 40)) || ! unprivileged test -w "$parent"; then
		parent=/tmp
	fi
	trap sandbox_destroy EXIT
	trap 'exit 130' INT TERM HUP
	sandbox=$(mktemp -d "$parent/llr.XXXXXX")
	mkdir "$sandbox"/{source,install,tmp}

	# Status 1 only says that a file changed while it was read.
	touch "$sandbox/copied"
	{ tar -C "$checkout" --exclude={./.git,./build,./tmp_check,./results,./log,./output_iso} \
		--exclude='*.so' --format=posix -cf - . || (($? == 1)); } | tar -C "$sandbox/source" -xf -

	for option in --bindir --pkglibdir --sharedir; do
		directory=$("$PG_CONFIG" "$option")
		mkdir -p "$sandbox/install$directory"
		tar -C "$directory" --exclude={./bitcode,./man,./llr.*,'./extension/llr[.-]*'} \
			--dereference --ignore-failed-read -cf - . | tar -C "$sandbox/install$directory" -xf -
	done
	sandbox_bindir=$sandbox/install$("$PG_CONFIG" --bindir)

	# A copy that used the original's files would test whichever llr is installed there.
	[[ $("$sandbox_bindir/pg_config" --pkglibdir) -ef $sandbox/install$("$PG_CONFIG" --pkglibdir) ]] ||
		die "the PostgreSQL of \"$PG_CONFIG\" does not work from a copy; for conda-forge's, use \"make test-versions\""
	[[ -z ${SERVER_WRAPPER:-} ]] || sandbox_wrap_server

	# By its full name: the copy's own pg_config comes first in PATH, and the copy has no headers.
	PG_CONFIG=$("$PG_CONFIG" --bindir)/pg_config

	if ((EUID == 0)); then
		chown -R nobody: "$sandbox"
	fi
}

# Runs a command in the copy of the sources, in a process group of its own, which ends with it.
# The caller's PG* and LLR_* variables stay outside, so nothing can reach the caller's servers.
sandbox_run() {
	local status=0 name environment=()

	for name in $(compgen -e); do
		case $name in
			PG_CONFIG | PG_TEST_*) ;;
			PG* | LLR_* | MAKEFLAGS | MAKELEVEL | MFLAGS | DESTDIR | PREFIX | LANGUAGE)
				environment+=(-u "$name")
				;;
		esac
	done
	environment+=(HOME="$sandbox" TMPDIR="$sandbox/tmp" PATH="$sandbox_bindir:$PATH:/usr/sbin"
		USER="$(unprivileged id -un)" LC_ALL=C.UTF-8)

	set -m
	unprivileged env -C "$sandbox/source" "${environment[@]}" "$@" </dev/null &
	sandbox_job=$!
	set +m
	wait "$sandbox_job" || status=$?
	sandbox_stop
	return "$status"
}

# Usage: sandbox_make GOAL...
sandbox_make() {
	sandbox_run make --silent --jobs="$(nproc)" DESTDIR="$sandbox/install" "$@"
}

# Usage: sandbox_make_kept ARCHIVE GOAL...
#
# As sandbox_make, but starts from the build in ARCHIVE, and leaves the new one there.  What is built
# is dated back to when the sources were copied, or a file saved in the meantime would look older
# than its object, and never be compiled.  build/bench/bitronix has the sandbox's path in it.
sandbox_make_kept() {
	local archive=$1 status=0

	[[ ! -f $archive ]] || unprivileged tar -C "$sandbox/source" -xf - <"$archive"
	sandbox_make "${@:2}" || status=$?
	unprivileged mkdir -p "$sandbox/source/build"
	unprivileged env -C "$sandbox" find source/build -newer copied -exec touch -h -r copied {} +
	mkdir -p "$(dirname "$archive")"
	tar -C "$sandbox/source" --exclude=build/bench/bitronix --format=posix -cf "$archive.$$" build
	mv "$archive.$$" "$archive"
	return "$status"
}

is_running() {
	local state

	read -r _ _ state _ 2>/dev/null <"/proc/$1/stat" && [[ $state != Z ]]
}

# Ends the running job, then the servers that it started: pg_ctl takes those out of its group.
sandbox_stop() {
	local file pid

	if [[ -n $sandbox_job ]]; then
		kill -KILL -- "-$sandbox_job" 2>/dev/null || true
		wait "$sandbox_job" 2>/dev/null || true
		sandbox_job=
	fi
	while IFS= read -r -d '' file; do
		read -r pid 2>/dev/null <"$file" || continue

		# The file of a server that was killed may name a process that has nothing to do with us.
		[[ $(unprivileged readlink "/proc/$pid/cwd") -ef ${file%/*} ]] || continue
		kill -QUIT "$pid" 2>/dev/null || continue
		kill -CONT "$pid" 2>/dev/null || continue
		while is_running "$pid"; do
			sleep 0.05
		done
	done < <(find "$sandbox" -name postmaster.pid -print0 2>/dev/null)
}

sandbox_destroy() {
	trap '' INT TERM HUP
	if [[ -n $sandbox ]]; then
		sandbox_stop
		rm -rf "$sandbox"
	fi
}
