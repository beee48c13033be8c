#!/usr/bin/env bash
# The ready English model: triphone SVMs on an encoder, from LibriSpeech in many voices and surroundings.
#
# usage: run.sh [--corpus DIR] [--noises DIR] [--readers DIR] [OPTION...]
#
# --corpus is any part of LibriSpeech, or a folder of parts. Without it, train-clean-5 and test-clean are downloaded.
# It needs the extra `english`.

recipe=english
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
use_config "$conf/english.yaml"

encoder=${encoder:-moonshine-base:4,7}
dictionary=${given_lexicon:-$work/sphinx/en-us/lexicon.txt}
lm=${given_lm:-$work/sphinx/en-us/trigram.lm.bin}
frequencies=$data/full # PocketSphinx's trigram is rescaled to this text. The user's own model is left as it is.
if [[ $given_lm ]]; then frequencies=""; fi
lexicon=$work/words/lexicon.txt
speech=$data
if [[ $readers ]]; then speech=$work/with-readers; fi
system=$work/encoder
from_trial=true

if stage 0 "Prepare the data and the words"; then
  asrkit download en-us "$work/sphinx"
  if [[ ! $corpus ]]; then
    asrkit download train-clean-5 "$work/download/train"
    asrkit download test-clean "$work/download/test"
    corpus=$work/download/train/train-clean-5
    test_data=${test_data:-$work/download/test/test-clean}
  fi
  asrkit prepare ${test_data:+--test "$test_data"} "$corpus" "$data"
  if [[ $readers ]]; then
    asrkit prepare --profile readers "$readers" "$work/readers"
    for set in train full; do "$steps"/add_readers.sh "$work/readers" "$data/$set" "$speech/$set"; done
  fi
  asrkit lexicon --extend "$dictionary" "$speech/full" "$work/words"
fi

if stage 1 "Align the clean speech with Gaussians"; then
  asrkit features "$speech/full" "$feats/full"
  asrkit subset --refer "$feats/full" "$data/train" "$feats/train"
  asrkit train-gmm "$lexicon" "$feats/train" "$work/gmm/trial/model"
  "$steps"/train_gmm.sh --like "$work/gmm/trial" "$lexicon" "$feats/full" "$work/gmm"
fi

if stage 2 "Encode the speech, and copies of it in other voices and surroundings"; then
  copies=(--encoder "$encoder" ${noises:+--noises "$noises"} --word-times "$work/gmm/ali/words.ctm")
  asrkit features --profile training "${copies[@]}" "$speech/full" "$feats/encoder/full"
  asrkit subset --refer "$feats/encoder/full" "$speech/train" "$feats/encoder/train"
  asrkit features --profile held-out "${copies[@]}" "$data/dev" "$feats/encoder/dev"
fi

if stage 3 "Train compact SVMs"; then
  for set in train full; do fit compact encoder/base $set "$feats/encoder/$set" "$work/gmm/ali"; done
fi

if stage 4 "Add phonetic context"; then
  train_triphones encoder encoder/base
fi

# The weights, the verifier and the spotter's thresholds come from the fit that has not heard the dev speakers.
if stage 5 "Tune for dictation, calibrate, train a spotter, and bundle"; then
  asrkit tune --lm "$lm" "$system/trial/model" "$dictionary" "$feats/encoder/dev" "$system/tuning"
  asrkit bundle "$system/trial/model" "$dictionary" "$system/trial/plain"
  asrkit train-spotter --held-out "$feats/encoder/dev" \
    "$system/trial/plain" "$feats/encoder/train" "$system/trial/spotter"
  asrkit bundle --tuning "$system/tuning" --lm "$lm" --spotter "$system/trial/spotter" \
    ${frequencies:+--word-frequencies "$frequencies"} "$system/model" "$dictionary" "$system/bundle"
fi

final=$system/bundle
if [[ $readers ]]; then
  final=$system/assessor
  if stage 6 "Train an assessor on the readers"; then
    asrkit features --encoder "$encoder" "$work/readers/full" "$feats/encoder/readers"
    asrkit train-assessor --readers "$work/readers/readers" --sentence-ratings "$work/readers/sentence-ratings" \
      "$system/bundle" "$feats/encoder/readers" "$work/readers/ratings" "$final"
  fi
fi

if stage 7 "Test, and report"; then
  asrkit features --encoder "$encoder" "$data/test" "$feats/encoder/test"
  asrkit decode --tuning "$system/tuning" --lm "$lm" ${frequencies:+--word-frequencies "$frequencies"} \
    "$system/model" "$dictionary" "$feats/encoder/test" "$system/decode-test"
  "$steps"/report.sh --page "$all" "$final" "$work" encoder
fi
