#!/usr/bin/env python3
"""Measure `assess` against the experts' ratings of speechocean762's test set, or time a live reading."""

import json
import time

import numpy as np
from measuring import RATE, Benchmark, Results, asrkit, samples_of

from asrkit import load
from asrkit.io.kaldi.datadir import read_data
from asrkit.reading.words import GRADES

_CHUNK = RATE // 50
_SENTENCES = 16  # Of one child, which last about a minute
_CHILDREN = 2


def pearson(a: object, b: object) -> float:
    return round(float(np.corrcoef(np.array([a, b], float))[0, 1]), 3)


class Bench(Benchmark):
    def ratings(self) -> Results:
        """A sentence that gets no score counts as 0."""
        corpus = self.corpora / "speechocean762"
        rated = json.loads((corpus / "resource/scores.json").read_text())
        cost = asrkit("assess", self.bundle, corpus / "test", "--format", "json", "--jobs", 1)
        records = list(map(json.loads, cost.output.splitlines()))
        pairs = [pair for one in records for pair in zip(one["words"], rated[one["name"]]["words"], strict=True)]
        scores, accuracies = np.array([(word["score"], truth["accuracy"]) for word, truth in pairs]).T
        wrong = accuracies <= 6
        bins = np.digitize(1 - scores, (0.02, 0.1, 0.5))
        return {
            "sentences": len(records),
            "without a score": sum(one["total"] is None for one in records),
            "words": pearson(scores, accuracies),
            **{key: pearson(*zip(*((one[key] or 0, rated[one["name"]][key]) for one in records))) for key in GRADES},
            "words, predicted and rated wrong": [
                np.round([own.sum(), 1 - scores[own].mean(), wrong[own].mean()], 3).tolist()
                for own in (bins == number for number in np.unique(bins))
            ],
        }

    def live(self) -> Results:
        """The lag of a word is from its start, in the final record, to the first place at or after it."""
        recogniser = load(self.bundle)
        utterances = read_data(self.corpora / "speechocean762/test")
        lags = []
        seconds = following = finishing = 0.0
        for child in sorted({one.speaker for one in utterances})[:_CHILDREN]:
            own = [one for one in utterances if one.speaker == child][:_SENTENCES]
            samples = np.concatenate([samples_of(one) for one in own])
            reading = recogniser.follow(" ".join(word for one in own for word in one.words or ()), RATE)
            began = time.process_time()
            places = [
                place for start in range(0, len(samples), _CHUNK) for place in reading.feed(samples[start:][:_CHUNK])
            ]
            fed = time.process_time()
            record = reading.finish()
            following += fed - began
            finishing += time.process_time() - fed
            seconds += len(samples) / RATE
            for index, word in enumerate(record.words):
                if word.end > word.start:
                    reached = next((one.time for one in places if one.place >= index), len(samples) / RATE)
                    lags.append(max(reached - word.start, 0))
        return {
            "words": len(lags),
            "lag: median, 95th percentile": np.percentile(lags, (50, 95)).round(2).tolist(),
            "within 0.5 s": round(float(np.mean(np.array(lags) <= 0.5)), 3),
            "CPU seconds a minute: following, record": [round(60 * cpu / seconds, 1) for cpu in (following, finishing)],
        }


if __name__ == "__main__":
    Bench.main()
