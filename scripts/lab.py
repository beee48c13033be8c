"""Where the experiments of results.py run: the corpora, and the runs of recipes that several of them share."""

import json
import shutil
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from measuring import ROOT, Cost, Results, process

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
