"""The experiments of results.py. Each takes the `Lab`, which has the corpora and shared runs, and returns figures."""

import json
import shutil
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import sphinx_peer
from experiment_tying import tying
from measuring import ROOT, Results, process

from asrkit.acoustic.alignments import AlignmentSet
from asrkit.acoustic.dataset import speaker_folds
from asrkit.features.store import FeatureSet
from asrkit.runtime.arrays import blocks, sample
from asrkit.runtime.artifacts import read_manifest
from asrkit.runtime.executor import Executor
from asrkit.runtime.staging import write_file
from asrkit.svm.options import SvmOptions
from asrkit.svm.problems import Samples, one_versus_one
from asrkit.svm.training import train_machines

# Each corpus's recipe, its folder, and its number of seeds.
CORPORA = {
    "an4": ("digits", "an4", 3),
    "fsdd": ("digits", "fsdd", 1),
    "timit": ("timit", "timit-sample", 1),
    "children": ("children", "speechocean762", 3),
}
_SEEDED = ("features", "dataset", "basis", "train-svm", "refine", "train-triphones")


@dataclass(frozen=True)
class Lab:
    """`work` belongs to one version of the code, so nothing in it is reused across a change."""

    corpora: Path
    work: Path

    def results(self, corpus: str, *flags: str, seed: int = 0) -> Results:
        """A recipe's results and cost. The default run starts from nothing, and one with flags adds to its folder."""
        recipe, source, _ = CORPORA[corpus]
        folder = self.work / f"{corpus}-{seed}"
        kept = self.work / f"{folder.name}{''.join(flags)}.json"
        if not kept.exists():
            if flags:
                self.results(corpus, seed=seed)
            else:
                shutil.rmtree(folder, ignore_errors=True)
            config = self.work / f"seed-{seed}.yaml"
            write_file(config, "".join(f"{command}: {{seed: {seed}}}\n" for command in _SEEDED))
            options = ("--corpus", self.corpora / source, "--work", folder, "--config", config, "--jobs", 1)
            run = process(sys.executable, "-m", "asrkit", "recipe", recipe, *options, *flags)
            gigabytes = 1024 * int(process("du", "-sk", folder).output.split()[0]) / 1e9
            cost = {"cpu_minutes": run.cpu_seconds / 60, "peak_mb": run.peak_mb, "gigabytes": gigabytes}
            write_file(kept, json.dumps(json.loads((folder / "results.json").read_text()) | {"cost": cost}))
        return json.loads(kept.read_text())

    def folder(self, corpus: str) -> Path:
        """The work folder of the first seed."""
        self.results(corpus)
        return self.work / f"{corpus}-0"


def seeds(corpus: str, lab: Lab) -> list[Results]:
    return [lab.results(corpus, seed=seed) for seed in range(CORPORA[corpus][2])]


def an4_cost(lab: Lab) -> Results:
    """That of the median seed, which leaves out a first run that compiles the inner loops."""
    costs = sorted((run["cost"] for run in seeds("an4", lab)), key=lambda cost: cost["cpu_minutes"])
    return costs[len(costs) // 2]


def sphinx(corpus: str, lab: Lab) -> Results:
    """It runs none of our models, so one run serves every version of the code."""
    folder = lab.work.parent / f"sphinx-{corpus}"
    if not (folder / "figures.json").exists():
        shutil.rmtree(folder, ignore_errors=True)
        work = lab.folder(corpus)
        dev_lm, tied_states = ("lm-train/lm.arpa", 600) if corpus == "children" else ("data/lm.arpa", 200)
        figures = sphinx_peer.measure(work / "data", folder, work / dev_lm, tied_states)
        write_file(folder / "figures.json", json.dumps(figures))
    return json.loads((folder / "figures.json").read_text())


def script(name: str, *arguments: object) -> Any:
    """The JSON that ends the output of one of the benchmarks, which are timed in a process of their own."""
    output = process(sys.executable, ROOT / "scripts" / name, *arguments).output
    return json.loads(output[("\n" + output).rindex("\n{") :])


def speed(lab: Lab) -> Results:
    sphinx("an4", lab)
    return script("bench.py", "--work", lab.folder("an4"), "--sphinx-model", lab.work.parent / "sphinx-an4/model")


def english(every: int, tasks: list[str], lab: Lab) -> Results:
    return script("bench_english.py", lab.corpora, "--every", every, "--tasks", *tasks)


def selection(work: Path, out: Path) -> Results:
    """Decode the test set with the exact model, as the recipe does and with every machine."""
    inputs = work / "svm/model", work / "data/lexicon.txt", work / "feats/test"
    flags = "--tuning", work / "svm/tuning", "--lm", work / "data/lm.arpa", "--config", ROOT / "conf/digits.yaml"
    shutil.rmtree(out, ignore_errors=True)
    results = {}
    for profile in ("dense", "svm"):
        command = "decode", *flags, "--profile", profile, "--jobs", 1, *inputs, out / profile
        run = process(sys.executable, "-m", "asrkit", *command)
        meta = read_manifest(out / profile)["meta"]
        figures = {"wer": meta["score"]["wer"], "evaluated": meta.get("evaluated", 100.0)}
        results[profile] = figures | {"cpu_seconds": run.cpu_seconds}
    return results


def large_sets(work: Path, size: int = 100_000) -> Results:
    """Three solvers on the two commonest phones, with no folds. A tenth of the speakers are held out to test."""
    features = FeatureSet.open(work / "feats/full")
    phones = AlignmentSet.open(work / "gmm/ali").labels_for(features) // 3
    first, second = np.argsort(np.bincount(phones[phones > 0]))[-2:]
    in_pair = np.isin(phones, (first, second))
    held_out = np.repeat(speaker_folds(features, 10, 0) == 0, np.diff(features.offsets))
    pool = np.flatnonzero(in_pair & ~held_out)
    test = np.flatnonzero(in_pair & held_out)
    rows = pool[sample(len(pool), size, np.random.default_rng(0))]
    samples = Samples.of(features.values[rows], (phones[rows] == second).astype(int), 2, np.full(len(rows), -1))
    results = {}
    for solver in ("smo", "cvm", "bvm"):
        options = SvmOptions(solver=solver, max_core=4000, c=(1,))
        machines = train_machines(samples, one_versus_one(np.ones(2, bool)), options, Executor(1))
        decisions = [machines.decisions(features.values[test[part]])[0] for part in blocks(len(test), 512)]
        accuracy = 100 * float(np.mean((np.concatenate(decisions) > 0) == (phones[test] == first)))
        results[solver] = {"frames": len(rows), "accuracy": accuracy}
    return results


EXPERIMENTS: dict[str, Callable[[Lab], Any]] = {
    **{corpus: partial(seeds, corpus) for corpus in CORPORA},
    **{f"{corpus}-sphinx": partial(sphinx, corpus) for corpus in ("an4", "children")},
    "an4-cost": an4_cost,
    "children-cost": lambda lab: lab.results("children")["cost"],
    "an4-all": lambda lab: lab.results("an4", "--all"),
    "children-all": lambda lab: lab.results("children", "--all"),
    "timit-all": lambda lab: lab.results("timit", "--all"),
    "selection": lambda lab: selection(lab.folder("an4"), lab.work / "selection"),
    "large-sets": lambda lab: large_sets(lab.folder("children")),
    "tying": lambda lab: tying(lab.folder("children"), lab.work / "tying"),
    "speed": speed,
    "english": partial(english, 5, ["commands", "an4", "dictation"]),
    "whisper": partial(english, 10, ["whisper-commands", "whisper-dictation", "whisper-long", "whisper-children"]),
}
