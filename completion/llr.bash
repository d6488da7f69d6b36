# shellcheck shell=bash
# Bash completion for llr.  Commands, options and operands are read from the help.

# Usage: _llr_offer PREFIX WORD...
_llr_offer() {
	local prefix=$1 word

	for word in "${@:2}"; do
		[[ $word != "$prefix"* ]] || COMPREPLY+=("$word")
	done
}

# Usage: _llr_offer_kind PREFIX KIND, where KIND is a word of a synopsis.
_llr_offer_kind() {
	local choices

	case $2 in
		FILE | DIR)
			compopt -o filenames 2>/dev/null
			mapfile -t COMPREPLY < <(compgen -A "$([[ $2 == DIR ]] && echo directory || echo file)" -- "$1")
			;;
		*'|'*)
			IFS='|' read -ra choices <<<"$2"
			_llr_offer "$1" "${choices[@]}"
			;;
	esac
}

_llr() {
	local program=${1/#\~/$HOME} current=$2 help word value='' operands=() words

	COMPREPLY=()
	help=$("$program" --help 2>/dev/null) || return

	# Bash makes three words of --name=value.
	for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
		if [[ $word == = ]]; then
			value=${value:-TEXT}
		elif [[ -n $value ]]; then
			value=
		elif [[ $word == -?* ]]; then
			[[ ! $help =~ \ "$word"(,\ --[a-z-]+)?=([A-Z]+) ]] || value=${BASH_REMATCH[2]}
		else
			((${#operands[@]} > 0)) || help=$("$program" "$word" --help 2>/dev/null) || return 0
			operands+=("$word")
		fi
	done

	if [[ -n $value ]]; then
		_llr_offer_kind "${current#=}" "$value"
	elif [[ $current == -* ]]; then
		mapfile -t words < <(sed -n 's/^ \+\(-., \)\?\(--[a-z-]*\).*/\2/p' <<<"$help")
		_llr_offer "$current" "${words[@]}"
	elif ((${#operands[@]} == 0)); then
		mapfile -t words < <(sed -n 's/^  \([a-z][a-z-]*\) .*/\1/p' <<<"$help")
		_llr_offer "$current" "${words[@]}"
	else
		read -ra words < <(sed -n '1{s/^Usage: llr //; s/\[[^]]*\]\.*//g; p}' <<<"$help")
		_llr_offer_kind "$current" "${words[${#operands[@]}]-}"
	fi
}

complete -F _llr llr
