#!/usr/bin/env bash
# Children's read speech with a trigram: speechocean762, or any pair of Kaldi data directories.
#
# usage: run.sh [--corpus DIR] [OPTION...]
#        run.sh --corpus TRAIN_DIR --test TEST_DIR --lexicon FILE [--lm ARPA] [OPTION...]
#
# Without --corpus it downloads speechocean762. --all adds the thesis's comparison of GMM, SVM and tied SVM with and
# without the trigram, each model with and without refinement, and pronunciation errors where the corpus has ratings.

recipe=children
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
use_config "$conf/children.yaml"

# The simplest come first.
systems=(gmm svm gmm_sat triphone)
if $all; then systems=(gmm svm svm_tied gmm_sat svm_sat triphone); fi
if [[ $encoder ]]; then systems+=(encoder); fi
twins=()
if $all; then twins=(gmm_refined svm_unrefined gmm_sat_refined svm_sat_unrefined triphone_unrefined); fi

if stage 0 "Prepare the data"; then
  if [[ ! $corpus ]]; then
    asrkit download speechocean762 "$work/download"
    corpus=$work/download/speechocean762
  fi
  asrkit prepare ${test_data:+--test "$test_data"} ${given_lexicon:+--lexicon "$given_lexicon"} "$corpus" "$data"
fi

[[ -f $data/corpus ]] || fail 1 "$data does not exist yet. Run stage 0 first."
lexicon=$data/lexicon.txt
[[ -f $lexicon ]] || fail 1 "$corpus has no lexicon. Give one with --lexicon."
dev_lm=$work/lm-train
test_lm=$work/lm-full
for found in "$data/lm.arpa" "$given_lm"; do
  if [[ -e $found ]]; then test_lm=$found; fi
done
lms=(--dev-lm "$dev_lm" --test-lm "$test_lm")

if stage 1 "Compute features and n-grams"; then
  "$steps"/make_features.sh "$data" "$feats"
  # Dev is decoded with an n-gram that has not seen its sentences. Otherwise tuning would trust it too much.
  asrkit train-lm --lexicon "$lexicon" --test "$data/dev" "$data/train" "$work/lm-train"
  [[ $test_lm != "$work/lm-full" ]] || asrkit train-lm --lexicon "$lexicon" "$data/full" "$work/lm-full"
fi

if [[ $encoder ]] && stage 1 "With --encoder, compute its features"; then
  "$steps"/make_features.sh "$data" "$feats/encoder" --encoder "$encoder" --cmvn speaker
fi

if stage 2 "Train Gaussian monophones"; then
  "$steps"/train_gmm.sh "$lexicon" "$feats/train" "$work/gmm/trial"
  "$steps"/train_gmm.sh --like "$work/gmm/trial" "$lexicon" "$feats/full" "$work/gmm"
  "$steps"/evaluate.sh --profile gmm "${lms[@]}" "$lexicon" "$feats"/{dev,test} "$work/gmm"
fi

if [[ $encoder ]] && stage 2 "With --encoder, train triphone SVMs on its features"; then
  "$steps"/train_compact.sh --profile encoder "$feats/encoder/train" "$work/gmm/trial/ali" "$work/encoder/trial/base"
  "$steps"/train_compact.sh --profile encoder "$feats/encoder/full" "$work/gmm/ali" "$work/encoder/base"
  "$steps"/train_triphones.sh --profile encoder --questions "$conf/questions.yaml" \
    "$work/encoder/trial/base" "$work/encoder/trial"
  "$steps"/train_triphones.sh --profile encoder --questions "$conf/questions.yaml" \
    "$work/encoder/base" "$work/encoder"
  "$steps"/evaluate.sh --profile encoder "${lms[@]}" "$lexicon" "$feats"/encoder/{dev,test} "$work/encoder"
fi

if stage 3 "Train compact SVMs"; then
  "$steps"/train_compact.sh --profile svm "$feats/train" "$work/gmm/trial/ali" "$work/svm/trial"
  "$steps"/train_compact.sh --profile svm --like "$work/svm/trial" "$feats/full" "$work/gmm/ali" "$work/svm"
  "$steps"/evaluate.sh --profile svm "${lms[@]}" "$lexicon" "$feats"/{dev,test} "$work/svm"
fi

if stage 4 "Adapt to speakers"; then
  "$steps"/train_sat.sh --profile gmm_sat \
    "$lexicon" "$feats/train" "$work/gmm/trial" "$feats/train-adapted" "$work/gmm_sat/trial"
  "$steps"/train_sat.sh --profile gmm_sat --like "$work/gmm_sat/trial" \
    "$lexicon" "$feats/full" "$work/gmm" "$feats/full-adapted" "$work/gmm_sat"

  # The adapted GMM's first pass is the plain GMM, so that it owes nothing to an SVM.
  "$steps"/adapt_held_out.sh --profile gmm "${lms[@]}" \
    "$lexicon" "$work/gmm" "$work/gmm_sat" "$feats"/{dev,test} "$feats"/{dev,test}-gmm_sat
  "$steps"/evaluate.sh --profile gmm_sat --first-pass "$work/gmm" "${lms[@]}" \
    "$lexicon" "$feats"/{dev,test}-gmm_sat "$work/gmm_sat"

  # The first pass of the adapted SVMs is `svm`.
  "$steps"/adapt_held_out.sh --profile svm "${lms[@]}" \
    "$lexicon" "$work/svm" "$work/gmm_sat" "$feats"/{dev,test} "$feats"/{dev,test}-adapted
fi

if stage 5 "Train SVMs on adapted features"; then
  "$steps"/train_compact.sh --profile svm_sat "$feats/train-adapted" "$work/gmm_sat/trial/ali" "$work/svm_sat/trial"
  "$steps"/train_compact.sh --profile svm_sat --like "$work/svm_sat/trial" \
    "$feats/full-adapted" "$work/gmm_sat/ali" "$work/svm_sat"
fi

if stage 6 "Add phonetic context"; then
  "$steps"/train_triphones.sh --profile triphone --questions "$conf/questions.yaml" \
    "$work/svm_sat/trial" "$work/triphone/trial"
  "$steps"/train_triphones.sh --profile triphone --like "$work/triphone/trial" "$work/svm_sat" "$work/triphone"
  "$steps"/evaluate.sh --profile triphone --first-pass "$work/svm" "${lms[@]}" \
    "$lexicon" "$feats"/{dev,test}-adapted "$work/triphone"
fi

if $all && stage 7 "Compare with tying, and with no language model"; then
  "$steps"/evaluate.sh --profile svm_sat --first-pass "$work/svm" "${lms[@]}" \
    "$lexicon" "$feats"/{dev,test}-adapted "$work/svm_sat"

  tied=$work/svm_tied
  asrkit tie --profile svm_tied --dev "$feats/dev" --lexicon "$lexicon" --tuning "$work/svm/tuning" --lm "$dev_lm" \
    "$work/svm/trial/pairs" "$tied/trial/tied"
  asrkit compress --profile svm_tied "$tied/trial/tied" "$tied/trial/unrefined"
  asrkit refine --profile svm_tied "$tied/trial/unrefined" "$feats/train" "$work/gmm/trial/ali" "$tied/trial/model"
  asrkit tie --profile svm_tied --like "$tied/trial/tied" "$work/svm/pairs" "$tied/tied"
  asrkit compress --profile svm_tied "$tied/tied" "$tied/unrefined"
  asrkit refine --profile svm_tied "$tied/unrefined" "$feats/full" "$work/gmm/ali" "$tied/model"
  "$steps"/evaluate.sh --profile svm_tied "${lms[@]}" "$lexicon" "$feats"/{dev,test} "$tied"

  for name in gmm svm svm_tied; do
    uniform=$work/$name/uniform
    asrkit tune --profile uniform "$work/$name/trial/model" "$lexicon" "$feats/dev" "$uniform/tuning"
    asrkit decode --tuning "$uniform/tuning" "$work/$name/model" "$lexicon" "$feats/test" "$uniform/decode-test"
    "$steps"/record.sh "$work" "language_model.$name.uniform" info --score "$uniform/decode-test"
    "$steps"/record.sh "$work" "language_model.$name.trigram" info --score "$work/$name/decode-test"
  done
fi

if $all && stage 7 "Test each model with and without refinement"; then
  "$steps"/evaluate_twins.sh "${lms[@]}" "$lexicon" "$feats" "$work" svm
fi

final=$work/best
if stage 8 "Choose the final system"; then
  if dev_is_tiny; then folds=${folds:-3}; fi
  cross_validate 7
  "$steps"/pick_best.sh --folds "$folds" "$work" "${systems[@]}"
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
