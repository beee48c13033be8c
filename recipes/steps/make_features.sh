#!/usr/bin/env bash
# Compute the features of the four sets. The profile `training`, which may perturb speeds, applies to train and full.
#
# usage: make_features.sh DATA OUTPUT [FLAG...]
#
# Reads DATA/{train,full,dev,test} and writes the same names in OUTPUT. Any flags go to `asrkit features`.

# shellcheck source=recipes/steps/parse_options.sh
source "$(dirname "$0")/parse_options.sh"
expect "$# >= 2"
data=$1
out=$2

# It is, unless one of them was edited by hand.
train_is_part_of_full() {
  local table
  for table in "$data"/train/{wav.scp,segments,text,utt2spk}; do
    if [[ -f $table ]] && grep -qvxFf "$data/full/${table##*/}" "$table"; then return 1; fi
  done
}

asrkit features --profile training "${@:3}" "$data/full" "$out/full"
if train_is_part_of_full; then
  asrkit subset --refer "$out/full" "$data/train" "$out/train"
else
  asrkit features --profile training "${@:3}" "$data/train" "$out/train"
fi
for set in dev test; do
  asrkit features "${@:3}" "$data/$set" "$out/$set"
done
