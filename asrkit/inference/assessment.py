"""Judging readings with a bundle, and following a reader as the audio arrives."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, product

import numpy as np

from asrkit.audio.stream import Chunk, ChunkReader
from asrkit.features.extraction import normalised_frames, raw_features
from asrkit.features.frames import to_seconds
from asrkit.features.store import Entry
from asrkit.features.vad import LiveAudio
from asrkit.hmm.model import all_scores, silence_scores
from asrkit.inference.bundle import Bundle
from asrkit.lexicon.lexicon import SILENCE, Lexicon, Pronunciation
from asrkit.lexicon.spoken import Word, spoken_words
from asrkit.reading.assessor import LONGEST_FRAMES
from asrkit.reading.record import Passage, RunningRecord, running_record
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError, UsageError, listing
from asrkit.runtime.executor import one_blas_thread
from asrkit.runtime.progress import log
from asrkit.text.tags import is_tag

_MOST_WORDS = 5000  # The search tries every word in every frame.
_MOST_READINGS = 6
# These lengths are in frames.
_LOOKS_APART = 25
_CONTEXT = 100
_MODEL_CONTEXT = 20
_UNSETTLED = 6  # The latest frames lack their right context, and wait for the next look.
_CLOSING_PAUSE = 300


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
        mistakes = [self._distractors.entries.get(self._distractors.find(word.spelling) or "", []) for word in words]
        return Passage([word.spelling for word in words], [word.written.strip() for word in words], variants, mistakes)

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
        return running_record(self.assessor, passage, features, self._threshold)


@dataclass(frozen=True)
class ReadingPlace:
    """At `time`, the reader is at the `word` with the index `place`. After the last word there is none."""

    time: float
    place: int
    word: str | None


class LiveReading:
    """Made by `Recogniser.follow`. Results do not depend on how the audio is cut into chunks.

    The place comes from an incremental search. The record is made from the whole recording, as that of a file is.
    """

    def __init__(self, tutor: Tutor, passage: Passage, rate: int) -> None:
        self._passage = passage
        self._tutor = tutor
        self._model = tutor.assessor.model
        self._reader = ChunkReader(rate, self._model.front_end.rate)
        self._audio = LiveAudio(self._model.front_end.rate)
        self._search = tutor.assessor.search(passage.variants)
        self._now = 0
        self._last_sound = 0
        self._place = -1
        self._finished = False

    @property
    def done(self) -> bool:
        """Whether the reader has come to the end of the passage, and has been quiet for three seconds."""
        return self._place == len(self._passage.spellings) and self._now - self._last_sound >= _CLOSING_PAUSE

    @property
    def full(self) -> bool:
        """Whether five minutes have passed, after which audio is ignored."""
        return self._audio.frames >= LONGEST_FRAMES

    def feed(self, chunk: Chunk) -> list[ReadingPlace]:
        """Take an array, or bytes of mono 16-bit little-endian samples. Returns each new place that it shows."""
        if self._finished:
            raise UsageError("this reading has finished. Call `follow` again for another.")
        if self.full:
            return []
        self._audio.append(self._reader.read(chunk))
        if self.full:
            log.warning("a live reading lasts at most five minutes, so the record ends here")
        places = []
        while self._now + _LOOKS_APART <= min(self._audio.frames, LONGEST_FRAMES):
            with one_blas_thread():
                self._look()
            if self._search.place != self._place:
                self._place = self._search.place
                word = self._passage.spellings[self._place] if self._place < len(self._passage.spellings) else None
                places.append(ReadingPlace(to_seconds(self._now), self._place, word))
        return places

    def finish(self) -> RunningRecord:
        """End the stream, and judge the reading."""
        if not self._finished:
            self._audio.append(self._reader.rest())
        self._finished = True
        with one_blas_thread():
            return self._tutor.record(self._passage, self._features(0, min(self._audio.frames, LONGEST_FRAMES)))

    def _look(self) -> None:
        """Search a few more frames. The front end sees a fixed stretch before them, and rests when that is quiet."""
        settled = max(self._now - _UNSETTLED, 0)
        self._now += _LOOKS_APART
        first = max(settled - _CONTEXT, 0)
        if len(sounds := np.flatnonzero(self._audio.sounds(first, self._now))):
            self._last_sound = first + int(sounds[-1])
        scores = silence_scores(self._model, self._now - settled)
        if self._last_sound > settled - _LOOKS_APART and len(features := self._features(first, self._now)):
            scores = all_scores(self._model, features[-len(scores) - _MODEL_CONTEXT :])[-len(scores) :]
        self._search.advance(scores[:-_UNSETTLED])

    def _features(self, start: int, stop: int) -> FloatArray:
        front_end = self._model.front_end
        raw = raw_features(Entry("reading", "speaker", None), self._audio.samples(start, stop), front_end.extractor)
        return normalised_frames([raw], front_end)[0][:]
