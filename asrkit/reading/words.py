"""From phones' confidence measures to the probability that a word was mispronounced."""

from dataclasses import dataclass, field

import numpy as np

from asrkit.hmm.transition_model import POSITIONS
from asrkit.reading.confidence import PhoneScores
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.stored import Stored
from asrkit.svm.detector import Detector


def word_means(scores: PhoneScores) -> FloatArray:
    """Each measure's mean over each word's phones [W, 4]."""
    in_word = scores.segments.words >= 0
    words = scores.segments.words[in_word]
    return np.add.reduceat(scores.measures[in_word], _first_phones(words)) / np.bincount(words)[:, None]


def _first_phones(words: IntArray) -> IntArray:
    """Where each word starts [W], given each phone's word [N]."""
    return np.flatnonzero(np.append(True, np.diff(words) != 0))


def phone_values(scores: PhoneScores) -> tuple[IntArray, IntArray, FloatArray]:
    """The phones of the words, each one's word, and their four measures and log length [N, 5]."""
    phones, words, bounds = scores.segments
    values = np.column_stack([scores.measures, np.log(np.diff(bounds))])
    in_word = words >= 0
    return phones[in_word], words[in_word], values[in_word]


def word_vectors(scores: PhoneScores, means: FloatArray, deviations: FloatArray) -> FloatArray:
    """What the word-level SVM sees [W, D]: the word's phones, its neighbours, and the sentence as a whole.

    Measures are standardised per phone, because some phones score low even when they are said well.
    """
    phones, words, values = phone_values(scores)
    standard = (values - means[phones]) / deviations[phones]
    lengths = np.exp(values[:, -1:])
    starts = _first_phones(words)
    counts = np.bincount(words)[:, None]

    raw_gop = word_means(scores)[:, :1]
    mean = np.add.reduceat(standard, starts) / counts
    worst = np.minimum.reduceat(standard, starts)
    gop_by_time = np.add.reduceat(standard[:, :1] * lengths, starts) / np.add.reduceat(lengths, starts)
    deficit = np.sqrt(np.add.reduceat(np.maximum(-standard[:, :-1], 0), starts))
    squeezed = np.add.reduceat((lengths < POSITIONS + 0.5).astype(float), starts) / counts
    own = [raw_gop, mean, worst, gop_by_time, deficit, squeezed, np.log(counts)]

    padded_gop = np.pad(mean[:, :1], ((1, 1), (0, 0)), "edge")
    next_gop = padded_gop[2:]
    previous_gop = padded_gop[:-2]
    sentence = np.broadcast_to(standard.mean(axis=0), mean.shape)
    return np.hstack([*own, next_gop, previous_gop, sentence]).astype(np.float32)


@dataclass(frozen=True)
class WordModel(Stored):
    """`sigmoids` [4, 2] calibrates each measure's word mean alone, for comparison with the `detector`'s combination.

    `to_readers` [2] is the slope and intercept that fit the combination's log odds to the readers it is meant for.
    """

    phone_means: FloatArray
    phone_deviations: FloatArray
    sigmoids: FloatArray
    detector: Detector
    to_readers: FloatArray = field(default_factory=lambda: np.array([1.0, 0.0]))

    def log_odds(self, scores: PhoneScores) -> FloatArray:
        """That each word is wrong [W, 5]: by each measure alone, then by the SVM."""
        combined = self.detector.log_odds(word_vectors(scores, self.phone_means, self.phone_deviations))
        slopes, intercepts = np.vstack([self.sigmoids, self.to_readers]).T
        return np.column_stack([-word_means(scores), combined]) * slopes + intercepts
