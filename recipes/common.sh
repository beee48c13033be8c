# The options and stages of a recipe. A recipe sets `recipe` to its name, and then sources this file.
#
# Commands skip themselves when nothing has changed, so running a recipe again resumes it.
# shellcheck shell=bash disable=SC2034

set -euo pipefail

steps=$(cd "$(dirname "${BASH_SOURCE[0]}")/steps" && pwd)
conf=$(cd "$(dirname "${BASH_SOURCE[0]}")/../conf" && pwd)
usual_encoder=${usual_encoder:-whisper-small} # A recipe may name its own before it sources this file.

corpus=""
work=work/${recipe:?}
test_data=""
given_lexicon=""
given_lm=""
encoder=""
no_encoder=false
from=""
noises=""
readers=""
first_stage=0
last_stage=99
all=false
folds=""
recipe_arguments=("$@")

# What every command is given, one word on each line, since a step cannot inherit an array.
export RECIPE_CONFIGS=""
export RECIPE_USER_FLAGS=""

# Whether the last step deletes the intermediate files.
export RECIPE_CLEAN=false

# The stage that is running, if one has started.
export RECIPE_STAGE=""

fail() {
  echo "error: $2" >&2
  exit "$1"
}

# A name that starts with a dash would be taken for an option.
as_path() { if [[ $1 == -* ]]; then echo "./$1"; else echo "$1"; fi; }

list_stages() { sed -n 's/.*stage \([0-9][0-9]*\) "\(.*\)"; then$/\1 \2/p' "$0"; }

# The comment at the top of the recipe, and then the options that every recipe takes.
print_help() {
  sed -n '2,/^$/s/^# \{0,1\}//p' "$0"
  cat << END

Recipe options:
  --corpus DIR         The corpus.
  --test DIR           A second corpus, to be the test set.
  --lexicon FILE       Pronunciations, in place of the corpus's own.
  --lm FILE            An ARPA n-gram or a JSGF grammar, in place of the recipe's own.
  --encoder [NAME]     Add the system \`encoder\`: SVMs on $usual_encoder, or on what \`features --encoder\` takes.
  --no-encoder         For the recipe custom: use MFCCs alone, and fetch nothing.
  --from BUNDLE        For the recipe custom: adapt this bundle, such as english, in place of training a new one.
  --noises DIR         For the recipe english: everyday sounds to mix into the training copies.
  --readers DIR        For the recipe english: speechocean762, to train on some of its children and adults too.
  --encoding NAME      The encoding of text files that are not Unicode.
  --work DIR           Everything is written here.  [default: work/$recipe]
  --config FILE        Option values, applied on top of the recipe's own. Repeat it for several.
  --jobs N             Worker threads.  [default: all cores]
  --scheduler ADDRESS  Run on the Dask scheduler at this address.
  --stage N            Start at this stage, and reuse what earlier stages left as it is.
  --stop-stage N       End after this stage.
  --folds N            Choose the final system on N more groups of speakers, running the recipe for each. 0 is none.
                       digits, children and timit take 3 if dev has only one or two speakers.
  --all                Run every comparison system and task, and write WORK/report.html.
  --clean              At the end, delete the files that only training needs.

Stages:
END
  list_stages | while read -r number title; do
    printf '  %2d  %s\n' "$number" "$title"
  done
}

while (($#)); do
  case $1 in
    --all) all=true && shift && continue ;;
    --no-encoder) no_encoder=true && shift && continue ;;
    --clean) RECIPE_CLEAN=true && shift && continue ;;
    -h | --help) print_help && exit 0 ;;
    --encoder) if [[ ${2:--} == -* ]]; then set -- "$1" "$usual_encoder" "${@:2}"; fi ;;
    --*=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" ;;
  esac
  case $1 in
    --jobs | --stage | --stop-stage | --folds) [[ ${2-} =~ ^[0-9]+$ ]] || fail 2 "$1 needs a whole number." ;;
    --corpus | --work | --config | --test | --lexicon | --lm | --encoder | --encoding | --scheduler | --noises | \
      --readers | --from) [[ ${2-} ]] || fail 2 "$1 needs a value." ;;
    *) fail 2 "there is no option \"$1\". See --help." ;;
  esac
  case $1 in
    --corpus) corpus=$(as_path "$2") ;;
    --work) work=$(as_path "$2") ;;
    --test) test_data=$2 ;;
    --lexicon) given_lexicon=$(as_path "$2") ;;
    --lm) given_lm=$2 ;;
    --encoder) encoder=$2 ;;
    --from) from=$(as_path "$2") ;;
    --noises) noises=$(as_path "$2") ;;
    --readers) readers=$(as_path "$2") ;;
    --config | --jobs | --encoding) RECIPE_USER_FLAGS+=$1$'\n'$2$'\n' ;;
    --scheduler) export ASRKIT_SCHEDULER=$2 ;;
    --folds) folds=$((10#$2)) ;;
    --stage) first_stage=$((10#$2)) ;;
    --stop-stage) last_stage=$((10#$2)) ;;
  esac
  shift 2
done

type -P asrkit > /dev/null || fail 1 "asrkit is not on PATH. Activate the environment that it is installed in."
[[ ! $given_lm || -e $given_lm ]] || fail 1 "$given_lm: no such file. Check the path after --lm."
[[ ! $noises$readers || $recipe == english ]] || fail 2 "only the recipe english takes --noises and --readers."
[[ $recipe == custom || (! $from && $no_encoder == false) ]] || fail 2 "only custom takes --from and --no-encoder."
[[ ! $encoder || $no_encoder == false ]] || fail 2 "give --encoder or --no-encoder, not both."
[[ ${folds:-0} == 0 || $recipe != english ]] || fail 2 "the recipe english has one system, so it takes no --folds."
[[ $folds != 1 ]] || fail 2 "one fold would leave nothing to train on. Give --folds 0, or 2 or more."
((first_stage <= last_stage)) || fail 2 "--stage $first_stage is after --stop-stage $last_stage, so nothing would run."
highest_stage=$(list_stages | sort -n | tail -n 1 | cut -d ' ' -f 1)
((first_stage <= highest_stage)) || fail 2 "there is no stage $first_stage. The last is $highest_stage."
data=$work/data
feats=$work/feats
export ASRKIT_WORK=$work # Logs name each output by its path in this folder.

# use_config FILE: option values for every later command. The user's --config files are applied on top.
use_config() { RECIPE_CONFIGS+=--config$'\n'$1$'\n'; }

# In the recipe and in its steps, `asrkit COMMAND` also gets the configuration files, --jobs and --encoding.
asrkit() {
  local words=("$1") word
  while IFS= read -r word; do
    [[ ! $word ]] || words+=("$word")
  done <<< "$RECIPE_CONFIGS$RECIPE_USER_FLAGS"
  command asrkit "${words[@]}" "${@:2}"
}
export -f asrkit

# prepare_data: write $data, from the corpus and any --test and --lexicon.
prepare_data() {
  asrkit prepare ${test_data:+--test "$test_data"} ${given_lexicon:+--lexicon "$given_lexicon"} "$corpus" "$data"
}

require_data() { [[ -f $data/corpus ]] || fail 1 "$data does not exist yet. Run stage 0 first."; }

# has_encoder BUNDLE: succeeds if the bundle listens through an encoder, so that its add-ons need those features.
has_encoder() { [[ -f $1/pass1/model/encoder.onnx ]]; }

# dev_is_tiny: succeeds if dev has only one or two speakers, whom any system could suit by luck.
dev_is_tiny() { [[ -f $data/dev/utt2spk ]] && (($(cut -d ' ' -f 2 "$data/dev/utt2spk" | sort -u | wc -l) < 3)); }

# cross_validate STAGE: run the recipe up to that stage in $work/folds/K, for each K up to $folds.
# Fold K is tested on every Nth training speaker, and trained without them. The real test set plays no part.
cross_validate() {
  local k fold
  for ((k = 1; k <= ${folds:-0}; k++)); do
    fold=$work/folds/$k
    printf '\n== Fold %s of %s\n' "$k" "$folds" >&2
    mkdir -p "$fold"
    echo "prepare: {fold: [$k, $folds]}" > "$fold/fold.yaml"
    if [[ -d $work/download ]]; then ln -sfn ../../download "$fold/download"; fi
    bash "$0" ${recipe_arguments[@]+"${recipe_arguments[@]}"} \
      --config "$fold/fold.yaml" --work "$fold" --folds 0 --stage 0 --stop-stage "$1"
  done
}

# stage NUMBER TITLE: succeeds if the stage is to run. The recipe ends at the first stage past --stop-stage.
stage() {
  (($1 <= last_stage)) || exit 0
  (($1 >= first_stage)) || return 1
  [[ $RECIPE_STAGE ]] || bash "$steps"/forget_tasks.sh "$work" "$first_stage" || exit
  RECIPE_STAGE=$1
  printf '\n== Stage %s: %s\n' "$1" "$2" >&2
}

# shellcheck source=recipes/systems.sh
source "$steps/../systems.sh"
