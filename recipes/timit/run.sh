#!/usr/bin/env bash
# Phone recognition on TIMIT: 48 phones for training, 39 for scoring, and a phone bigram.
#
# usage: run.sh --corpus DIR [OPTION...]
#
# --all adds the hierarchical classifier, the phone sequence recogniser, the large-margin aligner and, on the full
# corpus, the keyword spotter.

recipe=timit
# shellcheck source=recipes/common.sh
source "$(dirname "$0")/../common.sh"
use_config "$conf/timit.yaml"
from_trial=true

lexicon=$data/lexicon.txt
dev_lm=${given_lm:-$work/lm-train}
test_lm=${given_lm:-$work/lm-full}
map=$data/map
labels=$work/labels
systems=(gmm svm)
if $all; then systems+=(sequence); fi
if [[ $encoder ]]; then systems+=(encoder); fi

if stage 0 "Prepare the data"; then
  [[ $corpus ]] || fail 2 "TIMIT is licensed. Get it from https://catalog.ldc.upenn.edu/LDC93S1 and give it as --corpus."
  prepare_data
fi

require_data
[[ $(< "$data/corpus") == timit ]] || fail 1 "$corpus is not TIMIT. Give the folder that holds TRAIN and TEST."

if stage 1 "Compute features and bigrams"; then
  "$steps"/make_features.sh "$data" "$feats"
  # Dev is decoded with an n-gram that has not seen its sentences. Otherwise tuning would trust it too much.
  asrkit train-lm --lexicon "$lexicon" --test "$data/dev" "$data/train" "$work/lm-train"
  asrkit train-lm --lexicon "$lexicon" "$data/full" "$work/lm-full"
fi

if [[ $encoder ]] && stage 1 "With --encoder, compute its features"; then
  "$steps"/make_features.sh "$data" "$feats/encoder" --encoder "$encoder"
fi

if stage 2 "Import the corpus's phone boundaries"; then
  asrkit convert --to alignment --features "$feats/train" --lexicon "$lexicon" "$data/phones.ctm" "$labels/trial/ali"
  asrkit convert --to alignment --features "$feats/full" --lexicon "$lexicon" "$data/phones.ctm" "$labels/ali"
fi

if stage 3 "Train the Gaussian baseline"; then
  asrkit train-gmm --profile gmm --alignment "$labels/trial/ali" "$lexicon" "$feats/train" "$work/gmm/trial/model"
  asrkit train-gmm --profile gmm --alignment "$labels/ali" "$lexicon" "$feats/full" "$work/gmm/model"
  evaluate gmm mfcc
fi

if [[ $encoder ]] && stage 3 "With --encoder, train compact SVMs on its features"; then
  train_svms compact encoder encoder labels
  evaluate encoder encoder
fi

if stage 4 "Train exact pairwise SVMs"; then
  train_exact_svms svm mfcc labels
  evaluate svm mfcc
fi

final=$work/best
if stage 5 "Choose the final system"; then
  if dev_is_tiny; then folds=${folds:-3}; fi
  choose_best 4 "${systems[@]}"
fi

# The aligner and the spotter are added to the best bundle, so they must use its front end.
scorer=$work/svm
best_feats=$feats
front_end=(--extractor mfcc)
if has_encoder "$work/best"; then
  scorer=$work/encoder
  best_feats=$feats/encoder
  front_end=(--encoder "${encoder:-whisper-small}")
fi

if $all && stage 6 "Classify frames with a phonetic tree"; then
  hierarchy=$work/hierarchy
  asrkit convert --to alignment --features "$feats/test" --lexicon "$lexicon" "$data/phones.ctm" "$labels/test"
  asrkit dataset --profile hierarchy "$feats/full" "$labels/ali" "$hierarchy/frames"
  for structure in tree flat greedy; do
    asrkit train-hierarchy --tree "$conf/phone-tree.yaml" --structure $structure \
      "$hierarchy/frames" "$hierarchy/$structure"
    "$steps"/record.sh "$work" "hierarchy.$structure" \
      classify --confusions 0 "$hierarchy/$structure" "$feats/test" "$labels/test"
  done
fi

if $all && stage 7 "Train the phone sequence recogniser"; then
  sequence=$work/sequence
  asrkit dataset --profile sequence "$feats/full" "$labels/ali" "$sequence/frames"
  asrkit basis --profile sequence "$sequence/frames" "$sequence/basis"
  asrkit train-sequence "$feats/full" "$labels/ali" "$sequence/frames" "$sequence/basis" "$sequence/model"
  asrkit decode-sequence --map "$map" "$sequence/model" "$feats/test" "$sequence/decode-test"
fi

if $all; then final=$work/aligner; fi
if $all && stage 8 "Align phones"; then
  asrkit train-aligner --scorer "$scorer/model" --stand-in "$scorer/trial/model" \
    "$work/best" "$best_feats/dev" "$data/phones.ctm" "$final"
  mkdir -p "$work/alignments"
  for name in gmm svm large_margin; do
    bundle=$work/$name/bundle
    if [[ $name == large_margin ]]; then bundle=$final; fi
    asrkit timings --phones --tier phones "$bundle" "$data/test-phones" > "$work/alignments/$name.ctm"
    "$steps"/record.sh "$work" "alignment.$name" score-boundaries "$data/phones.ctm" "$work/alignments/$name.ctm"
  done
fi

# The paper's protocol needs hundreds of utterances that the acoustic model has not heard, and the dictionary.
if $all && [[ -f $data/words.dict ]] && (($(wc -l < "$data/dev/wav.scp") >= 100)); then
  final=$work/spotter
  if stage 9 "Spot keywords"; then
    asrkit features "${front_end[@]}" "$data/dev-words" "$best_feats/dev-words"
    asrkit features "${front_end[@]}" "$data/test-words" "$best_feats/test-words"
    asrkit train-spotter --lexicon "$data/words.dict" --scorer "$scorer/model" --stand-in "$scorer/trial/model" \
      "$work/aligner" "$best_feats/dev-words" "$final"
    "$steps"/record.sh "$work" spotting score-spotter --lexicon "$data/words.dict" "$final" "$best_feats/test-words"
  fi
fi

if stage 10 "Report"; then
  "$steps"/report.sh --page "$all" "$final" "$work" "${systems[@]}"
fi
