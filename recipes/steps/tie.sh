#!/usr/bin/env bash
# Tie the states that a system's machines cannot tell apart, at the threshold that is best on dev, and compress.
#
# usage: tie.sh [--profile NAME] [--lm FILE] [--map FILE] LEXICON DEV_FEATURES SYSTEM
#
# Reads SYSTEM/trial/pairs and SYSTEM/pairs, and writes `tied` and `model` beside each.

profile=""
lm=""
map=""
# shellcheck source=recipes/steps/parse_options.sh
source "$(dirname "$0")/parse_options.sh"
expect "$# == 3"
lexicon=$1
dev_features=$2
system=$3
trial=$system/trial

asrkit tie ${profile:+--profile "$profile"} ${lm:+--lm "$lm"} ${map:+--map "$map"} \
  --dev "$dev_features" --lexicon "$lexicon" "$trial/pairs" "$trial/tied"
asrkit tie ${profile:+--profile "$profile"} --like "$trial/tied" "$system/pairs" "$system/tied"

asrkit compress ${profile:+--profile "$profile"} "$trial/tied" "$trial/model"
asrkit compress ${profile:+--profile "$profile"} "$system/tied" "$system/model"
