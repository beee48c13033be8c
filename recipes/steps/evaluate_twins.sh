#!/usr/bin/env bash
# Make and evaluate the twin of each system: a GMM with a refinement, or an SVM without its own.
#
# usage: evaluate_twins.sh [--dev-lm FILE] [--test-lm FILE] LEXICON FEATURES WORK SVM
#
# Reads the systems gmm, SVM, gmm_sat, svm_sat and triphone in WORK. SVM is the first pass of the last two.
# Writes NAME_refined beside each GMM, and NAME_unrefined beside the others.

dev_lm=""
test_lm=""
# shellcheck source=recipes/steps/parse_options.sh
source "$(dirname "$0")/parse_options.sh"
expect "$# == 4"
lexicon=$1
feats=$2
work=$3
svm=$4

# twin SYSTEM TWIN ALIGNER FEATURES_SUFFIX [FLAG...]: refine the trial and the full model.
twin() {
  asrkit refine "${@:5}" "$work/$1/trial/model" "$feats/train$4" "$work/$3/trial/ali" "$work/$2/trial/model"
  asrkit refine "${@:5}" "$work/$1/model" "$feats/full$4" "$work/$3/ali" "$work/$2/model"
}

evaluate() { "$(dirname "$0")"/evaluate.sh --dev-lm "$dev_lm" --test-lm "$test_lm" "$@"; }

twin gmm gmm_refined gmm ""
evaluate --profile gmm_refined "$lexicon" "$feats"/{dev,test} "$work/gmm_refined"
twin "$svm" "${svm}_unrefined" gmm "" --epochs 0
evaluate --profile "$svm" "$lexicon" "$feats"/{dev,test} "$work/${svm}_unrefined"

twin gmm_sat gmm_sat_refined gmm_sat -adapted
evaluate --profile gmm_refined --first-pass "$work/gmm" "$lexicon" "$feats"/{dev,test}-gmm_sat "$work/gmm_sat_refined"
for name in svm_sat triphone; do
  twin $name ${name}_unrefined gmm_sat -adapted --epochs 0
  evaluate --profile $name --first-pass "$work/$svm" "$lexicon" "$feats"/{dev,test}-adapted "$work/${name}_unrefined"
done
