"""The experiments of results.py. Each takes a `Lab`, and returns its figures."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import librispeech_subset
import sphinx_peer
from experiments_recordings import recordings, scaling
from experiments_training import ablation, large_sets, learning_curve
from lab import CORPORA, Lab, recipe, results_of, script
from measuring import ROOT, Results, process

from asrkit.runtime.artifacts import read_manifest


def seeds(corpus: str, flags: Sequence[str], lab: Lab) -> list[Results]:
    return [lab.results(corpus, *flags, seed=seed) for seed in range(CORPORA[corpus][2])]


def an4_all(lab: Lab) -> Results:
    tied = lab.run("an4", "--all") / "svm/trial/model"
    return lab.results("an4", "--all") | {"tying": read_manifest(tied)["meta"]["tying"]}


def cost(corpus: str, lab: Lab) -> Results:
    lab.run(corpus)  # Compiles the inner loops.
    work = lab.fresh(f"{corpus}-timed")
    run = lab.recipe(corpus, work, "--jobs", 1)
    figures = {"cpu_minutes": round(run.cpu_seconds / 60, 1), "peak_mb": round(run.peak_mb)}
    figures["gigabytes"] = _gigabytes(work)
    process(ROOT / "recipes/steps/clean.sh", work)
    return {"today": figures | {"gigabytes_after_cleaning": _gigabytes(work)}}


def _gigabytes(folder: Path) -> float:
    kibibytes, _ = process("du", "-sk", folder).output.split(None, 1)
    return round(1024 * int(kibibytes) / 1e9, 2)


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


def own_corpora(lab: Lab) -> Results:
    small = lab.work / "half-hour"
    librispeech_subset.cut(lab.corpora / "librispeech/train-clean-5", small)
    recipe("custom", lab.work / "letters", "--corpus", small / "train", "--test", small / "test", "--encoder")
    recipe("custom", lab.work / "arabic", "--corpus", lab.corpora / "arabic-commands", "--encoder")
    return {name: results_of(lab.work / name) for name in ("arabic", "letters")}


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
    "own-corpora": own_corpora,
    "recordings": lambda lab: recordings(lab.run("an4", "--encoder"), lab.fresh("recordings")),
    "learning-curve": learning_curve,
    "ablation": lambda lab: ablation(lab.run("an4"), lab.work / "ablation"),
    "large-sets": lambda lab: large_sets(lab.run("children")),
    "scaling": lambda lab: scaling(lab.corpora / "librispeech", lab.fresh("scaling")),
    "cluster": cluster,
}
