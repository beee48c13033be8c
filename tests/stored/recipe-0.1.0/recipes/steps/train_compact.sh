#!/usr/bin/env bash
# Train pairwise SVMs on one shared basis, factor their weights, and refine their scores on whole sequences.
#
# usage: train_compact.sh [--profile NAME] [--like TRIAL] FEATURES ALIGNMENT OUTPUT
#
# Writes OUTPUT/model, by way of OUTPUT/{frames,basis,pairs,unrefined}.
# With --like, only the machines are fitted again. All else is that of an earlier output, of most of the same speech.

profile=""
like=""
# shellcheck source=recipes/steps/parse_options.sh
source "$(dirname "$0")/parse_options.sh"
expect "$# == 3"
features=$1
alignment=$2
out=$3

if [[ $like ]]; then
  asrkit dataset ${profile:+--profile "$profile"} --like "$like/model" "$features" "$alignment" "$out/frames"
  asrkit train-svm ${profile:+--profile "$profile"} --like "$like/model" "$out/frames" "$out/pairs"
  asrkit compress ${profile:+--profile "$profile"} "$out/pairs" "$out/model"
  exit
fi

asrkit dataset ${profile:+--profile "$profile"} "$features" "$alignment" "$out/frames"
asrkit basis ${profile:+--profile "$profile"} "$out/frames" "$out/basis"
asrkit train-svm ${profile:+--profile "$profile"} --basis "$out/basis" "$out/frames" "$out/pairs"
asrkit compress ${profile:+--profile "$profile"} "$out/pairs" "$out/unrefined"
asrkit refine ${profile:+--profile "$profile"} "$out/unrefined" "$features" "$alignment" "$out/model"
