#!/usr/bin/env bash
# The ready English model: triphone SVMs on the encoder, from LibriSpeech in many surroundings.
#
# usage: run.sh [--corpus DIR] [--noises DIR] [OPTION...]
#
# --corpus is any part of LibriSpeech, or a folder of parts. Without it, train-clean-5 and test-clean are downloaded.
# It needs the extra `english`.

recipe=english
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
use_config "$conf/english.yaml"

encoder=${encoder:-tiny-en}
dictionary=${given_lexicon:-$work/sphinx/en-us/lexicon.txt}
lm=${given_lm:-$work/sphinx/en-us/trigram.lm.bin}
lexicon=$work/words/lexicon.txt
system=$work/encoder

if stage 0 "Prepare the data and the words"; then
  asrkit download en-us "$work/sphinx"
  if [[ ! $corpus ]]; then
    asrkit download train-clean-5 "$work/download/train"
    asrkit download test-clean "$work/download/test"
    corpus=$work/download/train/train-clean-5
    test_data=${test_data:-$work/download/test/test-clean}
  fi
  asrkit prepare ${test_data:+--test "$test_data"} "$corpus" "$data"
  asrkit lexicon --extend "$dictionary" "$data/full" "$work/words"
fi

if stage 1 "Align the clean speech with Gaussians"; then
  asrkit features "$data/train" "$feats/train"
  "$steps"/train_gmm.sh "$lexicon" "$feats/train" "$work/gmm"
  asrkit features "$data/dev" "$feats/dev"
  asrkit align "$work/gmm/model" "$lexicon" "$feats/dev" "$work/gmm/ali-dev"
fi

if stage 2 "Encode the speech, and copies of it in other surroundings"; then
  asrkit features --profile training --encoder "$encoder" ${noises:+--noises "$noises"} \
    --word-times "$work/gmm/ali/words.ctm" "$data/train" "$feats/encoder/train"
  asrkit features --profile held-out --encoder "$encoder" ${noises:+--noises "$noises"} \
    --word-times "$work/gmm/ali-dev/words.ctm" "$data/dev" "$feats/encoder/dev"
fi

# Unlike the other recipes' systems, this one is trained once, without the few dev speakers.
if stage 3 "Train compact SVMs"; then
  "$steps"/train_compact.sh --profile base "$feats/encoder/train" "$work/gmm/ali" "$system/base"
fi

if stage 4 "Add phonetic context"; then
  "$steps"/train_triphones.sh --questions "$conf/questions.yaml" "$system/base" "$system"
fi

if stage 5 "Tune for dictation, calibrate, bundle, and add a spotter"; then
  asrkit tune --lm "$lm" "$system/model" "$dictionary" "$feats/encoder/dev" "$system/tuning"
  asrkit bundle --tuning "$system/tuning" --lm "$lm" "$system/model" "$dictionary" "$system/recogniser"
  asrkit train-spotter --held-out "$feats/encoder/dev" "$system/recogniser" "$feats/encoder/train" "$system/bundle"
fi

if stage 6 "Test, and report"; then
  asrkit features --encoder "$encoder" "$data/test" "$feats/encoder/test"
  asrkit decode --tuning "$system/tuning" --lm "$lm" \
    "$system/model" "$dictionary" "$feats/encoder/test" "$system/decode-test"
  "$steps"/report.sh --page "$all" "$system/bundle" "$work" encoder
fi
