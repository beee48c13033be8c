"""Training a spotter on pairs of excerpts, one with a keyword and one with a look-alike, and finding its false hits."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from asrkit.features.store import FeatureSet
from asrkit.hmm.model import AcousticModel
from asrkit.hmm.transition_model import POSITIONS, SILENCE_ID, TransitionModel
from asrkit.kws.false_alarms import FalseHits, LookAlikes, TrainedSpotter
from asrkit.kws.keyword_corpus import KeywordCorpus, sample_of
from asrkit.kws.spotter import RATIO, SIGNS, WEIGHTS, Scoring, Spotter, SpottingCues, phone_count
from asrkit.large_margin.base_functions import Durations
from asrkit.large_margin.options import LearningOptions, SpotterOptions
from asrkit.large_margin.passive_aggressive import learn
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor
from asrkit.runtime.jit import NEVER
from asrkit.runtime.progress import log

_HARD_NEGATIVES = 4
_MOST_POSITIVES = 2
# Each keyword's best false candidates are all searched. Ever fewer of the rest are, and each then stands for several.
_FALSE_RANKS = np.array([0, 1, 2, 3, 4, 6, 9, 14, 22, 36, 64, 128, 256, 512])
_COMPARED_AT = 2.0  # False alarms per keyword and hour
_FEWEST_FOR_CROWDING = 100  # Keywords


class _Pair(NamedTuple):
    """A keyword's pronunciations, an excerpt that has it and one that does not."""

    variants: Sequence[IntArray]
    positive: SpottingCues
    negative: SpottingCues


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


def train_spotter(
    model: AcousticModel,
    lexicon: Lexicon,
    features: FeatureSet,
    held_out: FeatureSet | None,
    options: SpotterOptions,
    learning: LearningOptions,
    executor: Executor,
) -> TrainedSpotter:
    """The weights are learned on `features`. Thresholds and the better method come from `held_out`, if it is given.

    Its training copies are left out, since false hits score highest in clean speech.
    """
    rng = np.random.default_rng(learning.seed)
    corpus = _corpus(model, lexicon, features, options, executor)
    wanted = max(1, round(options.keyword_share * len(corpus.variants)))
    keywords = sample_of(list(corpus.variants), min(options.pairs, wanted), rng)
    hmm = Spotter.hmm(model.trans_model)
    pairs = _pairs(corpus, keywords, hmm, options.pairs, rng, executor)
    spotter = _learn_weights(pairs, Spotter(hmm.weights, _state_durations(model.trans_model)), learning)
    spotter = replace(spotter, call_bonus=options.call_bonus)

    look_alikes = corpus.look_alikes()
    if held_out:
        # Its own words would come with their inflections, and so have more look-alikes than a user's keyword has.
        variants = corpus.variants
        del corpus, pairs  # Each holds hours of cues.
        corpus = replace(_corpus(model, lexicon, held_out.without_copies(), options, executor), variants=variants)
    words = sample_of(list(corpus.variants), options.calibration_keywords, rng)
    methods = spotter.methods(model.trans_model)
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
    better = min(reversed(misses), key=misses.__getitem__)  # The trained spotter wins a tie.
    return TrainedSpotter(spotter, keywords, false_hits, better, Scoring(options.frame_step), look_alikes)


def _corpus(
    model: AcousticModel, lexicon: Lexicon, features: FeatureSet, options: SpotterOptions, executor: Executor
) -> KeywordCorpus:
    corpus = KeywordCorpus.of(model, Scoring(options.frame_step), lexicon, features, executor, options.hours)
    if not any(corpus.lacks(word).any() for word in corpus.variants):
        raise InputError(
            f"{features.source}: no word of three or more phones is in some utterances and not in others. Add data."
        )
    return corpus


def _pairs(
    corpus: KeywordCorpus, keywords: list[str], hmm: Spotter, count: int, rng: np.random.Generator, executor: Executor
) -> list[_Pair]:
    """About `count` pairs, whose negatives are those that the HMM scores highest."""
    pairs = []
    for found, word in zip(executor.map(KeywordCorpus.candidates, corpus, keywords, "Finding rivals"), keywords):
        # A random negative is nearly always far behind, and teaches nothing.
        hardest = found.negatives[:_HARD_NEGATIVES]
        for _ in range(math.ceil(count / len(keywords)) if len(hardest) else 0):
            positive = corpus.excerpt(word, found, rng.choice(corpus.holders[word]))
            negative = corpus.excerpt(word, found, rng.choice(hardest))
            if min(hmm.best_score(cues, corpus.variants[word]) for cues in (positive, negative)) > NEVER:
                pairs.append(_Pair(corpus.variants[word], positive, negative))
    return pairs


def _learn_weights(pairs: list[_Pair], start: Spotter, learning: LearningOptions) -> Spotter:
    # The update is not invariant to scale, so each function is measured against its spread at the start.
    squares = [_difference(start, pair) ** 2 for pair in pairs[::3]] or [np.ones(WEIGHTS)]
    spread = np.sqrt(np.mean(squares, axis=0)) + 1e-6

    def with_weights(weights: FloatArray) -> Spotter:
        return replace(start, weights=weights / spread)

    def rival(pair: _Pair, weights: FloatArray) -> tuple[FloatArray, float]:
        return _difference(with_weights(weights), pair) / spread, 1.0

    def risk(held_out: Sequence[_Pair], weights: FloatArray) -> float:
        """A smooth count of the misordered pairs."""
        margins = np.array([weights @ rival(pair, weights)[0] for pair in held_out])
        return float(np.mean(1 - np.tanh(5 * margins / (margins.std() + 1e-9))))

    # C bounds a whole epoch's steps. Pairs share few keywords, and longer steps learn those keywords' quirks.
    cautious = replace(learning, aggressiveness=learning.aggressiveness / max(len(pairs), 1))
    return with_weights(learn(pairs, spread[RATIO] * start.weights, rival, risk, cautious, SIGNS))


def _difference(spotter: Spotter, pair: _Pair) -> FloatArray:
    """The base functions of the best match in the positive, less those of the best in the negative."""

    def functions(cues: SpottingCues) -> FloatArray:
        (best,) = spotter.matches(cues, pair.variants, NEVER, 1)
        return spotter.functions(cues, best.labels, best.bounds)

    return functions(pair.positive) - functions(pair.negative)


def _state_durations(trans_model: TransitionModel) -> Durations:
    """The mean and deviation that each position's self-loop implies."""
    stay = trans_model.stay.ravel()
    silent = np.arange(len(stay)) // POSITIONS == SILENCE_ID
    means = np.where(silent, 0, 1 / (1 - stay))
    deviations = np.maximum(np.sqrt(stay) / (1 - stay), 1)
    return Durations(means, deviations)


def _trial(corpus: KeywordCorpus, look_alikes: LookAlikes, methods: Sequence[Spotter], word: str) -> _Trial:
    found = corpus.candidates(word)
    variants = corpus.variants[word]
    ranks = _FALSE_RANKS[len(found.negatives) > _FALSE_RANKS]

    def scores(utterances: Sequence[int] | IntArray) -> FloatArray:
        excerpts = [corpus.excerpt(word, found, u) for u in utterances]
        return np.array([[method.best_score(cues, variants) for cues in excerpts] for method in methods])

    true = scores(corpus.holders.get(word, [])[:_MOST_POSITIVES])
    false = scores(found.negatives[ranks])
    counts = np.diff(ranks, append=len(found.negatives))
    hours = corpus.hours[found.negatives].sum()
    return _Trial(phone_count(variants), look_alikes.crowding(variants), true, false, counts, hours)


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
