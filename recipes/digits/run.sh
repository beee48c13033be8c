#!/usr/bin/env bash
# Connected digits and letters (AN4), or isolated digits (FSDD).
#
# usage: run.sh [--corpus DIR] [OPTION...]
#
# Without --corpus it downloads AN4. --all adds segmental rescoring, each model with and without refinement, noise
# tests, dynamic classifier selection and keyword spotting.

recipe=digits
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
use_config "$conf/digits.yaml"

# The simplest come first.
systems=(gmm compact svm gmm_sat svm_sat triphone)
if $all; then systems+=(segmental); fi
if [[ $encoder ]]; then systems+=(encoder); fi
twins=()
if $all; then twins=(gmm_refined compact_unrefined gmm_sat_refined svm_sat_unrefined triphone_unrefined); fi

if stage 0 "Prepare the data"; then
  if [[ ! $corpus ]]; then
    asrkit download an4 "$work/download"
    corpus=$work/download/an4
  fi
  asrkit prepare ${test_data:+--test "$test_data"} ${given_lexicon:+--lexicon "$given_lexicon"} "$corpus" "$data"
fi

[[ -f $data/corpus ]] || fail 1 "$data does not exist yet. Run stage 0 first."
if [[ $(< "$data/corpus") == fsdd ]]; then use_config "$conf/fsdd.yaml"; fi
lexicon=$data/lexicon.txt
lm=""
for found in "$data/lm.arpa" "$data/lm.jsgf" "$given_lm"; do
  if [[ -e $found ]]; then lm=$found; fi
done
lms=(--dev-lm "$lm" --test-lm "$lm")

if stage 1 "Compute features"; then
  "$steps"/make_features.sh "$data" "$feats"
fi

if [[ $encoder ]] && stage 1 "With --encoder, compute its features"; then
  "$steps"/make_features.sh "$data" "$feats/encoder" --encoder "$encoder"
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

if stage 3 "Train exact pairwise SVMs"; then
  "$steps"/train_exact.sh --profile svm "$feats/train" "$work/gmm/trial/ali" "$work/svm/trial"
  "$steps"/train_exact.sh --profile svm --like "$work/svm/trial" "$feats/full" "$work/gmm/ali" "$work/svm"
  "$steps"/tie.sh --profile svm --lm "$lm" "$lexicon" "$feats/dev" "$work/svm"
  "$steps"/evaluate.sh --profile svm "${lms[@]}" "$lexicon" "$feats"/{dev,test} "$work/svm"
fi

if stage 4 "Train compact SVMs"; then
  "$steps"/train_compact.sh --profile compact "$feats/train" "$work/gmm/trial/ali" "$work/compact/trial"
  "$steps"/train_compact.sh --profile compact --like "$work/compact/trial" \
    "$feats/full" "$work/gmm/ali" "$work/compact"
  "$steps"/evaluate.sh --profile compact "${lms[@]}" "$lexicon" "$feats"/{dev,test} "$work/compact"
fi

if stage 5 "Adapt to speakers"; then
  "$steps"/train_sat.sh --profile gmm_sat \
    "$lexicon" "$feats/train" "$work/gmm/trial" "$feats/train-adapted" "$work/gmm_sat/trial"
  "$steps"/train_sat.sh --profile gmm_sat --like "$work/gmm_sat/trial" \
    "$lexicon" "$feats/full" "$work/gmm" "$feats/full-adapted" "$work/gmm_sat"

  # The adapted GMM's first pass is the plain GMM, so that it owes nothing to an SVM.
  "$steps"/adapt_held_out.sh --profile gmm "${lms[@]}" \
    "$lexicon" "$work/gmm" "$work/gmm_sat" "$feats"/{dev,test} "$feats"/{dev,test}-gmm_sat
  "$steps"/evaluate.sh --profile gmm_sat --first-pass "$work/gmm" "${lms[@]}" \
    "$lexicon" "$feats"/{dev,test}-gmm_sat "$work/gmm_sat"

  # The first pass of the adapted SVMs is `compact`.
  "$steps"/adapt_held_out.sh --profile compact "${lms[@]}" \
    "$lexicon" "$work/compact" "$work/gmm_sat" "$feats"/{dev,test} "$feats"/{dev,test}-adapted
fi

if stage 6 "Train SVMs on adapted features"; then
  "$steps"/train_compact.sh --profile svm_sat "$feats/train-adapted" "$work/gmm_sat/trial/ali" "$work/svm_sat/trial"
  "$steps"/train_compact.sh --profile svm_sat --like "$work/svm_sat/trial" \
    "$feats/full-adapted" "$work/gmm_sat/ali" "$work/svm_sat"
  "$steps"/evaluate.sh --profile svm_sat --first-pass "$work/compact" "${lms[@]}" \
    "$lexicon" "$feats"/{dev,test}-adapted "$work/svm_sat"
fi

if stage 7 "Add phonetic context"; then
  "$steps"/train_triphones.sh --profile triphone --questions "$conf/questions.yaml" \
    "$work/svm_sat/trial" "$work/triphone/trial"
  "$steps"/train_triphones.sh --profile triphone --like "$work/triphone/trial" "$work/svm_sat" "$work/triphone"
  "$steps"/evaluate.sh --profile triphone --first-pass "$work/compact" "${lms[@]}" \
    "$lexicon" "$feats"/{dev,test}-adapted "$work/triphone"
fi

if $all && stage 8 "Rescore with segmental SVMs"; then
  triphone=$work/triphone
  asrkit decode --profile triphone --tuning "$triphone/tuning" ${lm:+--lm "$lm"} --nbest 20 \
    "$triphone/trial/model" "$lexicon" "$feats/dev-adapted" "$triphone/nbest-dev"
  asrkit decode --profile triphone --tuning "$triphone/tuning" ${lm:+--lm "$lm"} --nbest 20 \
    "$triphone/model" "$lexicon" "$feats/test-adapted" "$triphone/nbest-test"

  segmental=$work/segmental
  asrkit train-segmental "$feats/train-adapted" "$work/gmm_sat/trial/ali" "$segmental/trial/model"
  asrkit train-segmental "$feats/full-adapted" "$work/gmm_sat/ali" "$segmental/model"
  "$steps"/rescore.sh "$lexicon" "$triphone" "$feats"/{dev,test}-adapted "$triphone"/nbest-{dev,test} "$segmental"
  asrkit add-rescorer "$triphone/bundle" "$segmental/model" "$segmental/decode-dev" "$segmental/bundle"

  # Other kernels and other divisions of a phone, on the segments that the adapted GMM finds.
  for ratio in 1-1-1 3-4-3 2-4-2; do
    for kernel in polynomial4 polynomial6 rbf; do
      variant=$segmental/$ratio-$kernel
      flags=(--profile "$kernel" --ratio "${ratio//-/,}")
      asrkit train-segmental "${flags[@]}" "$feats/train-adapted" "$work/gmm_sat/trial/ali" "$variant/trial/model"
      asrkit train-segmental "${flags[@]}" "$feats/full-adapted" "$work/gmm_sat/ali" "$variant/model"
      "$steps"/rescore.sh "$lexicon" "$work/gmm_sat" "$feats"/{dev,test}-adapted "$triphone"/nbest-{dev,test} "$variant"
      "$steps"/record.sh "$work" "segmental.$ratio.$kernel" info --score "$variant/decode-test"
    done
  done
fi

if $all && stage 9 "Test each model with and without refinement"; then
  "$steps"/evaluate_twins.sh "${lms[@]}" "$lexicon" "$feats" "$work" compact
fi

if $all && stage 9 "Test in noise"; then
  for noise in white babble; do
    for name in gmm svm compact; do
      "$steps"/record.sh "$work" "noise.$noise.$name.clean" info --score "$work/$name/decode-test"
    done
    for snr in 12 9 6 3; do
      noisy=$work/noise/$noise-$snr
      asrkit add-noise --noise $noise --snr $snr "$data/test" "$noisy/data"
      asrkit features "$noisy/data" "$noisy/feats"
      for name in gmm svm compact; do
        asrkit decode --profile $name --tuning "$work/$name/tuning" ${lm:+--lm "$lm"} \
          "$work/$name/model" "$lexicon" "$noisy/feats" "$noisy/$name"
        "$steps"/record.sh "$work" "noise.$noise.$name.${snr}dB" info --score "$noisy/$name"
      done
    done
  done
fi

if $all && stage 10 "Select classifiers dynamically"; then
  "$steps"/record.sh "$work" selection.dense info --score "$work/svm/decode-test"
  for lambda in 1e2 1e3 1e5; do
    decode=$work/svm/decode-lambda-$lambda
    asrkit decode --profile svm --tuning "$work/svm/tuning" ${lm:+--lm "$lm"} --selection $lambda \
      "$work/svm/model" "$lexicon" "$feats/test" "$decode"
    "$steps"/record.sh "$work" "selection.$lambda" info --score "$decode"
  done
fi

final=$work/best
if stage 11 "Choose the final system"; then
  if dev_is_tiny; then folds=${folds:-3}; fi
  cross_validate 8
  "$steps"/pick_best.sh --folds "$folds" "$work" "${systems[@]}"
fi

if $all; then final=$work/spotter; fi
if $all && stage 12 "Spot keywords"; then
  scorer=$work/compact
  best_feats=$feats
  if has_encoder "$work/best"; then
    scorer=$work/encoder
    best_feats=$feats/encoder
  fi
  asrkit train-spotter --scorer "$scorer/model" --stand-in "$scorer/trial/model" "$work/best" "$best_feats/dev" "$final"
  "$steps"/record.sh "$work" spotting score-spotter "$final" "$best_feats/test"
fi

if stage 13 "Report"; then
  "$steps"/report.sh --page "$all" "$final" "$work" "${systems[@]}" ${twins[@]+"${twins[@]}"}
fi
