"""From phones' confidence measures to the probability that a word was mispronounced."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asrkit.hmm.inventory import POSITIONS
from asrkit.pronunciation.confidence import MEASURES, PhoneScores
from asrkit.pronunciation.options import AssessorOptions
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, blocks
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor
from asrkit.runtime.staging import Writer
from asrkit.svm.calibration import fit_sigmoid
from asrkit.svm.detector import standardised
from asrkit.svm.machines import Machines
from asrkit.svm.options import CompressOptions, SvmOptions
from asrkit.svm.problems import Samples
from asrkit.svm.sides import Sides
from asrkit.svm.training import train_machines

_PRIOR_PHONES = 10.0
_WORDS_PER_BLOCK = 1024
_ARRAYS = ("phone_means", "phone_deviations", "centre", "spread", "sigmoids")


def word_means(scores: PhoneScores) -> FloatArray:
    """Each measure's mean over each word's phones [W, 4]."""
    in_word = scores.segments.words >= 0
    words = scores.segments.words[in_word]
    return np.add.reduceat(scores.measures[in_word], _first_phones(words)) / np.bincount(words)[:, None]


def _first_phones(words: IntArray) -> IntArray:
    """Where each word starts [W], given each phone's word [N]."""
    return np.flatnonzero(np.append(True, np.diff(words) != 0))


def _phone_values(scores: PhoneScores) -> tuple[IntArray, IntArray, FloatArray]:
    """The phones of the words, each one's word, and their four measures and log length [N, 5]."""
    phones, words, bounds = scores.segments
    values = np.column_stack([scores.measures, np.log(np.diff(bounds))])
    in_word = words >= 0
    return phones[in_word], words[in_word], values[in_word]


def word_vectors(scores: PhoneScores, means: FloatArray, deviations: FloatArray) -> FloatArray:
    """What the word-level SVM sees [W, D]: the word's phones, its neighbours, and the sentence as a whole.

    Measures are standardised per phone, because some phones score low even when they are said well.
    """
    phones, words, values = _phone_values(scores)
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
class WordModel:
    """Right words far outnumber wrong ones, so each machine sets all the wrong ones against one share of the right.

    `sigmoids` [4, 2] calibrates each measure's word mean alone, for comparison with the combination.
    """

    phone_means: FloatArray
    phone_deviations: FloatArray
    centre: FloatArray
    spread: FloatArray
    sigmoids: FloatArray
    machines: Machines

    def log_odds(self, scores: PhoneScores) -> FloatArray:
        """That each word is wrong [W, 5]: by each measure alone, then by the SVM."""
        slopes, intercepts = self.sigmoids.T
        alone = -word_means(scores) * slopes + intercepts
        x = standardised(word_vectors(scores, self.phone_means, self.phone_deviations), self.centre, self.spread)
        logits = [self.machines.logits(x[part]).mean(axis=0) for part in blocks(len(x), _WORDS_PER_BLOCK)]
        # Each machine saw only its share of the right words, which raised its odds by the number of shares.
        combined = np.concatenate(logits) - np.log(len(self.machines))
        return np.column_stack([alone, combined])

    def save(self, writer: Writer) -> None:
        self.machines.save(writer)
        for name in _ARRAYS:
            writer.array(name, getattr(self, name))

    @classmethod
    def load(cls, folder: Folder) -> "WordModel":
        return cls(**{name: folder.array(name) for name in _ARRAYS}, machines=Machines.load(folder))


class WordExample(NamedTuple):
    """An utterance's scores, which of its words [W] were mispronounced, and its speaker's fold."""

    scores: PhoneScores
    wrong: BoolArray
    fold: int


def train_word_model(
    examples: Sequence[WordExample], phone_count: int, options: AssessorOptions, executor: Executor
) -> WordModel:
    wrong = np.concatenate([example.wrong for example in examples])
    if wrong.all() or not wrong.any():
        raise InputError("the rated words are all right or all wrong. Check the ratings, and --wrong-up-to.")
    means, deviations = _phone_statistics(examples, phone_count)
    x = np.vstack([word_vectors(example.scores, means, deviations) for example in examples])
    centre = x.mean(axis=0)
    spread = x.std(axis=0) + np.float32(1e-3)
    folds = np.concatenate([np.full(len(example.wrong), example.fold) for example in examples])
    machines = _train_machines(standardised(x, centre, spread), wrong, folds, options, executor)
    return WordModel(means, deviations, centre, spread, _fit_sigmoids(examples, wrong), machines)


def _phone_statistics(examples: Sequence[WordExample], phone_count: int) -> tuple[FloatArray, FloatArray]:
    """The means and deviations [P, 5] of each phone's values in right words. Rare phones lean on the overall ones."""
    right_phones = []
    right_values = []
    for example in examples:
        phones, words, values = _phone_values(example.scores)
        right = ~example.wrong[words]
        right_phones.append(phones[right])
        right_values.append(values[right])
    phones = np.concatenate(right_phones)
    values = np.concatenate(right_values)
    one_hot = phones == np.arange(phone_count)[:, None]
    counts = one_hot.sum(axis=1, keepdims=True) + _PRIOR_PHONES
    means = (one_hot @ values + _PRIOR_PHONES * values.mean(axis=0)) / counts
    variances = (one_hot @ (values - means[phones]) ** 2 + _PRIOR_PHONES * values.var(axis=0)) / counts
    return means, np.sqrt(variances) + 1e-3


def _train_machines(
    x: FloatArray, wrong: BoolArray, folds: IntArray, options: AssessorOptions, executor: Executor
) -> Machines:
    """Class 0 is the wrong words, and the right ones are dealt into further classes of about its size."""
    shares = max(1, round((~wrong).sum() / wrong.sum()))
    dealt = np.random.default_rng(0).permutation((~wrong).cumsum()) % shares
    samples = Samples.of(x, np.where(wrong, 0, 1 + dealt), shares + 1, folds)
    rivals = 1 + np.flatnonzero(samples.counts[1:])
    sides = Sides.of_pairs(np.zeros_like(rivals), rivals, shares + 1)
    svm = SvmOptions(c=(options.word_c,), relative_gamma=(options.word_gamma,))
    return train_machines(samples, sides, svm, executor).compressed(CompressOptions())


def _fit_sigmoids(examples: Sequence[WordExample], wrong: BoolArray) -> FloatArray:
    """The slope and intercept [4, 2] that turn each measure's negated word mean into log odds."""
    decisions = -np.vstack([word_means(example.scores) for example in examples]).astype(np.float32)
    y = np.where(wrong, 1, -1).astype(np.float32)
    return np.array([fit_sigmoid(decisions[:, measure].copy(), y)[:2] for measure in range(len(MEASURES))])
