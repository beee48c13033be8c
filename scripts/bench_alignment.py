#!/usr/bin/env python3
"""The boundaries that `timings english` finds, against phoneticians'. CORPORA has voxangeles and timit-sample."""

import json
from pathlib import Path

import numpy as np
from measuring import RATE, Benchmark, Results, asrkit, pocketsphinx, write_data
from rapidfuzz.distance import Levenshtein

from asrkit.io.kaldi.datadir import Utterance
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.textgrid import read_textgrid

FOLDED = {"ax": "ah", "ax-h": "ah", "ix": "ih", "axr": "er", "ux": "uw", "hv": "hh", "nx": "n", "el": "l", "en": "n"}


def summary(errors: list[float], limit_ms: int = 20) -> Results:
    ms = 1000 * np.abs(errors)
    within = round(100 * float((ms <= limit_ms + 1e-6).mean()), 1)
    return {"mean_ms": round(float(ms.mean()), 1), f"within_{limit_ms}ms": within, "boundaries": len(ms)}


def aligned(utterances: list[Utterance], folder: Path, *flags: object) -> dict[str, Results]:
    output = asrkit(
        "timings", "english", write_data(folder, utterances), "--format", "json", "--jobs", 1, *flags
    ).output
    return {result["name"]: result for result in map(json.loads, output.splitlines())}


def timit_labels(path: Path) -> list[Interval]:
    """A stop is joined to its closure, and TIMIT's finer phones have the names of CMUdict's."""
    labels: list[Interval] = []
    for start, end, name in map(str.split, path.read_text().splitlines()):
        label = Interval(FOLDED.get(name, name) if path.suffix == ".PHN" else name, int(start) / RATE, int(end) / RATE)
        if labels and labels[-1].label == {"ch": "t", "jh": "d"}.get(name, name) + "cl":
            label = label._replace(start=labels.pop().start)
        labels.append(label)
    return labels


def phone_errors(true: list[Interval], found: list[Interval]) -> list[float]:
    """At the start of each phone that both have, or that one has in place of the other's."""
    names = [phone.label.lower().rstrip("012") for phone in found]
    edits = Levenshtein.opcodes([phone.label.removesuffix("cl") for phone in true], names)
    pairs = (zip(true[edit.src_start : edit.src_end], found[edit.dest_start : edit.dest_end]) for edit in edits)
    return [own.start - phone.start for run in pairs for phone, own in run if own.start > 0]


class Bench(Benchmark):
    def voxangeles(self) -> Results:
        """Each phone's start and each word's end. Every third language, from the first, is for choosing settings."""
        errors, flags = [], []
        for number, language in enumerate(sorted((self.corpora / "voxangeles").iterdir())):
            if (number % 3 == 0) != self.dev:
                continue
            true = {grid: list(read_textgrid(grid).values())[1] for grid in sorted(language.glob("*.TextGrid"))}
            utterances = [
                Utterance(grid.stem, str(grid.with_suffix(".opus")), language.name, (grid.stem,)) for grid in true
            ]
            lines = [f"{grid.stem}\t{' '.join(phone.label for phone in phones)}\n" for grid, phones in true.items()]
            lexicon = write_data(self.work / language.name, utterances) / "lexicon.txt"
            lexicon.write_text("".join(lines), encoding="utf-8")
            results = aligned(utterances, lexicon.parent, "--lexicon", lexicon)
            for grid, phones in true.items():
                found = [phone for phone in results[grid.stem]["phones"] if phone["phone"] != "SIL"]
                errors += [own["start"] - phone.start for own, phone in zip(found, phones, strict=True)]
                errors.append(found[-1]["end"] - phones[-1].end)
                flags.append("mismatches" in results[grid.stem])
        return summary(errors) | {"words": len(flags), "flagged": round(100 * float(np.mean(flags)), 1)}

    def timit(self) -> Results:
        """The speakers under TRAIN are for choosing settings. Without --dev, all count."""
        files = sorted((self.corpora / "timit-sample").glob("TRAIN/*/*/*.WRD" if self.dev else "*/*/*/*.WRD"))
        names = {f"{file.parent.name}-{file.stem}": file for file in files}
        said = {name: tuple(word.label for word in timit_labels(file)) for name, file in names.items()}
        utterances = [Utterance(name, str(file.with_suffix(".WAV")), name, said[name]) for name, file in names.items()]
        phones, ends = [], []
        for name, result in aligned(utterances, self.work / "timit").items():
            found = [Interval(*phone.values()) for phone in result["phones"]]
            phones += phone_errors(timit_labels(names[name].with_suffix(".PHN")), found)
            ends += [
                own["end"] - word.end for own, word in zip(result["words"], timit_labels(names[name]), strict=True)
            ]
        peer = [
            float(end) - word.end
            for name, *found_ends in map(str.split, pocketsphinx(self.work / "timit", "--align").output.splitlines())
            for end, word in zip(found_ends, timit_labels(names[name]), strict=True)
        ]
        return {"phones": summary(phones), "word_ends": summary(ends, 25), "pocketsphinx_word_ends": summary(peer, 25)}


if __name__ == "__main__":
    Bench.main()
