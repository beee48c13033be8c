#!/usr/bin/env bash
# Phone recognition on TIMIT: 48 phones for training, 39 for scoring, and a phone bigram.
#
# usage: run.sh --corpus DIR [--work DIR] [--config FILE] [--jobs N] [--stage N] [--stop-stage N] [--all]
#
# --all adds the hierarchical classifier, the phone sequence recogniser, the large-margin aligner and, on the full
# corpus, the keyword spotter.

recipe=timit
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
parse_options "$@"
use_config timit

if stage 0 "Prepare the data"; then
  [[ $corpus ]] || fail 2 "TIMIT is licensed. Get it from https://catalog.ldc.upenn.edu/LDC93S1 and give it as --corpus."
  prepare_data
fi

[[ $(corpus_name) == timit ]] || fail 1 "$corpus is not TIMIT. Give the folder that holds TRAIN and TEST."
lexicon=$data/lexicon.txt dev_lm=$work/lm-train test_lm=$work/lm-full map_flags=(--map "$data/map")
systems=(gmm svm)

if stage 1 "Compute features and bigrams"; then
  make_features
  make_ngrams
fi

# import_labels SET OUTPUT
import_labels() { run convert --to alignment --features "$feats/$1" --lexicon "$lexicon" "$data/phones.ctm" "$2"; }

if stage 2 "Import the corpus's phone boundaries"; then
  for set in train full; do import_labels $set "$(home labels $set)/ali"; done
fi

if stage 3 "Train the Gaussian baseline"; then
  for set in train full; do
    run train-gmm --alignment "$(home labels $set)/ali" "$lexicon" "$feats/$set" "$(home gmm $set)/model"
  done
  evaluate gmm
fi

if stage 4 "Train exact pairwise SVMs"; then
  exact_system svm labels
  evaluate svm
fi

final=$work/best
if stage 5 "Choose the best system on dev"; then pick_best; fi

if $all && stage 6 "Classify frames with a phonetic tree"; then
  import_labels test "$work/labels/test"
  sample hierarchy full labels
  for structure in tree flat greedy; do
    run train-hierarchy --structure $structure "$work/hierarchy/frames" "$work/hierarchy/$structure"
    record "hierarchy.$structure" run classify --confusions 0 "$work/hierarchy/$structure" "$feats/test" "$work/labels/test"
  done
fi

if $all; then systems+=(sequence); fi

if $all && stage 7 "Train the phone sequence recogniser"; then
  here=$work/sequence
  sample sequence full labels
  run basis --profile sequence "$here/frames" "$here/basis"
  run train-sequence "$feats/full" "$work/labels/ali" "$here/frames" "$here/basis" "$here/model"
  run_mapped decode-sequence "$here/model" "$feats/test" "$here/decode-test"
fi

if $all; then final=$work/aligner; fi

if $all && stage 8 "Align phones"; then
  run train-aligner --scorer "$work/svm/model" --stand-in "$work/svm/trial/model" \
    "$work/best" "$feats/dev" "$data/phones.ctm" "$final"
  mkdir -p "$work/alignments"
  for system in gmm svm large_margin; do
    bundle=$work/$system/bundle
    [[ $system != large_margin ]] || bundle=$final
    run timings --phones --tier phones "$bundle" "$data/test-phones" > "$work/alignments/$system.ctm"
    record "alignment.$system" run score-boundaries "$data/phones.ctm" "$work/alignments/$system.ctm"
  done
fi

# The paper's protocol needs hundreds of utterances that the acoustic model has not heard, and the dictionary.
if $all && [[ -f $data/words.dict ]] && (($(wc -l < "$data/dev/wav.scp") >= 100)); then
  final=$work/spotter
  if stage 9 "Spot keywords"; then
    for set in dev test; do run features "$data/$set-words" "$feats/$set-words"; done
    run train-spotter --lexicon "$data/words.dict" --scorer "$work/svm/model" --stand-in "$work/svm/trial/model" \
      "$work/aligner" "$feats/dev-words" "$final"
    record spotting run score-spotter --lexicon "$data/words.dict" "$final" "$feats/test-words"
  fi
fi

if stage 10 "Report"; then finish "$final"; fi
