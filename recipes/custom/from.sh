# The rest of run.sh with --from: that bundle, adapted to the training set if it then does no worse on dev.
# shellcheck shell=bash disable=SC2154

export RECIPE_CONFIGS="" # Nothing that custom.yaml sets for a new model applies.
system=$work/adapted

if stage 3 "Adapt the bundle"; then
  more_words=""
  if [[ -f $data/lexicon.txt ]]; then more_words=$data/lexicon.txt; fi
  asrkit adapt-bundle ${given_lm:+--lm "$given_lm"} ${more_words:+--lexicon "$more_words"} \
    "$from" "$data"/{train,dev} "$system/bundle"
  mkdir -p "$system"
  ln -sfn bundle "$system/model"
  asrkit decode-bundle "$system/bundle" "$data/test" "$system/decode-test"
fi

if stage 5 "Report"; then
  "$steps"/report.sh --page true "$system/bundle" "$work" adapted
fi
