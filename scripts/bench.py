#!/usr/bin/env python3
"""Time asrkit against its peers on the work folder of the digits recipe. The last line printed is JSON.

Every figure is a ratio from this one run, so run it on an otherwise idle machine. scikit-learn, scikit-learn-intelex
and pocketsphinx are used if they are installed.
"""

import argparse
import json
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import bench_systems
import numpy as np
from bench_pairs import PairBench
from measuring import Results, timed
from threadpoolctl import threadpool_limits

from asrkit.runtime.executor import Executor, available_cores

_MATRIX_SIDE = 1536


def matrix_rate(executor: Executor, rng: np.random.Generator) -> float:
    """The best rate of float32 matrix products on all workers together, in GFLOP/s."""
    matrix = rng.standard_normal((_MATRIX_SIDE, _MATRIX_SIDE), np.float32)
    outputs = [np.ones_like(matrix) for _ in range(executor.jobs)]
    repeats = 4

    def multiply(_: None, out: np.ndarray) -> None:
        for _repeat in range(repeats):
            np.matmul(matrix, matrix, out=out)

    trials = [timed(lambda: list(executor.map(multiply, None, outputs))) for _ in range(6)]
    fastest = min(seconds for seconds, _ in trials)
    return repeats * executor.jobs * 2 * len(matrix) ** 3 / fastest / 1e9


def peer_ratios(samples: list[dict[str, float]]) -> Results:
    """Each peer's median ratio over the samples of states, with the lowest and the highest."""
    results: Results = {}
    medians = {}
    for peer in samples[0]:
        ratios = [sample[peer] for sample in samples]
        medians[peer] = float(np.median(ratios))
        results[f"train_vs_{peer}"] = medians[peer]
        results[f"train_vs_{peer}_range"] = [round(min(ratios), 1), round(max(ratios), 1)]
    if medians:
        results["fastest_peer"] = min(medians, key=medians.__getitem__)
    return results


def measure(arguments: argparse.Namespace, scratch: Path) -> Iterator[Results]:
    """Each group of figures, as soon as it is known."""
    work = arguments.work
    executor = Executor(arguments.jobs)
    rng = np.random.default_rng(0)
    pairs = PairBench(work, arguments.states, executor, rng)
    gflops = matrix_rate(executor, rng)
    yield {"jobs": executor.jobs, "matrix_gflops": gflops}
    yield pairs.training(gflops)
    further = [PairBench(work, arguments.states, executor, rng) for _ in range(arguments.repeats - 1)]
    yield peer_ratios([sample.against_peers() for sample in (pairs, *further)])
    yield pairs.scoring(scratch)
    if find_spec("sklearn"):
        import bench_estimator

        yield bench_estimator.on_images()
        held_out = pairs.held_out, pairs.held_out_labels
        yield bench_estimator.compact(*pairs.frames(), held_out, pairs.options.gamma[0])
    if (work / "compact/bundle").is_dir():
        yield bench_systems.hot_paths(work, executor, gflops)
        yield bench_systems.compact_training(work, executor, gflops, rng)
        yield bench_systems.decoding(work, scratch, arguments.sphinx_model)
        yield bench_systems.large_vocabulary(work, scratch, rng)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, required=True, help="the work folder of recipes/digits/run.sh")
    parser.add_argument("--jobs", type=int, default=available_cores())
    parser.add_argument("--states", type=int, default=14, help="states whose pairs are timed")
    parser.add_argument("--repeats", type=int, default=3, help="samples of states to time the faster peers on")
    parser.add_argument(
        "--sphinx-model", type=Path, help="an acoustic model from sphinxtrain, in place of pocketsphinx's own"
    )
    arguments = parser.parse_args()
    if not (arguments.work / "svm/trial/pairs").is_dir():
        parser.error(f"{arguments.work} has no exact SVM. Run recipes/digits/run.sh with this --work first.")
    results = {}
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1, "blas"):
        for group in measure(arguments, Path(scratch)):
            for name, value in group.items():
                results[name] = float(f"{value:.4g}") if isinstance(value, float | np.floating) else value
                print(f"{name:46} {results[name]}", flush=True)
    print(json.dumps(results))


if __name__ == "__main__":
    main()
