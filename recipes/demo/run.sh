#!/usr/bin/env bash
# Connected digits in synthetic voices: the main stages, with no corpus and no network.
#
# usage: run.sh [OPTION...]
#
# It makes its own corpus, so it takes no --corpus.

recipe=demo
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
use_config "$conf/demo.yaml"

[[ ! $corpus ]] || fail 2 "the demo makes its own corpus. For your recordings, run \`asrkit recipe custom\`."
corpus=$work/corpus
lexicon=$data/lexicon.txt
lms=(--dev-lm "$given_lm" --test-lm "$given_lm")
systems=(gmm svm)
if [[ $encoder ]]; then systems+=(encoder); fi

if stage 0 "Synthesise speech"; then
  asrkit synthesise "$corpus"
  asrkit prepare ${test_data:+--test "$test_data"} ${given_lexicon:+--lexicon "$given_lexicon"} "$corpus" "$data"
fi

if stage 1 "Compute features"; then
  "$steps"/make_features.sh "$data" "$feats"
fi

if [[ $encoder ]] && stage 1 "With --encoder, compute its features"; then
  "$steps"/make_features.sh "$data" "$feats/encoder" --encoder "$encoder"
fi

if stage 2 "Train Gaussian monophones"; then
  "$steps"/train_gmm.sh "$lexicon" "$feats/train" "$work/gmm/trial"
  "$steps"/train_gmm.sh "$lexicon" "$feats/full" "$work/gmm"
  "$steps"/evaluate.sh --profile gmm "${lms[@]}" "$lexicon" "$feats"/{dev,test} "$work/gmm"
fi

if [[ $encoder ]] && stage 2 "With --encoder, train compact SVMs on its features"; then
  "$steps"/train_compact.sh --profile encoder "$feats/encoder/train" "$work/gmm/trial/ali" "$work/encoder/trial"
  "$steps"/train_compact.sh --profile encoder "$feats/encoder/full" "$work/gmm/ali" "$work/encoder"
  "$steps"/evaluate.sh --profile encoder "${lms[@]}" "$lexicon" "$feats"/encoder/{dev,test} "$work/encoder"
fi

if stage 3 "Train pairwise SVMs"; then
  "$steps"/train_exact.sh --profile svm "$feats/train" "$work/gmm/trial/ali" "$work/svm/trial"
  "$steps"/train_exact.sh --profile svm "$feats/full" "$work/gmm/ali" "$work/svm"
  "$steps"/tie.sh --profile svm --lm "$given_lm" "$lexicon" "$feats/dev" "$work/svm"
  "$steps"/evaluate.sh --profile svm "${lms[@]}" "$lexicon" "$feats"/{dev,test} "$work/svm"
fi

if stage 4 "Report"; then
  cross_validate 3
  "$steps"/pick_best.sh --folds "$folds" "$work" "${systems[@]}"
  "$steps"/report.sh --page "$all" "$work/best" "$work" "${systems[@]}"
  echo
  echo "The test voices were not heard in training. All of this speech is synthetic, and much easier than real speech."
fi
