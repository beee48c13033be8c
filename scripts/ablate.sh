#!/usr/bin/env bash
# What each optional step adds and costs: one change at a time to a small compact SVM, on the dev speakers.
#
# usage: ablate.sh WORK     (the work folder of recipes/digits/run.sh; results go under WORK/ablation)

set -euo pipefail
work=${1:?give the work folder of the digits recipe}
out=$work/ablation
lexicon=$work/data/lexicon.txt
lm=$work/data/lm.arpa
gmm=$work/gmm/trial/model
search=(--beam 24 --word-beam 18 --frame-step 2)
dataset_flags=(--cap 500 --folds 2)

quiet() { asrkit "$@" --quiet > /dev/null; }

# report NAME DEV_FEATURES: tune the model called NAME, and print its error rate and the seconds since `start`.
report() {
  local seconds=$((SECONDS - start))
  local summary
  summary=$(asrkit tune "$out/$1/model" "$lexicon" "$2" "$out/$1/tuning" --lm "$lm" "${search[@]}" \
    --prior-exponents 0.4 --quiet 2> /dev/null)
  printf '%-16s %4d s  %s\n' "$1" $seconds "$(grep -o 'dev WER [0-9.]*%' <<< "$summary")"
  start=$SECONDS
}

# system NAME FEATURES ALIGNMENT DEV_FEATURES BASIS_METHOD [DATASET_FLAG...]
system() {
  local here=$out/$1
  quiet dataset "$2" "$3" "$here/frames" "${dataset_flags[@]}" "${@:6}"
  quiet basis "$here/frames" "$here/basis" --size 600 --method "$5"
  quiet train-svm "$here/frames" "$here/model" --basis "$here/basis" --tolerance 0.2
  report "$1" "$4"
}

# system_from_audio NAME DATA ALIGNER [FEATURE_FLAG...]: the same system on other features or alignments.
system_from_audio() {
  local here=$out/$1
  quiet features "$2" "$here/feats" "${@:4}"
  quiet align "$3" "$lexicon" "$here/feats" "$here/ali"
  system "$1" "$here/feats" "$here/ali" "$work/feats/dev" kmeans
}

start=$SECONDS
system_from_audio baseline "$work/data/train" "$gmm"
plain=("$out/baseline/feats" "$out/baseline/ali" "$work/feats/dev")

quiet refine "$out/baseline/model" "$out/baseline/feats" "$out/baseline/ali" "$out/refined/model"
report refined "$work/feats/dev"
system random-basis "${plain[@]}" random
system ald-basis "${plain[@]}" ald
system lda "${plain[@]}" kmeans --lda 64
system one-state "${plain[@]}" kmeans --states-per-phone 1 --cap 1500
system hard-frames "${plain[@]}" kmeans --hard-for "$gmm"
system_from_audio realigned "$work/data/train" "$out/baseline/model"
system_from_audio speeds "$work/data/train" "$gmm" --speeds 0.9,1,1.1
quiet add-noise "$work/data/train" "$out/noisy" --snr 20,15,10 --keep-clean
system_from_audio multi-condition "$out/noisy" "$gmm"

quiet decode "$out/baseline/model" "$lexicon" "$work/feats/dev" "$out/first-pass" --lm "$lm" --tuning "$out/baseline/tuning" \
  "${search[@]}" 2> /dev/null
for method in vtln fmllr; do
  start=$SECONDS
  quiet adapt "$gmm" "$lexicon" "$out/baseline/feats" "$out/$method/feats" --method $method
  quiet adapt "$gmm" "$lexicon" "$work/feats/dev" "$out/$method/dev" --method $method --first-pass "$out/first-pass"
  system $method "$out/$method/feats" "$out/baseline/ali" "$out/$method/dev" kmeans
done

for combine in shared product average; do
  flags=(--min-occupancy 80)
  [[ $combine == shared ]] || flags+=(--max-pairs 60)
  asrkit train-triphones "$out/baseline/model" "$out/baseline/frames" "$out/tri-$combine/model" --combine $combine \
    "${flags[@]}" --quiet
  report tri-$combine "$work/feats/dev"
done
