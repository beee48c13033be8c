#!/usr/bin/env bash
# Make a data directory of the speakers of READERS who are not in the data directory HEARD.
#
# usage: unheard_readers.sh READERS HEARD OUTPUT

# shellcheck source=recipes/steps/parse_options.sh
source "$(dirname "$0")/parse_options.sh"
expect "$# == 3"
readers=$1
heard=$2
out=$3

mkdir -p "$out"
awk 'NR == FNR { heard[$2]; next } !($2 in heard)' "$heard/utt2spk" "$readers/utt2spk" > "$out/utt2spk"
for table in wav.scp text; do
  awk 'NR == FNR { kept[$1]; next } $1 in kept' "$out/utt2spk" "$readers/$table" > "$out/$table"
done
