#!/usr/bin/env python3
"""CPU time and disk of a default recipe from nothing, against the same recipe at an earlier commit.

Both run on one thread, after a tiny run that compiles their inner loops. The last line printed is JSON.
"""

import argparse
import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from measuring import Results, process

ROOT = Path(__file__).resolve().parents[1]
RELEASED = "154c9e0"
_LAST_TRAINING_STAGE = 7  # After it, so tiny a dev set would start a cross-validation.
_TINY = """
prepare: {max-speakers: 20}
features: {speeds: 1}
train-gmm: {gaussians: 2, iterations: 6}
dataset: {cap: 150}
basis: {size: 100}
train-triphones: {min-occupancy: 40}
"""


def check_out(commit: str, folder: Path) -> Path:
    if not folder.exists():
        folder.mkdir(parents=True)
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit], stdout=subprocess.PIPE, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def cost(source: Path, recipe: str, corpus: Path, work: Path) -> Results:
    """Run the recipe of the checkout `source` in `work`, which is emptied first."""
    tools = work.with_name(f"{work.name}-tools")
    for folder in (work, tools):
        shutil.rmtree(folder, ignore_errors=True)
    tools.mkdir(parents=True)
    (tools / "tiny.yaml").write_text(_TINY)
    (tools / "asrkit").write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -P -m asrkit "$@"\n')
    (tools / "asrkit").chmod(0o755)
    process(sys.executable, "-m", "compileall", "-q", source / "asrkit")
    environment = (f"PYTHONPATH={source}", f"PATH={tools}{os.pathsep}{os.environ['PATH']}")
    command = ("env", *environment, source / "recipes" / recipe / "run.sh", "--corpus", corpus, "--jobs", 1)

    process(*command, "--work", tools / "work", "--config", tools / "tiny.yaml", "--stop-stage", _LAST_TRAINING_STAGE)
    run = process(*command, "--work", work)
    shutil.rmtree(tools)
    systems = json.loads((work / "results.json").read_text())["systems"]
    return {
        "cpu_minutes": round(run.cpu_seconds / 60, 1),
        "peak_mb": round(run.peak_mb),
        "gigabytes": gigabytes(work),
        "dev_wer": {name: system["dev_wer"] for name, system in systems.items()},
    }


def gigabytes(folder: Path) -> float:
    return round(sum(path.lstat().st_size for path in folder.rglob("*")) / 1e9, 2)


def gigabytes_after_cleaning(work: Path) -> float:
    """What --clean leaves, found on a copy made of hard links."""
    copy = work.with_name(f"{work.name}-clean")
    shutil.copytree(work, copy, symlinks=True, copy_function=os.link)
    process(ROOT / "recipes/steps/clean.sh", copy)
    size = gigabytes(copy)
    shutil.rmtree(copy)
    return size


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recipe", choices=("digits", "children"))
    parser.add_argument("corpus", type=Path)
    parser.add_argument("work", type=Path, help="its folders `today` and `earlier` are replaced")
    parser.add_argument("--against", default=RELEASED, metavar="COMMIT")
    arguments = parser.parse_args()
    work = arguments.work.resolve()
    source = check_out(arguments.against, work / f"source-{arguments.against}")
    earlier = cost(source, arguments.recipe, arguments.corpus, work / "earlier")
    today = cost(ROOT, arguments.recipe, arguments.corpus, work / "today")
    today["gigabytes_after_cleaning"] = gigabytes_after_cleaning(work / "today")
    print(
        json.dumps({"today": today, "earlier": earlier, "times_faster": earlier["cpu_minutes"] / today["cpu_minutes"]})
    )


if __name__ == "__main__":
    main()
