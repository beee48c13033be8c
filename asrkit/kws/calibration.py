"""Finding the scores of spotters' false hits, from which their thresholds come."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from asrkit.kws.false_alarms import FalseHits, LookAlikes
from asrkit.kws.keyword_corpus import KeywordCorpus, phone_count
from asrkit.kws.spotter import Spotter
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.executor import Executor
from asrkit.runtime.jit import NEVER
from asrkit.runtime.progress import log

_MOST_POSITIVES = 2
# Each keyword's best false candidates are all searched. Ever fewer of the rest are, and each then stands for several.
_FALSE_RANKS = np.array([0, 1, 2, 3, 4, 6, 9, 14, 22, 36, 64, 128, 256, 512])
_COMPARED_AT = 2.0  # False alarms per keyword and hour
_FEWEST_FOR_CROWDING = 100  # Keywords


class _Trial(NamedTuple):
    """One keyword in held-out speech, by each of M methods: its true scores [M, N], and a sample of false ones [M, F].

    `counts` [F] is how many false hits each stands for, in `hours` of speech.
    """

    length: int
    crowding: float
    true: FloatArray
    false: FloatArray
    counts: IntArray
    hours: float


def calibrate(
    corpus: KeywordCorpus,
    words: Sequence[str],
    methods: Mapping[str, Spotter],
    look_alikes: LookAlikes,
    executor: Executor,
) -> tuple[dict[str, FalseHits], str]:
    """Each method's false hits for these keywords, and the name of the method that misses least. The last wins ties."""
    run = partial(_trial, corpus, look_alikes)
    trials = list(executor.map(run, list(methods.values()), words, "Finding false hits"))
    false_hits = {}
    misses = {}
    for index, name in enumerate(methods):
        false_hits[name] = _false_hits(trials, index)
        threshold = partial(false_hits[name].threshold, _COMPARED_AT)
        missed = np.concatenate([trial.true[index] < threshold(trial.length, trial.crowding) for trial in trials])
        misses[name] = missed.sum() / max(len(missed), 1)
        log.info("at %g false alarms per keyword and hour, %s misses %.1f%%", _COMPARED_AT, name, 100 * misses[name])
    return false_hits, min(reversed(misses), key=misses.__getitem__)


def _trial(corpus: KeywordCorpus, look_alikes: LookAlikes, methods: Sequence[Spotter], word: str) -> _Trial:
    found = corpus.candidates(word)
    variants = corpus.variants[word]
    negatives = corpus.ranked_negatives(word, found)
    ranks = _FALSE_RANKS[len(negatives) > _FALSE_RANKS]

    def scores(utterances: Sequence[int] | IntArray) -> FloatArray:
        excerpts = [corpus.excerpt(found, u) for u in utterances]
        return np.array([[method.best_score(cues, variants) for cues in excerpts] for method in methods])

    return _Trial(
        length=phone_count(variants),
        crowding=look_alikes.crowding(variants),
        true=scores(corpus.holders.get(word, [])[:_MOST_POSITIVES]),
        false=scores(negatives[ranks]),
        counts=np.diff(ranks, append=len(negatives)),
        hours=corpus.hours[negatives].sum(),
    )


def _false_hits(trials: list[_Trial], method: int) -> FalseHits:
    weight = _crowding_weight(trials, method)
    scores = np.concatenate([trial.false[method] - weight * trial.crowding for trial in trials])
    counts = np.concatenate([trial.counts for trial in trials])
    lengths = np.array([trial.length for trial in trials])
    hours = np.bincount(lengths, [trial.hours for trial in trials])
    hit_lengths = np.repeat(lengths, [len(trial.counts) for trial in trials])
    order = np.argsort(-scores, kind="stable")
    order = order[scores[order] > NEVER / 2]
    return FalseHits(scores[order], counts[order], hit_lengths[order], hours, weight)


def _crowding_weight(trials: list[_Trial], method: int) -> float:
    """By least squares, how a keyword's best false score rises with its crowding, at the same length."""
    best = np.array([trial.false[method].max(initial=NEVER) for trial in trials])
    predictors = np.array([(trial.crowding, np.log(trial.length), 1) for trial in trials])
    has_hit = best > NEVER
    if has_hit.sum() < _FEWEST_FOR_CROWDING:
        return 0.0
    coefficients, *_ = np.linalg.lstsq(predictors[has_hit], best[has_hit], rcond=None)
    return max(float(coefficients[0]), 0.0)
