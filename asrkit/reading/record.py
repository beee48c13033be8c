"""Making a running record: a verdict on each word of a passage, what else was said, and the measures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
import scipy

from asrkit.features.frames import lasting, to_seconds
from asrkit.lexicon.lexicon import SILENCE, Pronunciation
from asrkit.reading.assessor import Assessor, Hearing
from asrkit.reading.miscues import Stretch
from asrkit.reading.verdicts import Extra, PhoneVerdict, RunningRecord, WordVerdict
from asrkit.runtime.arrays import FloatArray

NO_SPEECH = "No speech was heard, so there is no score. Check the microphone and the recording."
OTHER_TEXT = "This does not sound like a reading of the text, so there is no score. Check that the two belong together."
_DOUBTFUL_PHONE = 0.25
_SHORTEST_EXTRA = 15  # Frames
_SQUEEZED = 12  # A wrong word in so few frames was not said at all, and took them from its neighbours.
_LIKE_THE_WORD = 0.5  # The share of its phones that other speech must have to be a try at a word
_CLEARLY_BETTER = 0.3  # In the probability that a word was right
# A wrong word is called substituted if its rival leads by so much, and fits so well.
_CLEAR_LEAD = 2.0
_GOOD_FIT = -0.3
_LEAST_READ = 0.42  # The share of the speech that must be the passage's
_MOST_TALK = 300  # No more frames of talk before and after a reading count against it.
_TOO_SHORT_TO_TELL = 100
_ANCHOR_WORDS = 3
_TALK_COST = 60  # So that a word or two that were read badly are not taken for talk


class Passage(NamedTuple):
    """Each word as the text spells it, with the punctuation around it, and as it may be said."""

    spellings: list[str]
    written: list[str]
    variants: list[list[Pronunciation]]


def unscored(passage: Passage, message: str) -> RunningRecord:
    return RunningRecord(
        [_unsaid(passage, word, 0.0, "omitted") for word in range(len(passage.spellings))], [], message=message
    )


def _unsaid(passage: Passage, word: int, time: float, verdict: str) -> WordVerdict:
    wrong = verdict == "omitted"
    phones = tuple(PhoneVerdict(phone, time, time, 0.0, SILENCE, wrong) for phone in passage.variants[word][0])
    return WordVerdict(passage.spellings[word], time, time, 0.0, wrong, phones, verdict)


@dataclass(frozen=True)
class Marker:
    """Marks one reading as a teacher would: the last attempt at a word counts, and earlier ones are no errors.

    An attempt is wrong if that is more probable than `threshold`.
    """

    passage: Passage
    hearing: Hearing
    assessor: Assessor
    threshold: float

    @cached_property
    def _right(self) -> list[float]:
        """The probability that each attempt was right."""
        return scipy.special.expit(-self.assessor.log_odds(self.hearing.phones)[:, -1]).tolist()

    @cached_property
    def _last(self) -> dict[int, int]:
        """The number of the last attempt at each word that has one."""
        return {attempt.word: number for number, attempt in enumerate(self.hearing.attempts)}

    def _is_wrong(self, number: int) -> bool:
        return 1 - self._right[number] > self.threshold

    def frames_read(self) -> slice | None:
        """The reading without any talk before and after it, or None if the speech is not of this passage.

        Any speech fits some words if the search jumps about. So a stretch gains only as a right word that follows in
        order, and all speech costs. The reading has every run of a few such words, and what pays its way around them.
        """
        stretches = self.hearing.stretches
        attempts = np.flatnonzero([stretch.advances for stretch in stretches])
        right = np.zeros(len(stretches))
        right[attempts] = (np.diff([stretches[index].word for index in attempts], prepend=-1) == 1) * self._right
        lengths = np.array([_frames_of([stretch]) for stretch in stretches])
        gains = lengths * (right - _LEAST_READ)
        first, stop = 0, len(stretches)
        if len(anchors := attempts[lasting(right[attempts] > 0.5, _ANCHOR_WORDS)]):
            first = _talk_before(gains[: max(anchors[0] - 1, 0)])
            stop -= _talk_before(gains[: anchors[-1] : -1])
        around = min(lengths.sum() - lengths[first:stop].sum(), _MOST_TALK)
        if gains[first:stop].sum() < _LEAST_READ * (around - _TOO_SHORT_TO_TELL):
            return None
        return slice(stretches[first].frames.start, stretches[stop - 1].frames.stop)

    def record(self) -> RunningRecord:
        attempts = self.hearing.attempts
        stop = max(self._last) + 1
        words: list[WordVerdict] = []
        for word in range(len(self.passage.spellings)):
            if word in self._last:
                words.append(self._verdict(self._last[word]))
            else:
                time = words[-1].end if words else to_seconds(attempts[0].frames.start)
                words.append(_unsaid(self.passage, word, time, "omitted" if word < stop else "unread"))
        correct = sum(word.verdict == "correct" for word in words)
        seconds = to_seconds(attempts[-1].frames.stop - attempts[0].frames.start)
        record = RunningRecord(
            words, self._extras(), round(60 * correct / seconds, 1), round(correct / stop, 3), seconds
        )
        return replace(record, **self.assessor.grades(self.hearing, self.passage.written))

    def _verdict(self, number: int) -> WordVerdict:
        attempt = self.hearing.attempts[number]
        if self._is_wrong(number) and _frames_of([attempt]) <= _SQUEEZED:
            unsaid = _unsaid(self.passage, attempt.word, to_seconds(attempt.frames.start), "omitted")
            return replace(unsaid, score=round(self._right[number], 3))
        segments, measures, likeliest = self.hearing.phones
        names = self.assessor.model.trans_model.phones
        wrong = self._is_wrong(number)
        own = np.flatnonzero(segments.words == number)
        confidences = np.exp(measures[own, 0])
        # A wrong word's worst phone is blamed, with any other that is doubtful.
        limit = max(confidences.min(), _DOUBTFUL_PHONE)
        phones = tuple(
            PhoneVerdict(
                phone=names[segments.phones[segment]],
                start=to_seconds(int(segments.bounds[segment])),
                end=to_seconds(int(segments.bounds[segment + 1])),
                score=round(float(confidence), 3),
                heard=names[likeliest[segment]],
                blamed=wrong and bool(confidence <= limit),
            )
            for segment, confidence in zip(own, confidences)
        )
        rival = self.hearing.rivals[number]
        heard = rival.word if wrong and rival.lead > _CLEAR_LEAD and rival.fit > _GOOD_FIT else None
        verdict = "substituted" if heard else "mispronounced" if wrong else "correct"
        spelling = self.passage.spellings[attempt.word]
        score = round(self._right[number], 3)
        return WordVerdict(spelling, phones[0].start, phones[-1].end, score, wrong, phones, verdict, heard)

    def _extras(self) -> list[Extra]:
        """One for each run of speech between the attempts that count. Talk before and after the reading is none."""
        attempts = self.hearing.attempts
        counted = [attempts[number].frames.start for number in self._last.values()]
        extras = []
        for counts, group in groupby(self.hearing.stretches, lambda stretch: stretch.frames.start in counted):
            run = list(group)
            if counts or run[0].frames.start >= attempts[-1].frames.stop:
                continue
            if run[0].frames.start < attempts[0].frames.start:
                run = [one for one in run if one.matches or one.advances or self._sounds_like_its_word(one)]
            if _frames_of(run) >= _SHORTEST_EXTRA:
                start, end = to_seconds(run[0].frames.start), to_seconds(run[-1].frames.stop)
                extras.append(Extra(self._kind(run), min(stretch.word for stretch in run), start, end))
        return extras

    def _kind(self, run: Sequence[Stretch]) -> str:
        def is_corrected(stretch: Stretch) -> bool:
            last = self._last.get(stretch.word)
            if last is None or self._is_wrong(last):
                return False
            if not stretch.advances:
                return not stretch.matches and self._sounds_like_its_word(stretch)
            number = self.hearing.attempts.index(stretch)
            return self._is_wrong(number) and self._right[last] > self._right[number] + _CLEARLY_BETTER

        if any(map(is_corrected, run)):
            return "self-correction"
        return "repetition" if any(stretch.matches or stretch.advances for stretch in run) else "insertion"

    def _sounds_like_its_word(self, stretch: Stretch) -> bool:
        variants = self.passage.variants[stretch.word]
        return self.assessor.rivals.likeness(self.hearing.scores[stretch.frames], variants) >= _LIKE_THE_WORD


def _talk_before(gains: FloatArray) -> int:
    """How many of the first stretches are better left out."""
    totals = np.append(-_TALK_COST, np.cumsum(gains))
    return int(totals.argmin())


def _frames_of(stretches: Sequence[Stretch]) -> int:
    return sum(stretch.frames.stop - stretch.frames.start for stretch in stretches)
