#!/usr/bin/env bash
# Children's read speech with a trigram: speechocean762, or any pair of Kaldi data directories.
#
# usage: run.sh [--corpus DIR] [--work DIR] [--config FILE] [--jobs N] [--stage N] [--stop-stage N] [--all]
#        run.sh --corpus TRAIN_DIR --test TEST_DIR --lexicon FILE [--lm ARPA] ...
#
# Without --corpus it downloads speechocean762. --all adds the thesis's comparison of GMM, SVM and tied SVM with and
# without the trigram, and pronunciation error detection where the corpus has ratings.

recipe=children
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
parse_options "$@"
use_config children

if stage 0 "Prepare the data"; then
  download_unless_given speechocean762
  prepare_data
fi

corpus_name > /dev/null
lexicon=$data/lexicon.txt dev_lm=$work/lm-train test_lm=$work/lm-full
[[ -f $lexicon ]] || fail 1 "$corpus has no lexicon. Give one with --lexicon."
for lm in "$data/lm.arpa" "$given_lm"; do [[ ! -e $lm ]] || test_lm=$lm; done
systems=(gmm svm gmm_sat triphone)

if stage 1 "Compute features and n-grams"; then
  make_features
  make_ngrams
fi

if stage 2 "Train Gaussian monophones"; then gmm_system; fi

if stage 3 "Train compact SVMs"; then
  refined_system svm gmm
  evaluate svm
fi

if stage 4 "Adapt to speakers"; then sat_system svm; fi

if stage 5 "Train SVMs on adapted features"; then refined_system svm_sat gmm_sat; fi

if stage 6 "Add phonetic context"; then
  triphone_system svm_sat
  evaluate triphone svm
fi

if $all; then systems+=(svm_sat svm_tied); fi

if $all && stage 7 "Compare with tying, and with no language model"; then
  evaluate svm_sat svm
  tie_system svm_tied svm "$work/svm/tuning" unrefined
  refine_models svm_tied gmm
  evaluate svm_tied
  for system in gmm svm svm_tied; do
    uniform=$work/$system/uniform
    run tune --profile uniform "$work/$system/trial/model" "$lexicon" "$feats/dev" "$uniform/tuning"
    run decode --tuning "$uniform/tuning" "$work/$system/model" "$lexicon" "$feats/test" "$uniform/decode-test"
    record "language_model.$system.uniform" run info --score "$uniform/decode-test"
    record "language_model.$system.trigram" run info --score "$work/$system/decode-test"
  done
fi

final=$work/best
if stage 8 "Choose the best system on dev"; then pick_best; fi

if $all && [[ -f $data/ratings ]]; then
  final=$work/assessor
  if stage 9 "Detect mispronunciations"; then
    run train-assessor "$work/best" "$feats/full" "$data/ratings" "$final"
    record pronunciation run score-assessor "$final" "$feats/test" "$data/ratings"
  fi
fi

if stage 10 "Report"; then finish "$final"; fi
