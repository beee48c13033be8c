#!/usr/bin/env bash
# Delete what only training needs: the training sets' features, the datasets, and models before their last stage.
#
# usage: clean.sh WORK
#
# Models, bundles, alignments, decodes and results stay. A later run of the recipe has to train again.

# shellcheck source=recipes/steps/parse_options.sh
source "$(dirname "$0")/parse_options.sh"
expect "$# == 1"
work=$1

shopt -s nullglob
for folder in "$work"/feats/{,encoder/}{train,full}{,-adapted} "$work"/gmm_sat/{,trial/}feats \
  "$work"/*/{,base/}{,trial/}{frames,basis,pairs,unrefined,tied}; do
  if [[ ! -L $folder && -f $folder/manifest.json ]]; then rm -r -- "$folder"; fi
done
