# The rest of run.sh when the corpus has a folder for each word: whole-word models, under a grammar of one word.
# shellcheck shell=bash disable=SC2034,SC2154

export RECIPE_CONFIGS="" # Nothing that custom.yaml sets for sentences applies.
use_config "$conf/words.yaml"

lexicon=$work/words/lexicon.txt
dev_lm=${given_lm:-$data/lm.jsgf}
test_lm=$dev_lm
[[ $no_encoder == true || ${folds:-0} == 0 ]] || fail 2 "whole words have one system, so --folds needs --no-encoder."
choose_encoder moonshine-base:4,7 # Whisper takes as long for a single word as for three seconds of speech.
systems=(gmm)
if $mfcc_svms; then systems+=(svm); fi
if [[ $encoder ]]; then systems+=(encoder); fi

if stage 1 "Give each word units of its own, and make features"; then
  if [[ -f $data/lexicon.txt ]]; then
    asrkit lexicon --extend "$data/lexicon.txt" "$data/full" "$work/words"
  else
    asrkit lexicon "$data/full" "$work/words"
  fi
  "$steps"/make_features.sh "$data" "$feats"
fi

if stage 2 "Train Gaussian word models, which find the parts of each word"; then
  train_gmm
  evaluate gmm mfcc
fi

if $mfcc_svms && stage 3 "Train an SVM for each part of each word"; then
  train_svms one_versus_rest svm mfcc gmm
  evaluate svm mfcc
fi

if [[ $encoder ]] && stage 3 "Train an SVM for each part of each word, on the encoder's features"; then
  asrkit features --profile training --encoder "$encoder" --cmvn none "$data/full" "$feats/encoder/full"
  asrkit features --encoder "$encoder" --cmvn none "$data/dev" "$feats/encoder/dev"
  asrkit features --encoder "$encoder" --cmvn none "$data/test" "$feats/encoder/test"
  # Only aligned utterances are trained on, so the trial's alignment leaves dev out.
  fit one_versus_rest encoder train "$feats/encoder/full" "$work/gmm/trial/ali"
  fit one_versus_rest encoder full "$feats/encoder/full" "$work/gmm/ali"
  evaluate encoder encoder
fi

if stage 5 "Choose the final system, and report"; then
  if [[ $encoder ]]; then
    # Dev may be one take of each word in the training voice. MFCCs could win that by luck, and then fail on others.
    "$steps"/pick_best.sh "$work" encoder
  else
    choose_best 3 svm gmm
  fi
  "$steps"/report.sh --page true "$work/best" "$work" "${systems[@]}"
fi
