#!/usr/bin/env bash
# Train Gaussian monophones from a flat start, and align their training set.
#
# usage: train_gmm.sh [--profile NAME] [--like TRIAL] LEXICON FEATURES OUTPUT
#
# Writes OUTPUT/model and OUTPUT/ali. With --like, it goes on from an earlier output, of most of the same speech.

like=""
# shellcheck source=recipes/steps/parse_options.sh
source "$(dirname "$0")/parse_options.sh"
expect "$# == 3"
lexicon=$1
features=$2
out=$3

run train-gmm ${like:+--like "$like/model"} "$lexicon" "$features" "$out/model"
run align "$out/model" "$lexicon" "$features" "$out/ali"
