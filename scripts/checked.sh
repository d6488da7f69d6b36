# shellcheck shell=bash
# Tests under a memory checker.  Sourced by the scripts that set one up.
#
# Many tests expect a program to fail, so the checker writes to files in $reports, and any text
# there fails the run.

reports=$(mktemp -d /tmp/llr-reports.XXXXXX)
trap 'rm -rf "$reports"' EXIT
trap 'exit 130' INT TERM HUP

# The tests may run as another user.
chmod 1733 "$reports"

# Usage: run_checked TEST...
run_checked() {
	local status=0 findings

	scripts/test "$@" || status=$?
	findings=$(find "$reports" -type f -exec cat {} +)
	if [[ -n $findings ]]; then
		echo "$findings"
		die "the memory checker has findings"
	fi
	((status == 0)) || exit "$status"
	echo "== No findings"
}
