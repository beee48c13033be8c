"""The experiments of results.py. Each takes the `Lab`, which has the corpora and shared runs, and returns figures."""

import json
import shutil
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import sphinx_peer
from experiments_recordings import recordings, scaling
from experiments_training import ablation, large_sets, learning_curve
from measuring import ROOT, Cost, Results, process

from asrkit.runtime.artifacts import read_manifest
from asrkit.runtime.staging import write_file

# Each corpus's recipe, its folder, and how many seeds it is short enough for.
CORPORA = {
    "an4": ("digits", "an4", 3),
    "fsdd": ("digits", "fsdd", 1),
    "timit": ("timit", "timit-sample", 3),
    "children": ("children", "speechocean762", 1),
}
_SEEDED = ("features", "dataset", "basis", "train-svm", "refine", "train-triphones")


@dataclass(frozen=True)
class Lab:
    """`work` belongs to one version of the code, so nothing in it is resumed across a change."""

    corpora: Path
    work: Path

    def once(self, step: str, run: Callable[[], Any]) -> Any:
        """What a step returns, which is kept."""
        path = self.work / f"steps/{step}.json"
        if not path.exists():
            write_file(path, json.dumps(run()))
        return json.loads(path.read_text())

    def fresh(self, name: str) -> Path:
        """A folder that does not exist yet."""
        shutil.rmtree(self.work / name, ignore_errors=True)
        return self.work / name

    def recipe(self, corpus: str, folder: Path, *flags: object) -> Cost:
        name, source, _ = CORPORA[corpus]
        return recipe(name, folder, "--corpus", self.corpora / source, *flags)

    def results(self, corpus: str, *flags: str, seed: int = 0) -> Results:
        """Runs with other flags share a work folder, where each reuses what the others have made."""
        folder = self.work / f"{corpus}-{seed}"
        config = self.work / f"seed-{seed}.yaml"
        write_file(config, "".join(f"{command}: {{seed: {seed}}}\n" for command in _SEEDED))

        def run() -> Results:
            self.recipe(corpus, folder, "--config", config, *flags)
            return results_of(folder)

        return self.once(folder.name + "".join(flags), run)

    def run(self, corpus: str, *flags: str) -> Path:
        """The work folder of the first seed."""
        self.results(corpus, *flags)
        return self.work / f"{corpus}-0"


def recipe(name: str, folder: Path, *flags: object) -> Cost:
    return process(sys.executable, "-m", "asrkit", "recipe", name, "--work", folder, *flags)


def results_of(work: Path) -> Results:
    results = json.loads((work / "results.json").read_text())
    return {key: results[key] for key in ("final", "systems", "tasks")}


def script(name: str, *arguments: object) -> Any:
    """The JSON that ends the output of one of the benchmarks, which are timed in a process of their own."""
    output = process(sys.executable, ROOT / "scripts" / name, *arguments).output
    return json.loads(output[("\n" + output).rindex("\n{") :])


def seeds(corpus: str, flags: Sequence[str], lab: Lab) -> list[Results]:
    return [lab.results(corpus, *flags, seed=seed) for seed in range(CORPORA[corpus][2])]


def an4_all(lab: Lab) -> Results:
    tied = lab.run("an4", "--all") / "svm/trial/model"
    return lab.results("an4", "--all") | {"tying": read_manifest(tied)["meta"]["tying"]}


def cost(corpus: str, lab: Lab) -> Results:
    lab.run(corpus)  # Compiles the inner loops.
    work = lab.fresh(f"{corpus}-timed")
    run = lab.recipe(corpus, work, "--jobs", 1)
    figures: Results = {"cpu_minutes": round(run.cpu_seconds / 60, 1), "peak_mb": round(run.peak_mb)}
    figures["gigabytes"] = _gigabytes(work)
    process(ROOT / "recipes/steps/clean.sh", work)
    return {"today": figures | {"gigabytes_after_cleaning": _gigabytes(work)}}


def _gigabytes(folder: Path) -> float:
    return round(1024 * int(process("du", "-sk", folder).output.split()[0]) / 1e9, 2)


def sphinx(corpus: str, lab: Lab) -> Results:
    work = lab.run(corpus)
    dev_lm, tied_states = ("lm-train/lm.arpa", 600) if corpus == "children" else ("data/lm.arpa", 200)
    name = f"sphinx-{corpus}"
    return lab.once(name, lambda: sphinx_peer.measure(work / "data", lab.fresh(name), work / dev_lm, tied_states))


def speed(lab: Lab) -> Results:
    sphinx("an4", lab)
    return script("bench.py", "--work", lab.run("an4"), "--sphinx-model", lab.work / "sphinx-an4/model")


def english(tasks: Sequence[str], lab: Lab) -> Results:
    return script("bench_english.py", lab.corpora, lab.work / "english", "--every", 5, "--tasks", *tasks)


def curve(lab: Lab) -> Results:
    lab.recipe("children", lab.work / "curve", "--encoder", "--stop-stage", 1)
    return learning_curve(lab.work / "curve")


def cluster(lab: Lab) -> Results:
    """Two workers on this machine, whose every artifact is compared with that of a run without them."""
    from distributed import LocalCluster

    alone = lab.run("fsdd")
    shared = lab.fresh("cluster")
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as workers:
        lab.recipe("fsdd", shared, "--stop-stage", 7, "--scheduler", workers.scheduler_address)
        tasks = sum(prefix.state_counts["memory"] for prefix in workers.scheduler.task_prefixes.values())
    names = [path.parent.relative_to(shared) for path in shared.rglob("manifest.json")]
    same = [read_manifest(alone / name)["files"] == read_manifest(shared / name)["files"] for name in names]
    return {"artifacts": len(same), "identical": sum(same), "tasks": tasks}


EXPERIMENTS: dict[str, Callable[[Lab], Any]] = {
    **{corpus: partial(seeds, corpus, ()) for corpus in CORPORA},
    **{f"{corpus}-cost": partial(cost, corpus) for corpus in ("an4", "children")},
    **{f"{corpus}-sphinx": partial(sphinx, corpus) for corpus in ("an4", "children")},
    **{f"{corpus}-encoder": partial(seeds, corpus, ["--encoder"]) for corpus in ("an4", "timit")},
    "an4-all": an4_all,
    "children-all": lambda lab: lab.results("children", "--all"),
    "timit-all": lambda lab: lab.results("timit", "--all"),
    "children-encoder": partial(seeds, "children", ["--all", "--encoder"]),
    "speed": speed,
    "start-up": partial(english, ["start-up"]),
    "english": partial(english, ["commands", "an4", "dictation", "word-ends"]),
    "commands": lambda lab: script("bench_commands.py", lab.corpora),
    "recordings": lambda lab: recordings(lab.run("an4", "--encoder"), lab.fresh("recordings")),
    "learning-curve": curve,
    "ablation": lambda lab: ablation(lab.run("an4"), lab.work / "ablation"),
    "large-sets": lambda lab: large_sets(lab.run("children")),
    "scaling": lambda lab: scaling(lab.corpora / "librispeech", lab.fresh("scaling")),
    "cluster": cluster,
}
