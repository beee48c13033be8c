#!/usr/bin/env bash
# Speaker-adaptive training: adapt each speaker to a GMM, train a new GMM on the result, and adapt again to that.
#
# usage: train_sat.sh [--profile NAME] [--like TRIAL] [--like-features DIR] LEXICON FEATURES GMM ADAPTED_FEATURES OUTPUT
#
# GMM is an output of train_gmm.sh. Writes ADAPTED_FEATURES, OUTPUT/model and OUTPUT/ali.
# The profile `start` applies to the first adaptation, and `training` to the last.
# With --like, speakers are adapted once, to the model of an earlier output, and training goes on from that model.
# --like-features is then that output's ADAPTED_FEATURES, whose speakers need not be adapted again.

like=""
like_features=""
# shellcheck source=recipes/steps/parse_options.sh
source "$(dirname "$0")/parse_options.sh"
expect "$# == 5"
lexicon=$1
features=$2
gmm=$3
adapted=$4
out=$5

if [[ $like ]]; then
  asrkit adapt --refer --profile training ${like_features:+--like "$like_features"} \
    "$like/model" "$lexicon" "$features" "$adapted"
  run train-gmm --like "$like/model" "$lexicon" "$adapted" "$out/model"
else
  asrkit adapt --refer --profile start "$gmm/model" "$lexicon" "$features" "$out/feats"
  run train-gmm --alignment "$gmm/ali" "$lexicon" "$out/feats" "$out/model"
  asrkit adapt --refer --profile training "$out/model" "$lexicon" "$features" "$adapted"
fi
run align "$out/model" "$lexicon" "$adapted" "$out/ali"
