"""The harness of the benchmark scripts: their command line, timing calls and whole processes, and scoring."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from asrkit.audio import read_audio
from asrkit.io.kaldi.datadir import Utterance, format_data
from asrkit.io.options import AudioOptions
from asrkit.runtime.arrays import FloatArray

ROOT = Path(__file__).resolve().parents[1]
RATE = 16000
T = TypeVar("T")
Results = dict[str, Any]


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mb: float
    output: str


@dataclass(frozen=True)
class Benchmark:
    """Each public method of a subclass is a task, which returns figures. `main` runs them, and prints those as JSON."""

    corpora: Path
    work: Path
    bundle: str = "english"
    dev: bool = False
    every: int = 1

    @classmethod
    def main(cls) -> None:
        tasks = [name.replace("_", "-") for name in vars(cls) if not name.startswith("_")]
        parser = argparse.ArgumentParser(description=sys.modules[cls.__module__].__doc__)
        parser.add_argument("corpora", type=Path)
        parser.add_argument("work", type=Path, nargs="?", help="Keep the files here, and not in a temporary folder.")
        parser.add_argument("--tasks", nargs="+", choices=tasks, default=tasks)
        parser.add_argument("--bundle", default=cls.bundle)
        parser.add_argument("--dev", action="store_true", help="Use the recordings that settings are chosen on.")
        parser.add_argument("--every", type=int, default=1, metavar="N", help="Use only every Nth recording.")
        given = parser.parse_args()
        asrkit("info", given.bundle)  # The first use of `english` builds it, which must not be timed.
        results = {}
        with tempfile.TemporaryDirectory() as scratch:
            work = Path(given.work or scratch).resolve()
            bench = cls(given.corpora.resolve(), work, given.bundle, given.dev, given.every)
            for task in given.tasks:
                results[task] = getattr(bench, task.replace("-", "_"))()
                print(f"{task}: {results[task]}", file=sys.stderr)
        print(json.dumps(results, indent=1))


def timed(call: Callable[[], T], repeats: int = 1, clock: Callable[[], float] = time.perf_counter) -> tuple[float, T]:
    """The median time of a call, and its result."""
    times = []
    for _ in range(repeats):
        start = clock()
        result = call()
        times.append(clock() - start)
    return sorted(times)[len(times) // 2], result


def process(*command: object) -> Cost:
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # A checkout needs the bytecode that pip gives a peer.
    start = time.perf_counter()
    child = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True, env=environment)
    output = child.stdout.read() if child.stdout else ""
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(map(str, command))}")
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak, output)


def samples_of(utterance: Utterance) -> FloatArray:
    return read_audio(utterance.source, RATE, AudioOptions()).samples


def write_data(folder: Path, utterances: list[Utterance]) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    for table, content in format_data(utterances).items():
        (folder / table).write_text(content, encoding="utf-8")
    return folder


def asrkit(*arguments: object) -> Cost:
    return process(sys.executable, "-m", "asrkit", *arguments, "--quiet")


def score(data: Path, hypotheses: str, *flags: str) -> Results:
    """What `asrkit score` says of lines of an utterance's name and its words."""
    with tempfile.NamedTemporaryFile("w", encoding="utf-8") as file:
        print(hypotheses, file=file, flush=True)
        return json.loads(asrkit("score", data / "text", file.name, "--json", *flags).output)


def pocketsphinx(data: Path, *flags: object) -> Cost:
    return process(sys.executable, ROOT / "scripts/peers.py", "pocketsphinx", data, *flags)
