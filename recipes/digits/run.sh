#!/usr/bin/env bash
# Connected digits and letters (AN4), or isolated digits (FSDD).
#
# usage: run.sh [--corpus DIR] [--work DIR] [--config FILE] [--jobs N] [--stage N] [--stop-stage N] [--all]
#
# Without --corpus it downloads AN4. --all adds segmental rescoring, noise tests, dynamic classifier selection and
# keyword spotting.

recipe=digits
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
parse_options "$@"
use_config digits

if stage 0 "Prepare the data"; then
  download_unless_given an4
  prepare_data
fi

name=$(corpus_name)
[[ $name != fsdd ]] || use_config fsdd
lexicon=$data/lexicon.txt
for lm in "$data/lm.arpa" "$data/lm.jsgf" "$given_lm"; do [[ ! -e $lm ]] || dev_lm=$lm test_lm=$lm; done
systems=(gmm svm compact gmm_sat svm_sat triphone)

if stage 1 "Compute features"; then make_features; fi

if stage 2 "Train Gaussian monophones"; then gmm_system; fi

if stage 3 "Train exact pairwise SVMs"; then
  exact_system svm gmm
  evaluate svm
fi

if stage 4 "Train compact SVMs"; then
  refined_system compact gmm
  evaluate compact
fi

if stage 5 "Adapt to speakers"; then sat_system compact; fi

if stage 6 "Train SVMs on adapted features"; then
  refined_system svm_sat gmm_sat
  evaluate svm_sat compact
fi

if stage 7 "Add phonetic context"; then
  triphone_system svm_sat
  evaluate triphone compact
fi

# rescore_with NAME SEGMENTER [FLAG...]: train segmental SVMs, and rescore the triphones' N-best lists on the segments
# that another system finds. The weight is chosen on dev.
rescore_with() {
  local set
  for set in train full; do
    run train-segmental "${@:3}" "$feats/$set-adapted" "$(home gmm_sat $set)/ali" "$(home "$1" $set)/model"
  done
  run rescore "$work/$2/trial/model" "$work/$1/trial/model" "$lexicon" \
    "$feats/dev-adapted" "$work/triphone/nbest-dev" "$work/$1/decode-dev"
  run rescore --like "$work/$1/decode-dev" "$work/$2/model" "$work/$1/model" "$lexicon" \
    "$feats/test-adapted" "$work/triphone/nbest-test" "$work/$1/decode-test"
}

if $all; then systems+=(segmental); fi

if $all && stage 8 "Rescore with segmental SVMs"; then
  for set in dev test; do decode_with triphone $set "$feats/$set-adapted" "$work/triphone/nbest-$set" --nbest 20; done
  rescore_with segmental triphone
  run add-rescorer "$work/triphone/bundle" "$work/segmental/model" "$work/segmental/decode-dev" "$work/segmental/bundle"
  for ratio in 1-1-1 3-4-3 2-4-2; do
    for kernel in polynomial4 polynomial6 rbf; do
      rescore_with "segmental/$ratio-$kernel" gmm_sat --profile $kernel --ratio ${ratio//-/,}
      record "segmental.$ratio.$kernel" run info --score "$work/segmental/$ratio-$kernel/decode-test"
    done
  done
fi

if $all && stage 9 "Test in noise"; then
  for noise in white babble; do
    for system in gmm svm compact; do record "noise.$noise.$system.clean" run info --score "$work/$system/decode-test"; done
    for snr in 12 9 6 3; do
      noisy=$work/noise/$noise-$snr
      run add-noise --noise $noise --snr $snr "$data/test" "$noisy/data"
      run features "$noisy/data" "$noisy/feats"
      for system in gmm svm compact; do
        decode_with $system test "$noisy/feats" "$noisy/$system"
        record "noise.$noise.$system.${snr}dB" run info --score "$noisy/$system"
      done
    done
  done
fi

if $all && stage 10 "Select classifiers dynamically"; then selection_task svm; fi

final=$work/best
if stage 11 "Choose the best system on dev"; then pick_best; fi

if $all; then final=$work/spotter; fi
if $all && stage 12 "Spot keywords"; then
  run train-spotter --scorer "$work/compact/model" --stand-in "$work/compact/trial/model" "$work/best" "$feats/dev" "$final"
  record spotting run score-spotter "$final" "$feats/test"
fi

if stage 13 "Report"; then finish "$final"; fi
