# shellcheck shell=bash
# TAP output, for the tests that are shell scripts.  Sourced by them.

tap_count=0
tap_failures=0

# Usage: note TEXT
note() {
	echo "# ${1//$'\n'/$'\n'# }"
}

# Usage: check NAME COMMAND...
# What the command prints is shown if it fails.
check() {
	local name=$1 output

	shift
	tap_count=$((tap_count + 1))
	if output=$("$@" 2>&1); then
		echo "ok $tap_count - $name${output:+ (${output##*$'\n'})}"
	else
		tap_failures=$((tap_failures + 1))
		echo "not ok $tap_count - $name"
		note "$output"
	fi
}

done_testing() {
	echo "1..$tap_count"
	((tap_failures == 0))
}
