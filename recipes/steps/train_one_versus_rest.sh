#!/usr/bin/env bash
# Train one SVM for each state against all the others, on one shared basis. Pairs would grow with the states' square.
#
# usage: train_one_versus_rest.sh [--profile NAME] FEATURES ALIGNMENT OUTPUT
#
# Writes OUTPUT/model, by way of OUTPUT/{frames,basis}.

# shellcheck source=recipes/steps/parse_options.sh
source "$(dirname "$0")/parse_options.sh"
expect "$# == 3"
features=$1
alignment=$2
out=$3

run dataset "$features" "$alignment" "$out/frames"
run basis "$out/frames" "$out/basis"
run train-svm --scheme ovr --basis "$out/basis" "$out/frames" "$out/model"
