"""Transcribed speech in which to look for thousands of keywords, and a spotter's AUC on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from asrkit.features.frames import to_seconds
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import AcousticModel
from asrkit.hmm.transition_model import POSITIONS
from asrkit.kws.false_alarms import LookAlikes, TrainedSpotter
from asrkit.kws.spotter import Scoring, Spotter, SpottingCues, keyword_labels, phone_count
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.arrays import BoolArray, FloatArray, IntArray, offsets_of, sample
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor, Item
from asrkit.runtime.jit import NEVER, jit
from asrkit.scoring.detection import area_under_curve, roc_points

_FEWEST_KEYWORD_PHONES = 3
_FRAMES_PER_LABEL = 5  # In the slowest keyword that an excerpt holds
_ROOM_FRAMES = 12
_TEST_KEYWORDS = 100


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
        features: FeatureSet,
        executor: Executor,
        hours: float,
    ) -> "KeywordCorpus":
        """From a sample of about so many `hours` at most. A keyword is not short, and is not in every utterance."""
        model.front_end.require(features.front_end, features.source)
        model.trans_model.require(lexicon)
        transcripts = lexicon.spell_all(features.transcripts())
        transcribed = [u for u, entry in enumerate(features.entries) if entry.name in transcripts]
        share = min(1.0, 3600 * hours / to_seconds(np.diff(features.offsets)[transcribed].sum()))
        chosen = sample_of(transcribed, round(share * len(transcribed)), np.random.default_rng(0))
        scored = executor.map(lambda _, u: SpottingCues.of(model, features.frames(u), scoring), None, chosen, "Scoring")
        cues = list(scored)

        spoken = [[word for word in transcripts[features.entries[u].name] if word in lexicon.entries] for u in chosen]
        holders: dict[str, list[int]] = {}
        for index, words in enumerate(spoken):
            for word in set(words):
                holders.setdefault(word, []).append(index)
        labels = {word: [keyword_labels(one, model.trans_model) for one in lexicon.entries[word]] for word in holders}
        variants = {
            word: labels[word]
            for word in sorted(holders)
            if len(holders[word]) < len(chosen) and phone_count(labels[word]) >= _FEWEST_KEYWORD_PHONES
        }
        sounds = ["".join(_as_text(labels[word][0]) for word in words) for words in spoken]
        return cls(cues, holders, variants, sounds)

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


def measure_spotting(
    model: AcousticModel, trained: TrainedSpotter | None, lexicon: Lexicon, features: FeatureSet, executor: Executor
) -> dict[str, Any]:
    """Each method's AUC over utterances, averaged over the words of three or more phones that training never used."""
    corpus = KeywordCorpus.of(model, trained.scoring if trained else Scoring(), lexicon, features, executor, np.inf)
    unseen = [word for word in corpus.variants if not trained or word not in trained.keywords]
    if not unseen:
        raise InputError(
            f"{features.source}: has no keyword that the spotter's training left out. Lower --keyword-share."
        )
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
