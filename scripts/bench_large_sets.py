#!/usr/bin/env python3
"""Compare the exact solver with core and ball vector machines as one pair of phones grows.

The pair is the two commonest phones of a recipe's work folder. A tenth of the speakers are held out for the accuracy.
"""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import numpy as np
from measuring import Results, timed
from threadpoolctl import threadpool_limits

from asrkit.acoustic.alignments import AlignmentSet
from asrkit.acoustic.dataset import speaker_folds
from asrkit.evaluation.tables import format_columns
from asrkit.features.store import FeatureSet
from asrkit.runtime.arrays import blocks, sample
from asrkit.runtime.executor import Executor
from asrkit.svm.options import SvmOptions
from asrkit.svm.problems import Samples
from asrkit.svm.sides import one_versus_one
from asrkit.svm.training import train_machines

_MOST_CORE_VECTORS = 4000


class PhonePair:
    """The frames of the two commonest phones, parted by speaker into a pool for training and a test set."""

    def __init__(self, work: Path) -> None:
        features = FeatureSet.open(work / "feats/full")
        alignments = AlignmentSet.open(work / "gmm/ali")
        phones = alignments.labels_for(features) // 3
        first, second = np.argsort(np.bincount(phones[phones > 0]))[-2:]
        in_pair = np.isin(phones, (first, second))
        held_out = np.repeat(speaker_folds(features, 10, 0) == 0, np.diff(features.offsets))
        self.name = f"{alignments.phones[first]} against {alignments.phones[second]}"
        self.frames = features.values
        self.labels = (phones == second).astype(int)
        self.pool = np.flatnonzero(in_pair & ~held_out)
        self.test = np.flatnonzero(in_pair & held_out)

    def draw(self, size: int, rng: np.random.Generator) -> Samples:
        rows = self.pool[sample(len(self.pool), size, rng)]
        no_folds = np.full(len(rows), -1)
        return Samples.of(self.frames[rows], self.labels[rows], 2, no_folds)

    def compare(self, samples: Samples, solver: str) -> Results:
        options = SvmOptions(solver=solver, max_core=_MOST_CORE_VECTORS, c=(1,))
        sides = one_versus_one(np.ones(2, bool))
        seconds, machines = timed(lambda: train_machines(samples, sides, options, Executor(1)), clock=time.process_time)
        parts = [self.frames[self.test[part]] for part in blocks(len(self.test), 512)]
        decisions = np.concatenate([machines.decisions(part)[0] for part in parts])
        accuracy = 100 * float(np.mean((decisions > 0) == (self.labels[self.test] == 0)))
        sparse_weights: Any = machines.expansion.weights
        return {"frames": len(samples.x), "seconds": seconds, "vectors": sparse_weights.nnz, "accuracy": accuracy}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10_000, 30_000, 100_000])
    arguments = parser.parse_args()
    pair = PhonePair(arguments.work)
    rng = np.random.default_rng(0)

    results: dict[str, list[Results]] = {"smo": [], "cvm": [], "bvm": []}
    for solver in results:
        pair.compare(pair.draw(200, rng), solver)  # Loads the compiled code.
    for size in arguments.sizes:
        samples = pair.draw(size, rng)
        for solver, own in results.items():
            own.append(pair.compare(samples, solver))
    rows = [(solver, *one.values()) for solver, own in results.items() for one in own]
    print(f"{pair.name}, one core, no folds, at most {_MOST_CORE_VECTORS} core vectors")
    print(format_columns(("solver", "frames", "CPU s", "vectors", "accuracy %"), rows))
    print(json.dumps(results))


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
