#!/usr/bin/env bash
# Connected digits and letters (AN4), or isolated digits (FSDD).
#
# usage: run.sh [--corpus DIR] [OPTION...]
#
# Without --corpus it downloads AN4. --all adds Gaussian triphones, segmental rescoring, each model with and without
# refinement, noise tests, dynamic classifier selection and keyword spotting.

recipe=digits
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
use_config "$conf/digits.yaml"
from_trial=true

# The simplest come first.
systems=(gmm compact svm gmm_sat svm_sat triphone)
if [[ $encoder ]]; then systems+=(encoder); fi
twins=() # These are for comparison, and are never the final system.
if $all; then
  twins=(gmm_triphone_plain segmental segmental_monophone gmm_refined compact_unrefined gmm_sat_refined)
  twins+=(svm_sat_unrefined gmm_triphone triphone_unrefined)
fi

if stage 0 "Prepare the data"; then
  if [[ ! $corpus ]]; then
    asrkit download an4 "$work/download"
    corpus=$work/download/an4
  fi
  prepare_data
fi

require_data
if [[ $(< "$data/corpus") == fsdd ]]; then use_config "$conf/fsdd.yaml"; fi
lexicon=$data/lexicon.txt
lm=""
for found in "$data/lm.arpa" "$data/lm.jsgf" "$given_lm"; do
  if [[ -e $found ]]; then lm=$found; fi
done
dev_lm=$lm
test_lm=$lm

if stage 1 "Compute features"; then
  "$steps"/make_features.sh "$data" "$feats"
fi

if [[ $encoder ]] && stage 1 "With --encoder, compute its features"; then
  "$steps"/make_features.sh "$data" "$feats/encoder" --encoder "$encoder"
fi

if stage 2 "Train Gaussian monophones"; then
  train_gmm
  evaluate gmm mfcc
fi

if [[ $encoder ]] && stage 2 "With --encoder, train triphone SVMs on its features"; then
  train_encoder_triphones
  evaluate encoder encoder
fi

if stage 3 "Train exact pairwise SVMs"; then
  # They get no second fit. It is slow, and under their cap the dev speakers would add few frames.
  train_exact_trial svm mfcc gmm
  asrkit compress --profile svm "$work/svm/trial/model" "$work/svm/model"
  evaluate svm mfcc
fi

if stage 4 "Train compact SVMs"; then
  train_svms compact compact mfcc gmm
  evaluate compact mfcc
fi

if stage 5 "Adapt to speakers"; then
  adapt_to_speakers compact
fi

if stage 6 "Train SVMs on adapted features"; then
  train_svms compact svm_sat adapted gmm_sat
  evaluate svm_sat adapted --first-pass "$work/compact"
fi

if stage 7 "Add phonetic context"; then
  train_triphones triphone svm_sat
  evaluate triphone adapted --first-pass "$work/compact"
fi

if $all && stage 8 "Rescore a GMM's lists with segmental SVMs"; then
  # As in the paper, the first pass is a cross-word triphone GMM with no adaptation or discriminative training.
  train_gmm_triphones gmm_triphone_plain gmm mfcc gmm
  evaluate gmm_triphone_plain mfcc --profile gmm_triphone
  baseline=$work/gmm_triphone_plain
  for system in "$baseline" "$work/gmm"; do
    flags=(--tuning "$system/tuning" ${lm:+--lm "$lm"} --nbest 20)
    asrkit decode "${flags[@]}" "$system/trial/model" "$lexicon" "$feats/dev" "$system/nbest-dev"
    asrkit decode "${flags[@]}" "$system/model" "$lexicon" "$feats/test" "$system/nbest-test"
  done

  # The paper's table of kernels and divisions of a phone. Its best is the system `segmental`.
  segmental=$work/segmental
  for ratio in 1-1-1 3-4-3 2-4-2; do
    for kernel in polynomial4 polynomial6 rbf; do
      variant=$segmental/$ratio-$kernel
      if [[ $ratio-$kernel == 3-4-3-rbf ]]; then variant=$segmental; fi
      flags=(--profile "$kernel" --ratio "${ratio//-/,}")
      asrkit train-segmental "${flags[@]}" "$feats/train" "$work/gmm/trial/ali" "$variant/trial/model"
      asrkit train-segmental "${flags[@]}" "$feats/full" "$work/gmm/ali" "$variant/model"
      "$steps"/rescore.sh "$lexicon" "$baseline" "$feats"/{dev,test} "$baseline"/nbest-{dev,test} "$variant"
      record_score "segmental.$ratio.$kernel" "$variant/decode-test"
    done
  done
  asrkit add-rescorer "$baseline/bundle" "$segmental/model" "$segmental/decode-dev" "$segmental/bundle"

  # The segmental SVMs know no context, so they are also tried on the lists of a GMM that knows none.
  share_models segmental_monophone segmental
  variant=$work/segmental_monophone
  "$steps"/rescore.sh "$lexicon" "$work/gmm" "$feats"/{dev,test} "$work/gmm"/nbest-{dev,test} "$variant"
  asrkit add-rescorer "$work/gmm/bundle" "$variant/model" "$variant/decode-dev" "$variant/bundle"
fi

if $all && stage 9 "Test each model with and without refinement"; then
  evaluate_twins compact
fi

if $all && stage 9 "Test in noise"; then
  for noise in white babble; do
    for name in gmm svm compact; do
      record_score "noise.$noise.$name.clean" "$work/$name/decode-test"
    done
    for snr in 12 9 6 3; do
      noisy=$work/noise/$noise-$snr
      asrkit add-noise --noise $noise --snr $snr "$data/test" "$noisy/data"
      asrkit features "$noisy/data" "$noisy/feats"
      for name in gmm svm compact; do
        asrkit decode --profile $name --tuning "$work/$name/tuning" ${lm:+--lm "$lm"} \
          "$work/$name/model" "$lexicon" "$noisy/feats" "$noisy/$name"
        record_score "noise.$noise.$name.${snr}dB" "$noisy/$name"
      done
    done
  done
fi

if $all && stage 10 "Select classifiers dynamically"; then
  for lambda in dense 1e1 1e2 1e3; do
    decode=$work/svm/decode-lambda-$lambda
    flags=(--selection "$lambda")
    if [[ $lambda == dense ]]; then flags=(--profile dense); fi
    asrkit decode "${flags[@]}" --tuning "$work/svm/tuning" ${lm:+--lm "$lm"} \
      "$work/svm/model" "$lexicon" "$feats/test" "$decode"
    record_score "selection.$lambda" "$decode"
  done
fi

final=$work/best
if stage 11 "Choose the final system"; then
  if dev_is_tiny; then folds=${folds:-3}; fi
  choose_best 7 "${systems[@]}"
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
