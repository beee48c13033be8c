#!/usr/bin/env bash
# Train pairwise SVMs on one shared basis, factor their weights, and refine their scores on whole sequences.
#
# usage: train_compact.sh [--profile NAME] [--like TRIAL] FEATURES ALIGNMENT OUTPUT
#
# Writes OUTPUT/model, by way of OUTPUT/{frames,basis,pairs,unrefined}.
# With --like, only the machines are fitted again. All else is that of an earlier output, of most of the same speech.

like=""
# shellcheck source=recipes/steps/parse_options.sh
source "$(dirname "$0")/parse_options.sh"
expect "$# == 3"
features=$1
alignment=$2
out=$3

if [[ $like ]]; then
  run dataset --like "$like/model" "$features" "$alignment" "$out/frames"
  run train-svm --like "$like/model" "$out/frames" "$out/model"
  exit
fi

run dataset "$features" "$alignment" "$out/frames"
run basis "$out/frames" "$out/basis"
run train-svm --basis "$out/basis" "$out/frames" "$out/pairs"
run compress "$out/pairs" "$out/unrefined"
run refine "$out/unrefined" "$features" "$alignment" "$out/model"
