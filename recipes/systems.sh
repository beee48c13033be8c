# How a recipe trains and evaluates its systems. common.sh sources this file.
#
# A system NAME is a folder of $work, and the profile of its commands. It is trained twice:
#   NAME/trial/model   on the `train` speakers, so that its settings can be tuned on `dev`;
#   NAME/model         on the `full` set, train and dev together, to decode `test` with those settings.
# FEATURES is a kind: mfcc, encoder or adapted. ALIGNER is the system whose alignments label the frames.
# shellcheck shell=bash disable=SC2154

# What a recipe may set, besides `lexicon`, before it calls these functions.
dev_lm=""
test_lm=""
map=""
from_trial=false # Whether the second fit is made from the first, at a fraction of the cost.

# features_of FEATURES SET
features_of() {
  case $1 in
    mfcc) echo "$feats/$2" ;;
    encoder) echo "$feats/encoder/$2" ;;
    *) echo "$feats/$2-$1" ;;
  esac
}

# fit_of NAME SET: the folder of the system's fit on `train` or on `full`.
fit_of() { if [[ $2 == train ]]; then echo "$work/$1/trial"; else echo "$work/$1"; fi; }

# fit STEP NAME SET ARGUMENT...: make one fit with steps/train_STEP.sh. NAME/PART has the profile of NAME.
fit() {
  local like=""
  if $from_trial && [[ $3 == full ]]; then like=$work/$2/trial; fi
  "$steps/train_$1.sh" --profile "${2%%/*}" ${like:+--like "$like"} "${@:4}" "$(fit_of "$2" "$3")"
}

# evaluate NAME FEATURES [FLAG...]: tune on dev, decode test and bundle. The flags are those of evaluate.sh.
evaluate() {
  "$steps"/evaluate.sh --profile "$1" --dev-lm "$dev_lm" --test-lm "$test_lm" --map "$map" "${@:3}" \
    "$lexicon" "$(features_of "$2" dev)" "$(features_of "$2" test)" "$work/$1"
}

# train_gmm: the system gmm, from a flat start.
train_gmm() {
  local set
  for set in train full; do fit gmm gmm $set "$lexicon" "$feats/$set"; done
}

# train_svms compact|one_versus_rest NAME FEATURES ALIGNER
train_svms() {
  local set
  for set in train full; do fit "$1" "$2" $set "$(features_of "$3" $set)" "$(fit_of "$4" $set)/ali"; done
}

# train_exact_trial NAME FEATURES ALIGNER: the first fit of exact SVMs, whose states are tied on dev.
train_exact_trial() {
  fit exact "$1" train "$(features_of "$2" train)" "$(fit_of "$3" train)/ali"
  asrkit tie --profile "$1" ${dev_lm:+--lm "$dev_lm"} ${map:+--map "$map"} \
    --dev "$(features_of "$2" dev)" --lexicon "$lexicon" "$work/$1/trial/pairs" "$work/$1/trial/model"
  mkdir -p "$work/$1"
  [[ -e $work/$1/tied ]] || ln -sfn trial/model "$work/$1/tied" # For its table of the pairs, pairs.tsv.
}

# train_exact_svms NAME FEATURES ALIGNER: both fits. The second keeps the ties of the first.
train_exact_svms() {
  local from_trial=true
  train_exact_trial "$@"
  fit exact "$1" full "$(features_of "$2" full)" "$(fit_of "$3" full)/ali"
}

# train_triphones NAME BASE: add machines between phonetic contexts to the compact system BASE.
train_triphones() {
  local set
  for set in train full; do fit triphones "$1" $set --questions "$conf/questions.yaml" "$(fit_of "$2" $set)"; done
}

# train_gmm_triphones NAME BASE FEATURES ALIGNER: add Gaussians for each context of `triphone` to the GMM system BASE.
train_gmm_triphones() {
  local set out
  for set in train full; do
    out=$(fit_of "$1" $set)
    asrkit dataset --profile gmm_triphone "$(features_of "$3" $set)" "$(fit_of "$4" $set)/ali" "$out/frames"
    asrkit train-triphones --profile gmm_triphone --trees "$work/triphone/trial/model" \
      "$(fit_of "$2" $set)/model" "$out/frames" "$out/model"
  done
}

# train_encoder_triphones: the system encoder. Both of its fits are made from nothing.
train_encoder_triphones() {
  local from_trial=false
  train_svms compact encoder/base encoder gmm
  train_triphones encoder encoder/base
}

# adapt_to_speakers FIRST_PASS: the system gmm_sat, and the features `adapted`, whose dev and test follow FIRST_PASS.
adapt_to_speakers() {
  local set
  for set in train full; do
    fit sat gmm_sat $set --like-features "$feats/train-adapted" \
      "$lexicon" "$feats/$set" "$(fit_of gmm $set)" "$feats/$set-adapted"
  done
  # The adapted GMM's first pass is the plain GMM, so that it owes nothing to an SVM.
  adapt_held_out gmm gmm_sat
  evaluate gmm_sat gmm_sat --first-pass "$work/gmm"
  adapt_held_out "$1" adapted
}

# adapt_held_out FIRST_PASS FEATURES [FLAG...]: make that kind of features for dev and test, from FIRST_PASS's words.
adapt_held_out() {
  "$steps"/adapt_held_out.sh --profile "$1" --dev-lm "$dev_lm" --test-lm "$test_lm" "${@:3}" \
    "$lexicon" "$work/$1" "$work/gmm_sat" "$feats"/{dev,test} "$feats"/{dev,test}-"$2"
}

# refine_into NAME SYSTEM FEATURES ALIGNER [FLAG...]: both fits of SYSTEM, with a new refinement.
refine_into() {
  local set
  for set in train full; do
    asrkit refine "${@:5}" \
      "$(fit_of "$2" $set)/model" "$(features_of "$3" $set)" "$(fit_of "$4" $set)/ali" "$(fit_of "$1" $set)/model"
  done
}

# evaluate_twins SVM: each GMM with a refinement, each SVM without its own, and gmm_triphone.
# SVM is the adapted SVMs' first pass.
evaluate_twins() {
  local name
  refine_into gmm_refined gmm mfcc gmm
  evaluate gmm_refined mfcc
  refine_into "$1_unrefined" "$1" mfcc gmm --epochs 0
  evaluate "$1_unrefined" mfcc --profile "$1"
  refine_into gmm_sat_refined gmm_sat adapted gmm_sat
  evaluate gmm_sat_refined gmm_sat --profile gmm_refined --first-pass "$work/gmm"
  train_gmm_triphones gmm_triphone gmm_sat_refined adapted gmm_sat
  evaluate gmm_triphone adapted --first-pass "$work/$1"
  for name in svm_sat triphone; do
    refine_into ${name}_unrefined $name adapted gmm_sat --epochs 0
    evaluate ${name}_unrefined adapted --profile $name --first-pass "$work/$1"
  done
}

# share_models NAME OWNER: a system that has both fits of OWNER, and only decodes differently.
share_models() {
  mkdir -p "$work/$1/trial"
  ln -sfn "../../$2/trial/model" "$work/$1/trial/model"
  ln -sfn "../$2/model" "$work/$1/model"
}

# record_score TASK DECODE: keep a decode's error rate and time, as tasks.TASK in the results.
record_score() { "$steps"/record.sh "$work" "$1" info --score "$2"; }

# choose_best STAGE NAME...: $work/best, from systems in order of preference. Any folds run the recipe up to STAGE.
choose_best() {
  cross_validate "$1"
  "$steps"/pick_best.sh --folds "$folds" "$work" "${@:2}"
}
