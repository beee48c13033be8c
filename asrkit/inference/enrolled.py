"""Commands that are known from a few takes: templates of an encoder's frames, matched by dynamic time warping (DTW)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from asrkit.features.encoder import Encoder
from asrkit.features.extraction import RawFeatures
from asrkit.features.extractor import Extractor
from asrkit.features.frames import blank, runs_of, samples_per_frame, to_seconds, widened
from asrkit.features.frontend import FrontEnd
from asrkit.features.mfcc import CEPSTRA, mfcc
from asrkit.features.vad import band_powers, detect_speech, sounding
from asrkit.inference.options import DEFAULT_THRESHOLD, RejectOptions
from asrkit.inference.transcript import Sentence, Transcript
from asrkit.io.labels.intervals import Interval
from asrkit.lexicon.pieces import LINK, unlink_intervals
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.errors import UsageError, suggestion
from asrkit.runtime.jit import jit
from asrkit.runtime.stored import Stored
from asrkit.text.characters import fold

_THRESHOLD = 0.47  # On the scale of `Enrolled.best`
_LOG_ODDS_PER_SCORE = 8.0
_LOG_ODDS_AT_THRESHOLD = math.log(DEFAULT_THRESHOLD / (1 - DEFAULT_THRESHOLD))
_MFCCS = 2 * CEPSTRA
_MFCC_WEIGHT = 0.3
# All lengths are in frames.
LONGEST_PHRASE = 800
_PAUSE = 30
_EDGE = 3
_PADDING = 24
_STEP = 2  # Encoders' own frames are at least this far apart.
_LEVEL = 0.1
_FAINT_DB = 12
_NEUTRAL = 0.55
_SKIPPED_WEIGHT = 0.25
_RIVALS = 4
_RIVALS_WEIGHT = 0.5


def phrases_in(samples: FloatArray, rate: int) -> list[slice]:
    """The frames of each sound that pauses set apart. A clip that is cut too closely to have a background is one."""
    powers = band_powers(samples, rate)
    sounds = sounding(powers)
    if not sounds.any():
        sounds = detect_speech(powers)
    for gap in runs_of(~sounds):
        sounds[gap] = gap.start > 0 and gap.stop < len(sounds) and gap.stop - gap.start < _PAUSE
    return runs_of(widened(sounds, _EDGE, _EDGE))


@dataclass
class Isolated(Extractor):
    """An encoder's frames depend on all that it hears. So it hears each phrase alone, at one level, between silences.

    MFCCs follow its columns, and keep the detail of a voice that it passes over. The frames outside phrases are zero.
    """

    name: ClassVar[str] = "isolated"
    encoder: Extractor

    def __post_init__(self) -> None:
        self.rate = self.encoder.rate
        self.dimensions = self.encoder.dimensions + _MFCCS

    def extract(self, samples: FloatArray, seed: int = 0) -> FloatArray:
        hop = samples_per_frame(self.rate)
        frames = np.zeros((len(samples) // hop, self.dimensions), np.float32)
        for phrase in phrases_in(samples, self.rate):
            if phrase.stop - phrase.start <= LONGEST_PHRASE:
                frames[phrase] = self.of_phrase(samples[phrase.start * hop : phrase.stop * hop])
        return frames

    def of_phrase(self, samples: FloatArray) -> FloatArray:
        levelled = samples * (_LEVEL / samples.std())
        encoded = self.encoder.extract(np.pad(levelled, _PADDING * samples_per_frame(self.rate)))
        return np.hstack([encoded[_PADDING:-_PADDING], mfcc(levelled, self.rate)[:, :_MFCCS]])

    @classmethod
    def load(cls, folder: Folder, stored: dict[str, Any]) -> Self:
        return cls(Encoder.load(folder, stored))


@dataclass(frozen=True)
class Enrolled(Stored):
    """Command c has the template `templates[offsets[c] : offsets[c + 1]]`, whose rows are of unit length.

    After the commands' templates come those of the same takes played backwards, so that even one command has rivals.
    `own` and `other` are the usual scores of a take for its own command, and for the best of the others.
    `moments` [2, D] has the mean and deviation of the takes' frames.
    """

    front_end: FrontEnd
    moments: FloatArray
    commands: list[str]
    templates: FloatArray
    offsets: IntArray
    own: float = 1.0
    other: float = 0.0

    def similarities(self, rows: FloatArray, loud: tuple[int, int]) -> FloatArray:
        """[templates]: of a phrase's `unit_rows` and `loud_rows`."""
        cosines = rows @ self.templates.T
        return np.array([warp(part, *loud)[0] for part in np.split(cosines, self.offsets[1:-1], axis=1)])

    def best(self, frames: FloatArray, powers: FloatArray) -> tuple[str, float]:
        """The nearest command to a phrase, and its score on a scale where `other` is 0 and `own` 1."""
        similarities = self.similarities(unit_rows(frames, self.moments), loud_rows(powers))
        command = int(similarities[: len(self.commands)].argmax())
        score = contrast(similarities[command], np.delete(similarities, command))
        return self.commands[command], (score - self.other) / (self.own - self.other)

    def usual_frames(self, command: str) -> int:
        return _STEP * int(np.diff(self.offsets)[self.commands.index(command)])


class EnrolledTranscriber:
    """As `Transcriber`. Each phrase that pauses set apart is one of the commands, or is rejected."""

    adapters = ()
    history = ()
    language = None

    def __init__(self, enrolled: Enrolled, rejection: RejectOptions) -> None:
        self.enrolled = enrolled
        self.front_end = replace(enrolled.front_end, extractor=Isolated(enrolled.front_end.extractor))
        self.rejects = rejection.reject is not False
        self.threshold = DEFAULT_THRESHOLD if rejection.threshold is None else rejection.threshold

    def transcribe(self, batch: Sequence[RawFeatures]) -> list[Transcript]:
        return [self.transcript(raw) for raw in batch]

    def transcript(self, raw: RawFeatures, start: float = 0.0) -> Transcript:
        """Of features that begin at `start`."""
        duration = round(start + to_seconds(len(raw.frames)), 2)
        assert raw.powers is not None
        heard = []
        for phrase in runs_of(~blank(raw.frames[:, 1:])):  # Column 0 is never left at zero.
            command, score = self.enrolled.best(raw.frames[phrase], raw.powers[phrase])
            log_odds = _LOG_ODDS_PER_SCORE * (score - _THRESHOLD) + _LOG_ODDS_AT_THRESHOLD
            first, last = (round(start + to_seconds(frame), 2) for frame in (phrase.start, phrase.stop))
            heard.append(Sentence(command, first, last, 0.5 + 0.5 * math.tanh(log_odds / 2), {}))
        surest = max((sentence.confidence or 0.0 for sentence in heard), default=0.0)
        bar = self.threshold if self.rejects else min(self.threshold, surest)
        kept = tuple(sentence for sentence in heard if (sentence.confidence or 0.0) >= bar)
        if not kept:
            return Transcript((), duration, confidence=surest, rejected=self.rejects)
        spans = [Interval(one.text.replace(" ", LINK), one.start, one.end, one.confidence) for one in kept]
        confidence = min(sentence.confidence or 0.0 for sentence in kept)
        return Transcript(tuple(unlink_intervals(spans)), duration, sentences=kept, confidence=confidence)

    def nothing_heard(self, duration: float) -> Transcript:
        return Transcript((), duration, confidence=0.0, rejected=self.rejects)

    def command(self, name: str) -> str:
        """The command as its folder spells it."""
        commands = self.enrolled.commands
        for command in commands:
            if fold(command).split() == fold(name).split():
                return command
        raise UsageError(f'"{name}" is not enrolled, so it cannot be the wake phrase. {suggestion(name, commands)}')


def unit_rows(frames: FloatArray, moments: FloatArray) -> FloatArray:
    """The frames that are matched. The product of two is a weighted mean of the encoder's and the MFCCs' cosines."""
    encoded, cepstral = np.split((frames[::_STEP] - moments[0]) / moments[1], [-_MFCCS], axis=1)
    return np.hstack([math.sqrt(1 - _MFCC_WEIGHT) * unit(encoded), math.sqrt(_MFCC_WEIGHT) * unit(cepstral)])


def unit(rows: FloatArray) -> FloatArray:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def loud_rows(powers: FloatArray) -> tuple[int, int]:
    """The first and last row that are surely speech, by band powers [T, bands]. Outside them may be breath or noise."""
    smoothed = np.convolve(powers.sum(axis=1), np.ones(5), "same")[::_STEP]
    loud = np.flatnonzero(smoothed >= smoothed.max() * 10 ** (-_FAINT_DB / 10))
    return int(loud[0]), int(loud[-1])


def contrast(similarity: float, rivals: Sequence[float] | FloatArray) -> float:
    """Noise, or another microphone, lowers all similarities alike. So the nearest rivals' are partly taken off."""
    return float(similarity - _RIVALS_WEIGHT * np.sort(rivals)[-_RIVALS:].mean())


@jit
def warp(cosines: FloatArray, first: int, last: int) -> tuple[float, IntArray]:
    """The best path's mean through cosines [N, M], and a row for each column on it (Sakoe and Chiba, 1978).

    A diagonal step counts twice, so each row and column counts once. Unlike an HMM's, a path may pass any number of
    columns in one row. It may skip rows before `first` and after `last`, which then count a little, as _NEUTRAL.
    """
    rows, columns = cosines.shape
    gains = cosines - _NEUTRAL
    totals = np.full((rows + 1, columns + 1), -np.inf)  # Column 0 is the way in.
    totals[: first + 1, 0] = 0
    for i in range(rows):
        for j in range(columns):
            left = totals[i + 1, j] if j else -np.inf
            totals[i + 1, j + 1] = gains[i, j] + max(totals[i, j] + gains[i, j], totals[i, j + 1], left)
    end = last + int(np.argmax(totals[last + 1 :, columns]))
    partners = np.zeros(columns, np.int64)
    i, j = end, columns - 1
    while j >= 0:
        partners[j] = i
        diagonal, up, left = totals[i, j] + gains[i, j], totals[i, j + 1], totals[i + 1, j] if j else -np.inf
        if diagonal >= max(up, left):
            i, j = i - 1, j - 1
        elif up >= left:
            i -= 1
        else:
            j -= 1
    passed = end + 1 - partners[0]
    return _NEUTRAL + totals[end + 1, columns] / (columns + passed + _SKIPPED_WEIGHT * (rows - passed)), partners
