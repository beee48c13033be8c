# Sourced by each step, after it has set the defaults of its options.
#
# `--dev-lm FILE` sets the variable dev_lm, if the step's usage line has that option. The arguments are left in "$@".
# shellcheck shell=bash

set -euo pipefail

usage=$(sed -n '2,/^$/s/^# \{0,1\}//p' "$0")

# expect CONDITION: unless the arithmetic condition holds, stop with the step's usage.
expect() {
  (($1)) && return
  echo "$usage" >&2
  exit 2
}

# run COMMAND ARGUMENT...: an asrkit command, under the step's --profile.
profile=""
run() { asrkit "$1" ${profile:+--profile "$profile"} "${@:2}"; }

while [[ ${1-} == --* ]]; do
  if [[ $1 == --help ]]; then
    echo "$usage"
    exit 0
  fi
  if [[ $usage != *"[$1 "* ]]; then
    echo "error: $(basename "$0") has no option \"$1\". See --help." >&2
    exit 2
  fi
  expect "$# >= 2"
  option=${1#--}
  printf -v "${option//-/_}" %s "$2"
  shift 2
done
