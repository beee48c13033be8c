#!/usr/bin/env bash
# Make the twin of a system: a GMM with a refinement, or an SVM without its own. evaluate.sh then tests it.
#
# usage: make_twin.sh [--profile NAME] [--epochs N] TRAIN_FEATURES FULL_FEATURES ALIGNER SYSTEM TWIN
#
# SYSTEM has trial/model and model, and ALIGNER trial/ali and ali. --epochs 0 takes the refinement away.

profile=""
epochs=""
# shellcheck source=recipes/steps/parse_options.sh
source "$(dirname "$0")/parse_options.sh"
expect "$# == 5"
train_features=$1
full_features=$2
aligner=$3
system=$4
twin=$5

asrkit refine ${profile:+--profile "$profile"} ${epochs:+--epochs "$epochs"} \
  "$system/trial/model" "$train_features" "$aligner/trial/ali" "$twin/trial/model"
asrkit refine ${profile:+--profile "$profile"} ${epochs:+--epochs "$epochs"} \
  "$system/model" "$full_features" "$aligner/ali" "$twin/model"
