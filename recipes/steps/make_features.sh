#!/usr/bin/env bash
# Compute the features of the four sets. The profile `training`, which may perturb speeds, applies to train and full.
#
# usage: make_features.sh [--cut-dev true|false] DATA OUTPUT [FLAG...]
#
# Reads DATA/{train,full,dev,test} and writes the same names in OUTPUT. Any flags go to `asrkit features`.
# With --cut-dev true, dev is cut from full as train is, and so has any copies too.

cut_dev=false
# shellcheck source=recipes/steps/parse_options.sh
source "$(dirname "$0")/parse_options.sh"
expect "$# >= 2"
data=$1
out=$2

# is_part_of_full SET: it is, unless one of them was edited by hand.
is_part_of_full() {
  local table
  for table in "$data/$1"/{wav.scp,segments,text,utt2spk}; do
    if [[ -f $table ]] && grep -qvxFf "$data/full/${table##*/}" "$table"; then return 1; fi
  done
}

asrkit features --profile training "${@:3}" "$data/full" "$out/full"
if is_part_of_full train; then
  asrkit subset --refer "$out/full" "$data/train" "$out/train"
else
  asrkit features --profile training "${@:3}" "$data/train" "$out/train"
fi
if [[ $cut_dev == true ]] && is_part_of_full dev; then
  asrkit subset --refer "$out/full" "$data/dev" "$out/dev"
else
  asrkit features "${@:3}" "$data/dev" "$out/dev"
fi
asrkit features "${@:3}" "$data/test" "$out/test"
