#!/usr/bin/env bash
# Add to a data directory the well-read sentences of every third training speaker of speechocean762.
#
# usage: add_readers.sh PREPARED DATA OUTPUT
#
# PREPARED is that corpus after `asrkit prepare`. An assessor needs most of its speakers to be new to the model.

# shellcheck source=recipes/steps/parse_options.sh
source "$(dirname "$0")/parse_options.sh"
expect "$# == 3"
readers=$1
data=$2
out=$3

mkdir -p "$out"
# By the corpus's rubric, a word that is rated 6 or less has wrong phones.
awk 'NR == FNR { for (k = 2; k <= NF; k++) if ($k <= 6) faulty[$1]; next }
  FNR % 3 == 0 { for (k = 2; k <= NF; k++) if (!($k in faulty)) print $k }' \
  "$readers/ratings" "$readers/train/spk2utt" > "$out/added"
for table in wav.scp text utt2spk; do
  awk 'NR == FNR { added[$1]; next } $1 in added' "$out/added" "$readers/train/$table" |
    LC_ALL=C sort - "$data/$table" > "$out/$table"
done
