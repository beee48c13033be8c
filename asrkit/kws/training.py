"""Training a spotter on pairs of excerpts: one with a keyword, and one with a look-alike."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asrkit.features.store import FeatureSet
from asrkit.hmm.model import AcousticModel
from asrkit.hmm.transition_model import POSITIONS, SILENCE_ID, TransitionModel
from asrkit.kws.calibration import calibrate
from asrkit.kws.keyword_corpus import KeywordCorpus, sample_of
from asrkit.kws.spotter import RATIO, SIGNS, WEIGHTS, Scoring, Spotter, SpottingCues
from asrkit.kws.spotting import TrainedSpotter
from asrkit.large_margin.base_functions import Durations
from asrkit.large_margin.options import LearningOptions, SpotterOptions
from asrkit.large_margin.passive_aggressive import learn
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor
from asrkit.runtime.jit import NEVER

_HARD_NEGATIVES = 4


class _Pair(NamedTuple):
    """A keyword's pronunciations, an excerpt that has it and one that does not."""

    variants: Sequence[IntArray]
    positive: SpottingCues
    negative: SpottingCues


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
    false_hits, better = calibrate(corpus, words, spotter.methods(model.trans_model), look_alikes, executor)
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
        positives = np.flatnonzero(corpus.occurs(word) & (found.scores > NEVER))
        # A random negative is nearly always far behind, and teaches nothing.
        hardest = corpus.ranked_negatives(word, found)[:_HARD_NEGATIVES]
        if not len(positives) or not len(hardest):
            continue
        for _ in range(math.ceil(count / len(keywords))):
            positive = corpus.excerpt(found, rng.choice(positives))
            negative = corpus.excerpt(found, rng.choice(hardest))
            if min(hmm.best_score(cues, corpus.variants[word]) for cues in (positive, negative)) > NEVER:
                pairs.append(_Pair(corpus.variants[word], positive, negative))
    return pairs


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


def _state_durations(trans_model: TransitionModel) -> Durations:
    """The mean and deviation that each position's self-loop implies."""
    stay = trans_model.stay.ravel()
    silent = np.arange(len(stay)) // POSITIONS == SILENCE_ID
    means = np.where(silent, 0, 1 / (1 - stay))
    deviations = np.maximum(np.sqrt(stay) / (1 - stay), 1)
    return Durations(means, deviations)
