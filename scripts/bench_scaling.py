#!/usr/bin/env python3
"""CPU time and peak memory of each stage at one and ten times a corpus, and of a bundle on long recordings.

The larger corpus repeats the training set under new speaker names. The long recordings repeat the test set.
"""

import argparse
import tempfile
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import soundfile
from measuring import asrkit, write_data

from asrkit.evaluation.errors import WordErrors
from asrkit.evaluation.normaliser import Normaliser
from asrkit.evaluation.tables import format_columns
from asrkit.formats.audio import read_audio
from asrkit.formats.datadir import read_data
from asrkit.formats.options import AudioOptions

_RATE = 16000


def write_copies(source: Path, copies: int, data: Path) -> None:
    """A data directory with each utterance of `source` several times, under new names and speakers."""
    repeated = []
    for copy in range(copies):
        for utterance in read_data(source):
            # Each copy's path is spelled differently, or one decoding of a file would serve them all.
            detour = f"/{Path(utterance.source).parts[1]}/.." * copy
            name = f"{copy}-{utterance.name}"
            speaker = f"{copy}-{utterance.speaker}"
            repeated.append(replace(utterance, name=name, speaker=speaker, source=detour + utterance.source))
    write_data(data, repeated)


def stages(work: Path, copies: int, out: Path) -> dict[str, tuple[float, int]]:
    """The cap grows with the corpus, so that the SVM does see ten times the frames."""
    lexicon = work / "data/lexicon.txt"
    write_copies(work / "data/full", copies, out / "data")
    commands: list[tuple[object, ...]] = [
        ("features", out / "data", out / "feats"),
        ("train-gmm", lexicon, out / "feats", out / "gmm", "--iterations", 8, "--gaussians", 4),
        ("align", out / "gmm", lexicon, out / "feats", out / "ali"),
        ("dataset", out / "feats", out / "ali", out / "frames", "--cap", 200 * copies, "--lda", 64),
        ("basis", out / "frames", out / "basis", "--size", 600),
        ("train-svm", out / "frames", out / "pairs", "--basis", out / "basis"),
        ("compress", out / "pairs", out / "model", "--rank", 128),
        ("decode", out / "model", lexicon, out / "feats", out / "decode", "--frame-step", 2),
    ]
    costs = {str(command[0]): asrkit(*command) for command in commands}
    return {stage: (cost.cpu_seconds, round(cost.peak_mb)) for stage, cost in costs.items()}


def write_long_recording(source: Path, minutes: int, data: Path) -> list[str]:
    """A data directory with one speaker's utterances over and over, as one file. Returns its words."""
    utterances = read_data(source)
    own = [utterance for utterance in utterances if utterance.speaker == utterances[0].speaker]
    clips = cycle((read_audio(utterance.source, _RATE, AudioOptions())[0], utterance.words) for utterance in own)
    words: list[str] = []
    data.mkdir()
    with soundfile.SoundFile(data / "long.wav", "w", _RATE, 1) as file:
        while file.frames < minutes * 60 * _RATE:
            samples, said = next(clips)
            file.write(samples)
            words += said or ()
    (data / "wav.scp").write_text("long long.wav")
    (data / "text").write_text(f"long {' '.join(words)}")
    return words


def long_recording(work: Path, minutes: int, data: Path) -> list[tuple[object, ...]]:
    """A row of the table for each command that applies a bundle."""
    words = write_long_recording(work / "data/test", minutes, data)
    commands = {"timings": [], "transcribe": [], "spot": ["--keyword", max(words, key=len)]}
    rows: list[tuple[object, ...]] = []
    for command, flags in commands.items():
        cost = asrkit(command, work / "final", data, *flags)
        wer: float | str = ""
        if command == "transcribe":
            _name, *hypothesis = cost.output.split()
            wer = WordErrors.of({"": words}, {"": hypothesis}, Normaliser({})).wer
        speed = round(60 * minutes / cost.cpu_seconds)
        rows.append((command, minutes, cost.cpu_seconds, speed, round(cost.peak_mb), wer))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--work", type=Path, required=True, help="the work folder of recipes/digits/run.sh")
    work = parser.parse_args().work
    with tempfile.TemporaryDirectory() as scratch:
        rows = [row for minutes in (10, 60) for row in long_recording(work, minutes, Path(scratch, f"{minutes}m"))]
        header = ("command", "minutes", "CPU s", "times real time", "peak MB", "WER %")
        print(format_columns(header, sorted(rows)), flush=True)

        small = stages(work, 1, Path(scratch, "1x"))
        large = stages(work, 10, Path(scratch, "10x"))
        rows = [(stage, *small[stage], *large[stage]) for stage in small]
        print(format_columns(("stage", "1x CPU s", "1x MB", "10x CPU s", "10x MB"), rows))


if __name__ == "__main__":
    main()
