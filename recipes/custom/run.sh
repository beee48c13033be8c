#!/usr/bin/env bash
# Your own recordings, to a `final` bundle and a report.
#
# usage: run.sh --corpus DIR [OPTION...]
#
# --corpus is whatever `asrkit prepare` reads: a folder of audio with transcripts, a manifest or a data directory.
# A corpus with a folder for each word gets a model of each whole word, and runs words.sh after stage 0.
# Without a lexicon, words are spelled with their letters, and the system `open` can write words that it never saw.
# With one, missing words get proposed pronunciations.
# The SVMs listen through a pretrained encoder, which the first run fetches. With --no-encoder or --all, they get MFCCs.
# --from adapts an existing bundle instead, and runs from.sh after stage 0.
# --all adds speaker adaptation and phonetic context, which need about half an hour of speech from many speakers.

recipe=custom
usual_encoder=whisper-small:4,6,8
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
use_config "$conf/custom.yaml"

lexicon=$work/words/lexicon.txt
dev_lm=${given_lm:-$work/lm-train}
test_lm=${given_lm:-$work/lm-full}
mfcc_svms=$all
if $no_encoder; then mfcc_svms=true; fi
if [[ $from && ($encoder || $mfcc_svms == true || ${folds:-0} != 0) ]]; then
  fail 2 "--from keeps that bundle's features and system, so it takes no --encoder, --no-encoder, --all or --folds."
fi

# choose_encoder NAME: use it unless the user has chosen. It is fetched now, so that a run with no network ends at once.
choose_encoder() {
  if $no_encoder || [[ $encoder ]] || ((last_stage < 3)); then return; fi
  encoder=$1
  asrkit encoder "$encoder" > /dev/null || fail 1 "the encoder is not ready. To train without one, give --no-encoder."
}

if stage 0 "Prepare the data"; then
  [[ $corpus ]] || fail 2 "give your recordings as --corpus. See --help."
  prepare_data
fi

require_data
if [[ $from ]]; then
  # shellcheck source=recipes/custom/from.sh
  source "$(dirname "$0")/from.sh"
  exit
fi
if [[ $(< "$data/corpus") == word-folders ]]; then
  # shellcheck source=recipes/custom/words.sh
  source "$(dirname "$0")/words.sh"
  exit
fi

choose_encoder "$usual_encoder"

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
  "$steps"/make_features.sh --cut-dev true "$data" "$feats"
  asrkit train-lm --lexicon "$work/words-train/lexicon.txt" "$data/train" "$work/lm-train"
  [[ $given_lm ]] || asrkit train-lm --lexicon "$lexicon" "$data/full" "$work/lm-full"
fi

if stage 2 "Train Gaussian monophones"; then
  from_trial=true train_gmm
  evaluate gmm mfcc
fi

if $mfcc_svms && stage 3 "With --no-encoder or --all, train compact SVMs on MFCCs"; then
  train_svms compact svm mfcc gmm
  evaluate svm mfcc
fi

if [[ $encoder ]] && stage 3 "Train triphone SVMs on the encoder's features"; then
  "$steps"/make_features.sh --cut-dev true "$data" "$feats/encoder" --encoder "$encoder"
  train_encoder_triphones
  evaluate encoder encoder
fi

if $open_vocabulary && stage 3 "Without a lexicon, decode with word pieces too"; then
  for set in train full; do
    asrkit lexicon --profile open --extend "$lexicon" "$data/$set" "$work/open/pieces-$set"
    asrkit train-lm --profile open --lexicon "$work/open/pieces-$set/lexicon.txt" "$data/$set" "$work/open/lm-$set"
  done
  if [[ $encoder ]]; then share_models open encoder; else share_models open svm; fi
  "$steps"/evaluate.sh --profile open --dev-lexicon "$work/open/pieces-train/lexicon.txt" \
    --dev-lm "$work/open/lm-train" --test-lm "$work/open/lm-full" \
    "$work/open/pieces-full/lexicon.txt" "$feats${encoder:+/encoder}"/{dev,test} "$work/open"
fi

if $all && stage 4 "Adapt to speakers, and add phonetic context"; then
  adapt_to_speakers svm
  train_svms compact svm_sat adapted gmm_sat
  evaluate svm_sat adapted --first-pass "$work/svm"
  train_triphones triphone svm_sat
  evaluate triphone adapted --first-pass "$work/svm"
fi

if stage 5 "Choose the final system, and report"; then
  # In order of preference. The first three are alike to use, and a GMM leads SVMs on a small dev set mostly by luck.
  systems=(gmm)
  if $mfcc_svms; then systems=(svm gmm); fi
  if [[ $encoder ]]; then systems=(encoder "${systems[@]}"); fi
  if $open_vocabulary && [[ -d $work/open/bundle ]]; then systems+=(open); fi
  if $all; then systems+=(gmm_sat svm_sat triphone); fi
  choose_best 4 "${systems[@]}"
  "$steps"/report.sh --page true "$work/best" "$work" "${systems[@]}"
fi
