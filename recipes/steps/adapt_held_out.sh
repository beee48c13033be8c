#!/usr/bin/env bash
# Adapt the dev and test speakers, without their transcripts, to the words that a first pass hears.
#
# usage: adapt_held_out.sh [--profile NAME] [--dev-lm FILE] [--test-lm FILE] [--decodes DIR]
#                          LEXICON FIRST_PASS GMM_SAT DEV_FEATURES TEST_FEATURES DEV_OUTPUT TEST_OUTPUT
#
# FIRST_PASS is a system that evaluate.sh has run on, and --profile is its profile. GMM_SAT is from train_sat.sh.
# If it was evaluated with other language models, give --decodes, a folder for its decodes with these.

dev_lm=""
test_lm=""
decodes=""
# shellcheck source=recipes/steps/parse_options.sh
source "$(dirname "$0")/parse_options.sh"
expect "$# == 7"
lexicon=$1
first_pass=$2
gmm_sat=$3
dev_features=$4
test_features=$5
dev_out=$6
test_out=$7

if [[ $decodes ]]; then
  run decode --tuning "$first_pass/tuning" ${test_lm:+--lm "$test_lm"} \
    "$first_pass/model" "$lexicon" "$test_features" "$decodes/decode-test"
fi
decodes=${decodes:-$first_pass}
run decode --tuning "$first_pass/tuning" ${dev_lm:+--lm "$dev_lm"} \
  "$first_pass/trial/model" "$lexicon" "$dev_features" "$decodes/decode-dev"

asrkit adapt --refer --first-pass "$decodes/decode-dev" ${dev_lm:+--lm "$dev_lm"} \
  "$gmm_sat/trial/model" "$lexicon" "$dev_features" "$dev_out"
asrkit adapt --refer --first-pass "$decodes/decode-test" ${test_lm:+--lm "$test_lm"} \
  "$gmm_sat/model" "$lexicon" "$test_features" "$test_out"
