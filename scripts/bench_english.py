#!/usr/bin/env python3
"""The English bundle beside PocketSphinx's English model, and beside Whisper.

CORPORA has the folders speech-commands, an4, librispeech and speechocean762. Each system is one whole process on one
thread, from audio files to words. --every leaves AN4 whole, and also the commands that PocketSphinx gets.
"""

import re
import sys
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
from measuring import RATE, ROOT, Benchmark, Cost, Results, asrkit, pocketsphinx, process, samples_of, score, write_data

from asrkit.io.kaldi.datadir import Utterance, read_data

_JOINED = 30  # Utterances in the long recording, which lasts about four minutes


class Bench(Benchmark):
    def commands(self) -> Results:
        data, words = self._commands(every=1)
        (data / "words.jsgf").write_text(f"#JSGF V1.0;\ngrammar words;\npublic <word> = {' | '.join(words)};\n")
        ours = self._transcribe(data, "--phrases", data / "phrases.txt", "--no-reject")
        return _compare(data, ours, pocketsphinx(data, "--jsgf", data / "words.jsgf"))

    def an4(self) -> Results:
        """PocketSphinx gets the corpus's dictionary, since it cannot propose the words that CMUdict lacks."""
        data = self._test_set("an4")
        (dictionary,) = (self.corpora / "an4").rglob("an4.dic")
        lm = ["--lm", data.parent / "lm.arpa"]
        return _compare(data, self._transcribe(data, *lm), pocketsphinx(data, *lm, "--dict", dictionary))

    def dictation(self) -> Results:
        data = write_data(self.work / "dictation", self._sample("librispeech"))
        return _compare(data, self._transcribe(data), pocketsphinx(data))

    def whisper_commands(self) -> Results:
        data, words = self._commands(self.every)
        ours = self._transcribe(data, "--phrases", data / "phrases.txt", "--no-reject")
        return _compare(data, ours, _whisper(data, "--commands", *words))

    def whisper_dictation(self) -> Results:
        return self._beside_whisper(self._sample("librispeech"))

    def whisper_long(self) -> Results:
        """Whisper pads a short file to 30 seconds, so a long one shows it at its cheapest."""
        utterances = self._sample("librispeech")
        joined = utterances[:: 1 + len(utterances) // _JOINED]
        soundfile.write(self.work / "long.wav", np.concatenate([samples_of(one) for one in joined]), RATE)
        words = tuple(word for one in joined for word in one.words or ())
        return self._beside_whisper([Utterance("long", str(self.work / "long.wav"), "long", words)])

    def whisper_children(self) -> Results:
        return self._beside_whisper(self._sample("speechocean762"))

    def _commands(self, every: int) -> tuple[Path, list[str]]:
        """The data directory and its words. A third of the speakers are kept for choosing settings."""
        utterances = []
        for file in sorted((self.corpora / "speech-commands").glob("*/*_*")):
            if (zlib.crc32(file.name.partition("_")[0].encode()) % 3 == 0) == self.dev:
                name = f"{file.parent.name}-{file.stem}"
                utterances.append(Utterance(name, str(file), name, (file.parent.name,)))
        words = sorted({word for one in utterances for word in one.words or ()})
        data = write_data(self.work / "commands", utterances[::every])
        (data / "phrases.txt").write_text("\n".join(words))
        return data, words

    def _test_set(self, corpus: str) -> Path:
        asrkit("prepare", self.corpora / corpus, self.work / corpus)
        return self.work / corpus / ("dev" if self.dev else "test")

    def _sample(self, corpus: str) -> list[Utterance]:
        return read_data(self._test_set(corpus))[:: self.every]

    def _transcribe(self, data: Path, *flags: object) -> Cost:
        asrkit(
            "transcribe", self.bundle, min(self.corpora.glob("speech-commands/*/*_*")), *flags
        )  # Compiles the loops.
        return asrkit("transcribe", self.bundle, data, *flags, "--jobs", 1)

    def _beside_whisper(self, utterances: Sequence[Utterance]) -> Results:
        """Each file is an unknown speaker, as it is to Whisper. All the texts are normalised alike."""
        alone = [replace(one, speaker=one.name, words=_normalised(one.words or ())) for one in utterances]
        data = write_data(self.work / "normalised", alone)
        runs = []
        for run in (self._transcribe(data), _whisper(data)):
            lines = [" ".join([name, *_normalised(words)]) for name, *words in map(str.split, run.output.splitlines())]
            runs.append(run._replace(output="\n".join(lines)))
        return _compare(data, runs[0], runs[1], "--exact")


def _whisper(data: Path, *flags: object) -> Cost:
    """glibc is told to keep freed memory. Otherwise page faults take a third of Whisper's time."""
    allocator = ("MALLOC_ARENA_MAX=1", "MALLOC_MMAP_THRESHOLD_=1000000000", "MALLOC_TRIM_THRESHOLD_=2000000000")
    return process("env", *allocator, sys.executable, ROOT / "scripts/peers.py", "whisper", data, *flags)


def _normalised(words: Sequence[str]) -> tuple[str, ...]:
    """By Whisper's own rules. Each digit is then a word, since those make "two six" 26 but "2, 6" two words."""
    from whisper_normalizer.english import EnglishTextNormalizer

    text = re.sub(r"\bone\b", "1", EnglishTextNormalizer()(" ".join(words)))
    return tuple(re.sub(r"\d", r" \g<0> ", text).split())


def _compare(data: Path, ours: Cost, theirs: Cost, *flags: str) -> Results:
    results: Results = {"cpu_vs_peer": round(ours.cpu_seconds / theirs.cpu_seconds, 3)}
    for system, run in (("asrkit", ours), ("peer", theirs)):
        scored = score(data, run.output, *flags)
        results[system] = {key: scored[key] for key in ("wer", "words", "interval")}
        results[system] |= {"cpu_seconds": round(run.cpu_seconds, 1), "peak_mb": round(run.peak_mb)}
    return results


if __name__ == "__main__":
    Bench.main()
