#!/usr/bin/env bash
# Copy the bundle of the system that does best on held-out speakers. Systems that have no bundle do not compete.
#
# usage: pick_best.sh [--folds N] WORK NAME...
#
# List the systems in order of preference. Their errors on dev count, and those in WORK/folds/1 to N. Writes WORK/best.

folds=""
# shellcheck source=recipes/steps/parse_options.sh
source "$(dirname "$0")/parse_options.sh"
expect "$# >= 2"
work=$1

arguments=()
for name in "${@:2}"; do
  [[ -d $work/$name/bundle ]] || continue
  arguments+=("$work/$name/bundle")
  for ((k = 1; k <= ${folds:-0}; k++)); do arguments+=(--fold "$work/folds/$k/$name/decode-test"); done
done
asrkit pick ${arguments[@]+"${arguments[@]}"} "$work/best"
