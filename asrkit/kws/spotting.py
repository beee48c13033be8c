"""A trained spotter with its thresholds, and measuring it on a transcribed set."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from asrkit.features.store import FeatureSet
from asrkit.hmm.model import AcousticModel
from asrkit.kws.false_alarms import FalseHits, LookAlikes
from asrkit.kws.keyword_corpus import KeywordCorpus, phone_count, sample_of
from asrkit.kws.spotter import METHODS, Scoring, Spotter
from asrkit.large_margin.base_functions import Durations
from asrkit.lexicon.lexicon import Lexicon
from asrkit.runtime.arrays import FloatArray, IntArray
from asrkit.runtime.artifacts import Folder
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor
from asrkit.runtime.staging import Writer
from asrkit.scoring.detection import area_under_curve, roc_points

_TEST_KEYWORDS = 100
# Crowding is estimated for the average keyword, and a short one may be part of a common word or phrase. So by its
# number of phones, a keyword is taken to be this much more crowded. Chosen on 174 keywords in 2.2 h of train-clean-5.
_CROWDING_MARGINS = {1: 1.0, 2: 1.0, 3: 0.6, 4: 0.6, 5: 0.3}


@dataclass(frozen=True)
class TrainedSpotter:
    """`false_hits` has those of each method, and `method` is the one that missed less. All assume the `scoring`."""

    spotter: Spotter
    keywords: list[str]
    false_hits: dict[str, FalseHits]
    method: str
    scoring: Scoring
    look_alikes: LookAlikes | None

    def threshold(self, method: str, variants: Sequence[IntArray], per_hour: float, at_most: bool = True) -> float:
        """For a keyword with these labels, the threshold that gives so many false hits in an hour of speech.

        Unless that is `at_most`, it is the mean over keywords like this one.
        """
        length = phone_count(variants)
        crowding = self.look_alikes.crowding(variants) if self.look_alikes else 0.0
        if at_most:
            crowding += _CROWDING_MARGINS.get(length, 0.0)
        return self.false_hits[method].threshold(per_hour, length, crowding)

    def save(self, writer: Writer) -> None:
        writer.meta.update(weights=self.spotter.weights.tolist(), keywords=self.keywords)
        writer.meta.update(method=self.method, scoring=self.scoring._asdict(), call_bonus=self.spotter.call_bonus)
        self.spotter.durations.save(writer)
        for method, hits in self.false_hits.items():
            hits.save(writer, method)
        if self.look_alikes:
            self.look_alikes.save(writer)

    @classmethod
    def load(cls, folder: Folder) -> "TrainedSpotter":
        meta = folder.meta
        spotter = Spotter(np.array(meta["weights"]), Durations.load(folder), meta["call_bonus"])
        false_hits = {method: FalseHits.load(folder, method) for method in METHODS}
        scoring = Scoring(**meta["scoring"])
        return cls(spotter, meta["keywords"], false_hits, meta["method"], scoring, LookAlikes.load(folder))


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
