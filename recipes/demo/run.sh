#!/usr/bin/env bash
# Connected digits in synthetic voices: the main stages, with no corpus and no network.
#
# usage: run.sh [--work DIR] [--config FILE] [--jobs N] [--stage N] [--stop-stage N]

recipe=demo
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
parse_options "$@"
use_config demo
corpus=$work/corpus lexicon=$data/lexicon.txt systems=(gmm svm)

if stage 0 "Synthesise speech"; then
  run synthesise "$corpus"
  prepare_data
fi

if stage 1 "Compute features"; then make_features; fi

if stage 2 "Train Gaussian monophones"; then gmm_system; fi

if stage 3 "Train pairwise SVMs"; then
  exact_system svm gmm
  evaluate svm
fi

if stage 4 "Report"; then
  pick_best
  finish "$work/best"
  echo
  echo "The test voices were not heard in training. All of this speech is synthetic, and much easier than real speech."
fi
