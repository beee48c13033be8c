#!/usr/bin/env bash
# Children's read speech with a trigram: speechocean762, or any pair of Kaldi data directories.
#
# usage: run.sh [--corpus DIR] [OPTION...]
#        run.sh --corpus TRAIN_DIR --test TEST_DIR --lexicon FILE [--lm ARPA] [OPTION...]
#
# Without --corpus it downloads speechocean762. --all adds the thesis's comparison of GMM, SVM and tied SVM with and
# without the trigram, Gaussian triphones, each model with and without refinement, and pronunciation errors where the
# corpus has ratings.

recipe=children
usual_encoder=moonshine-base:4,7
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
use_config "$conf/children.yaml"
from_trial=true

# The simplest come first.
systems=(gmm svm gmm_sat triphone)
if $all; then systems=(gmm svm svm_tied gmm_sat svm_sat triphone); fi
twins=() # These are for comparison, and are never the final system.
if $all; then twins=(gmm_refined svm_unrefined gmm_sat_refined svm_sat_unrefined gmm_triphone triphone_unrefined); fi

if stage 0 "Prepare the data"; then
  if [[ ! $corpus ]]; then
    asrkit download speechocean762 "$work/download"
    corpus=$work/download/speechocean762
  fi
  prepare_data
fi

require_data
lexicon=$data/lexicon.txt
[[ -f $lexicon ]] || fail 1 "$corpus has no lexicon. Give one with --lexicon."
dev_lm=$work/lm-train
test_lm=$work/lm-full
for found in "$data/lm.arpa" "$given_lm"; do
  if [[ -e $found ]]; then test_lm=$found; fi
done

# train_class_trigrams NAME: the system's own lm-train and, without --lm, lm-full. They are smoothed with word classes.
# The other systems keep the corpus's trigram, so that they can be compared with other toolkits.
train_class_trigrams() {
  asrkit train-lm --profile "$1" --lexicon "$lexicon" "$data/train" "$work/$1/lm-train"
  [[ $given_lm ]] || asrkit train-lm --profile "$1" --lexicon "$lexicon" "$data/full" "$work/$1/lm-full"
}

if stage 1 "Compute features and n-grams"; then
  "$steps"/make_features.sh "$data" "$feats"
  # Dev is decoded with an n-gram that has not seen its sentences. Otherwise tuning would trust it too much.
  asrkit train-lm --lexicon "$lexicon" --test "$data/dev" "$data/train" "$work/lm-train"
  [[ $test_lm != "$work/lm-full" ]] || asrkit train-lm --lexicon "$lexicon" "$data/full" "$work/lm-full"
fi

if [[ $encoder ]] && stage 1 "With --encoder, compute its features and n-grams"; then
  "$steps"/make_features.sh "$data" "$feats/encoder" --encoder "$encoder" --cmvn speaker
  train_class_trigrams encoder
fi

if stage 2 "Train Gaussian monophones"; then
  train_gmm
  evaluate gmm mfcc
fi

if [[ $encoder ]] && stage 2 "With --encoder, train triphone SVMs on its features"; then
  train_encoder_triphones
  evaluate encoder encoder --dev-lm "$work/encoder/lm-train" --test-lm "${given_lm:-$work/encoder/lm-full}"
fi

if stage 3 "Train compact SVMs"; then
  train_svms compact svm mfcc gmm
  evaluate svm mfcc
fi

if stage 4 "Adapt to speakers"; then
  adapt_to_speakers svm
fi

if stage 5 "Train SVMs on adapted features"; then
  train_svms compact svm_sat adapted gmm_sat
fi

if stage 6 "Add phonetic context"; then
  train_triphones triphone svm_sat
  evaluate triphone adapted --first-pass "$work/svm"
fi

if [[ ! $given_lm ]] && stage 6 "Without --lm, decode the triphones with word classes too"; then
  system=$work/triphone_classes
  share_models triphone_classes triphone
  train_class_trigrams triphone_classes
  lms=(--dev-lm "$system/lm-train" --test-lm "$system/lm-full")
  adapt_held_out svm classes "${lms[@]}" --decodes "$system/first-pass"
  evaluate triphone_classes classes "${lms[@]}" --profile triphone --first-pass "$work/svm"
fi

if $all && stage 7 "Compare with tying, and with no language model"; then
  evaluate svm_sat adapted --first-pass "$work/svm"

  tied=$work/svm_tied
  asrkit tie --profile svm_tied --dev "$feats/dev" --lexicon "$lexicon" --tuning "$work/svm/tuning" --lm "$dev_lm" \
    "$work/svm/trial/pairs" "$tied/trial/tied"
  asrkit compress --profile svm_tied "$tied/trial/tied" "$tied/trial/unrefined"
  asrkit refine --profile svm_tied "$tied/trial/unrefined" "$feats/train" "$work/gmm/trial/ali" "$tied/trial/model"
  asrkit tie --profile svm_tied --like "$tied/trial/tied" "$work/svm/model" "$tied/tied"
  asrkit refine --profile svm_tied "$tied/tied" "$feats/full" "$work/gmm/ali" "$tied/model"
  evaluate svm_tied mfcc

  for name in gmm svm svm_tied; do
    uniform=$work/$name/uniform
    asrkit tune --profile uniform "$work/$name/trial/model" "$lexicon" "$feats/dev" "$uniform/tuning"
    asrkit decode --tuning "$uniform/tuning" "$work/$name/model" "$lexicon" "$feats/test" "$uniform/decode-test"
    record_score "language_model.$name.uniform" "$uniform/decode-test"
    record_score "language_model.$name.trigram" "$work/$name/decode-test"
  done
fi

if $all && stage 7 "Test each model with and without refinement"; then
  evaluate_twins svm
fi

if [[ ! $given_lm && -d $work/triphone_classes/bundle ]]; then systems+=(triphone_classes); fi
if [[ $encoder ]]; then systems+=(encoder); fi
final=$work/best
if stage 8 "Choose the final system"; then
  if dev_is_tiny; then folds=${folds:-3}; fi
  choose_best 7 "${systems[@]}"
fi

if $all && [[ -f $data/ratings ]]; then
  final=$work/assessor
  if stage 9 "Detect mispronunciations"; then
    best_feats=$feats
    if has_encoder "$work/best"; then best_feats=$feats/encoder; fi
    readers=""
    if [[ -f $data/readers ]]; then readers=$data/readers; fi
    asrkit train-assessor ${readers:+--readers "$readers"} "$work/best" "$best_feats/full" "$data/ratings" "$final"
    "$steps"/record.sh "$work" pronunciation score-assessor "$final" "$best_feats/test" "$data/ratings"
  fi
fi

if stage 10 "Report"; then
  "$steps"/report.sh --page "$all" "$final" "$work" "${systems[@]}" ${twins[@]+"${twins[@]}"}
fi
