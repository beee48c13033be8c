"""For results.py: the thesis's sweep of the tying threshold (Bolaños, 2008, section 5.2), on the children."""

from pathlib import Path

from measuring import ROOT, Results, asrkit

from asrkit.acoustic.models import open_hybrid
from asrkit.reporting import plots
from asrkit.runtime.artifacts import read_manifest

_SEARCH = ("--frame-step", 2, "--beam", 10, "--word-beam", 7, "--max-active", 1000)
# For each curve: the fewest frames of a state that may be tied, the most machines that it may lose, and the thresholds.
_CURVES = {
    "No guard, as published": (1, 1000, "0.55,0.8"),
    "Rare states guarded": (200, 1000, "0.8,0.82,0.84,0.86,0.88,0.9,0.92"),
    "Also at most 4 machines a state": (200, 4, "0.92"),
}


def tying(work: Path, out: Path) -> Results:
    """Dev WER at each threshold, from the work folder of the children's recipe.

    The model is the thesis's: exact monophone SVMs on single frames, with five folds, decoded under a trigram with no
    transition probabilities and no priors. The acoustic scale and the word penalty are tuned once, with no tying.
    """
    pairs = out / "pairs"
    lexicon = work / "data/lexicon.txt"
    search = ("--lm", work / "lm-train", *_SEARCH)
    frames = ("--context", 0, "--cap", 600, "--folds", 5)
    asrkit("dataset", work / "feats/train", work / "gmm/trial/ali", out / "frames", *frames)
    asrkit("train-svm", out / "frames", pairs)
    grid = ("--prior-exponents", 0, "--transition-scales", 0, "--trials", 0)
    asrkit("tune", pairs, lexicon, work / "feats/dev", out / "tuning", *search, *grid)
    machines = len(open_hybrid(pairs).machines)

    results = {}
    axes = plots.new_axes("machines dropped (%)", "dev WER (%)", (6.5, 4))
    for name, (min_frames, max_rivals, thresholds) in _CURVES.items():
        dev = ("--dev", work / "feats/dev", "--lexicon", lexicon, "--tuning", out / "tuning", *search)
        guards = ("--min-frames", min_frames, "--max-rivals", max_rivals)
        asrkit("tie", pairs, out / "tied", "--threshold", thresholds, *dev, *guards)
        curve = read_manifest(out / "tied")["meta"]["tying"]["curve"]
        shares = [100 * point["tied"] / machines for point in curve]
        results[name] = [point | {"dropped_percent": share} for point, share in zip(curve, shares)]
        axes.plot(shares, [point["wer"] for point in curve], "o-", label=name)
    axes.legend()
    plots.save(axes.figure, ROOT / "docs/images/tying.png")
    return results
