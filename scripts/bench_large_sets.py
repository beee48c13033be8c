#!/usr/bin/env python3
"""Compare the exact solver with core and ball vector machines as one pair of phones grows.

The pair is the two commonest phones of a recipe's work folder. A tenth of the speakers are held out for the accuracy.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from measuring import timed
from threadpoolctl import threadpool_limits

from asrkit.acoustic.alignments import AlignmentSet
from asrkit.acoustic.dataset import speaker_folds
from asrkit.evaluation.tables import format_columns
from asrkit.features.store import FeatureSet
from asrkit.runtime.arrays import blocks, sample
from asrkit.runtime.executor import Executor
from asrkit.svm.options import SvmOptions
from asrkit.svm.problems import Samples, one_versus_one
from asrkit.svm.training import train_machines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, required=True)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10_000, 30_000, 100_000])
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    features, alignments = FeatureSet.open(arguments.work / "feats/full"), AlignmentSet.open(arguments.work / "gmm/ali")
    phones = alignments.labels_for(features) // 3
    pair = np.argsort(np.bincount(phones[phones > 0]))[-2:]
    held = np.repeat(speaker_folds(features, 10, 0) == 0, np.diff(features.offsets))
    pool, test = (np.flatnonzero(np.isin(phones, pair) & side) for side in (~held, held))
    rows = []
    for size in [200, *arguments.sizes]:
        chosen = pool[sample(len(pool), size, rng)]
        samples = Samples.of(features.values[chosen], 1 * (phones[chosen] == pair[1]), 2, np.full(len(chosen), -1))
        for solver, cap in (("smo", 4000), ("cvm", 4000), ("bvm", 4000)):
            options, sides = SvmOptions(solver=solver, max_core=cap, c=1), one_versus_one(np.ones(2, bool))
            seconds, machine = timed(
                lambda s=samples, m=sides, o=options: train_machines(s, m, o, Executor(1)), 1, time.process_time
            )
            decisions = np.concatenate(
                [machine.decisions(features.values[test[part]])[0] for part in blocks(len(test), 512)]
            )
            accuracy = 100 * float(np.mean((decisions > 0) == (phones[test] == pair[0])))
            if size in arguments.sizes:  # The first, tiny round only loads the compiled code.
                rows.append(
                    (
                        solver + f" at most {cap}" * (solver != "smo"),
                        len(chosen),
                        seconds,
                        machine.expansion.weights.nnz,
                        accuracy,
                    )
                )
    print(f"{alignments.phones[pair[0]]} against {alignments.phones[pair[1]]}, one core, no folds")
    print(format_columns(("solver", "frames", "CPU s", "vectors", "accuracy %"), rows))


if __name__ == "__main__":
    with threadpool_limits(1, "blas"):
        main()
