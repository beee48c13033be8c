"""Dividing a corpus into the data directories train, dev, full and test, by speaker wherever there are enough."""

import os
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

from asrkit.corpora.corpus import WORD_FOLDERS, Corpus, ids_of, speakers_of, with_distinct_ids
from asrkit.corpora.options import PrepareOptions
from asrkit.io.kaldi.datadir import Utterance, format_data
from asrkit.runtime.arrays import grouped
from asrkit.runtime.errors import InputError, UsageError, counting, listing
from asrkit.runtime.progress import log
from asrkit.runtime.staging import Writer

_FEWEST_SPEAKERS = 3  # Holding one out must leave two to train on.

Split = tuple[list[Utterance], list[Utterance]]  # Those kept, and those held out


def write_corpus(corpus: Corpus, source: Path, options: PrepareOptions, out: Writer) -> str:
    """Write the four data directories and the corpus's other files, and return a summary."""
    if len(corpus.train) < 3:
        raise InputError(f"{source}: has {len(corpus.train)} training utterances, too few to split. Add recordings.")
    sets = split_corpus(corpus, options)
    summary = [f"{corpus.name}: {corpus.note}" if corpus.note else corpus.name]
    for name, own in sets.items():
        if not own:
            raise InputError(f"{source}: has no utterances for the {name} set. Complete it, or add recordings.")
        summary.append(f"{name}: {counting(len(own), 'utterance')}, {counting(len(speakers_of(own)), 'speaker')}")
    for caution in _cautions(corpus, sets):
        log.warning("%s: %s", source, caution)

    for kind, transcripts in corpus.other_transcripts.items():
        for name in ("dev", "test"):
            sets[f"{name}-{kind}"] = [replace(one, words=transcripts.get(one.name)) for one in sets[name]]
    for name, own in sets.items():
        for table, text in format_data(own).items():
            out.text(f"{name}/{table}", text)
    out.text("corpus", corpus.name + "\n")
    if corpus.lexicon:
        corpus.lexicon.save(out)
    for name, content in corpus.files.items():
        (out.path / name).write_bytes(content)
    return "\n".join(summary)


def _cautions(corpus: Corpus, sets: dict[str, list[Utterance]]) -> Iterator[str]:
    """The speakers who are or may be in two sets, and the empty transcripts."""
    speakers = sorted(speakers_of(corpus.utterances))
    if corpus.test is None and len(speakers) == len(corpus.utterances):
        yield (
            "no two utterances are known to share a speaker, so the test set may have voices of the training set. "
            "If so, name the speakers: in a column, by a folder for each, or at the start of the files' names."
        )
    for part in ("test", "dev"):
        if shared := listing(sorted(speakers_of(sets[part]) & speakers_of(sets["train"]))):
            yield f"{part} has speakers of the training set: {shared}. Expect more errors on new voices than it shows."
    spellings = defaultdict(list)
    for speaker in speakers:
        spellings[unicodedata.normalize("NFKC", speaker).casefold().rstrip(".")].append(speaker)
    if alike := [" and ".join(names) for names in spellings.values() if len(names) > 1]:
        yield f"these count as different speakers: {listing(alike)}. If they are one, spell them alike."
    if silent := [utterance.name for utterance in corpus.utterances if utterance.words == ()]:
        yield f"{len(silent)} transcript(s) are empty, and so mean silence: {listing(silent)}"


def spread(items: Iterable[str], count: int) -> set[str]:
    """`count` items at even steps through the sorted list. Ids often start with sex or age, which this balances."""
    names = sorted(set(items))
    return {names[int((step + 0.5) * len(names) / count)] for step in range(count)}


def use_as_test(corpus: Corpus, test: list[Utterance]) -> None:
    """Make `test` the test set. Audio that it shares with the corpus is not trained on, unless that is all there is."""
    if corpus.test:
        log.warning("left out the corpus's own test set, of %d utterances, for that of --test", len(corpus.test))
    held = {(os.path.realpath(utterance.source), utterance.start) for utterance in test}
    rest = [one for one in corpus.train if (os.path.realpath(one.source), one.start) not in held]
    if 0 < len(rest) < len(corpus.train):
        log.warning("%d utterance(s) are also in --test, and so are not trained on", len(corpus.train) - len(rest))
        corpus.train = rest
    taken = ids_of([*corpus.train, *(corpus.dev or ())])
    corpus.test = with_distinct_ids(test, taken, "test")


def split_corpus(corpus: Corpus, options: PrepareOptions) -> dict[str, list[Utterance]]:
    """`full` is what final models train on: train and dev together, unless the corpus has a dev set of its own."""
    by_word = corpus.name == WORD_FOLDERS
    full = corpus.train
    test = corpus.test
    if test is None:
        # What is reported must come from new voices, even if they have an odd share of the speech.
        speakers, _ = _draw_speakers(full, options.test_share, avoided=speakers_of(corpus.dev or ()))
        full, test = _hold_out(full, speakers, options.test_share, by_word)
    if options.max_speakers:
        kept = spread(speakers_of(full), options.max_speakers)
        full = [utterance for utterance in full if utterance.speaker in kept]
    train, dev = full, corpus.dev
    if not dev:
        eligible = [utterance for utterance in full if utterance.speaker in (corpus.dev_candidates or ())]
        speakers, is_fair = _draw_speakers(eligible or full, options.dev_share, avoided=speakers_of(test))
        train, dev = _hold_out(full, speakers if is_fair else set(), options.dev_share, by_word)
    if options.fold:
        held_out = _fold_of(train, options.fold)
        train, test = _partition(train, held_out)
        full, _ = _partition(full, held_out)
    return {"train": train, "dev": dev, "full": full, "test": test}


def _fold_of(train: list[Utterance], fold: tuple[int, ...]) -> set[str]:
    """The utterances of every Nth speaker from the Kth on, or every Nth utterance if there are fewer speakers."""
    if len(fold) != 2 or fold[1] < max(fold[0], 2):
        raise UsageError("fold is not K,N with N at least 2 and at least K. Give one such as 1,3.")
    number, count = fold
    speakers = sorted(speakers_of(train))
    if len(speakers) < count:
        return {utterance.name for utterance in train[number - 1 :: count]}
    chosen = set(speakers[number - 1 :: count])
    return {utterance.name for utterance in train if utterance.speaker in chosen}


def _draw_speakers(utterances: list[Utterance], share: float, avoided: set[str]) -> tuple[set[str], bool]:
    """Speakers who have about `share` of the speech, and whether they come near enough to be a fair share.

    The `avoided` are drawn only if the others cannot make a fair share. Transcripts measure the speech, so that no
    audio is read.
    """
    sizes: Counter[str] = Counter()
    for utterance in utterances:
        sizes[utterance.speaker] += 1 + sum(map(len, utterance.words or ()))
    total = sizes.total()
    most = max(1.5 * share, 1.2 / len(sizes))  # One of very few speakers has more than any share.

    def is_fair(size: int) -> bool:
        return share / 2 <= size / total <= most

    for pool in filter(None, (set(sizes) - avoided, set(sizes))):
        chosen = spread(pool, min(_count(share, len(sizes)), len(pool)))
        if is_fair(sum(sizes[speaker] for speaker in chosen)):
            return chosen, True
        # If any speakers make a fair share, then one of them does alone, or the smallest few do together.
        by_size = sorted(pool, key=lambda speaker: (sizes[speaker], speaker))
        running = accumulate(sizes[speaker] for speaker in by_size)
        groups = {sizes[speaker]: slice(k, k + 1) for k, speaker in enumerate(by_size)}
        groups |= {size: slice(k + 1) for k, size in enumerate(running)}
        nearest = min(groups, key=lambda size: (not is_fair(size), abs(size / total - share)))
        chosen = set(by_size[groups[nearest]])
        if is_fair(nearest):
            return chosen, True
    return chosen, False


def _hold_out(utterances: list[Utterance], speakers: set[str], share: float, by_word: bool) -> Split:
    """Split off `speakers`, if there are any and enough others remain; or else a share of the utterances.

    With `by_word`, every word stays among those kept, and where utterances are drawn each word gives its share.
    """
    count = len(speakers_of(utterances))
    if speakers and count >= _FEWEST_SPEAKERS and not (by_word and count == len(utterances)):
        kept, held = _partition(utterances, {one.name for one in utterances if one.speaker in speakers})
        if not by_word or {one.words for one in held} <= {one.words for one in kept}:
            return kept, held
    groups = grouped((one.words if by_word else None, one.name) for one in utterances)
    drawn = [spread(names, _count(share, len(names))) for names in groups.values() if len(names) > 1]
    return _partition(utterances, set().union(*drawn))


def _count(share: float, size: int) -> int:
    return max(1, round(share * size))


def _partition(utterances: list[Utterance], names: set[str]) -> Split:
    return [one for one in utterances if one.name not in names], [one for one in utterances if one.name in names]
