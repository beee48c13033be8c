"""From phones' confidence measures to the scores of words and of whole readings, by kernel regression on ratings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from asrkit.align.boundaries import vowels_of
from asrkit.hmm.transition_model import POSITIONS, SILENCE_ID
from asrkit.reading.confidence import PhoneScores
from asrkit.reading.options import AssessorOptions
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, sample, spans
from asrkit.runtime.errors import InputError
from asrkit.runtime.progress import log
from asrkit.runtime.stored import Stored
from asrkit.svm.detector import Detector, has_both, moments_of, sigmoid_for, standardised
from asrkit.svm.kernels import Basis, Kernel
from asrkit.svm.machines import Compact, Machines
from asrkit.svm.problems import one_versus_one

READERS_WEIGHT = 5.0
_PRIOR_PHONES = 10.0
_CENTROIDS = 120  # From each class
_LONGEST_PAUSE = 50  # Frames
GRADES = ("accuracy", "fluency", "completeness", "total")
_MEASURES = 9  # In a sentence's vector
_MOST_SENTENCES = 4000
_GRADER_GAMMA = 0.1
_FRAMES_WEIGHT = 0.2
_RIDGE = 3.0
_SENTENCE_END = re.compile(r"[.!?;:]\W*$")
_LONGEST_SENTENCE = 12  # Words


class WordExample(NamedTuple):
    """An utterance's scores, which of its words [W] were wrong, and whether its speaker is like the future readers."""

    phones: PhoneScores
    wrong: BoolArray
    is_reader: bool


@dataclass(frozen=True)
class WordModel(Stored):
    """Measures are standardised by those of right words, as some phones score low even when they are said well.

    The `phone_means` [P, M + 1] move by `context_shifts` [2, P, P, M + 1] for the neighbouring phones in the word.
    `sigmoids` [M, 2] calibrates each measure's word mean alone, for comparison with the `detector`'s combination.
    `to_readers` [2] is the slope and intercept that fit the combination's log odds to the readers it is meant for.
    """

    phone_means: FloatArray
    phone_deviations: FloatArray
    sigmoids: FloatArray
    detector: Detector
    to_readers: FloatArray = field(default_factory=lambda: np.array([1.0, 0.0]))
    context_shifts: FloatArray = field(default_factory=lambda: np.zeros(0))
    vowels: IntArray = field(default_factory=lambda: np.zeros(0, int))

    @classmethod
    def train(cls, examples: Sequence[WordExample], phones: Sequence[str], options: AssessorOptions) -> "WordModel":
        wrong = np.concatenate([one.wrong for one in examples])
        if wrong.all() or not wrong.any():
            raise InputError("the rated words are all right or all wrong. Check the ratings, and --wrong-up-to.")
        readers = np.concatenate([np.full(len(one.wrong), one.is_reader) for one in examples])
        if not has_both(wrong[readers]):
            log.warning("the readers have too few right and wrong words to calibrate on, so every speaker counts")
            readers[:] = True
        means, deviations, shifts = _phone_statistics(examples, len(phones))
        vowels = vowels_of(phones)
        x = np.vstack([_word_vectors(one.phones, means, deviations, shifts, vowels) for one in examples])
        detector = _regress(x, wrong, np.where(readers, READERS_WEIGHT, 1.0), options)
        alone = -np.vstack([one.phones.word_means(one.phones.measures) for one in examples])
        *sigmoids, last = (sigmoid_for(own[readers], wrong[readers]) for own in (*alone.T, detector.log_odds(x)))
        return cls(means, deviations, np.array(sigmoids), detector, last, shifts, vowels)

    def log_odds(self, phones: PhoneScores) -> FloatArray:
        """That each word is wrong [W, M + 1]: by each measure alone, and then by them all."""
        x = _word_vectors(phones, self.phone_means, self.phone_deviations, self.context_shifts, self.vowels)
        width = len(self.detector.centre)  # A detector of format 2 sees no vowels or pauses.
        combined = self.detector.log_odds(x[:, :width])
        slopes, intercepts = np.vstack([self.sigmoids, self.to_readers]).T
        return np.column_stack([-phones.word_means(phones.measures), combined]) * slopes + intercepts


def _values(phones: PhoneScores) -> tuple[FloatArray, IntArray]:
    """Each phone's measures and log length [N, M + 1], and its neighbours [N, 2]. Silence stands in between words."""
    in_one_word = np.diff(phones.words) == 0
    before, after = (np.where(in_one_word, ids, SILENCE_ID) for ids in (phones.ids[:-1], phones.ids[1:]))
    neighbours = np.column_stack([np.append(SILENCE_ID, before), np.append(after, SILENCE_ID)])
    return np.column_stack([phones.measures, np.log(phones.lengths)]), neighbours


def _phone_statistics(examples: Sequence[WordExample], count: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """A `WordModel`'s means, deviations and shifts. Rare phones and contexts lean on the overall figures."""
    right = np.concatenate([~one.wrong[one.phones.words] for one in examples])
    columns = zip(*((one.phones.ids, *_values(one.phones)) for one in examples))
    ids, values, neighbours = (np.concatenate(column)[right] for column in columns)

    def mean_by(keys: IntArray, own: FloatArray, prior: FloatArray | float, size: int) -> FloatArray:
        sums = np.column_stack([np.bincount(keys, column, size) for column in own.T])
        return (sums + _PRIOR_PHONES * prior) / (np.bincount(keys, minlength=size)[:, None] + _PRIOR_PHONES)

    means = mean_by(ids, values, values.mean(axis=0), count)
    residuals = values - means[ids]
    shifts = []
    for keys in count * ids + neighbours.T:
        shifts.append(mean_by(keys, residuals, 0.0, count**2))
        residuals -= shifts[-1][keys]
    deviations = np.sqrt(mean_by(ids, residuals**2, values.var(axis=0), count)) + 1e-3
    return means, deviations, np.array(shifts, np.float32).reshape(2, count, count, -1)


def _word_vectors(
    phones: PhoneScores, means: FloatArray, deviations: FloatArray, shifts: FloatArray, vowels: IntArray
) -> FloatArray:
    """What the detector sees [W, D]: a word's phones, its neighbours, the whole reading, and the pauses around it."""
    values, neighbours = _values(phones)
    expected = means[phones.ids] + sum(own[phones.ids, other] for own, other in zip(shifts, neighbours.T))
    standard = (values - expected) / deviations[phones.ids]
    lengths = phones.lengths[:, None]

    raw_gop = phones.word_means(values[:, :1])
    mean = phones.word_means(standard)
    worst = np.minimum.reduceat(standard, phones.firsts)
    gop_by_time = phones.word_means(standard[:, :1] * lengths) / phones.word_means(lengths)
    deficit = np.sqrt(np.add.reduceat(np.maximum(-standard[:, :-1], 0), phones.firsts))
    squeezed = phones.word_means(1.0 * (lengths <= POSITIONS))
    own = [raw_gop, mean, worst, gop_by_time, deficit, squeezed, np.log(np.bincount(phones.words))]

    gops = np.pad(mean[:, 0], 1, "edge")
    whole = np.broadcast_to(standard.mean(axis=0), mean.shape)
    pauses = np.log1p(np.pad(phones.pauses, 1, constant_values=_LONGEST_PAUSE).clip(0, _LONGEST_PAUSE) / 10)
    is_vowel = np.isin(phones.ids, vowels)[:, None]  # Raters forgive a dropped consonant, but not another vowel.
    of_vowels = phones.word_means(standard[:, :3] * is_vowel) / (phones.word_means(1.0 * is_vowel) + 1e-6)
    return np.column_stack([*own, gops[2:], gops[:-2], whole, of_vowels, pauses[1:], pauses[:-1]]).astype(np.float32)


def _regress(x: FloatArray, wrong: BoolArray, weights: FloatArray, options: AssessorOptions) -> Detector:
    """Kernel logistic regression in the span of some right and some wrong words, as one compact machine.

    Its probabilities follow the ratings better than an SVM's, whose loss looks only at the boundary.
    """
    from sklearn.linear_model import LogisticRegression

    centre, spread = moments_of(x)
    x = standardised(x, centre, spread)
    rng = np.random.default_rng(0)
    centroids = np.vstack([own[sample(len(own), _CENTROIDS, rng)] for own in (x[wrong], x[~wrong])])
    basis = Basis(Kernel("rbf", options.word_gamma / x.shape[1]), centroids)
    whitening = np.linalg.inv(np.linalg.cholesky(basis.values(centroids) + 1e-4 * np.eye(len(centroids))))
    fit = LogisticRegression(C=options.word_c, solver="newton-cholesky")
    fit.fit(basis.values(x) @ whitening.T, wrong, weights)
    expansion = Compact(basis, (fit.coef_ @ whitening).astype(np.float32))
    one = np.ones(1, np.float32)
    codes = one_versus_one(np.ones(2, bool))
    return Detector(centre, spread, Machines(expansion, codes, fit.intercept_ * one, one, 0 * one, np.nan * one, one))


def sentence_vector(phones: PhoneScores, log_odds: FloatArray, features: FloatArray, part: slice) -> FloatArray:
    """What the regression sees of some attempts: a few measures, and then the mean of their frames."""
    own = (phones.words >= part.start) & (phones.words < part.stop)
    rows = spans(phones.starts[own], (phones.starts + phones.lengths)[own])
    pauses = np.log1p(np.append(phones.pauses[part.start : part.stop - 1], 0) / 10)
    timing = [np.log(np.ptp(rows) / own.sum()), pauses.mean(), pauses.max(), np.log(len(pauses))]
    errors = [log_odds[part].mean(), log_odds[part].max(), scipy.special.expit(log_odds[part]).mean()]
    return np.hstack([errors, phones.measures[own, :2].mean(axis=0), timing, features[rows].mean(axis=0)])


@dataclass(frozen=True)
class Grader(Stored):
    """A Gaussian kernel on a sentence's measures, plus a linear one on its mean frame.

    `weights` has a row for each function of the `basis`, for each dimension of a frame, and for the constant.
    `limits` [2, 4] has the lowest and the highest ratings that it met.
    """

    centre: FloatArray
    spread: FloatArray
    basis: Basis
    weights: FloatArray
    limits: FloatArray

    @classmethod
    def train(cls, x: FloatArray, ratings: FloatArray, weights: FloatArray) -> "Grader":
        """From sentences' vectors [N, D], their ratings [N, 4], and how much each counts [N]."""
        kept = sample(len(x), _MOST_SENTENCES, np.random.default_rng(0))
        centre, spread = moments_of(x)
        measures, frames = np.hsplit(standardised(x[kept], centre, spread).astype(np.float32), [_MEASURES])
        basis = Basis(Kernel("rbf", _GRADER_GAMMA / _MEASURES), measures)
        scaled = frames.T * _FRAMES_WEIGHT / frames.shape[1]
        mean = ratings.mean(axis=0)
        gram = basis.values(measures) + frames @ scaled
        duals = np.linalg.solve(gram + np.diag(_RIDGE / weights[kept]), ratings[kept] - mean)
        limits = np.array([ratings.min(axis=0), ratings.max(axis=0)])
        return cls(centre, spread, basis, np.vstack([duals, scaled @ duals, mean]), limits)

    def predict(self, x: FloatArray) -> FloatArray:
        """Ratings [N, 4], from sentences' vectors."""
        standard = standardised(x, self.centre, self.spread).astype(np.float32)
        measures, frames = np.hsplit(standard, [_MEASURES])
        inputs = np.column_stack([self.basis.values(measures), frames, np.ones(len(x))])
        return np.clip(inputs @ self.weights, *self.limits)

    def grade(self, phones: PhoneScores, log_odds: FloatArray, features: FloatArray, written: list[str]) -> FloatArray:
        """[4]: the mean over a passage's sentences, by their words. `written` has each attempt's punctuation."""
        ends = [number + 1 for number, word in enumerate(written) if _SENTENCE_END.search(word)]
        bounds = sorted({0, *ends, len(written)})
        parts = [part for start, stop in pairwise(bounds) for part in _cut(start, stop, phones.pauses)]
        ratings = self.predict(np.array([sentence_vector(phones, log_odds, features, part) for part in parts]))
        return np.average(ratings, axis=0, weights=[part.stop - part.start for part in parts])


def _cut(start: int, stop: int, pauses: IntArray) -> list[slice]:
    """A sentence that is longer than those that were rated is cut at its longest pause."""
    if stop - start <= _LONGEST_SENTENCE:
        return [slice(start, stop)]
    middle = start + 3 + int(pauses[start + 2 : stop - 3].argmax())
    return _cut(start, middle, pauses) + _cut(middle, stop, pauses)
