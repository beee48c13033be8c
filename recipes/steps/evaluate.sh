#!/usr/bin/env bash
# Tune a system's trial model on dev, decode test with its full model and those settings, and bundle it.
#
# usage: evaluate.sh [--profile NAME] [--dev-lm FILE] [--test-lm FILE] [--map FILE] [--first-pass SYSTEM]
#                    [--dev-lexicon FILE] LEXICON DEV_FEATURES TEST_FEATURES SYSTEM
#
# Reads SYSTEM/trial/model and SYSTEM/model, and writes SYSTEM/{tuning,decode-test,bundle}.
# For adapted features, --first-pass names the system whose words they were adapted to.

dev_lm=""
test_lm=""
map=""
first_pass=""
dev_lexicon=""
# shellcheck source=recipes/steps/parse_options.sh
source "$(dirname "$0")/parse_options.sh"
expect "$# == 4"
lexicon=$1
dev_features=$2
test_features=$3
system=$4

run tune ${dev_lm:+--lm "$dev_lm"} ${map:+--map "$map"} \
  "$system/trial/model" "${dev_lexicon:-$lexicon}" "$dev_features" "$system/tuning"

run decode --tuning "$system/tuning" ${test_lm:+--lm "$test_lm"} ${map:+--map "$map"} \
  "$system/model" "$lexicon" "$test_features" "$system/decode-test"

asrkit bundle --tuning "$system/tuning" ${test_lm:+--lm "$test_lm"} ${map:+--map "$map"} \
  ${first_pass:+--first-pass "$first_pass/bundle" --adapted-like "$test_features"} \
  "$system/model" "$lexicon" "$system/bundle"
