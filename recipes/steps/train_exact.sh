#!/usr/bin/env bash
# Train an exact SVM for every pair of states. tie.sh makes a model of them.
#
# usage: train_exact.sh [--profile NAME] [--like TRIAL] FEATURES ALIGNMENT OUTPUT
#
# Writes OUTPUT/frames and OUTPUT/pairs. With --like, the settings and sigmoids are those of an earlier output.

profile=""
like=""
# shellcheck source=recipes/steps/parse_options.sh
source "$(dirname "$0")/parse_options.sh"
expect "$# == 3"
features=$1
alignment=$2
out=$3

asrkit dataset ${profile:+--profile "$profile"} ${like:+--like "$like/pairs"} "$features" "$alignment" "$out/frames"
asrkit train-svm ${profile:+--profile "$profile"} ${like:+--like "$like/pairs"} "$out/frames" "$out/pairs"
