"""The manual's tables, for results.py. Each public function makes one, from the experiments its parameters name."""

from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any

from measuring import Results

Runs = list[Results]  # A recipe's results under each seed

_PEERS = {"sklearn": "scikit-learn's SVC", "sklearnex": "Intel's extension of scikit-learn", "libsvm": "LIBSVM"}
_TASKS = {
    "commands": "Nine commands",
    "an4": "AN4, with its own language model",
    "dictation": "Dictation, a sentence in each file",
    "long": "Dictation, one long recording",
    "children": "Children reading",
}
_DECIMALS = {"auc": 3, "pearson": 2, "tree_error": 2}


def _markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Floats get one decimal, and None is an empty cell."""
    lines = [f"| {' | '.join(map(_cell, row))} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---|" + "--:|" * (len(header) - 1), *lines[1:]])


def _cell(value: object, decimals: int = 1) -> str:
    if isinstance(value, float):
        return f"{value:,.{decimals}f}"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, list):
        return " to ".join(map(_cell, value))
    return "" if value is None else str(value)


def _grid(corner: str, rows: dict[str, Results], **columns: str) -> str:
    """A row for each item of `rows`. `columns` gives the title of each key to show."""
    cells = [
        [f"`{name}`", *(_cell(row.get(key), _DECIMALS.get(key, 1)) for key in columns)] for name, row in rows.items()
    ]
    return _markdown((corner, *columns.values()), cells)


def _of_each(runs: Runs, system: str, key: str = "wer") -> list[Any]:
    """`final` is whichever system each run chose."""
    return [run["systems"][run["final"] if system == "final" else system][key] for run in runs]


def _systems(runs: Runs, sphinx: Results | None = None) -> str:
    """One run shows the interval of its test set, and several show how their seeds differ."""
    several = len(runs) > 1
    rows = [["CMU Sphinx", None, sphinx["wer"], None if several else sphinx["interval"]]] if sphinx else []
    chosen = ", ".join(dict.fromkeys(run["final"] for run in runs))
    for system in (*runs[0]["systems"], "final"):
        tests = _of_each(runs, system)
        spread = [min(tests), max(tests)] if several else _of_each(runs, system, "interval")[0]
        name = f"`final` ({chosen})" if system == "final" else f"`{system}`"
        rows.append([name, fmean(_of_each(runs, system, "dev_wer")), fmean(tests), spread])
    return _markdown(("System", "Dev", "Test", f"Range of {len(runs)} seeds" if several else "95% interval"), rows)


def an4(an4: Runs, an4_sphinx: Results) -> str:
    return _systems(an4, an4_sphinx)


def children(children: Runs, children_sphinx: Results) -> str:
    return _systems(children, children_sphinx)


def fsdd(fsdd: Runs) -> str:
    return _systems(fsdd)


def timit(timit: Runs) -> str:
    return _systems(timit)


def all_systems(an4_all: Results, children_all: Results) -> str:
    corpora = an4_all["systems"], children_all["systems"]
    names = sorted({name for systems in corpora for name in systems})
    rows = [
        (f"`{name}`", *(systems.get(name, {}).get(key) for systems in corpora for key in ("dev_wer", "wer")))
        for name in names
    ]
    return _markdown(("System", "AN4 dev", "AN4 test", "Children's dev", "Children's test"), rows)


def noise(an4_all: Results) -> str:
    levels = (12, 9, 6, 3)
    rows = [
        (f"`{name}`, {kind} noise", *(rates[f"{level}dB"]["wer"] for level in levels))
        for kind, systems in an4_all["tasks"]["noise"].items()
        for name, rates in systems.items()
    ]
    return _markdown(("System", *(f"{level} dB" for level in levels)), rows)


def tying(tying: Results) -> str:
    rows = [
        (name, _cell(point["threshold"], 2), point["dropped_percent"], point["wer"])
        for name, curve in tying.items()
        for point in curve
        if point["tied"] or name == next(iter(tying))
    ]
    return _markdown(("Rule", "Threshold", "Machines dropped, %", "Dev WER"), rows)


def selection(selection: Results) -> str:
    names = {"dense": "Dense", "svm": "With selection"}
    rows = [
        (names[profile], one["wer"], one["evaluated"], selection["dense"]["cpu_seconds"] / one["cpu_seconds"])
        for profile, one in selection.items()
    ]
    return _markdown(("Scoring", "WER", "Machines evaluated, %", "Times as fast as dense"), rows)


def ball_machines(large_sets: Results) -> str:
    return _grid("Solver", large_sets, frames="Training frames", accuracy="Accuracy")


def large_margin(timit_all: Results, an4_all: Results) -> str:
    tasks = timit_all["tasks"]
    limits = {f"within_{ms}ms": f"Within {ms} ms" for ms in (10, 20, 30, 40)}
    spotters = {name: an4_all["tasks"]["spotting"][name] for name in ("hmm", "large_margin")}
    grids = [
        _grid("Aligner", tasks["alignment"], **limits),
        _grid("Frame classifier", tasks["hierarchy"], tree_error="Tree-induced error", error="Frame error"),
        _grid("Phone recogniser", timit_all["systems"], wer="Phone error"),
        _grid("Keyword spotter", spotters, auc="Mean AUC"),
    ]
    return "\n\n".join(grids)


def pronunciation(children_all: Results) -> str:
    figures = children_all["tasks"]["pronunciation"]
    rows = {name: figures[name] for name in ("accept_all", "gop", "graph", "frame", "segmental", "combined")}
    rates = {"der": "Detection error", "precision": "Precision", "recall": "Recall", "eer": "Equal error"}
    return _grid("Measure", rows, **rates, auc="AUC", pearson="Pearson")


def _beside(peer: str, tasks: Results) -> str:
    rows = []
    for task, figures in tasks.items():
        sides = figures["asrkit"], figures["peer"]
        rates = [
            f"{side['wer']:.1f} ({_cell(side['interval'])})" if "long" not in task else side["wer"] for side in sides
        ]
        costs = [" / ".join(_cell(round(side[key])) for side in sides) for key in ("cpu_seconds", "peak_mb")]
        rows.append((_TASKS[task.removeprefix("whisper-")], sides[0]["words"], *rates, *costs))
    return _markdown(("Task", "Words", "`english`", peer, "CPU seconds, ours / theirs", "MB, ours / theirs"), rows)


def english(english: Results) -> str:
    return _beside("PocketSphinx", english)


def whisper(whisper: Results) -> str:
    return _beside("Whisper", whisper)


def solver(speed: Results) -> str:
    keys = {title: f"train_vs_{peer}" for peer, title in _PEERS.items() if f"train_vs_{peer}" in speed}
    rows = [(title, speed[key], speed.get(f"{key}_range")) for title, key in keys.items()]
    return (
        f"{_markdown(('Peer', 'Its training time over ours', 'Range'), rows)}\n\n"
        f"Our dual objectives are within {speed['dual_objective_gap_percent']:.5f}% of LIBSVM's, and "
        f"{speed['sign_agreement_percent']:.2f}% of the decisions on dev frames have the same sign.\n"
        f"LIBSVM takes {speed['score_vs_libsvm']:.0f} times as long to score frames with the same machines."
    )


def estimator(speed: Results) -> str:
    images = speed["images_accuracy"], speed["images_svc_accuracy"]
    frames = speed["compact_vs_nystroem"], speed["compact_accuracy"], speed["nystroem_accuracy"]
    rows = [
        ("Images: calibrated `SVC`", speed["images_vs_svc"], *images),
        ("Images: `SVC` without probabilities", speed["images_vs_svc_without_probabilities"], *images),
        (f"Frames: `Nystroem` of {speed['nystroem_components']} with `LinearSVC`", *frames),
    ]
    return _markdown(("Data and peer", "Its training time over ours", "Our accuracy", "Its accuracy"), rows)


def decoding(speed: Results) -> str:
    rows = [
        ("`compact`", speed["decode_wer"], "1.00"),
        ("PocketSphinx", speed["pocketsphinx_wer"], _cell(speed["decode_vs_pocketsphinx"], 2)),
    ]
    return _markdown(("System", "WER", "Relative CPU time"), rows)


def cost(an4_cost: Results, children_cost: Results) -> str:
    runs = {"AN4": an4_cost, "Children": children_cost}
    rows = [(name, run["cpu_minutes"], run["peak_mb"] / 1000, run["gigabytes"]) for name, run in runs.items()]
    return _markdown(("Corpus", "CPU minutes", "Peak memory, GB", "Work folder, GB"), rows)


def readme_english(whisper: Results) -> str:
    rows = [
        (_TASKS[task.removeprefix("whisper-")], own["asrkit"]["wer"], own["peer"]["wer"], _cell(own["cpu_vs_peer"], 2))
        for task, own in whisper.items()
    ]
    return _markdown(("With no training", "`english`", "Whisper `base.en`", "Our CPU time over Whisper's"), rows)


def readme_trained(an4: Runs, an4_sphinx: Results, children: Runs, children_sphinx: Results) -> str:
    corpora = {"AN4": (an4, an4_sphinx), "speechocean762, 32 children": (children, children_sphinx)}
    rows = [(title, fmean(_of_each(runs, "triphone")), sphinx["wer"]) for title, (runs, sphinx) in corpora.items()]
    return _markdown(("Trained on the corpus's MFCCs", "Triphone SVMs", "CMU Sphinx"), rows)


def readme_speed(speed: Results) -> str:
    fastest = speed["fastest_peer"]
    return (
        f"Exact SVMs train {speed[f'train_vs_{fastest}']:.0f} times as fast as with {_PEERS[fastest]}, the fastest "
        f"peer, and {speed['train_vs_libsvm']:.0f} times as fast as with LIBSVM.\nA compact model decodes AN4 "
        f"{speed['decode_vs_pocketsphinx']:.1f} times as fast as PocketSphinx, with {speed['decode_wer']:.1f}% errors "
        f"to its {speed['pocketsphinx_wer']:.1f}%."
    )
