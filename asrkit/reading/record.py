"""Making a running record: a verdict on each word of a passage, what else was said, and the measures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
import scipy

from asrkit.features.frames import lasting, to_seconds
from asrkit.hmm.model import silence_scores
from asrkit.lexicon.lexicon import SILENCE
from asrkit.reading.assessor import Assessor, Hearing
from asrkit.reading.miscues import Stretch, Variants
from asrkit.reading.words import GRADES
from asrkit.runtime.arrays import FloatArray

_NO_SPEECH = "No speech was heard, so there is no score. Check the microphone and the recording."
_OTHER_TEXT = "This does not sound like a reading of the text, so there is no score. Check that they belong together."
_DOUBTFUL_PHONE = 0.25
_SHORTEST_EXTRA = 15  # Frames
_SQUEEZED = 12  # A wrong word in so few frames, if they fit no other, was not said, and took them from its neighbours.
_LIKE_THE_WORD = 0.5  # The share of its phones that other speech must have to be a try at a word
_CLEARLY_BETTER = 0.3  # In the probability that a word was right
# A wrong word is called substituted if its rival leads by so much, and fits so well.
_CLEAR_LEAD = 2.0
_GOOD_FIT = -0.3
_LEAST_READ = 0.38  # The share of the speech that must be the passage's
_MOST_TALK = 300  # No more frames of talk before and after a reading count against it.
_TOO_SHORT_TO_TELL = 130
_ANCHOR_WORDS = 3
_TALK_COST = 60  # So that a word or two that were read badly are not taken for talk


@dataclass(frozen=True)
class PhoneVerdict:
    """`score` is the confidence, from 0 to 1, that the phone was said. `heard` is the likeliest phone in its place."""

    phone: str
    start: float
    end: float
    score: float
    heard: str
    blamed: bool


@dataclass(frozen=True)
class WordVerdict:
    """`score` is the probability that raters would pass the word. Times are seconds.

    The `verdict` is correct, mispronounced, substituted (by the word `heard`), omitted or unread. The middle three are
    `wrong`, as an attempt is if its `miscue_probability` is over the threshold. An unsaid word ends when it starts.
    """

    word: str
    start: float
    end: float
    score: float
    wrong: bool
    phones: tuple[PhoneVerdict, ...]
    verdict: str = "correct"
    heard: str | None = None
    miscue_probability: float | None = None


@dataclass(frozen=True)
class Extra:
    """An insertion, a repetition or a self-correction, which comes `before` the word with that index."""

    kind: str
    before: int
    start: float
    end: float


@dataclass(frozen=True)
class RunningRecord:
    """`wcpm` is words correct a minute, over the `seconds` from the first word read to the last.

    `share_correct` is of the words up to where the reader stopped. The last four scores need an assessor that learned
    them. With a `message`, the recording is no reading of the text, and nothing is measured.
    """

    words: list[WordVerdict]
    extras: list[Extra]
    wcpm: float | None = None
    share_correct: float | None = None
    seconds: float | None = None
    accuracy: float | None = None
    fluency: float | None = None
    completeness: float | None = None
    total: float | None = None
    message: str | None = None


class Passage(NamedTuple):
    """Each word as the text spells it, with the punctuation around it, and as it may be said, rightly and wrongly."""

    spellings: list[str]
    written: list[str]
    variants: Variants
    distractors: Variants

    def unsaid(self, word: int, time: float, verdict: str) -> WordVerdict:
        wrong = verdict == "omitted"
        phones = tuple(PhoneVerdict(phone, time, time, 0.0, SILENCE, wrong) for phone in self.variants[word][0])
        return WordVerdict(self.spellings[word], time, time, 0.0, wrong, phones, verdict)


def running_record(assessor: Assessor, passage: Passage, features: FloatArray, threshold: float) -> RunningRecord:
    """`features` are normalised, and there are none for silence. A word is wrong above the probability `threshold`."""

    def mark(scores: FloatArray) -> _Marker | None:
        hearing = assessor.hear(features, scores, passage.variants, passage.distractors)
        return _Marker(assessor, passage, threshold, scores, hearing) if hearing else None

    marker = mark(assessor.scores(features)) if len(features) else None
    read = marker and marker.frames_read()
    if marker and read and any(not read.start <= one.frames.start < read.stop for one in marker.attempts):
        without_talk = silence_scores(assessor.model, len(features))
        without_talk[read] = marker.scores[read]
        marker = mark(without_talk)
    if marker and read:
        return marker.record(features)
    words = [passage.unsaid(word, 0.0, "omitted") for word in range(len(passage.spellings))]
    return RunningRecord(words, [], message=_OTHER_TEXT if len(features) else _NO_SPEECH)


class _Marker:
    """Marks one reading as a teacher would: the last attempt at a word counts, and earlier ones are no errors."""

    def __init__(self, assessor: Assessor, passage: Passage, threshold: float, scores: FloatArray, hearing: Hearing):
        self.assessor = assessor
        self.passage = passage
        self.scores = scores
        self.stretches, self.attempts, self.rivals, self.phones = hearing
        self._log_odds = assessor.log_odds(hearing)
        self._score, self._right = scipy.special.expit(-self._log_odds[:, -2:]).T.tolist()
        self._wrong = [1 - right > threshold for right in self._right]
        self._last = {attempt.word: number for number, attempt in enumerate(self.attempts)}

    def frames_read(self) -> slice | None:
        """The reading without any talk before and after it, or None if the speech is not of this passage.

        Any speech fits some words if the search jumps about. So a stretch gains only as a right word that follows in
        order, and all speech costs. The reading has every run of a few such words, and what pays its way around them.
        """
        stretches = self.stretches
        attempts = np.flatnonzero([stretch.advances for stretch in stretches])
        right = np.zeros(len(stretches))
        right[attempts] = (np.diff([stretches[index].word for index in attempts], prepend=-1) == 1) * self._right
        lengths = np.array([stretch.length for stretch in stretches])
        gains = lengths * (right - _LEAST_READ)
        first, stop = 0, len(stretches)
        if len(anchors := attempts[lasting(right[attempts] > 0.5, _ANCHOR_WORDS)]):
            first = _talk_before(gains[: max(anchors[0] - 1, 0)])
            stop -= _talk_before(gains[: anchors[-1] : -1])
        around = min(lengths.sum() - lengths[first:stop].sum(), _MOST_TALK)
        if gains[first:stop].sum() < _LEAST_READ * (around - _TOO_SHORT_TO_TELL):
            return None
        return slice(stretches[first].frames.start, stretches[stop - 1].frames.stop)

    def record(self, features: FloatArray) -> RunningRecord:
        stop = max(self._last) + 1
        start, end = self.phones.starts[0].item(), (self.phones.starts + self.phones.lengths)[-1].item()
        words: list[WordVerdict] = []
        for word in range(len(self.passage.spellings)):
            time = words[-1].end if words else to_seconds(start)
            unsaid = self.passage.unsaid(word, time, "omitted" if word < stop else "unread")
            words.append(self._verdict(self._last[word], unsaid) if word in self._last else unsaid)
        correct = sum(word.verdict == "correct" for word in words)
        seconds = to_seconds(end - start)
        grades = []
        if grader := self.assessor.grader:
            written = [self.passage.written[attempt.word] for attempt in self.attempts]
            ratings = grader.grade(self.phones, self._log_odds[:, -2], features, written)
            ratings[GRADES.index("completeness")] *= len(self._last) / len(words)
            grades = ratings.round(2).tolist()
        wcpm = round(60 * correct / seconds, 1)
        return RunningRecord(words, self._extras(), wcpm, round(correct / stop, 3), seconds, *grades)

    def _verdict(self, number: int, unsaid: WordVerdict) -> WordVerdict:
        wrong = self._wrong[number]
        score, miscue = round(self._score[number], 3), round(1 - self._right[number], 3)
        ids, _, starts, lengths, measures, likeliest = (column[self.phones.words == number] for column in self.phones)
        rival = self.rivals[number]
        heard = rival.word if wrong and rival.lead > _CLEAR_LEAD and rival.fit > _GOOD_FIT else None
        if wrong and not heard and self.attempts[number].length <= _SQUEEZED:
            return replace(unsaid, score=score, miscue_probability=miscue)
        names = self.assessor.model.trans_model.phones
        times = [(to_seconds(int(start)), to_seconds(int(stop))) for start, stop in zip(starts, starts + lengths)]
        confidences = np.exp(measures[:, 0]).tolist()
        limit = max(min(confidences), _DOUBTFUL_PHONE)  # A wrong word's worst phone is blamed, and any doubtful one.
        phones = tuple(
            PhoneVerdict(names[phone], *span, round(confidence, 3), names[other], wrong and confidence <= limit)
            for phone, span, confidence, other in zip(ids, times, confidences, likeliest)
        )
        verdict = "substituted" if heard else "mispronounced" if wrong else "correct"
        return WordVerdict(unsaid.word, phones[0].start, phones[-1].end, score, wrong, phones, verdict, heard, miscue)

    def _extras(self) -> list[Extra]:
        """One for each run of speech between the attempts that count. Talk before and after the reading is none."""
        attempts = self.attempts
        counted = [attempts[number].frames.start for number in self._last.values()]
        extras = []
        for counts, group in groupby(self.stretches, lambda stretch: stretch.frames.start in counted):
            run = list(group)
            if counts or run[0].frames.start >= attempts[-1].frames.stop:
                continue
            if run[0].frames.start < attempts[0].frames.start:
                run = [one for one in run if one.matches or one.advances or self._sounds_like_its_word(one)]
            if sum(stretch.length for stretch in run) >= _SHORTEST_EXTRA:
                start, end = to_seconds(run[0].frames.start), to_seconds(run[-1].frames.stop)
                extras.append(Extra(self._kind(run), min(stretch.word for stretch in run), start, end))
        return extras

    def _kind(self, run: Sequence[Stretch]) -> str:
        run = [one if one.matches or one.advances else one._replace(matches=self._is_repeated(one)) for one in run]

        def is_corrected(stretch: Stretch) -> bool:
            last = self._last.get(stretch.word)
            if last is None or self._wrong[last]:
                return False
            if not stretch.advances:
                return not stretch.matches and self._sounds_like_its_word(stretch)
            number = self.attempts.index(stretch)
            return self._wrong[number] and self._right[last] > self._right[number] + _CLEARLY_BETTER

        if any(map(is_corrected, run)):
            return "self-correction"
        return "repetition" if any(stretch.matches or stretch.advances for stretch in run) else "insertion"

    def _is_repeated(self, stretch: Stretch) -> bool:
        """Whether other speech is the word before it, or the start of the next. The search is slow to believe that."""
        before, after = [[], *self.passage.variants, []][stretch.word : stretch.word + 2]
        starts = [phones[:end] for phones in after for end in range(1, len(phones) + 1)]
        scores = self.assessor.model.natural_scale * self.scores[stretch.frames]
        return self.assessor.rivals.fit(scores, starts + before) > _GOOD_FIT

    def _sounds_like_its_word(self, stretch: Stretch) -> bool:
        variants = self.passage.variants[stretch.word]
        return self.assessor.rivals.likeness(self.scores[stretch.frames], variants) >= _LIKE_THE_WORD


def _talk_before(gains: FloatArray) -> int:
    """How many of the first stretches are better left out."""
    return int(np.append(-_TALK_COST, np.cumsum(gains)).argmin())
