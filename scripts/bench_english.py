#!/usr/bin/env python3
"""The English bundle beside PocketSphinx's English model, on sets that neither was trained on.

CORPORA has the folders speech-commands, an4, librispeech and timit-sample. Each system is one whole process on one
core, from audio files to words.
"""

import argparse
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from measuring import Cost, Results, asrkit, pocketsphinx, run_tasks, score, write_data

from asrkit.io.kaldi.datadir import Utterance, read_data
from asrkit.io.labels.intervals import Interval, read_ctm

TIMIT_RATE = 16000
TOLERANCES_MS = (25, 50)


@dataclass(frozen=True)
class Bench:
    corpora: Path
    work: Path
    bundle: str
    every: int

    def commands(self) -> Results:
        """A third of the speakers are kept for choosing settings, and are left out."""
        files = sorted((self.corpora / "speech-commands").glob("*/*_*"))
        utterances = []
        for file in files:
            speaker = file.name.partition("_")[0]
            if zlib.crc32(speaker.encode()) % 3:
                name = f"{file.parent.name}-{file.stem}"
                utterances.append(Utterance(name, str(file), name, (file.parent.name,)))
        data = write_data(self.work / "commands", utterances)
        words = sorted({file.parent.name for file in files})
        phrases, grammar = _one_of(words, data)
        return self._compare(data, [*phrases, "--no-reject"], grammar)

    def start_up(self) -> Results:
        """The wall time for one file of three seconds, as the median of nine runs in turn with the peer."""
        folder = self.work / "start-up"
        file = folder / "command.wav"
        data = write_data(folder, [Utterance("command", str(file.resolve()), "command")])
        words = sorted(path.name for path in (self.corpora / "speech-commands").iterdir() if path.is_dir())
        samples, rate = soundfile.read(min((self.corpora / "speech-commands" / words[0]).iterdir()))
        soundfile.write(file, np.pad(samples, rate), rate)
        phrases, grammar = _one_of(words, data)
        runs = [(asrkit("transcribe", self.bundle, file, *phrases), pocketsphinx(data, *grammar)) for _ in range(9)]
        ours, theirs = np.median([[run.seconds for run in pair] for pair in runs], axis=0).tolist()
        return {"seconds": round(ours, 2), "wall_vs_pocketsphinx": round(ours / theirs, 2)}

    def an4(self) -> Results:
        """PocketSphinx gets the corpus's dictionary, since it cannot propose the words that CMUdict lacks."""
        data = self.work / "an4"
        asrkit("prepare", self.corpora / "an4", data)
        (dictionary,) = (self.corpora / "an4").rglob("an4.dic")
        lm = ["--lm", data / "lm.arpa"]
        return self._compare(data / "test", lm, [*lm, "--dict", dictionary])

    def dictation(self) -> Results:
        data = self.work / "librispeech"
        asrkit("prepare", self.corpora / "librispeech", data)
        sample = write_data(self.work / "dictation", read_data(data / "test")[:: self.every])
        return self._compare(sample, [], [])

    def word_ends(self) -> Results:
        references = {}
        utterances = []
        for file in sorted((self.corpora / "timit-sample").glob("*/*/*/*.WRD")):
            name = f"{file.parent.name}-{file.stem}"
            rows = [line.split() for line in file.read_text().splitlines()]
            references[name] = [Interval(word, int(a) / TIMIT_RATE, int(b) / TIMIT_RATE) for a, b, word in rows]
            words = tuple(word for _, _, word in rows)
            utterances.append(Utterance(name, str(file.with_suffix(".WAV")), name, words))
        data = write_data(self.work / "timit", utterances)
        runs = {
            "asrkit": asrkit("timings", self.bundle, data, "--jobs", 1),
            "pocketsphinx": pocketsphinx(data, "--align"),
        }
        results = {}
        for system, run in runs.items():
            ctm = self.work / f"timit-{system}.ctm"
            ctm.write_text(run.output)
            results[system] = _word_end_accuracy(references, read_ctm(ctm)) | _cost(run)
        return results

    def _compare(self, data: Path, ours: Sequence[object], theirs: Sequence[object]) -> Results:
        runs = {
            "asrkit": asrkit("transcribe", self.bundle, data, *ours, "--jobs", 1),
            "pocketsphinx": pocketsphinx(data, *theirs),
        }
        results: Results = {}
        for system, run in runs.items():
            scored = score(data, run.output)
            results[system] = {key: scored[key] for key in ("wer", "words", "interval")} | _cost(run)
        results["cpu_vs_pocketsphinx"] = round(runs["asrkit"].cpu_seconds / runs["pocketsphinx"].cpu_seconds, 3)
        return results


def _one_of(words: Sequence[str], folder: Path) -> tuple[list[object], list[object]]:
    """Our flags and PocketSphinx's, for a grammar of any one of the words."""
    (folder / "phrases.txt").write_text("\n".join(words))
    (folder / "words.jsgf").write_text(f"#JSGF V1.0;\ngrammar words;\npublic <word> = {' | '.join(words)};\n")
    return ["--phrases", folder / "phrases.txt"], ["--jsgf", folder / "words.jsgf"]


def _cost(run: Cost) -> Results:
    return {"cpu_seconds": round(run.cpu_seconds, 1), "peak_mb": round(run.peak_mb)}


def _word_end_accuracy(references: dict[str, list[Interval]], aligned: dict[str, list[Interval]]) -> Results:
    """Over the utterances of which every word was aligned. The others are counted as `left_out`."""
    complete = [name for name, words in references.items() if len(aligned.get(name, ())) == len(words)]
    pairs = [pair for name in complete for pair in zip(references[name], aligned[name])]
    errors_ms = np.array([1000 * abs(true.end - found.end) for true, found in pairs])
    shares = {f"within_{limit}ms": round(100 * float((errors_ms <= limit).mean()), 1) for limit in TOLERANCES_MS}
    return shares | {"words": len(pairs), "left_out": len(references) - len(complete)}


TASKS = {
    task.__name__.replace("_", "-"): task
    for task in (Bench.commands, Bench.an4, Bench.word_ends, Bench.dictation, Bench.start_up)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--bundle", default="english")
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--every", type=int, default=1, metavar="N", help="Dictate only every Nth utterance.")
    arguments = parser.parse_args()
    asrkit("info", arguments.bundle)  # The first use of `english` builds it, which is not what is timed.
    bench = Bench(arguments.corpora.resolve(), arguments.work, arguments.bundle, arguments.every)
    run_tasks(TASKS, arguments.tasks, bench)


if __name__ == "__main__":
    main()
