"""Training the model that judges words, on rated speech."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asrkit.reading.confidence import MEASURES, PhoneScores
from asrkit.reading.options import AssessorOptions
from asrkit.reading.words import WordModel, phone_values, word_means, word_vectors
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor
from asrkit.runtime.progress import log
from asrkit.svm.calibration import fit_sigmoid
from asrkit.svm.code_matrix import CodeMatrix
from asrkit.svm.detector import has_both, standardised
from asrkit.svm.machines import Machines
from asrkit.svm.options import CompressOptions, SvmOptions
from asrkit.svm.problems import Samples
from asrkit.svm.training import train_machines

_PRIOR_PHONES = 10.0
_FOLDS = 3


class WordExample(NamedTuple):
    """An utterance's scores, which of its words [W] were mispronounced, and its speaker's fold.

    It `calibrates` if it is a real reading by one of the readers that the assessor is meant for.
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
    centre = x.mean(axis=0)
    spread = x.std(axis=0) + np.float32(1e-3)
    folds = np.concatenate([np.full(len(example.wrong), example.fold) for example in examples])
    machines = _train_machines(standardised(x, centre, spread), wrong, folds, options, executor)
    model = WordModel(means, deviations, centre, spread, _fit_sigmoids(examples), machines)

    calibrates = np.concatenate([np.full(len(example.wrong), example.calibrates) for example in examples])
    held_out = np.zeros(len(x), np.float32)
    for fold in np.unique(folds):
        own = folds == fold
        if not has_both(wrong[~own]):
            return model
        others = _train_machines(standardised(x[~own], centre, spread), wrong[~own], None, options, executor)
        held_out[own] = replace(model, machines=others).combined(x[own])
    if not has_both(wrong[calibrates]):
        log.warning("the readers have too few right and wrong words to calibrate on, so every speaker counts")
        return model
    return replace(model, to_readers=_sigmoid(held_out[calibrates], wrong[calibrates]))


def _phone_statistics(examples: Sequence[WordExample], phone_count: int) -> tuple[FloatArray, FloatArray]:
    """The means and deviations [P, 5] of each phone's values in right words. Rare phones lean on the overall ones."""
    right_phones = []
    right_values = []
    for example in examples:
        phones, words, values = phone_values(example.scores)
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
    x: FloatArray, wrong: BoolArray, folds: IntArray | None, options: AssessorOptions, executor: Executor
) -> Machines:
    """Class 0 is the wrong words, and the right ones are dealt into further classes of about its size.

    Without `folds`, each is a run of words, which mostly keeps speakers apart.
    """
    if folds is None:
        folds = _FOLDS * np.arange(len(x)) // len(x)
    shares = max(1, round((~wrong).sum() / wrong.sum()))
    dealt = np.random.default_rng(0).permutation((~wrong).cumsum()) % shares
    samples = Samples.of(x, np.where(wrong, 0, 1 + dealt), shares + 1, folds)
    rivals = 1 + np.flatnonzero(samples.counts[1:])
    codes = CodeMatrix.of_pairs(np.zeros_like(rivals), rivals, shares + 1)
    svm = SvmOptions(c=(options.word_c,), relative_gamma=(options.word_gamma,))
    return train_machines(samples, codes, svm, executor).compressed(CompressOptions())


def _fit_sigmoids(examples: Sequence[WordExample]) -> FloatArray:
    """The slope and intercept [4, 2] that turn each measure's negated word mean into log odds."""
    readers = [example for example in examples if example.calibrates]
    if readers and has_both(np.concatenate([example.wrong for example in readers])):
        examples = readers
    decisions = -np.vstack([word_means(example.scores) for example in examples])
    wrong = np.concatenate([example.wrong for example in examples])
    return np.array([_sigmoid(decisions[:, measure], wrong) for measure in range(len(MEASURES))])


def _sigmoid(decisions: FloatArray, wrong: BoolArray) -> FloatArray:
    slope, intercept, _ = fit_sigmoid(decisions.astype(np.float32), np.where(wrong, 1, -1).astype(np.float32))
    return np.array([slope, intercept])
