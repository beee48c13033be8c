"""The verifier: SVMs that turn confidence measures into the probability that a word, or a sentence, is right."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asrkit.confidence.measures import GAP, Measures
from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.staging import Writer
from asrkit.svm.detector import Detector

# What stands in for the SVMs in a bundle that has none.
_PASSABLE_GAP = -0.95
_GAP_SLOPE = 6.0
_UNEXPLAINED_SLOPES = np.array([2.5, 0.5])


class Confidence(NamedTuple):
    """The probabilities that each word [W] is right, and that the sentence is, but for one word in five."""

    words: FloatArray
    sentence: float


@dataclass(frozen=True)
class Verifier:
    words: Detector
    sentences: Detector

    def __call__(self, measures: Measures) -> Confidence:
        word_odds = self.words.log_odds(measures.words)
        (sentence_odds,) = self.sentences.log_odds(measures.sentence[None])
        return Confidence(_probability(word_odds), float(_probability(sentence_odds)))

    def save(self, writer: Writer) -> None:
        self.words.save(writer.part("words"))
        self.sentences.save(writer.part("sentences"))

    @classmethod
    def load(cls, folder: Folder) -> "Verifier":
        return cls(Detector.load(folder.part("words")), Detector.load(folder.part("sentences")))

    @classmethod
    def within(cls, folder: Folder) -> "Verifier | None":
        """The verifier of a tuning, or of a bundle's pass, if it has one."""
        return cls.load(folder.part("verifier")) if folder.has("verifier") else None


def guessed_confidence(measures: Measures) -> float:
    """A sentence's, from its gap and the unexplained speech alone. It is not calibrated."""
    log_odds = _GAP_SLOPE * (measures.sentence[GAP] - _PASSABLE_GAP) - measures.sentence[-2:] @ _UNEXPLAINED_SLOPES
    return float(_probability(log_odds))


def _probability(log_odds: FloatArray) -> FloatArray:
    return 0.5 + 0.5 * np.tanh(log_odds / 2)
