"""Making a running record: a verdict on each word of a passage, what else was said, and the measures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
import scipy
from rapidfuzz.distance import Levenshtein

from asrkit.features.frames import to_seconds
from asrkit.lexicon.lexicon import SILENCE, Lexicon
from asrkit.reading.assessor import Assessor, Hearing
from asrkit.reading.miscues import Stretch
from asrkit.reading.rivals import Rivals, phones_heard
from asrkit.reading.verdicts import Extra, PhoneVerdict, RunningRecord, WordVerdict

NO_SPEECH = "No speech was heard, so there is no score. Check the microphone and the recording."
OTHER_TEXT = "This does not sound like a reading of the text, so there is no score. Check that the two belong together."
_DOUBTFUL_PHONE = 0.25
_SHORTEST_EXTRA = 12  # Frames
_LIKE_THE_WORD = 0.5  # The share of its phones that other speech must have to be a try at a word
_CLEARLY_BETTER = 0.3  # In the probability that a word was right
_LEAST_MATCHED = 0.25


class Passage(NamedTuple):
    """Each word as the `lexicon` has it, as the text spells it, and with the punctuation around it."""

    words: list[str]
    spellings: list[str]
    written: list[str]
    lexicon: Lexicon


def unscored(passage: Passage, message: str) -> RunningRecord:
    return RunningRecord(
        [_unsaid(passage, word, 0.0, "omitted") for word in range(len(passage.words))], [], message=message
    )


def _unsaid(passage: Passage, word: int, time: float, verdict: str) -> WordVerdict:
    wrong = verdict == "omitted"
    sounds = passage.lexicon.entries[passage.words[word]][0]
    phones = tuple(PhoneVerdict(phone, time, time, 0.0, SILENCE, wrong) for phone in sounds)
    return WordVerdict(passage.spellings[word], time, time, 0.0, wrong, phones, verdict)


@dataclass(frozen=True)
class Marker:
    """Marks one reading as a teacher would: the last attempt at a word counts, and earlier ones are no errors.

    An attempt is wrong if that is more probable than `threshold`.
    """

    passage: Passage
    hearing: Hearing
    assessor: Assessor
    rivals: Rivals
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

    def record(self) -> RunningRecord:
        attempts = self.hearing.attempts
        if not self._is_of_the_passage():
            return unscored(self.passage, OTHER_TEXT)
        stop = max(self._last) + 1
        words: list[WordVerdict] = []
        for word in range(len(self.passage.words)):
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

    def _is_of_the_passage(self) -> bool:
        matched = _frames_of([attempt for attempt in self.hearing.attempts if attempt.matches])
        return matched >= _LEAST_MATCHED * _frames_of(self.hearing.stretches)

    def _verdict(self, number: int) -> WordVerdict:
        attempt = self.hearing.attempts[number]
        segments, measures, likeliest = self.hearing.phones
        names = self.assessor.model.trans_model.phones
        wrong = self._is_wrong(number)
        own = np.flatnonzero(segments.words == number)
        confidences = np.exp(measures[own]).mean(axis=1).clip(0, 1)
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
        expected = self.passage.lexicon.entries[self.passage.words[attempt.word]]
        heard = self.rivals.heard(self.hearing.scores[attempt.frames], expected) if wrong else None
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
        heard = phones_heard(self.hearing.scores[stretch.frames], self.assessor.model)
        variants = self.passage.lexicon.entries[self.passage.words[stretch.word]]
        return any(Levenshtein.normalized_similarity(heard, phones) >= _LIKE_THE_WORD for phones in variants)


def _frames_of(stretches: Sequence[Stretch]) -> int:
    return sum(stretch.frames.stop - stretch.frames.start for stretch in stretches)
