"""What a stream remembers of its speaker: the last minute of speech, which normalises and adapts the next utterance.

An utterance is aligned once, and leaves its adaptation statistics. So a pause costs the same however much came before.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from asrkit.acoustic.transform.adaptation import Adapter
from asrkit.acoustic.transform.fmllr import Statistics
from asrkit.decoding.adapting import doubtful_repeats
from asrkit.decoding.decode import Recognition
from asrkit.features.cmvn import CmvnStats
from asrkit.features.extraction import RawFeatures, in_memory, normalisers
from asrkit.features.store import FeatureSet
from asrkit.inference.bundle import Bundle
from asrkit.inference.passes import recognise
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.executor import Executor

_REMEMBERED_FRAMES = 6000


class _Contribution(NamedTuple):
    """An utterance as one adapter saw it. The statistics are those from before the speaker's normalisation."""

    words: Sequence[str]
    fit: float
    statistics: Statistics


class LiveSpeaker:
    def __init__(self, bundle: Bundle) -> None:
        self.history: list[RawFeatures] = []
        self._bundle = bundle
        # In each later pass, one for each of `history`.
        self._contributions: list[list[_Contribution]] = [[] for _ in bundle.passes[1:]]

    def recognise(self, raw: RawFeatures, executor: Executor) -> Recognition | None:
        if not raw.has_speech:
            return None
        adapters = self.adapters(raw)
        return recognise(self._bundle, self._normalised(raw), executor, adapters)[raw.entry.name]

    def remember(self, raw: RawFeatures, words: Sequence[str]) -> None:
        if not self._contributions and self._bundle.front_end.cmvn != "speaker":
            return
        if self._contributions:
            self._contribute(raw, words)
        self.history.append(raw)
        while sum(len(old.frames) for old in self.history[1:]) > _REMEMBERED_FRAMES:
            del self.history[0]
            for contributions in self._contributions:
                del contributions[0]

    def _contribute(self, raw: RawFeatures, words: Sequence[str]) -> None:
        frames = self._normalised(raw).frames(0)
        normalisation = self._normalisation(raw)
        for adapter, contributions in zip(self.adapters(raw), self._contributions):
            statistics = adapter.statistics(frames, words).before(normalisation)
            contributions.append(_Contribution(words, adapter.fit(frames, words), statistics))

    def adapters(self, raw: RawFeatures) -> list[Adapter]:
        """Each later pass's adapter for the next utterance, with what the earlier ones taught it."""
        adapters = [step.adapter for step in self._bundle.passes[1:]]
        if not self.history or not adapters:
            return adapters
        normalisation = self._normalisation(raw)
        return [
            adapter.after(_pooled(contributions, adapter.options.repeat_share).after(normalisation))
            for adapter, contributions in zip(adapters, self._contributions)
        ]

    def _normalised(self, raw: RawFeatures) -> FeatureSet:
        return in_memory([*self.history, raw], self._bundle.front_end).subset([len(self.history)])

    def _normalisation(self, raw: RawFeatures) -> FloatArray:
        """The map [D, D + 1] that now normalises all the speaker's frames. It moves with each utterance."""
        front_end = self._bundle.front_end
        if front_end.cmvn != "speaker":
            return CmvnStats.unit(front_end.dimensions).transform
        return normalisers([*self.history, raw], front_end)[-1].transform


def _pooled(contributions: Sequence[_Contribution], repeat_share: float) -> Statistics:
    sentences = {number: one.words for number, one in enumerate(contributions)}
    doubtful = doubtful_repeats(sentences, lambda number: contributions[number].fit, repeat_share)
    return reduce(
        Statistics.plus, [one.statistics for number, one in enumerate(contributions) if number not in doubtful]
    )
