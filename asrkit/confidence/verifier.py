"""The verifier: SVMs that turn confidence measures into the probability that a word, or a sentence, is right."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asrkit.confidence.measures import GAP, Measurer
from asrkit.decoder.fit import FrameFit
from asrkit.decoder.lattice import Lattice
from asrkit.io.labels.intervals import Interval
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import Writer
from asrkit.svm.detector import Detector

# What stands in for the SVMs in a bundle that has none.
_PASSABLE_GAP = -0.95
_GAP_SLOPE = 6.0
_UNEXPLAINED_SLOPES = np.array([2.5, 0.5])


@dataclass(frozen=True)
class Verifier:
    """One machine for whether a word is right, and one for whether at least four words in five of a sentence are."""

    words: Detector
    sentences: Detector

    @property
    def surely_wrong(self) -> float:
        """The log odds of a word on the wrong edge of the margin. With a small dev set, they hardly go lower."""
        machines = self.words.machines
        return float(machines.intercept[0] - machines.slope[0])

    def save(self, writer: Writer) -> None:
        self.words.save(writer.part("words"))
        self.sentences.save(writer.part("sentences"))

    @classmethod
    def within(cls, folder: Folder) -> "Verifier | None":
        """The verifier of a tuning, or of a bundle's pass, if it has one."""
        if not folder.has("verifier"):
            return None
        part = folder.part("verifier")
        return cls(Detector.load(part.part("words")), Detector.load(part.part("sentences")))


class Verification(NamedTuple):
    """Without a `verifier`, words keep the lattice's posteriors, and the sentence's confidence is a guess."""

    measurer: Measurer
    verifier: Verifier | None

    def apply(self, lattice: Lattice, fit: FrameFit) -> tuple[list[Interval], float]:
        """The best path's entries with their confidences, and the sentence's."""
        entries = lattice.intervals()
        measures = self.measurer.measure(lattice, fit)
        if not measures:
            return entries, 0.0
        if not self.verifier:
            unexplained = measures.sentence[-2:] @ _UNEXPLAINED_SLOPES
            return entries, float(_probability(_GAP_SLOPE * (measures.sentence[GAP] - _PASSABLE_GAP) - unexplained))
        by_entry = _probability(self.verifier.words.log_odds(measures.words)).tolist()
        (sentence,) = _probability(self.verifier.sentences.log_odds(measures.sentence[None])).tolist()
        return [entry._replace(score=score) for entry, score in zip(entries, by_entry)], sentence


def _probability(log_odds: FloatArray) -> FloatArray:
    return 0.5 + 0.5 * np.tanh(log_odds / 2)
