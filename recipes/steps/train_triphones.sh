#!/usr/bin/env bash
# Add machines between phonetic contexts to a compact model.
#
# usage: train_triphones.sh [--profile NAME] [--questions FILE] [--like TRIAL] BASE OUTPUT
#
# BASE is an output of train_compact.sh. Writes OUTPUT/pairs and OUTPUT/model.
# With --like, the trees and sigmoids are those of an earlier output.

like=""
questions=""
# shellcheck source=recipes/steps/parse_options.sh
source "$(dirname "$0")/parse_options.sh"
expect "$# == 2"
base=$1
out=$2

if [[ $like ]]; then
  run train-triphones --like "$like/model" "$base/model" "$base/frames" "$out/pairs"
else
  run train-triphones ${questions:+--questions "$questions"} "$base/model" "$base/frames" "$out/pairs"
fi
run compress "$out/pairs" "$out/model"
