"""Judging readings with a bundle."""

from collections.abc import Sequence
from itertools import islice, product
from pathlib import Path

from asrkit.hmm.model import silence_scores
from asrkit.inference.bundle import Bundle
from asrkit.io.text import read_text
from asrkit.lexicon.lexicon import SILENCE, Lexicon, Pronunciation
from asrkit.lexicon.spoken import Word, spoken_words
from asrkit.reading.record import NO_SPEECH, OTHER_TEXT, Marker, Passage, unscored
from asrkit.reading.verdicts import RunningRecord
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError, listing
from asrkit.text.tags import is_tag

_MOST_WORDS = 5000  # The search tries every word in every frame.
_MOST_READINGS = 6


class Tutor:
    """Judges readings of the `texts`. A word is wrong when that is more probable than `threshold`.

    `distractors` has known mispronunciations, which compete with the lexicon's.
    """

    def __init__(
        self, bundle: Bundle, texts: Sequence[Sequence[str]], threshold: float, distractors: Lexicon | None = None
    ) -> None:
        self.assessor = bundle.assessor
        self._known = bundle.lexicon
        self._lexicon = bundle.proposing_lexicon_for(texts)
        self._threshold = threshold
        self._distractors = distractors or Lexicon({})
        self.assessor.model.trans_model.require(self._distractors)

    def passage(self, text: Sequence[str]) -> Passage:
        entries = self._lexicon.entries
        if len(text) > _MOST_WORDS:
            raise InputError(f"the text has over {_MOST_WORDS} words. Give only the pages that were to be read.")
        words: list[Word] = []
        tags = ""
        for word in spoken_words(" ".join(text), self._lexicon, self._known.entries):
            if word.spelling in entries or not is_tag(word.spelling):
                words.append(word._replace(written=tags + word.written))
                tags = ""
            elif words:  # A tag is shown beside a word, but is not read.
                words[-1] = words[-1]._replace(written=words[-1].written + word.written)
            else:
                tags += word.written
        if not words:
            raise InputError("the text has no words. Give the words that should have been read.")
        variants = [self._variants(word) for word in words]
        if unknown := listing(dict.fromkeys(word.spelling for word, own in zip(words, variants) if not own)):
            raise InputError(
                f"{self._lexicon.source}: has no pronunciation of {unknown}. Add each with --lexicon FILE."
            )
        return Passage([word.spelling for word in words], [word.written.strip() for word in words], variants)

    def _variants(self, word: Word) -> list[Pronunciation]:
        """The ways to say a word. One that is said as several, such as a number, may have a pause at each joint."""
        entries = self._lexicon.entries
        variants = []
        for readings in islice(product(*word.parts), _MOST_READINGS):
            sounds = [entries.get(entry, []) for reading in readings for entry in reading]
            for said in islice(product(*sounds), _MOST_READINGS):
                variants += [sum(said, ()), sum(((SILENCE, *phones) for phones in said), ())[1:]]
        return list(dict.fromkeys(filter(None, variants)))

    def record(self, passage: Passage, features: FloatArray) -> RunningRecord:
        """`features` are normalised, and there are none for silence."""
        if not len(features):
            return unscored(passage, NO_SPEECH)
        known = self._distractors
        mistakes = [known.entries.get(known.find(spelling) or "", []) for spelling in passage.spellings]

        def mark(scores: FloatArray) -> Marker | None:
            hearing = self.assessor.hear(features, scores, passage.variants, mistakes)
            return Marker(passage, hearing, self.assessor, self._threshold) if hearing else None

        scores = self.assessor.scores(features)
        marker = mark(scores)
        read = marker and marker.frames_read()
        if marker and read and any(not read.start <= one.frames.start < read.stop for one in marker.hearing.attempts):
            without_talk = silence_scores(self.assessor.model, len(scores))
            without_talk[read] = scores[read]
            marker = mark(without_talk)
        return marker.record() if marker and read else unscored(passage, OTHER_TEXT)


def read_passage(path: Path) -> tuple[str, ...]:
    if not (text := tuple(read_text(path).split())):
        raise InputError(f"{path}: has no words. Give the text that is to be read.")
    return text
