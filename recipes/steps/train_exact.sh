#!/usr/bin/env bash
# Train an exact SVM for every pair of states.
#
# usage: train_exact.sh [--profile NAME] [--like TRIAL] FEATURES ALIGNMENT OUTPUT
#
# Writes OUTPUT/frames and OUTPUT/pairs, of which `asrkit tie` makes OUTPUT/model.
# With --like, the settings, sigmoids and ties are those of an earlier output's model, and it writes OUTPUT/model itself.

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
else
  run dataset "$features" "$alignment" "$out/frames"
  run train-svm "$out/frames" "$out/pairs"
fi
