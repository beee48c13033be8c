"""For results.py: the experiments. Each takes a `Lab`, and returns its figures."""

import json
import os
import re
import shutil
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import bench_recipes
from measuring import Results, asrkit, process, write_data

from asrkit.formats.datadir import read_data
from asrkit.runtime.artifacts import read_manifest
from asrkit.runtime.staging import write_file

ROOT = Path(__file__).resolve().parents[1]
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

    def script(self, name: str, *arguments: object) -> Any:
        """The JSON that ends a script's output."""
        output = process(sys.executable, ROOT / "scripts" / name, *arguments).output
        return json.loads(output[("\n" + output).rindex("\n{") :])

    def recipe(self, name: str, folder: Path, *flags: object) -> Results:
        process(sys.executable, "-m", "asrkit", "recipe", name, "--work", folder, *flags)
        results = json.loads((folder / "results.json").read_text())
        results["choice"] = read_manifest(folder / "final")["meta"].get("choice")
        return {key: results[key] for key in ("final", "choice", "systems", "tasks")}

    def folder(self, corpus: str, seed: int = 0, flags: Sequence[str] = ()) -> Path:
        return self.work / "-".join([corpus, str(seed), *(flag.strip("-") for flag in flags)])

    def run(self, corpus: str, seed: int = 0, *flags: str) -> Results:
        """The results of a corpus's recipe. With flags, it goes on from a copy of the run with one flag less."""
        name, source, _ = CORPORA[corpus]
        folder = self.folder(corpus, seed, flags)

        def results() -> Results:
            if flags and not folder.exists():
                self.run(corpus, seed, *flags[:-1])
                shutil.copytree(self.folder(corpus, seed, flags[:-1]), folder, symlinks=True, copy_function=_linked)
            config = self.work / f"seed-{seed}.yaml"
            write_file(config, "".join(f"{command}: {{seed: {seed}}}\n" for command in _SEEDED))
            return self.recipe(name, folder, "--corpus", self.corpora / source, "--config", config, *flags)

        return self.once(folder.name, results)

    def trained(self, corpus: str, *flags: str) -> Path:
        """The work folder of the first seed's run."""
        self.run(corpus, 0, *flags)
        return self.folder(corpus, 0, flags)

    def wer(self, bundle: Path, data: Path) -> float:
        hypotheses = self.work / "hypotheses.txt"
        hypotheses.write_text(asrkit("transcribe", bundle, data).output)
        return json.loads(asrkit("score", data / "text", hypotheses, "--json").output)["wer"]


def _linked(source: str, target: str) -> None:
    """Arrays are only ever replaced, so copies can share them."""
    if source.endswith(".npy"):
        os.link(source, target)
    else:
        shutil.copy2(source, target)


def seeds(corpus: str, flags: Sequence[str], lab: Lab) -> list[Results]:
    return [lab.run(corpus, seed, *flags) for seed in range(CORPORA[corpus][2])]


def everything(corpus: str, lab: Lab) -> Results:
    results = lab.run(corpus, 0, "--all")
    for system in ("svm", "svm_tied"):
        tied = lab.folder(corpus, 0, ["--all"]) / system / "trial/tied"
        if tied.exists():
            results["tying"] = read_manifest(tied)["meta"]["tying"]
    return results


def cost(corpus: str, lab: Lab) -> Results:
    """Today's run is the first seed's, if that has not been made yet."""
    name, source, _ = CORPORA[corpus]
    folder = lab.folder(corpus)
    if (lab.work / f"steps/{folder.name}.json").exists():
        folder = lab.work / f"{corpus}-timed"

    def today() -> Results:
        figures = bench_recipes.cost(ROOT, name, lab.corpora / source, folder)
        return figures | {"gigabytes_after_cleaning": bench_recipes.gigabytes_after_cleaning(folder)}

    def earlier() -> Results:
        code = bench_recipes.check_out(bench_recipes.RELEASED, lab.work / "released")
        return bench_recipes.cost(code, name, lab.corpora / source, lab.work / f"{corpus}-released")

    return {"today": lab.once(f"{corpus}-cost", today), "earlier": lab.once(f"{corpus}-released", earlier)}


def sphinx(corpus: str, lab: Lab) -> Results:
    def train() -> Results:
        work = lab.trained(corpus)
        folder = lab.work / f"sphinx-{corpus}"
        shutil.rmtree(folder, ignore_errors=True)
        flags = ("--dev-lm", work / "lm-train/lm.arpa", "--tied-states", 600) if corpus == "children" else ()
        return lab.script("sphinx_peer.py", work / "data", folder, *flags)

    return lab.once(f"sphinx-{corpus}", train)


def sphinx_errors(corpus: str, lab: Lab) -> Results:
    return {key: value for key, value in sphinx(corpus, lab).items() if key != "model"}


def speed(lab: Lab) -> Results:
    return lab.script("bench.py", "--work", lab.trained("an4"), "--sphinx-model", sphinx("an4", lab)["model"])


def english(tasks: Sequence[str], lab: Lab) -> Results:
    def run(task: str) -> Results:
        return lab.script("bench_english.py", lab.corpora, lab.work / "english", "--every", 5, "--tasks", task)[task]

    return {task: lab.once(f"english-{task}", partial(run, task)) for task in tasks}


def commands(lab: Lab) -> Results:
    def run(task: str) -> Results:
        return lab.script("bench_commands.py", lab.corpora, "--tasks", task)[task]

    tasks = ("orders", "rejection", "clatter", "wake", "live", "waiting")
    return {task: lab.once(f"commands-{task}", partial(run, task)) for task in tasks}


def own_corpora(lab: Lab) -> Results:
    def arabic() -> Results:
        corpus = lab.corpora / "arabic-commands"
        return lab.recipe("custom", lab.work / "arabic", "--corpus", corpus, "--encoder")

    def letters() -> Results:
        small = lab.work / "half-hour-data"
        process(
            sys.executable, ROOT / "scripts/librispeech_subset.py", lab.corpora / "librispeech/train-clean-5", small
        )
        sets = ("--corpus", small / "train", "--test", small / "test")
        return lab.recipe("custom", lab.work / "half-hour", *sets, "--encoder")

    return {"arabic": lab.once("arabic", arabic), "letters": lab.once("letters", letters)}


def recordings(lab: Lab) -> Results:
    """AN4's test set as users would bring it: with silence around it, or a file at a time."""
    work = lab.trained("an4", "--encoder")
    test = work / "data/test"
    alone = [replace(utterance, speaker=utterance.name) for utterance in read_data(test)]
    sets = {"trimmed": test, "alone": write_data(lab.work / "alone", alone)}
    for filler in ("zeros", "room-tone"):
        sets[filler] = lab.work / filler
        shutil.rmtree(sets[filler], ignore_errors=True)
        process(sys.executable, ROOT / "scripts/pad_data.py", test, sets[filler], "--seconds", 10, "--filler", filler)
    figures = {}
    for system in ("gmm", "compact", "triphone", "encoder"):
        bundle = work / system / "bundle"
        figures[system] = {name: lab.wer(bundle, data) for name, data in sets.items()}
        figures[system]["confidence_auc"] = lab.script("score_confidences.py", bundle, test)["auc"]
    return figures


def learning_curve(lab: Lab) -> Results:
    folder = lab.work / "curve"
    flags = ("--corpus", lab.corpora / "speechocean762", "--work", folder, "--encoder", "--stop-stage", 1)
    process(sys.executable, "-m", "asrkit", "recipe", "children", *flags)
    return lab.script("learning_curve.py", folder)


def ablation(lab: Lab) -> Results:
    output = process(ROOT / "scripts/ablate.sh", lab.trained("an4")).output
    return {name: float(wer) for name, wer in re.findall(r"(?m)^(\S+) +\d+ s  dev WER ([\d.]+)%", output)}


def cluster(lab: Lab) -> Results:
    """Two workers on this machine, whose every artifact is compared with that of a run without them."""
    from distributed import LocalCluster

    alone = lab.trained("fsdd")
    shared = lab.work / "cluster"
    shutil.rmtree(shared, ignore_errors=True)
    flags = ("--corpus", lab.corpora / "fsdd", "--work", shared, "--stop-stage", 7)
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as workers:
        process(sys.executable, "-m", "asrkit", "recipe", "digits", *flags, "--scheduler", workers.scheduler_address)
        tasks = sum(prefix.state_counts["memory"] for prefix in workers.scheduler.task_prefixes.values())
    names = [path.parent.relative_to(shared) for path in shared.rglob("manifest.json")]
    same = [read_manifest(alone / name)["files"] == read_manifest(shared / name)["files"] for name in names]
    return {"artifacts": len(same), "identical": sum(same), "tasks": tasks}


# In the order in which they run. Timed runs come first, since the others go on from them.
EXPERIMENTS: dict[str, Callable[[Lab], Any]] = {
    "an4-cost": partial(cost, "an4"),
    "children-cost": partial(cost, "children"),
    **{corpus: partial(seeds, corpus, ()) for corpus in CORPORA},
    **{f"{corpus}-sphinx": partial(sphinx_errors, corpus) for corpus in ("an4", "children")},
    **{f"{corpus}-encoder": partial(seeds, corpus, ["--encoder"]) for corpus in ("an4", "timit")},
    **{f"{corpus}-all": partial(everything, corpus) for corpus in ("an4", "children", "timit")},
    "children-encoder": lambda lab: [lab.run("children", 0, "--all", "--encoder")],
    "speed": speed,
    "start-up": partial(english, ["start-up"]),
    "english": partial(english, ["commands", "an4", "dictation", "word-ends"]),
    "commands": commands,
    "own-corpora": own_corpora,
    "recordings": recordings,
    "learning-curve": learning_curve,
    "ablation": ablation,
    "large-sets": lambda lab: lab.script("bench_large_sets.py", "--work", lab.trained("children")),
    "scaling": lambda lab: lab.script("bench_scaling.py", "--librispeech", lab.corpora / "librispeech"),
    "cluster": cluster,
}
