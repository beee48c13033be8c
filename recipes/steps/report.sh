#!/usr/bin/env bash
# Make a bundle the final one, and print the results of the named systems.
#
# usage: report.sh [--page true|false] BUNDLE WORK NAME...
#
# Writes WORK/final, WORK/results.json and, with --page true, WORK/report.html. An earlier run's page is always renewed.

page=false
# shellcheck source=recipes/steps/parse_options.sh
source "$(dirname "$0")/parse_options.sh"
expect "$# >= 3"
bundle=$1
work=$2

systems=()
for name in "${@:3}"; do systems+=(--system "$name"); done

asrkit pick "$bundle" "$work/final"
results=$(asrkit results ${systems[@]+"${systems[@]}"} "$work")
if [[ $page == true || -f $work/report.html ]]; then asrkit report "$work"; fi
if [[ ${RECIPE_CLEAN-} == true ]]; then "$(dirname "$0")"/clean.sh "$work"; fi
printf '\n%s\n' "$results"
