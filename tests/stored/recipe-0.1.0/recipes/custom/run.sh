#!/usr/bin/env bash
# Your own recordings, to a `final` bundle and a report.
#
# usage: run.sh --corpus DIR [OPTION...]
#
# --corpus is whatever `asrkit prepare` reads: a folder of audio with transcripts, a manifest or a data directory.
# A corpus with a folder for each word gets a model of each whole word, and runs words.sh after stage 0.
# Without a lexicon, words are spelled with their letters, and the system `open` can write words that it never saw.
# With one, missing words get proposed pronunciations.
# --encoder is the best choice for an hour of speech or less. It skips the SVMs on MFCCs, unless --all is given.
# --all adds speaker adaptation and phonetic context, which need about half an hour of speech from many speakers.

recipe=custom
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
use_config "$conf/custom.yaml"

lexicon=$work/words/lexicon.txt
lms=(--dev-lm "${given_lm:-$work/lm-train}" --test-lm "${given_lm:-$work/lm-full}")
mfcc_svms=true
if [[ $encoder ]]; then mfcc_svms=$all; fi

if stage 0 "Prepare the data"; then
  [[ $corpus ]] || fail 2 "give your recordings as --corpus. See --help."
  asrkit prepare ${test_data:+--test "$test_data"} ${given_lexicon:+--lexicon "$given_lexicon"} "$corpus" "$data"
fi

[[ -f $data/corpus ]] || fail 1 "$data does not exist yet. Run stage 0 first."

if [[ $(< "$data/corpus") == word-folders ]]; then
  # shellcheck source=recipes/custom/words.sh
  source "$(dirname "$0")/words.sh"
  exit
fi

# Word pieces need a lexicon of letters, and an n-gram of their own.
open_vocabulary=true
if [[ -f $data/lexicon.txt || $given_lm ]]; then open_vocabulary=false; fi

if stage 1 "Make the lexicon, features and n-grams"; then
  # Dev is decoded without its own words and sentences, as the test set is. Otherwise tuning would trust them too much.
  if [[ -f $data/lexicon.txt ]]; then
    asrkit lexicon --extend "$data/lexicon.txt" ${given_lm:+--lm "$given_lm"} "$data"/{full,dev} "$work/words"
    asrkit lexicon --extend "$data/lexicon.txt" "$data/train" "$work/words-train"
  else
    asrkit lexicon ${given_lm:+--lm "$given_lm"} "$data"/{full,dev} "$work/words"
    asrkit lexicon --extend "$lexicon" --unused 0 "$data/train" "$work/words-train"
  fi
  "$steps"/make_features.sh "$data" "$feats"
  asrkit train-lm --lexicon "$work/words-train/lexicon.txt" "$data/train" "$work/lm-train"
  [[ $given_lm ]] || asrkit train-lm --lexicon "$lexicon" "$data/full" "$work/lm-full"
fi

if stage 2 "Train Gaussian monophones"; then
  "$steps"/train_gmm.sh "$lexicon" "$feats/train" "$work/gmm/trial"
  "$steps"/train_gmm.sh "$lexicon" "$feats/full" "$work/gmm"
  "$steps"/evaluate.sh --profile gmm "${lms[@]}" "$lexicon" "$feats"/{dev,test} "$work/gmm"
fi

if $mfcc_svms && stage 3 "Train compact SVMs"; then
  "$steps"/train_compact.sh --profile svm "$feats/train" "$work/gmm/trial/ali" "$work/svm/trial"
  "$steps"/train_compact.sh --profile svm "$feats/full" "$work/gmm/ali" "$work/svm"
  "$steps"/evaluate.sh --profile svm "${lms[@]}" "$lexicon" "$feats"/{dev,test} "$work/svm"
fi

if [[ $encoder ]] && stage 3 "With --encoder, train compact SVMs on its features"; then
  "$steps"/make_features.sh "$data" "$feats/encoder" --encoder "$encoder"
  "$steps"/train_compact.sh --profile encoder "$feats/encoder/train" "$work/gmm/trial/ali" "$work/encoder/trial"
  # These machines align better than the Gaussians that taught them.
  asrkit align "$work/encoder/trial/model" "$lexicon" "$feats/encoder/full" "$work/encoder/ali"
  "$steps"/train_compact.sh --profile encoder "$feats/encoder/full" "$work/encoder/ali" "$work/encoder"
  "$steps"/evaluate.sh --profile encoder "${lms[@]}" "$lexicon" "$feats"/encoder/{dev,test} "$work/encoder"
fi

if $open_vocabulary && stage 3 "Without a lexicon, decode with word pieces too"; then
  for set in train full; do
    asrkit lexicon --profile open --extend "$lexicon" "$data/$set" "$work/open/pieces-$set"
    asrkit train-lm --profile open --lexicon "$work/open/pieces-$set/lexicon.txt" "$data/$set" "$work/open/lm-$set"
  done
  if [[ $encoder ]]; then
    "$steps"/share_models.sh "$work" encoder open
  else
    "$steps"/share_models.sh "$work" svm open
  fi
  "$steps"/evaluate.sh --profile open --dev-lexicon "$work/open/pieces-train/lexicon.txt" \
    --dev-lm "$work/open/lm-train" --test-lm "$work/open/lm-full" \
    "$work/open/pieces-full/lexicon.txt" "$feats${encoder:+/encoder}"/{dev,test} "$work/open"
fi

if $all && stage 4 "Adapt to speakers, and add phonetic context"; then
  "$steps"/train_sat.sh --profile gmm_sat \
    "$lexicon" "$feats/train" "$work/gmm/trial" "$feats/train-adapted" "$work/gmm_sat/trial"
  "$steps"/train_sat.sh --profile gmm_sat \
    "$lexicon" "$feats/full" "$work/gmm" "$feats/full-adapted" "$work/gmm_sat"

  # The adapted GMM's first pass is the plain GMM, so that it owes nothing to an SVM.
  "$steps"/adapt_held_out.sh --profile gmm "${lms[@]}" \
    "$lexicon" "$work/gmm" "$work/gmm_sat" "$feats"/{dev,test} "$feats"/{dev,test}-gmm_sat
  "$steps"/evaluate.sh --profile gmm_sat --first-pass "$work/gmm" "${lms[@]}" \
    "$lexicon" "$feats"/{dev,test}-gmm_sat "$work/gmm_sat"

  # The first pass of the adapted SVMs is `svm`.
  "$steps"/adapt_held_out.sh --profile svm "${lms[@]}" \
    "$lexicon" "$work/svm" "$work/gmm_sat" "$feats"/{dev,test} "$feats"/{dev,test}-adapted
  "$steps"/train_compact.sh --profile svm_sat "$feats/train-adapted" "$work/gmm_sat/trial/ali" "$work/svm_sat/trial"
  "$steps"/train_compact.sh --profile svm_sat "$feats/full-adapted" "$work/gmm_sat/ali" "$work/svm_sat"
  "$steps"/evaluate.sh --profile svm_sat --first-pass "$work/svm" "${lms[@]}" \
    "$lexicon" "$feats"/{dev,test}-adapted "$work/svm_sat"

  "$steps"/train_triphones.sh --profile triphone --questions "$conf/questions.yaml" \
    "$work/svm_sat/trial" "$work/triphone/trial"
  "$steps"/train_triphones.sh --profile triphone --questions "$conf/questions.yaml" \
    "$work/svm_sat" "$work/triphone"
  "$steps"/evaluate.sh --profile triphone --first-pass "$work/svm" "${lms[@]}" \
    "$lexicon" "$feats"/{dev,test}-adapted "$work/triphone"
fi

if stage 5 "Choose the final system, and report"; then
  # In order of preference. The first three are alike to use, and a GMM leads SVMs on a small dev set mostly by luck.
  systems=()
  if [[ $encoder ]]; then systems+=(encoder); fi
  if $mfcc_svms; then systems+=(svm); fi
  systems+=(gmm)
  if $open_vocabulary && [[ -d $work/open/bundle ]]; then systems+=(open); fi
  if $all; then systems+=(gmm_sat svm_sat triphone); fi
  cross_validate 4
  "$steps"/pick_best.sh --folds "$folds" "$work" "${systems[@]}"
  "$steps"/report.sh --page true "$work/best" "$work" "${systems[@]}"
fi
