"""What a stream remembers of its speaker: the last minute of speech, which normalises and adapts the next utterance.

An utterance is aligned once, and leaves its adaptation statistics. So a pause costs the same however much came before.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from asrkit.acoustic.transform.adaptation import Adapter, Statistics
from asrkit.decoding.adapting import doubtful_repeats
from asrkit.features.cmvn import CmvnStats
from asrkit.features.extraction import RawFeatures, in_memory, normalisers
from asrkit.features.frames import to_seconds
from asrkit.features.store import FeatureSet
from asrkit.inference.transcript import Transcript
from asrkit.inference.transcription import Transcriber
from asrkit.runtime.arrays import FloatArray

_REMEMBERED_FRAMES = 6000


class _Contribution(NamedTuple):
    """An utterance as one adapter saw it. The statistics are those from before the speaker's normalisation."""

    words: Sequence[str]
    fit: float
    statistics: Statistics


class LiveSpeaker:
    def __init__(self, transcriber: Transcriber) -> None:
        self.history: list[RawFeatures] = []
        self._contributions: list[list[_Contribution]] = []  # For each of `history`, one for each adapter.
        self._transcriber = transcriber
        self._front_end = transcriber.front_end

    def transcript(self, raw: RawFeatures, start: float) -> Transcript | None:
        """Of features that begin at `start`. None if free speech turns out to have no words."""
        transcriber = self._transcriber
        duration = round(start + to_seconds(len(raw.frames)), 2)
        (result,) = transcriber.recognise(self._normalised(raw), self.adapters(raw)).values()
        if not result.words:
            return transcriber.nothing_heard(duration) if transcriber.rejects else None
        transcript = transcriber.judge(result, raw, start, duration)
        if not transcript.rejected:
            self.remember(raw, result.labels)
        return transcript

    def remember(self, raw: RawFeatures, words: Sequence[str]) -> None:
        if not self._transcriber.adapters and self._front_end.cmvn != "speaker":
            return
        contributions = []
        for adapter in self.adapters(raw):
            frames = self._normalised(raw).frames(0)
            statistics = adapter.statistics(frames, words).before(self._normalisation(raw))
            contributions.append(_Contribution(words, adapter.fit(frames, words), statistics))
        self._contributions.append(contributions)
        self.history.append(raw)
        while sum(len(old.frames) for old in self.history[1:]) > _REMEMBERED_FRAMES:
            del self.history[0], self._contributions[0]

    def adapters(self, raw: RawFeatures) -> list[Adapter]:
        """Each later pass's adapter for the next utterance, with what the earlier ones taught it."""
        if not self.history:
            return self._transcriber.adapters
        return [
            adapter.after(_pooled(own, adapter.options.repeat_share).after(self._normalisation(raw)))
            for adapter, own in zip(self._transcriber.adapters, zip(*self._contributions))
        ]

    def _normalised(self, raw: RawFeatures) -> FeatureSet:
        return in_memory([*self.history, raw], self._front_end).subset([len(self.history)])

    def _normalisation(self, raw: RawFeatures) -> FloatArray:
        """The map [D, D + 1] that now normalises all the speaker's frames. It moves with each utterance."""
        if self._front_end.cmvn != "speaker":
            return CmvnStats.unit(self._front_end.dimensions).transform
        return normalisers([*self.history, raw], self._front_end)[-1].transform


def _pooled(contributions: Sequence[_Contribution], repeat_share: float) -> Statistics:
    sentences = {number: one.words for number, one in enumerate(contributions)}
    doubtful = doubtful_repeats(sentences, lambda number: contributions[number].fit, repeat_share)
    return reduce(Statistics.plus, [contributions[number].statistics for number in sentences if number not in doubtful])
