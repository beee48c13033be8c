"""Training the model that judges words, on rated speech."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asrkit.reading.confidence import PhoneScores
from asrkit.reading.options import AssessorOptions
from asrkit.reading.words import WordModel, phone_values, word_means, word_vectors
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, sample
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import log
from asrkit.svm.detector import Detector, has_both, moments_of, sigmoid_for, standardised
from asrkit.svm.kernels import Basis, Kernel
from asrkit.svm.machines import Compact, Machines
from asrkit.svm.options import SvmOptions
from asrkit.svm.problems import CodeMatrix, Samples, one_versus_one
from asrkit.svm.training import train_machines

_PRIOR_PHONES = 10.0
_FOLDS = 3
_READERS_WEIGHT = 3.0
_CENTROIDS = 120  # From each class


class WordExample(NamedTuple):
    """An utterance's scores, which of its words [W] were mispronounced, and its speaker's fold.

    It `calibrates` if it is like the readings that the assessor is meant for.
    """

    scores: PhoneScores
    wrong: BoolArray
    fold: int
    calibrates: bool


def train_word_model(
    examples: Sequence[WordExample], phone_count: int, options: AssessorOptions, executor: Executor
) -> WordModel:
    wrong = np.concatenate([example.wrong for example in examples])
    if wrong.all() or not wrong.any():
        raise InputError("the rated words are all right or all wrong. Check the ratings, and --wrong-up-to.")
    means, deviations = _phone_statistics(examples, phone_count)
    x = np.vstack([word_vectors(example.scores, means, deviations) for example in examples])
    centre, spread = moments_of(x)
    words = [len(example.wrong) for example in examples]
    folds = np.repeat([example.fold for example in examples], words)
    readers = np.repeat([example.calibrates for example in examples], words)

    def detector(rows: BoolArray, folds: IntArray) -> Detector:
        standard = standardised(x[rows], centre, spread)
        if options.measures == "adapted":
            weights = np.where(readers[rows], _READERS_WEIGHT, 1.0)
            return Detector(centre, spread, _regress(standard, wrong[rows], weights, options))
        return Detector(centre, spread, _train_machines(standard, wrong[rows], folds, options, executor))

    everyone = np.ones(len(x), bool)
    calibrating = readers if has_both(wrong[readers]) else everyone
    alone = -np.vstack([word_means(example.scores) for example in examples])
    sigmoids = np.array([sigmoid_for(measure[calibrating], wrong[calibrating]) for measure in alone.T])
    model = WordModel(means, deviations, sigmoids, detector(everyone, folds))

    held_out = np.zeros(len(x), np.float32)
    for fold in np.unique(folds):
        others = folds != fold
        if not has_both(wrong[others]):
            return model
        runs = _FOLDS * np.arange(others.sum()) // others.sum()  # As folds, runs of words mostly keep speakers apart.
        held_out[~others] = detector(others, runs).log_odds(x[~others])
    if not has_both(wrong[readers]):
        log.warning("the readers have too few right and wrong words to calibrate on, so every speaker counts")
        return model
    return replace(model, to_readers=sigmoid_for(held_out[readers], wrong[readers]))


def _phone_statistics(examples: Sequence[WordExample], phone_count: int) -> tuple[FloatArray, FloatArray]:
    """The means and deviations [P, 5] of each phone's values in right words. Rare phones lean on the overall ones."""
    phones, _, values = map(np.concatenate, zip(*(phone_values(example.scores) for example in examples)))
    right = np.concatenate([~example.wrong[phone_values(example.scores)[1]] for example in examples])
    phones = phones[right]
    values = values[right]
    one_hot = phones == np.arange(phone_count)[:, None]
    counts = one_hot.sum(axis=1, keepdims=True) + _PRIOR_PHONES
    means = (one_hot @ values + _PRIOR_PHONES * values.mean(axis=0)) / counts
    variances = (one_hot @ (values - means[phones]) ** 2 + _PRIOR_PHONES * values.var(axis=0)) / counts
    return means, np.sqrt(variances) + 1e-3


def _train_machines(
    x: FloatArray, wrong: BoolArray, folds: IntArray, options: AssessorOptions, executor: Executor
) -> Machines:
    """Right words far outnumber wrong ones, which are class 0. So they are dealt into classes of about its size."""
    shares = max(1, round((~wrong).sum() / wrong.sum()))
    dealt = np.random.default_rng(0).permutation((~wrong).cumsum()) % shares
    samples = Samples.of(x, np.where(wrong, 0, 1 + dealt), shares + 1, folds)
    rivals = 1 + np.flatnonzero(samples.counts[1:])
    codes = CodeMatrix.of_pairs(np.zeros_like(rivals), rivals, shares + 1)
    svm = SvmOptions(c=(options.word_c,), relative_gamma=(options.word_gamma,))
    return train_machines(samples, codes, svm, executor)


def _regress(x: FloatArray, wrong: BoolArray, weights: FloatArray, options: AssessorOptions) -> Machines:
    """Kernel logistic regression in the span of some right and some wrong words, as one compact machine.

    Its probabilities follow the ratings better than an SVM's, whose loss looks only at the boundary.
    """
    from sklearn.linear_model import LogisticRegression

    rng = np.random.default_rng(0)
    centroids = np.vstack([own[sample(len(own), _CENTROIDS, rng)] for own in (x[wrong], x[~wrong])])
    basis = Basis(Kernel("rbf", options.word_gamma / x.shape[1]), centroids)
    whitening = np.linalg.inv(np.linalg.cholesky(basis.values(centroids) + 1e-4 * np.eye(len(centroids))))
    fit = LogisticRegression(C=options.word_c, solver="newton-cholesky")
    fit.fit(basis.values(x) @ whitening.T, wrong, weights)
    expansion = Compact(basis, (fit.coef_ @ whitening).astype(np.float32))
    one = np.ones(1, np.float32)
    return Machines(expansion, one_versus_one(np.ones(2, bool)), fit.intercept_ * one, one, 0 * one, np.nan * one, one)
