"""What every corpus becomes: train, dev and test data directories, and whatever comes with them."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from asrkit.io.kaldi.datadir import Utterance
from asrkit.lexicon.lexicon import Lexicon

WORD_FOLDERS = "word-folders"  # The name of a corpus whose transcripts are labels, and need not be spellings

Sets = defaultdict[str | None, list[Utterance]]  # Under train, dev or test, or under None if nothing says which


@dataclass
class Corpus:
    """Sets that are None are taken from `train`. `dev_candidates` limits the speakers that dev may be drawn from.

    `other_transcripts` are written as the data directories dev-NAME and test-NAME, and `files` as they are.
    """

    name: str
    train: list[Utterance]
    test: list[Utterance] | None = None
    dev: list[Utterance] | None = None
    dev_candidates: set[str] | None = None
    lexicon: Lexicon | None = None
    files: dict[str, bytes] = field(default_factory=dict)
    other_transcripts: dict[str, dict[str, tuple[str, ...]]] = field(default_factory=dict)
    note: str = ""

    @property
    def utterances(self) -> list[Utterance]:
        return [*self.train, *(self.dev or ()), *(self.test or ())]


def speakers_of(utterances: Iterable[Utterance]) -> set[str]:
    return {utterance.speaker for utterance in utterances}


def ids_of(utterances: Iterable[Utterance]) -> set[str]:
    """The ids of the utterances and of their recordings."""
    return {name for utterance in utterances for name in (utterance.name, utterance.recording) if name}


def with_distinct_ids(utterances: list[Utterance], taken: set[str], label: str) -> list[Utterance]:
    """If any of the utterances' ids is taken, put `label` before them all. Their ids are then added to `taken`."""
    while not taken.isdisjoint(ids_of(utterances)):
        utterances = [_prefixed(utterance, f"{label}-") for utterance in utterances]
    taken |= ids_of(utterances)
    return utterances


def _prefixed(one: Utterance, prefix: str) -> Utterance:
    """A speaker that only stands in for the utterance is renamed with it."""
    name = prefix + one.name
    speaker = name if one.speaker == one.name else one.speaker
    return replace(one, name=name, speaker=speaker, recording=one.recording and prefix + one.recording)
