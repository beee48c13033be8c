"""Training a spotter on pairs of excerpts, and finding the scores of its false hits."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from asrkit.features.store import FeatureSet
from asrkit.formats.lexicon import Lexicon
from asrkit.hmm.inventory import POSITIONS, SILENCE_ID, Inventory
from asrkit.hmm.model import AcousticModel
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor
from asrkit.runtime.jit import NEVER
from asrkit.runtime.progress import log
from asrkit.structured.cues import Durations
from asrkit.structured.false_alarms import FalseHits
from asrkit.structured.keyword_corpus import Candidates, KeywordCorpus, phone_count, sample_words
from asrkit.structured.options import LearningOptions, SpotterOptions
from asrkit.structured.spotter import RATIO, SIGNS, WEIGHTS, Scoring, Spotter, SpottingCues
from asrkit.structured.spotting import METHODS, TrainedSpotter
from asrkit.structured.update import learn

_HARD_NEGATIVES = 4
_MOST_POSITIVES = 2
# Each keyword's best false candidates are all searched. Ever fewer of the rest are, and each then stands for several.
_FALSE_RANKS = np.array([0, 1, 2, 3, 4, 6, 9, 14, 22, 36, 64, 128, 256, 512])
_COMPARED_AT = 2.0  # False alarms per keyword and hour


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
    keywords = sample_words(list(corpus.variants), min(options.pairs, wanted), rng)
    hmm = Spotter.hmm(model.inventory)
    pairs = _pairs(corpus, keywords, hmm, options.pairs, rng, executor)
    spotter = _learn_weights(pairs, Spotter(hmm.weights, _state_durations(model.inventory)), learning)
    spotter = replace(spotter, call_bonus=options.call_bonus)
    hmm = replace(hmm, call_bonus=options.call_bonus)

    if held_out:
        # Its own words would come with their inflections, and so have more look-alikes than a user's keyword has.
        variants = corpus.variants
        del corpus, pairs  # Each holds hours of cues.
        corpus = replace(_corpus(model, lexicon, held_out.without_copies(), options, executor), variants=variants)
    words = sample_words(list(corpus.variants), options.calibration_keywords, rng)
    trials = list(executor.map(partial(_trial, corpus), (hmm, spotter), words, "Finding false hits"))
    false_hits = [_false_hits(trials, index) for index in range(len(METHODS))]
    hmm_misses, margin_misses = (_miss_rate(trials, index, hits) for index, hits in enumerate(false_hits))
    message = "at %g false alarms per keyword and hour, hmm misses %.1f%% and large-margin %.1f%%"
    log.info(message, _COMPARED_AT, 100 * hmm_misses, 100 * margin_misses)
    better = "hmm" if hmm_misses < margin_misses else "large-margin"
    return TrainedSpotter(spotter, keywords, dict(zip(METHODS, false_hits)), better, Scoring(options.frame_step))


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
        positives = np.flatnonzero(corpus.occurs(word) & (found.scores > NEVER))
        # A random negative is nearly always far behind, and teaches nothing.
        hardest = _ranked_negatives(corpus, word, found)[:_HARD_NEGATIVES]
        if not len(positives) or not len(hardest):
            continue
        for _ in range(math.ceil(count / len(keywords))):
            positive = corpus.excerpt(found, rng.choice(positives))
            negative = corpus.excerpt(found, rng.choice(hardest))
            if min(hmm.best_score(cues, corpus.variants[word]) for cues in (positive, negative)) > NEVER:
                pairs.append(_Pair(corpus.variants[word], positive, negative))
    return pairs


def _ranked_negatives(corpus: KeywordCorpus, word: str, found: Candidates) -> IntArray:
    negatives = np.flatnonzero(corpus.lacks(word) & (found.scores > NEVER))
    return negatives[np.argsort(-found.scores[negatives], kind="stable")]


def _learn_weights(pairs: list[_Pair], start: Spotter, learning: LearningOptions) -> Spotter:
    # The update is not invariant to scale, so each function is measured against its spread at the start.
    squares = [_difference(start, pair) ** 2 for pair in pairs[::3]] or [np.ones(WEIGHTS)]
    spread = np.sqrt(np.mean(squares, axis=0)) + 1e-6

    def with_weights(weights: FloatArray) -> Spotter:
        return replace(start, weights=weights / spread)

    def difference(pair: _Pair, weights: FloatArray) -> FloatArray:
        return _difference(with_weights(weights), pair) / spread

    def rival(pair: _Pair, weights: FloatArray) -> tuple[FloatArray, float]:
        return difference(pair, weights), 1.0

    def risk(held_out: Sequence[_Pair], weights: FloatArray) -> float:
        """A smooth count of the misordered pairs."""
        margins = np.array([weights @ difference(pair, weights) for pair in held_out])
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


def _state_durations(inventory: Inventory) -> Durations:
    """The mean and deviation that each position's self-loop implies."""
    stay = inventory.stay.ravel()
    silent = np.arange(len(stay)) // POSITIONS == SILENCE_ID
    means = np.where(silent, 0, 1 / (1 - stay))
    deviations = np.maximum(np.sqrt(stay) / (1 - stay), 1)
    return Durations(means, deviations)


def _trial(corpus: KeywordCorpus, methods: Sequence[Spotter], word: str) -> _Trial:
    found = corpus.candidates(word)
    variants = corpus.variants[word]
    negatives = _ranked_negatives(corpus, word, found)
    ranks = _FALSE_RANKS[len(negatives) > _FALSE_RANKS]

    def scores(utterances: Sequence[int] | IntArray) -> FloatArray:
        excerpts = [corpus.excerpt(found, u) for u in utterances]
        return np.array([[method.best_score(cues, variants) for cues in excerpts] for method in methods])

    true = scores(corpus.holders.get(word, [])[:_MOST_POSITIVES])
    counts = np.diff(ranks, append=len(negatives))
    return _Trial(phone_count(variants), true, scores(negatives[ranks]), counts, corpus.hours[negatives].sum())


def _false_hits(trials: list[_Trial], method: int) -> FalseHits:
    scores = np.concatenate([trial.false[method] for trial in trials])
    counts = np.concatenate([trial.counts for trial in trials])
    lengths = np.array([trial.length for trial in trials])
    hours = np.bincount(lengths, [trial.hours for trial in trials])
    hit_lengths = np.repeat(lengths, [len(trial.counts) for trial in trials])
    order = np.argsort(-scores, kind="stable")
    order = order[scores[order] > NEVER]
    return FalseHits(scores[order], counts[order], hit_lengths[order], hours)


def _miss_rate(trials: list[_Trial], method: int, false_hits: FalseHits) -> float:
    thresholds = {length: false_hits.threshold(_COMPARED_AT, length) for length in {trial.length for trial in trials}}
    missed = np.concatenate([trial.true[method] < thresholds[trial.length] for trial in trials])
    return missed.sum() / max(len(missed), 1)
