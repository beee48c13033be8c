#!/usr/bin/env python3
"""Templates through `asrkit serve english`, on loopback. CORPORA has the folder home-commands.

Each recording is named for what is said in it. `--every N` divides the number of requests by N.
"""

import re
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np
from bench_commands import RATE, percent, read
from measuring import Benchmark, Results
from wyoming.audio import AudioChunk, AudioStop
from wyoming.event import read_event, write_event

import asrkit

CLIENTS = 8
REQUESTS = 1000


def ask(port: int, samples: np.ndarray) -> tuple[dict, float]:
    """The reply, and the seconds from the end of the audio to it."""
    with socket.create_connection(("127.0.0.1", port)) as connection, connection.makefile("rwb") as pair:
        file = cast(BinaryIO, pair)
        for part in np.array_split(samples, 1 + len(samples) // 1024):
            write_event(AudioChunk(RATE, 2, 1, part.tobytes()).event(), file)
        start = time.perf_counter()
        write_event(AudioStop().event(), file)
        reply = read_event(file)
        assert reply
        return reply.data, time.perf_counter() - start


def usage(pid: int) -> tuple[float, int]:
    """CPU seconds and resident megabytes, on Linux."""
    fields = Path(f"/proc/{pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / 100, int(fields[23]) * 4096 // 10**6


class Bench(Benchmark):
    def service(self) -> Results:
        templates = self.corpora / "home-commands/intents.yaml"
        paths = sorted(self.corpora.glob("home-commands/speech/*"))
        audio = [(32767 * read(path).clip(-1, 1)).astype("<i2") for path in paths]
        recogniser = asrkit.load("english", lm=templates)
        alone = [recogniser.transcribe(samples, RATE) for samples in audio]
        heard = {path.stem: one.text for path, one in zip(paths, alone)}
        commands = {said: text for said, text in heard.items() if not said.startswith("oov")}
        results: Results = {
            "commands": len(commands),
            "rejected": [said for said, text in commands.items() if not text],
            "other words": {said: text for said, text in commands.items() if text and text.lower() != said.lower()},
            "oov accepted": [text for said, text in heard.items() if text and said not in commands],
        }

        command = [sys.executable, "-m", "asrkit", "serve", "english", "--lm", str(templates), "--wyoming", "0"]
        pool = ThreadPoolExecutor(CLIENTS)
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server, pool:
            assert server.stderr
            port = int(next(match[1] for line in server.stderr if (match := re.search(r"listening at .*:(\d+)", line))))
            waits, costs = [], []
            for samples in audio:
                before, _ = usage(server.pid)
                waits.append(ask(port, samples)[1])
                costs.append(usage(server.pid)[0] - before)
            results["median wait, and CPU seconds"] = np.median([waits, costs], axis=1).round(3).tolist()
            memory, same = [], []
            turns = [number % len(audio) for number in range(REQUESTS // self.every)]
            for turn, (reply, _) in zip(turns, pool.map(lambda turn: ask(port, audio[turn]), turns)):
                expected = alone[turn]
                same.append((reply["text"], reply["confidence"]) == (expected.text, round(expected.confidence or 0, 3)))
                memory.append(usage(server.pid)[1])
            server.terminate()
        results["as `transcribe`"] = percent(same)
        results["most MB in each fifth of the requests"] = [int(part.max()) for part in np.array_split(memory, 5)]
        return results


if __name__ == "__main__":
    Bench.main()
