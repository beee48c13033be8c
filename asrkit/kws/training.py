"""Training a spotter on transcribed speech, finding its false hits, and measuring its AUC."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from asrkit.features.frames import to_seconds
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import AcousticModel
from asrkit.hmm.transition_model import POSITIONS
from asrkit.kws.false_alarms import FalseHits, LookAlikes, TrainedSpotter
from asrkit.kws.spotter import RATIO, SIGNS, WEIGHTS, Scoring, Spotter, SpottingCues, keyword_labels, phone_count
from asrkit.large_margin.options import LearningOptions, SpotterOptions
from asrkit.large_margin.passive_aggressive import learn
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, grouped, offsets_of, sample
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor, Item
from asrkit.runtime.jit import NEVER, jit
from asrkit.runtime.progress import log
from asrkit.scoring.detection import area_under_curve, roc_points

_FEWEST_KEYWORD_PHONES = 3
_FRAMES_PER_LABEL = 5  # In the slowest keyword that an excerpt holds
_ROOM_FRAMES = 12
_TEST_KEYWORDS = 100
_HARD_NEGATIVES = 4
_MOST_POSITIVES = 2
# Each keyword's best false candidates are all searched. Ever fewer of the rest are, and each then stands for several.
_FALSE_RANKS = np.array([0, 1, 2, 3, 4, 6, 9, 14, 22, 36, 64, 128, 256, 512])
_COMPARED_AT = 2.0  # False alarms per keyword and hour
_FEWEST_FOR_CROWDING = 100  # Keywords


class Candidates(NamedTuple):
    """For each of U utterances, a keyword's best likelihood ratio per phone, and the frame at which that match ends.

    `negatives` are the utterances in which a hit would be false, best candidate first.
    """

    scores: FloatArray
    ends: IntArray
    negatives: IntArray


@dataclass(frozen=True)
class KeywordCorpus:
    """The cues of U transcribed utterances, and the words that can serve as keywords in them.

    `variants` has the labels of a word's pronunciations, and `holders` the utterances that have it. `sounds` has each
    utterance's phones, one character each.
    """

    cues: list[SpottingCues]
    holders: dict[str, list[int]]
    variants: dict[str, list[IntArray]]
    sounds: list[str]

    @classmethod
    def of(
        cls,
        model: AcousticModel,
        scoring: Scoring,
        lexicon: Lexicon,
        data: FeatureSet,
        executor: Executor,
        hours: float,
    ) -> Self:
        """From a sample of about so many `hours` at most. A keyword is not short, and is not in every utterance."""
        model.front_end.require(data.front_end, data.source)
        model.trans_model.require(lexicon)
        transcripts = lexicon.spell_all(data.transcripts())
        transcribed = [u for u, entry in enumerate(data.entries) if entry.name in transcripts]
        share = min(1.0, 3600 * hours / to_seconds(np.diff(data.offsets)[transcribed].sum()))
        chosen = sample_of(transcribed, round(share * len(transcribed)), np.random.default_rng(0))
        scored = executor.map(lambda _, u: SpottingCues.of(model, data.frames(u), scoring), None, chosen, "Scoring")
        cues = list(scored)

        spoken = [[word for word in transcripts[data.entries[u].name] if word in lexicon.entries] for u in chosen]
        holders = grouped((word, index) for index, words in enumerate(spoken) for word in set(words))
        labels = {word: [keyword_labels(one, model.trans_model) for one in lexicon.entries[word]] for word in holders}
        variants = {
            word: labels[word]
            for word in sorted(holders)
            if len(holders[word]) < len(chosen) and phone_count(labels[word]) >= _FEWEST_KEYWORD_PHONES
        }
        sounds = ["".join(_as_text(labels[word][0]) for word in words) for words in spoken]
        corpus = cls(cues, holders, variants, sounds)
        if not any(corpus.lacks(word).any() for word in variants):
            problem = "no word of three or more phones is in some utterances and not in others"
            raise InputError(f"{data.source}: {problem}. Add data.")
        return corpus

    def occurs(self, word: str) -> BoolArray:
        """[U]: the utterances that have the word."""
        return np.isin(np.arange(len(self.cues)), self.holders.get(word, []))

    def lacks(self, word: str) -> BoolArray:
        """[U]: those that do not even have its phones, as "walked" has those of "walk". A hit in these is false."""
        where = ~self.occurs(word)
        for text in map(_as_text, self.variants[word]):
            where &= [text not in sounds for sounds in self.sounds]
        return where

    @cached_property
    def hours(self) -> FloatArray:
        """[U]: the speech in each utterance."""
        return np.array([to_seconds(sum(run.stop - run.start for run in cues.speech)) for cues in self.cues]) / 3600

    def look_alikes(self) -> LookAlikes:
        sentences = [np.array([ord(label) for label in sounds], int) // POSITIONS for sounds in self.sounds]
        return LookAlikes.of(sentences, [cues.labels[run] for cues in self.cues for run in cues.speech])

    def candidates(self, word: str) -> Candidates:
        """Viterbi through the word's labels in all utterances at once, which is far cheaper than the spotter's."""
        confidences, before, after = self._joined
        best = np.full(len(before), NEVER)
        for labels in self.variants[word]:
            paths = before.copy()
            for label in labels:
                _pass_through(paths, confidences[label], *self.cues[0].transitions[label].tolist())
            best[:-1] = np.maximum(best[:-1], (paths[1:] + after[:-1]) * POSITIONS / len(labels))
        by_utterance = np.split(best, offsets_of([len(cues.labels) for cues in self.cues])[1:-1])
        scores = np.array([own.max() for own in by_utterance])
        order = np.argsort(-scores, kind="stable")
        return Candidates(scores, np.array([own.argmax() + 1 for own in by_utterance]), order[self.lacks(word)[order]])

    def excerpt(self, word: str, candidates: Candidates, utterance: int) -> SpottingCues:
        """The cues of an utterance, with the word sought only around its candidate."""
        stop = int(candidates.ends[utterance]) + _ROOM_FRAMES
        start = stop - _FRAMES_PER_LABEL * max(map(len, self.variants[word])) - 2 * _ROOM_FRAMES
        runs = [slice(max(run.start, start), min(run.stop, stop)) for run in self.cues[utterance].speech]
        return self.cues[utterance]._replace(speech=[run for run in runs if run.start < run.stop])

    @cached_property
    def _joined(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The labels' confidences [3P, T], and the garbage before and after each frame [T]."""
        labels = np.hstack([np.ascontiguousarray(cues.labels.T) for cues in self.cues])
        before = np.concatenate([cues.before[:-1] for cues in self.cues])
        return labels, before, np.concatenate([cues.after[1:] for cues in self.cues])


@jit
def _pass_through(paths: FloatArray, confidences: FloatArray, stay: float, leave: float) -> None:
    """Turn the best scores [T] of entering a label at each frame into those of entering the next one."""
    inside = NEVER
    for t in range(len(paths)):
        leaving = inside + leave
        inside = max(inside + stay, paths[t]) + confidences[t]
        paths[t] = leaving


def sample_of(items: Sequence[Item], most: int, rng: np.random.Generator) -> list[Item]:
    return [items[index] for index in sample(len(items), most, rng)]


def _as_text(labels: IntArray) -> str:
    return "".join(map(chr, labels[::POSITIONS]))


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
    scoring = Scoring(options.frame_step)
    corpus = KeywordCorpus.of(model, scoring, lexicon, features, executor, options.hours)
    wanted = max(1, round(options.keyword_share * len(corpus.variants)))
    keywords = sample_of(list(corpus.variants), min(options.pairs, wanted), rng)
    hmm = Spotter.hmm(model.trans_model)
    pairs = _pairs(corpus, keywords, hmm, options.pairs, rng, executor)
    spotter = replace(_learn_weights(pairs, hmm, learning), call_bonus=options.call_bonus)

    look_alikes = corpus.look_alikes()
    if held_out:
        # Its own words would come with their inflections, and so have more look-alikes than a user's keyword has.
        variants = corpus.variants
        del corpus, pairs  # Each holds hours of cues.
        corpus = KeywordCorpus.of(model, scoring, lexicon, held_out.without_copies(), executor, options.hours)
        corpus = replace(corpus, variants=variants)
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
    return TrainedSpotter(spotter, keywords, false_hits, better, scoring, look_alikes)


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


def measure_spotting(
    model: AcousticModel, trained: TrainedSpotter | None, lexicon: Lexicon, features: FeatureSet, executor: Executor
) -> dict[str, Any]:
    """Each method's AUC over utterances, averaged over the words of three or more phones that training never used."""
    corpus = KeywordCorpus.of(model, trained.scoring if trained else Scoring(), lexicon, features, executor, np.inf)
    unseen = [word for word in corpus.variants if not trained or word not in trained.keywords]
    if not unseen:
        raise InputError(f"{features.source}: has only keywords that the spotter learned. Lower --keyword-share.")
    keywords = sample_of(unseen, _TEST_KEYWORDS, np.random.default_rng(0))
    methods = trained.spotter.methods(model.trans_model) if trained else {"hmm": Spotter.hmm(model.trans_model)}
    results = {name.replace("-", "_"): _measure(one, corpus, keywords, executor) for name, one in methods.items()}
    return {"keywords": len(keywords), **results}


def _measure(spotter: Spotter, corpus: KeywordCorpus, keywords: list[str], executor: Executor) -> dict[str, Any]:
    """The mean of the keywords' AUCs, and of their ROC curves."""

    def best_scores(_: None, word: str) -> FloatArray:
        return np.array([spotter.best_score(cues, corpus.variants[word]) for cues in corpus.cues])

    false_positive_rates = np.append(0, np.geomspace(1e-3, 1, 40))
    areas = []
    curves = []
    for scores, word in zip(executor.map(best_scores, None, keywords, "Spotting"), keywords):
        areas.append(area_under_curve(scores, corpus.occurs(word)))
        curves.append(np.interp(false_positive_rates, *roc_points(scores, corpus.occurs(word))))
    curve = {
        "false_positive_rate": false_positive_rates.round(5).tolist(),
        "true_positive_rate": np.mean(curves, axis=0).round(5).tolist(),
    }
    return {"auc": round(float(np.mean(areas)), 4), "curve": curve}
