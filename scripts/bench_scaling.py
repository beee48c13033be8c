#!/usr/bin/env python3
"""CPU time and peak memory at one and ten times the speech: of each stage, and of a bundle on one long recording.

With --librispeech, the SVMs learn from the encoder's features of a tenth of the training set and of all of it, and the
bundle is `english`. With --work, they learn from MFCCs of one and of ten copies of that recipe's training set, and the
bundle is its `final`. The last line printed is JSON.
"""

import argparse
import json
import tempfile
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path

import soundfile
from measuring import Cost, Results, asrkit, write_data

from asrkit.evaluation.errors import WordErrors
from asrkit.evaluation.normaliser import Normaliser
from asrkit.evaluation.tables import format_columns
from asrkit.features.frames import to_seconds
from asrkit.features.store import FeatureSet
from asrkit.formats.audio import read_audio
from asrkit.formats.datadir import Utterance, read_data
from asrkit.formats.options import AudioOptions

_RATE = 16000
_TIMES = 10
_CAP = 200


@dataclass(frozen=True)
class Setting:
    """`training` has the utterances for each multiple of the speech, and `test` those of the long recordings."""

    training: dict[int, list[Utterance]]
    test: list[Utterance]
    lexicon: Path
    bundle: Path | str
    encoder: bool

    @classmethod
    def of_librispeech(cls, corpus: Path, scratch: Path) -> "Setting":
        asrkit("prepare", corpus, scratch / "data")
        asrkit("download", "en-us", scratch / "sphinx")
        asrkit("lexicon", "--extend", scratch / "sphinx/en-us/lexicon.txt", scratch / "data/full", scratch / "words")
        asrkit("info", "english")  # Its first use builds it, which is not what is timed.
        full = read_data(scratch / "data/full")
        training = {1: full[::_TIMES], _TIMES: full}
        return cls(training, read_data(scratch / "data/test"), scratch / "words/lexicon.txt", "english", True)

    @classmethod
    def of_recipe(cls, work: Path) -> "Setting":
        full = read_data(work / "data/full")
        test = read_data(work / "data/test")
        one_speaker = [utterance for utterance in test if utterance.speaker == test[0].speaker]
        training = {times: _copies(full, times) for times in (1, _TIMES)}
        return cls(training, one_speaker, work / "data/lexicon.txt", work / "final", False)


def _copies(utterances: list[Utterance], copies: int) -> list[Utterance]:
    """Each utterance several times, under new names and speakers."""
    repeated = []
    for copy in range(copies):
        for utterance in utterances:
            # Each copy's path is spelled differently, or one decoding of a file would serve them all.
            detour = f"/{Path(utterance.source).parts[1]}/.." * copy
            name = f"{copy}-{utterance.name}"
            speaker = f"{copy}-{utterance.speaker}"
            repeated.append(replace(utterance, name=name, speaker=speaker, source=detour + utterance.source))
    return repeated


def stages(setting: Setting, times: int, out: Path) -> dict[str, Cost]:
    """The cap grows with the corpus, so that the SVM does see ten times the frames."""
    data = write_data(out / "data", setting.training[times])
    lexicon = setting.lexicon
    features = out / "feats"
    costs = {
        "features": asrkit("features", data, features),
        "train-gmm": asrkit("train-gmm", lexicon, features, out / "gmm", "--iterations", 8, "--gaussians", 4),
        "align": asrkit("align", out / "gmm", lexicon, features, out / "ali"),
    }
    if setting.encoder:
        features = out / "encoded"
        costs["features --encoder"] = asrkit("features", "--encoder", "tiny-en", data, features)
    return costs | {
        "dataset": asrkit("dataset", features, out / "ali", out / "frames", "--cap", _CAP * times, "--lda", 64),
        "basis": asrkit("basis", out / "frames", out / "basis", "--size", 600),
        "train-svm": asrkit("train-svm", out / "frames", out / "pairs", "--basis", out / "basis"),
        "compress": asrkit("compress", out / "pairs", out / "unrefined", "--rank", 128),
        "refine": asrkit("refine", out / "unrefined", features, out / "ali", out / "model"),
    }


def write_long_recording(utterances: list[Utterance], minutes: float, data: Path) -> list[str]:
    """A data directory with the utterances as one file, repeated if need be. Returns its words."""
    clips = cycle((read_audio(one.source, _RATE, AudioOptions()).samples, one.words) for one in utterances)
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


def long_recording(setting: Setting, minutes: float, data: Path) -> tuple[dict[str, Cost], float]:
    """The cost of each command that applies a bundle, and the word error rate of its transcript."""
    words = write_long_recording(setting.test, minutes, data)
    commands = {"timings": [], "transcribe": [], "spot": ["--keyword", max(words, key=len)]}
    costs = {command: asrkit(command, setting.bundle, data, *flags) for command, flags in commands.items()}
    _name, *hypothesis = costs["transcribe"].output.split()
    return costs, WordErrors.of({"": words}, {"": hypothesis}, Normaliser({})).wer


def measure(setting: Setting, minutes: float, scratch: Path) -> Results:
    long_recording(setting, 0.1, scratch / "first")  # Compiles the inner loops.
    results: Results = {"training_minutes": [], "recording_minutes": [], "wer": [], "steps": {}}
    for times in (1, _TIMES):
        out = scratch / f"{times}x"
        length = minutes * times / _TIMES
        costs = stages(setting, times, out)
        applying, wer = long_recording(setting, length, out / "long")
        results["training_minutes"].append(round(to_seconds(len(FeatureSet.open(out / "feats").values)) / 60, 1))
        results["recording_minutes"].append(length)
        results["wer"].append(wer)
        for name, cost in (costs | applying).items():
            step = results["steps"].setdefault(name, {"cpu_seconds": [], "peak_mb": []})
            step["cpu_seconds"].append(round(cost.cpu_seconds, 1))
            step["peak_mb"].append(round(cost.peak_mb))
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--librispeech", type=Path, help="a folder with a training and a test part")
    source.add_argument("--work", type=Path, help="the work folder of recipes/digits/run.sh")
    parser.add_argument("--minutes", type=float, default=60, help="the length of the longer recording")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        if arguments.work:
            setting = Setting.of_recipe(arguments.work)
        else:
            setting = Setting.of_librispeech(arguments.librispeech, scratch)
        results = measure(setting, arguments.minutes, scratch)
    rows = [(name, *step["cpu_seconds"], *step["peak_mb"]) for name, step in results["steps"].items()]
    print(format_columns(("step", "1x CPU s", "10x CPU s", "1x MB", "10x MB"), rows))
    print(json.dumps(results))


if __name__ == "__main__":
    main()
