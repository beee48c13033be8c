"""Judging readings with a bundle."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from asrkit.inference.bundle import Bundle
from asrkit.io.text import read_text
from asrkit.lexicon.lexicon import Lexicon
from asrkit.reading.record import NO_SPEECH, OTHER_TEXT, Marker, Passage, unscored
from asrkit.reading.rivals import Rivals
from asrkit.reading.verdicts import RunningRecord, WordVerdict
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError, listing
from asrkit.text.tags import is_tag

_MOST_WORDS = 5000  # The search tries every word in every frame.


class Tutor:
    """Judges readings of the `texts`. A word is wrong when that is more probable than `threshold`.

    `distractors` has known mispronunciations, which compete with the lexicon's.
    """

    def __init__(
        self, bundle: Bundle, texts: Sequence[Sequence[str]], threshold: float, distractors: Lexicon | None = None
    ) -> None:
        self.assessor = bundle.assessor
        self._lexicon = lexicon = bundle.proposing_lexicon_for(texts)
        self._rivals = Rivals(bundle.lexicon, bundle.stored_lang.grammar, self.assessor.model)
        self._threshold = threshold
        self._distractors = None
        if distractors:
            self.assessor.model.trans_model.require(distractors)
            self._distractors = Lexicon({lexicon.find(word) or word: v for word, v in distractors.entries.items()})

    def passage(self, text: Sequence[str]) -> Passage:
        lexicon = self._lexicon
        matches = [match for match in lexicon.match(text) if match.word in lexicon.entries or not is_tag(match.word)]
        words = [match.word for match in matches]
        if not words:
            raise InputError("the text has no words. Give the words that should have been read.")
        if len(words) > _MOST_WORDS:
            raise InputError(f"the text has over {_MOST_WORDS} words. Give only the pages that were to be read.")
        if unknown := listing(word for word in dict.fromkeys(words) if word not in lexicon.entries):
            raise InputError(f"{lexicon.source}: has no pronunciation of {unknown}. Add each with --lexicon FILE.")
        spellings = [match.spelling for match in matches]
        return Passage(words, spellings, _with_punctuation(spellings, " ".join(text)), lexicon)

    def record(self, passage: Passage, features: FloatArray) -> RunningRecord:
        """`features` are normalised, and there are none for silence."""
        if not len(features):
            return unscored(passage, NO_SPEECH)
        hearing = self.assessor.hear(features, passage.words, passage.lexicon, self._distractors)
        if not hearing:
            return unscored(passage, OTHER_TEXT)
        return Marker(passage, hearing, self.assessor, self._rivals, self._threshold).record()


def _with_punctuation(spellings: list[str], text: str) -> list[str]:
    """The text cut before each of its words, and before any quotation mark or bracket that opens on the word."""
    starts = []
    end = 0
    for spelling in spellings:
        start = text.find(spelling, end)
        if start < 0:
            return spellings
        opening = re.search(r"\s\S*$", text[end:start])
        starts.append(end + opening.start() if opening else start)
        end = start + len(spelling)
    return [text[start:stop].strip() for start, stop in pairwise([0, *starts[1:], len(text)])]


def read_passage(path: Path) -> tuple[str, ...]:
    if not (text := tuple(read_text(path).split())):
        raise InputError(f"{path}: has no words. Give the text that is to be read.")
    return text


def assess_words(
    bundle: Bundle, lexicon: Lexicon, text: Sequence[str], features: FloatArray, threshold: float
) -> list[WordVerdict]:
    tutor = Tutor(bundle, [text], threshold)
    return tutor.record(tutor.passage(text), features).words
