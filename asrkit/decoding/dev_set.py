"""Held-out speakers, ready to be decoded again and again from scores that are computed once."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from asrkit.acoustic.base import Model
from asrkit.decoder.decoder import Decoder, shorten_blanks
from asrkit.decoder.lattice import Lattice
from asrkit.decoder.network import Network
from asrkit.decoder.options import SearchOptions, Weights
from asrkit.decoding.lang import Lang
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import AcousticModel, all_scores
from asrkit.lexicon.pieces import join
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.executor import Executor
from asrkit.scoring.errors import WordErrors
from asrkit.scoring.normaliser import Normaliser

_LATTICE_BEAM = 12.0


@dataclass(frozen=True)
class DevSet:
    """Features with transcripts, and all that it takes to decode them from scores."""

    model: AcousticModel
    lang: Lang
    network: Network
    features: FeatureSet
    options: SearchOptions
    executor: Executor

    @classmethod
    def of(cls, model: Model, lang: Lang, features: FeatureSet, options: SearchOptions, executor: Executor) -> "DevSet":
        model.front_end.require(features.front_end, features.source)
        features.transcripts()  # Raises if there are none.
        model = model.with_selection(options.selection)
        return cls(model, lang, lang.network(model, options), features, options, executor.local)

    @cached_property
    def transcripts(self) -> dict[str, Sequence[str]]:
        """Training copies are left out. They serve the verifier, but settings are chosen for the speech as it is."""
        copies = self.features.excerpts
        return {name: words for name, words in self.features.transcripts().items() if name not in copies}

    @property
    def utterances(self) -> list[int]:
        """Those of `transcripts`."""
        return [u for u, entry in enumerate(self.features.entries) if entry.name in self.transcripts]

    @cached_property
    def normaliser(self) -> Normaliser:
        """Compares words as `score` does."""
        return self.lang.normaliser.fitted(self.transcripts.values())

    @cached_property
    def references(self) -> list[list[str]]:
        """The normalised transcripts of `utterances`."""
        return [self.normaliser(words) for words in self.transcripts.values()]

    def scores_of(self, u: int) -> FloatArray:
        """The model's scores [T, S] of an utterance, in the frames that a decoder would search."""
        frames, _ = shorten_blanks(self.features.frames(u), self.network)
        return all_scores(self.model, frames, self.options.frame_step)

    def scores(self, scratch: Path | None = None) -> list[FloatArray]:
        """Those of each of `utterances`. An hour of triphones' scores takes gigabytes, so they wait in `scratch`."""
        label = f"Scoring {self.features.source}"
        lengths = []
        with tempfile.TemporaryFile(dir=scratch) as file:
            for scores in self.executor.map(DevSet.scores_of, self, self.utterances, label):
                file.write(scores.astype(np.float32).tobytes())
                lengths.append(len(scores))
            file.flush()
            mapped = np.asarray(np.memmap(file, np.float32, "r+", shape=(sum(lengths), self.model.trans_model.size)))
        return np.split(mapped, np.cumsum(lengths)[:-1])

    def lattices(self, scores: Sequence[FloatArray], weights: Weights) -> list[Lattice]:
        decoder = Decoder(self.model, self.network, weights, self.options, _LATTICE_BEAM)
        label = f"Decoding {self.features.source}"
        return list(self.executor.map(lambda _, block: decoder.decode_scores([block]), None, scores, label))

    def score(self, lattices: Sequence[Lattice]) -> WordErrors:
        hypotheses = {name: join(lattice.best_words()) for name, lattice in zip(self.transcripts, lattices)}
        return WordErrors.of(self.transcripts, hypotheses, self.lang.normaliser)
