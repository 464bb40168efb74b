#!/bin/bash
# Counts generated words with arrays, string operations, functions and subshells.
set -eu

declare -A counts=()
syllables=(ka lo mi nu pe ra si to)

spell() {
    local -n spelled=$1
    local number
    spelled=
    for ((number = $2; number > 0; number /= 8)); do
        spelled+=${syllables[number % 8]}
    done
}

word=
for ((i = 1; i <= $1; i++)); do
    spell word $((1 + i * 7919 % 4001))
    word=${word//ka/K}
    counts[${word^}]=$((${counts[${word^}]:-0} + 1))
    if ((i % 500 == 0)); then
        read -r -a parts <<<"$(printf '%s ' "$i" "${word@U}" "${#counts[@]}")"
        echo "${parts[*]}"
    fi
done

for word in "${!counts[@]}"; do
    if [[ $word =~ ^(Mi|Ra).*to$ ]]; then
        echo "$word ${counts[$word]} ${BASH_REMATCH[1]}"
    fi
done
