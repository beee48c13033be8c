"""Drawing the dev and test sets that a corpus lacks, by speaker wherever there are enough."""

import os
from collections import Counter
from collections.abc import Iterable

from asrkit.corpora.corpus import WORD_FOLDERS, Corpus, ids_of, speakers_of, with_distinct_ids
from asrkit.corpora.options import PrepareOptions
from asrkit.formats.datadir import Utterance
from asrkit.runtime.errors import UsageError
from asrkit.runtime.progress import log

FEWEST_SPEAKERS = 3  # Holding one out must leave two to train on.

Split = tuple[list[Utterance], list[Utterance]]  # Those kept, and those held out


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
        candidates = speakers_of(full) - speakers_of(corpus.dev or ())
        full, test = hold_out(full, options.test_share, candidates, by_word)
    if options.max_speakers:
        kept = spread(speakers_of(full), options.max_speakers)
        full = [utterance for utterance in full if utterance.speaker in kept]
    train, dev = full, corpus.dev
    if not dev:
        candidates = corpus.dev_candidates or speakers_of(full) - speakers_of(test)
        train, dev = hold_out(full, options.dev_share, candidates, by_word)
    if options.fold:
        train, test = _fold_of(train, options.fold)
        held_out = {utterance.name for utterance in test}
        full = [utterance for utterance in full if utterance.name not in held_out]
    return {"train": train, "dev": dev, "full": full, "test": test}


def _fold_of(train: list[Utterance], fold: tuple[int, ...]) -> Split:
    """Every Nth speaker from the Kth on, or every Nth utterance if there are fewer speakers than that."""
    if len(fold) != 2 or fold[1] < max(fold[0], 2):
        raise UsageError("fold is not K,N with N at least 2 and at least K. Give one such as 1,3.")
    number, count = fold
    speakers = sorted(speakers_of(train))
    if len(speakers) < count:
        return _partition(train, [index % count == number - 1 for index in range(len(train))])
    chosen = set(speakers[number - 1 :: count])
    return _partition(train, [utterance.speaker in chosen for utterance in train])


def hold_out(utterances: list[Utterance], share: float, candidates: set[str], by_word: bool) -> Split:
    """Split off a share of the speakers, drawn from `candidates` if any are there; or else of the utterances.

    With `by_word`, every word stays among those kept, and where utterances are drawn each word gives its share.
    """
    speakers = speakers_of(utterances)
    if len(speakers) >= FEWEST_SPEAKERS and not (by_word and len(speakers) == len(utterances)):
        kept, held = _by_speaker(utterances, share, speakers & candidates or speakers)
        if not by_word or {one.words for one in held} <= {one.words for one in kept}:
            return kept, held
    groups: dict[object, list[str]] = {}
    for utterance in utterances:
        groups.setdefault(utterance.words if by_word else None, []).append(utterance.name)
    chosen: set[str] = set()
    for names in groups.values():
        if len(names) > 1:
            chosen |= spread(names, _count(share, len(names)))
    return _partition(utterances, [utterance.name in chosen for utterance in utterances])


def _by_speaker(utterances: list[Utterance], share: float, pool: set[str]) -> Split:
    count = _count(share, len(pool))
    sizes = Counter(utterance.speaker for utterance in utterances)
    chosen = spread(pool, count)
    if 2 * sum(sizes[speaker] for speaker in chosen) > len(utterances):  # Most of the speech is for training.
        chosen = set(sorted(pool, key=lambda speaker: (sizes[speaker], speaker))[:count])
    return _partition(utterances, [utterance.speaker in chosen for utterance in utterances])


def _count(share: float, size: int) -> int:
    return max(1, round(share * size))


def _partition(utterances: list[Utterance], is_held: list[bool]) -> Split:
    kept = [utterance for utterance, held in zip(utterances, is_held) if not held]
    held = [utterance for utterance, held in zip(utterances, is_held) if held]
    return kept, held
