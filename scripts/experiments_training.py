"""Experiments on how models are trained: with which steps, on how much speech, and by which solver."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from measuring import ROOT, Results, stages, write_data

from asrkit.acoustic.alignments import AlignmentSet
from asrkit.acoustic.dataset import speaker_folds
from asrkit.features.frames import to_seconds
from asrkit.features.store import FeatureSet
from asrkit.io.kaldi.datadir import read_data
from asrkit.runtime.arrays import blocks, sample
from asrkit.runtime.artifacts import read_manifest
from asrkit.runtime.executor import Executor
from asrkit.scoring import plots
from asrkit.svm.code_matrix import one_versus_one
from asrkit.svm.options import SvmOptions
from asrkit.svm.problems import Samples
from asrkit.svm.training import train_machines

_ALIGNED = """
    features {data} {feats}
    align {gmm} {lexicon} {feats} {ali}
"""
_COMPACT = """
    dataset {feats} {ali} {here}/frames
    basis {here}/frames {here}/basis
    train-svm {here}/frames {here}/pairs --basis {here}/basis
"""
_TUNED = "tune {here}/pairs {lexicon} {dev} {here}/tuning --lm {lm}"
_ADAPTED = """
    decode {base}/pairs {lexicon} {dev} {base}/first-pass --lm {lm} --tuning {base}/tuning
    adapt {gmm} {lexicon} {dev} {here}/dev --first-pass {base}/first-pass
    adapt {gmm} {lexicon} {feats} {here}/feats
"""


def ablation(work: Path, out: Path) -> Results:
    """Dev WER after each change to a small compact SVM. A change is a profile of conf/ablation.yaml, or a stage."""
    base = out / "baseline"
    usual = {"data": work / "data/train", "lexicon": work / "data/lexicon.txt", "lm": work / "data/lm.arpa"}
    usual |= {"gmm": work / "gmm/trial/model", "dev": work / "feats/dev"}
    usual |= {"base": base, "feats": base / "feats", "ali": base / "ali"}
    rates = {}

    def run(name: str, lines: str, **paths: Path) -> None:
        flags = ("--config", ROOT / "conf/ablation.yaml", "--profile", name)
        stages(lines, *flags, here=out / name, **usual | paths)

    def system(name: str, lines: str, **paths: Path) -> None:
        run(name, f"{lines}\n{_TUNED}", **paths)
        rates[name] = read_manifest(out / name / "tuning")["meta"]["score"]["wer"]

    def from_audio(name: str, **paths: Path) -> None:
        system(name, _ALIGNED + _COMPACT, feats=out / name / "feats", ali=out / name / "ali", **paths)

    from_audio("baseline")
    from_audio("speeds")
    from_audio("realigned", gmm=base / "pairs")
    run("multi-condition", "add-noise {data} {here}/data")
    from_audio("multi-condition", data=out / "multi-condition/data")
    for name in ("random-basis", "ald-basis", "lda", "one-state"):
        system(name, _COMPACT)
    system("hard-frames", _COMPACT.replace("dataset", "dataset --hard-for {gmm}"))
    system("refined", "refine {base}/pairs {feats} {ali} {here}/pairs")
    for name in ("vtln", "fmllr"):
        run(name, _ADAPTED)
        system(name, _COMPACT, feats=out / name / "feats", dev=out / name / "dev")
    for name in ("tri-shared", "tri-product"):
        system(name, "train-triphones {base}/pairs {base}/frames {here}/pairs")
    return rates


_GMM = """
    features {data} {here}/feats
    train-gmm {lexicon} {here}/feats {here}/model
    align {here}/model {lexicon} {here}/feats {ali}
"""
_REFINED = """
    compress {here}/pairs {here}/unrefined
    refine {here}/unrefined {feats} {ali} {here}/model
"""
_TESTED = """
    tune {here}/model {lexicon} {sets}/dev {here}/tuning --lm {work}/lm-train
    decode {here}/model {lexicon} {sets}/test {here}/decode --lm {work}/data/lm.arpa --tuning {here}/tuning
"""
# By profile: the title, the stages, and the folder of features. An alignment covers only the speakers to train on.
_CURVES = {
    "gmm": ("GMM", _GMM, "feats"),
    "svm": ("SVMs on MFCCs", _COMPACT + _REFINED, "feats"),
    "linear": ("Linear SVMs on the encoder", _COMPACT + _REFINED, "feats/encoder"),
    "encoder": ("SVMs on the encoder", _COMPACT + _REFINED, "feats/encoder"),
}


def learning_curve(work: Path, sizes: Sequence[float] = (5, 15, 60, np.inf)) -> Results:
    """Each system's test WER on whole speakers, taken in a fixed random order until they have about so many minutes."""
    training = FeatureSet.open(work / "feats/train")
    speakers = np.random.default_rng(0).permutation(sorted(training.speakers)).tolist()
    frames = np.diff(training.offsets)
    totals = np.cumsum([to_seconds(frames[training.speakers[speaker]].sum()) / 60 for speaker in speakers])
    results: Results = {"minutes": [], "wer": {}}
    for size in sizes:
        last = int(np.abs(totals - min(size, totals[-1])).argmin())
        results["minutes"].append(round(float(totals[last]), 1))
        out = work / f"{size:g}-minutes"
        utterances = [one for one in read_data(work / "data/train") if one.speaker in speakers[: last + 1]]
        paths = {"data": write_data(out / "data", utterances), "ali": out / "ali", "lexicon": work / "data/lexicon.txt"}
        for name, (title, lines, folder) in _CURVES.items():
            flags = ("--config", ROOT / "conf/learning-curve.yaml", "--profile", name)
            sets = work / folder
            stages(lines + _TESTED, *flags, work=work, here=out / name, sets=sets, feats=sets / "train", **paths)
            results["wer"].setdefault(title, []).append(read_manifest(out / name / "decode")["meta"]["score"]["wer"])

    axes = plots.new_axes("minutes of training speech", "test WER (%)", (6.5, 4))
    for title, errors in results["wer"].items():
        axes.semilogx(results["minutes"], errors, "o-", label=title)
    axes.set_xticks(results["minutes"], [f"{minutes:.0f}" for minutes in results["minutes"]])
    axes.minorticks_off()
    axes.legend()
    plots.save(axes.figure, ROOT / "docs/images/learning-curve.png")
    return results


def large_sets(work: Path, size: int = 100_000) -> Results:
    """Three solvers on the two commonest phones, with no folds. A tenth of the speakers are held out to test."""
    features = FeatureSet.open(work / "feats/full")
    phones = AlignmentSet.open(work / "gmm/ali").labels_for(features) // 3
    first, second = np.argsort(np.bincount(phones[phones > 0]))[-2:]
    in_pair = np.isin(phones, (first, second))
    held_out = np.repeat(speaker_folds(features, 10, 0) == 0, np.diff(features.offsets))
    pool = np.flatnonzero(in_pair & ~held_out)
    test = np.flatnonzero(in_pair & held_out)
    rows = pool[sample(len(pool), size, np.random.default_rng(0))]
    samples = Samples.of(features.values[rows], (phones[rows] == second).astype(int), 2, np.full(len(rows), -1))
    results = {}
    for solver in ("smo", "cvm", "bvm"):
        options = SvmOptions(solver=solver, max_core=4000, c=(1,))
        machines = train_machines(samples, one_versus_one(np.ones(2, bool)), options, Executor(1))
        decisions = [machines.decisions(features.values[test[part]])[0] for part in blocks(len(test), 512)]
        accuracy = 100 * float(np.mean((np.concatenate(decisions) > 0) == (phones[test] == first)))
        results[solver] = [{"frames": len(rows), "accuracy": accuracy}]
    return results
