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
dev_lm=$given_lm
test_lm=$given_lm
systems=(gmm svm)
if [[ $encoder ]]; then systems+=(encoder); fi

if stage 0 "Synthesise speech"; then
  asrkit synthesise "$corpus"
  prepare_data
fi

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

if [[ $encoder ]] && stage 2 "With --encoder, train compact SVMs on its features"; then
  train_svms compact encoder encoder gmm
  evaluate encoder encoder
fi

if stage 3 "Train pairwise SVMs"; then
  train_exact_svms svm mfcc gmm
  evaluate svm mfcc
fi

if stage 4 "Report"; then
  choose_best 3 "${systems[@]}"
  "$steps"/report.sh --page "$all" "$work/best" "$work" "${systems[@]}"
  echo
  echo "The test voices were not heard in training. All of this speech is synthetic, and much easier than real speech."
fi
