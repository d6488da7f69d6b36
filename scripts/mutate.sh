# shellcheck shell=bash
# Patched copies, with which a test shows that it can fail.  Sourced by those tests.

# Usage: mutate FILE OLD NEW >COPY
mutate() {
	local text

	text=$(<"$1")
	if [[ $text != *"$2"* || ${text#*"$2"} == *"$2"* ]]; then
		echo "$1 must have this text exactly once: $2" >&2
		return 1
	fi
	printf '%s\n' "${text%%"$2"*}$3${text#*"$2"}"
}
