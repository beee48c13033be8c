#!/usr/bin/env python3
"""Test error against minutes of training speech, for a GMM and for SVMs on MFCCs and on the encoder.

WORK is the work folder of `recipes/children/run.sh --encoder --stop-stage 1`. Every system has monophones, is aligned
by the GMM of the same speakers, and has the recipe's language models. Results go under WORK/curve.
"""

import argparse
import json
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from measuring import Results, asrkit, process, write_data

from asrkit.evaluation import plots
from asrkit.features.frames import to_seconds
from asrkit.features.store import FeatureSet
from asrkit.formats.datadir import read_data

HERE = Path(__file__).parent
CONFIG = ("--config", HERE.parent / "conf/learning-curve.yaml")
# Each system's title, and the folder of its features.
SVMS = {
    "svm": ("SVMs on MFCCs", "feats"),
    "linear": ("Linear SVMs on the encoder", "feats/encoder"),
    "encoder": ("SVMs on the encoder", "feats/encoder"),
}


def choose_speakers(features: FeatureSet, minutes: float) -> tuple[set[str], float]:
    """Whole speakers in a fixed random order, as near to so many minutes as they come, and their true minutes."""
    speakers = np.random.default_rng(0).permutation(sorted(features.speakers)).tolist()
    frames = np.diff(features.offsets)
    lengths = [to_seconds(frames[features.speakers[speaker]].sum()) / 60 for speaker in speakers]
    totals = np.cumsum(lengths)
    last = int(np.abs(totals - min(minutes, totals[-1])).argmin())
    return set(speakers[: last + 1]), float(totals[last])


@dataclass(frozen=True)
class Point:
    """The systems that are trained on one subset of the speakers, in the folder `out`."""

    work: Path
    out: Path

    @property
    def lexicon(self) -> Path:
        return self.work / "data/lexicon.txt"

    def train_gmm(self, speakers: set[str]) -> Path:
        utterances = [one for one in read_data(self.work / "data/train") if one.speaker in speakers]
        data = write_data(self.out / "data", utterances)
        model = self.out / "gmm/model"
        asrkit("features", data, self.out / "feats")
        asrkit("train-gmm", *CONFIG, self.lexicon, self.out / "feats", model)
        asrkit("align", model, self.lexicon, self.out / "feats", self.out / "ali")
        return model

    def train_svms(self, name: str, features: Path) -> Path:
        """The alignment covers only this point's speakers, so the rest of `features` is not used."""
        flags = (*CONFIG, "--profile", name)
        here = self.out / name
        asrkit("dataset", *flags, features, self.out / "ali", here / "frames")
        asrkit("basis", *flags, here / "frames", here / "basis")
        asrkit("train-svm", *flags, "--basis", here / "basis", here / "frames", here / "pairs")
        asrkit("compress", *flags, here / "pairs", here / "unrefined")
        asrkit("refine", *flags, here / "unrefined", features, self.out / "ali", here / "model")
        return here / "model"

    def test_error(self, name: str, model: Path, features: Path) -> float:
        flags = (*CONFIG, "--profile", name)
        tuning = self.out / name / "tuning"
        decode = self.out / name / "decode-test"
        corpus_lm = self.work / "data/lm.arpa"
        test_lm = corpus_lm if corpus_lm.exists() else self.work / "lm-full"
        asrkit("tune", *flags, "--lm", self.work / "lm-train", model, self.lexicon, features / "dev", tuning)
        asrkit("decode", *flags, "--tuning", tuning, "--lm", test_lm, model, self.lexicon, features / "test", decode)
        return json.loads(asrkit("info", "--score", decode, "--json").output)["wer"]


def measure(work: Path, sizes: list[float]) -> Results:
    training = FeatureSet.open(work / "feats/train")
    titles = {"gmm": "GMM"} | {name: title for name, (title, _) in SVMS.items()}
    results: Results = {"minutes": [], "wer": {title: [] for title in titles.values()}}
    for size in sizes:
        speakers, minutes = choose_speakers(training, size)
        point = Point(work, work / f"curve/{size:g}")
        errors = {"gmm": point.test_error("gmm", point.train_gmm(speakers), work / "feats")}
        for name, (_, folder) in SVMS.items():
            model = point.train_svms(name, work / folder / "train")
            errors[name] = point.test_error(name, model, work / folder)
        print(f"{minutes:.0f} minutes: {errors}", file=sys.stderr)
        results["minutes"].append(round(minutes, 1))
        for name, error in errors.items():
            results["wer"][titles[name]].append(error)
    return results


def end_to_end_error(work: Path) -> float:
    hypotheses = work / "curve/moonshine.txt"
    hypotheses.write_text(process(sys.executable, HERE / "moonshine_peer.py", work / "data/test").output)
    return json.loads(asrkit("score", work / "data/test/text", hypotheses, "--json").output)["wer"]


def draw(results: Results, path: Path) -> None:
    figure = plots.require().Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="minutes of training speech", ylabel="test WER (%)", xscale="log")
    for title, errors in results["wer"].items():
        axes.plot(results["minutes"], errors, "o-", label=title)
    axes.axhline(results["end_to_end"], color="grey", linestyle="--", label="Moonshine tiny, end to end")
    axes.set_xticks(results["minutes"], [f"{minutes:.0f}" for minutes in results["minutes"]])
    axes.minorticks_off()
    axes.grid(alpha=0.25)
    axes.legend()
    plots.save(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("--minutes", type=float, nargs="+", default=[5, 15, 60, np.inf])
    arguments = parser.parse_args()
    results = measure(arguments.work, arguments.minutes)
    results["end_to_end"] = end_to_end_error(arguments.work)
    draw(results, arguments.work / "curve/learning-curve.png")
    print(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
