#!/usr/bin/env bash
# Delete the figures that record.sh kept in a stage or in any later one, since they may be about other models.
#
# usage: forget_tasks.sh WORK STAGE
#
# Figures with no record of their stage count as made in stage 0.

# shellcheck source=recipes/steps/parse_options.sh
source "$(dirname "$0")/parse_options.sh"
expect "$# == 2"
work=$1
first_stage=$2

shopt -s nullglob
for figures in "$work"/tasks/*.json; do
  stage_file=${figures%.json}.stage
  made_in=0
  if [[ -f $stage_file && $(< "$stage_file") =~ ^[0-9]+$ ]]; then made_in=$((10#${BASH_REMATCH[0]})); fi
  if ((made_in >= first_stage)); then rm -f -- "$figures" "$stage_file"; fi
done
