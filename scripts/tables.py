"""The manual's tables, for results.py. Each public function makes one, from the experiments its parameters name."""

from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Any

from measuring import Results

Runs = list[Results]  # A recipe's results under each seed

_PEERS = {
    "sklearn": "scikit-learn's SVC",
    "sklearnex": "Intel's extension of scikit-learn",
    "thundersvm": "ThunderSVM, on the CPU",
}


def _markdown(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> str:
    """Floats get one decimal, and None is an empty cell."""
    rule = ["---"] * text_columns + ["--:"] * (len(header) - text_columns)
    lines = [f"| {' | '.join(map(_cell, row))} |" for row in (header, *rows)]
    lines.insert(1, f"|{'|'.join(rule)}|")
    return "\n".join(lines)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.1f}"
    if isinstance(value, int):
        return f"{value:,}"
    return "" if value is None else str(value)


def _places(value: float, decimals: int = 2) -> str:
    return f"{value:.{decimals}f}"


def _span(low_and_high: Sequence[float]) -> str:
    return "{:.1f} to {:.1f}".format(*low_and_high)


def _of_each(runs: Runs, system: str, key: str = "wer") -> list[Any]:
    """`final` is whichever system each run chose."""
    return [run["systems"][run["final"] if system == "final" else system][key] for run in runs]


def _mean(runs: Runs, system: str, key: str = "wer") -> float:
    return fmean(_of_each(runs, system, key))


def _systems(runs: Runs, sphinx: Results | None = None) -> str:
    """One run shows the interval of its test set, and several show how their seeds differ."""
    rows: list[tuple[object, ...]] = []
    if sphinx:
        rows.append(("CMU Sphinx", None, sphinx["wer"], _span(sphinx["interval"]) if len(runs) == 1 else None))
    for system in (*runs[0]["systems"], "final"):
        tests = _of_each(runs, system)
        spread = (min(tests), max(tests)) if len(runs) > 1 else _of_each(runs, system, "interval")[0]
        name = f"`{system}`"
        if system == "final":
            name += f": {', '.join(dict.fromkeys(run['final'] for run in runs))}"
        rows.append((name, _mean(runs, system, "dev_wer"), fmean(tests), _span(spread)))
    return _markdown(("System", "Dev", "Test", "Range of the seeds" if len(runs) > 1 else "95% interval"), rows)


def an4(an4: Runs, an4_sphinx: Results) -> str:
    return _systems(an4, an4_sphinx)


def children(children: Runs, children_sphinx: Results) -> str:
    return _systems(children, children_sphinx)


def fsdd(fsdd: Runs) -> str:
    return _systems(fsdd)


def timit(timit: Runs) -> str:
    return _systems(timit)


def refinement(an4_all: Results, children_all: Results) -> str:
    twins = {
        "GMM": [("gmm", "gmm_refined")] * 2,
        "Compact SVM": [("compact_unrefined", "compact"), ("svm_unrefined", "svm")],
        "Adapted GMM": [("gmm_sat", "gmm_sat_refined")] * 2,
        "Adapted SVM": [("svm_sat_unrefined", "svm_sat")] * 2,
        "Adapted triphone SVM": [("triphone_unrefined", "triphone")] * 2,
    }
    rows = []
    for title, pairs in twins.items():
        rates = [run["systems"][name]["wer"] for run, pair in zip((an4_all, children_all), pairs) for name in pair]
        rows.append((title, *rates))
    return _markdown(("Model", "AN4, plain", "Refined", "Children, plain", "Refined"), rows)


def encoder(an4_encoder: Runs, children_encoder: Runs, timit_encoder: Runs) -> str:
    corpora = {"AN4, words": an4_encoder, "Children, words": children_encoder, "TIMIT sample, phones": timit_encoder}
    rows = [(title, _mean(runs, "encoder", "dev_wer"), _mean(runs, "encoder")) for title, runs in corpora.items()]
    return _markdown(("Errors", "Dev", "Test"), rows)


def learning_curve(learning_curve: Results) -> str:
    minutes = learning_curve["minutes"]
    rows = [(title, *rates) for title, rates in learning_curve["wer"].items()]
    picture = "![Test error against minutes of training speech](images/learning-curve.png)"
    return f"{picture}\n\n{_markdown(('Minutes of speech', *(f'{one:.0f}' for one in minutes)), rows)}"


def recordings(recordings: Results) -> str:
    rows = []
    for name, own in recordings.items():
        rates = [own[key] for key in ("trimmed", "zeros", "room-tone", "alone")]
        rows.append((f"`{name}`", *rates, _places(own["confidence_auc"])))
    return _markdown(("Bundle", "As recorded", "With zeros", "With room tone", "Each file alone", "AUC"), rows)


def noise(an4_all: Results) -> str:
    figures = an4_all["tasks"]["noise"]
    levels = ("12dB", "9dB", "6dB", "3dB")
    rows = [
        (kind.capitalize(), f"`{name}`", *(figures[kind][name][level]["wer"] for level in levels))
        for kind in ("white", "babble")
        for name in ("gmm", "svm", "compact")
    ]
    return _markdown(("Noise", "System", *(level.replace("dB", " dB") for level in levels)), rows, text_columns=2)


def steps(ablation: Results) -> str:
    titles = {
        "baseline": "None",
        "refined": "Refinement",
        "lda": "LDA to 64 dimensions",
        "speeds": "Speed perturbation",
        "fmllr": "fMLLR",
        "vtln": "VTLN",
        "tri-shared": "Triphones, with shared trees",
        "realigned": "Realigning with the SVM",
        "hard-frames": "Hard frames",
        "multi-condition": "Training in noise, tested clean",
        "random-basis": "A random basis",
        "one-state": "One state a phone",
    }
    return _markdown(("Change", "Dev WER"), [(title, ablation[name]) for name, title in titles.items()])


def no_gain(an4_all: Results, children_all: Results, ablation: Results, large_sets: Results) -> str:
    wer = {name: system["wer"] for name, system in an4_all["systems"].items()}
    on_children = children_all["systems"]
    dense, selective = (an4_all["tasks"]["selection"][name] for name in ("dense", "1e3"))
    untied, *_, most_tied = an4_all["tying"]["curve"]
    exact, core, ball = (large_sets[solver][-1] for solver in ("smo", "cvm", "bvm"))
    on_frames = f"Accuracy, trained on {exact['frames']:,} frames"
    rows = [
        (f"Tying {most_tied['tied']} pairs", "AN4, dev WER", untied["wer"], most_tied["wer"]),
        ("Tying", "Children, test WER", on_children["svm"]["wer"], on_children["svm_tied"]["wer"]),
        ("Dynamic selection, lambda 1,000", "AN4, test WER", dense["wer"], selective["wer"]),
        ("The same", "Machines evaluated, %", 100.0, selective["evaluated"]),
        ("The same", "Time to decode", "1", _places(selective["seconds"] / dense["seconds"])),
        ("Segmental rescoring", "AN4, test WER", wer["triphone"], wer["segmental"]),
        ("An ALD basis, in place of k-means", "AN4, dev WER", ablation["baseline"], ablation["ald-basis"]),
        ("Pair trees, in place of shared ones", "AN4, dev WER", ablation["tri-shared"], ablation["tri-product"]),
        ("The core machine, in place of the exact", on_frames, exact["accuracy"], core["accuracy"]),
        ("The ball machine, in place of the exact", on_frames, exact["accuracy"], ball["accuracy"]),
    ]
    return _markdown(("Method", "Measure", "Without", "With"), rows, text_columns=2)


def large_margin(timit_all: Results, an4_all: Results) -> str:
    tasks = timit_all["tasks"]
    limits = (10, 20, 30, 40)
    aligners = {"GMM, Viterbi": "gmm", "SVM, Viterbi": "svm", "Large margin": "large_margin"}
    rows = [(title, *(tasks["alignment"][key][f"within_{ms}ms"] for ms in limits)) for title, key in aligners.items()]
    boundaries = _markdown(("Boundaries within", *(f"{ms} ms" for ms in limits)), rows)
    rows = [(name.capitalize(), _places(one["tree_error"]), one["error"]) for name, one in tasks["hierarchy"].items()]
    frames = _markdown(("Frame classifier", "Tree-induced error", "Error"), rows)
    spotting = an4_all["tasks"]["spotting"]
    others = [
        ("Phone error of `sequence`", timit_all["systems"]["sequence"]["wer"]),
        ("Mean AUC of the large-margin spotter", _places(spotting["large_margin"]["auc"], 4)),
        ("That of the keyword HMM, on the same scores", _places(spotting["hmm"]["auc"], 4)),
    ]
    return "\n\n".join([boundaries, frames, _markdown(("Sequences", ""), others)])


def pronunciation(children_all: Results, children_encoder: Runs) -> str:
    mfcc = children_all["tasks"]["pronunciation"]
    encoded = children_encoder[0]["tasks"]["pronunciation"]
    measures = {
        "GOP": mfcc["gop"],
        "Graph posterior": mfcc["graph"],
        "Frame posterior": mfcc["frame"],
        "Segmental posterior": mfcc["segmental"],
        "Combined": mfcc["combined"],
        "Combined, on the encoder": encoded["combined"],
    }
    rows: list[tuple[object, ...]] = [("Accepting everything", mfcc["accept_all"]["der"], *[None] * 5)]
    for title, one in measures.items():
        rates = [one[key] for key in ("der", "precision", "recall", "eer")]
        rows.append((title, *rates, _places(one["auc"], 3), _places(one["pearson"])))
    for threshold, one in encoded["thresholds"].items():
        rows.append((f"The same, at {threshold}", one["der"], one["precision"], one["recall"], *[None] * 3))
    return _markdown(("Measure", "Errors", "Precision", "Recall", "Equal error", "AUC", "Pearson"), rows)


_ENGLISH_TASKS = {
    "commands": "Nine commands as `--phrases`, with `--no-reject`",
    "an4": "AN4, with its own language model",
    "dictation": "Dictation of LibriSpeech",
}


def english(english: Results) -> str:
    rows = []
    for task, title in _ENGLISH_TASKS.items():
        ours, theirs = english[task]["asrkit"], english[task]["pocketsphinx"]
        ratio = _places(english[task]["cpu_vs_pocketsphinx"])
        rows.append((title, ours["words"], ours["wer"], theirs["wer"], ratio, ours["peak_mb"] / 1000))
    header = ("Word error", "Words", "`english`", "PocketSphinx", "CPU time, ours over theirs", "Our GB")
    ends = english["word-ends"]
    shares = [(f"Within {ms} ms", *(ends[name][f"within_{ms}ms"] for name in ends)) for ms in (25, 50)]
    return f"{_markdown(header, rows)}\n\n{_markdown(('Word ends in TIMIT', '`english`', 'PocketSphinx'), shares)}"


def commands(commands: Results) -> str:
    orders, rejection, clatter, wake, live, waiting = commands.values()
    shares = {
        "Coffee orders with every slot right": orders["clean"],
        "The same, in kitchen noise at 12 dB": orders["12dB"],
        "At 6 dB": orders["6dB"],
        "At 6 dB, accepted with a wrong slot": orders["6dB_wrong"],
        "At 6 dB, right with `--no-reject`": orders["6dB_forced"],
        "Orders right when a file has six": orders["six_in_a_file"],
        "Orders accepted although the grammar lacks one of their values": orders["lacking_a_value"],
        "Five commands accepted and right": rejection["commands_accepted_and_right"],
        "Other words accepted": rejection["other_words_accepted"],
        "Read speech accepted": rejection["talk_accepted"],
        "Everyday sounds accepted": rejection["noise_accepted"],
        "Both, accepted as one of 31 home commands": rejection["accepted_as_home_commands"],
        "Both, accepted as a coffee order": rejection["accepted_as_orders"],
        "Clatter that adds words": clatter["with_words_from_noise"],
        "The same, with `--no-reject`": clatter["with_words_from_noise_forced"],
        "Wake phrases that `spot` misses": wake["missed"],
        "Those that `listen` misses": waiting["missed_live"],
        "Live orders with the same result as from a file": live["same_as_file"],
        "Those that are final within 0.5 s of the last word": live["within_half_a_second"],
    }
    rates = {
        "False hits per keyword and hour: six wake phrases": wake["false_alarms"],
        "Seven ordinary words": wake["ordinary_false_alarms"],
        f"Ten short words, less the {len(wake['short_refused'])} refused": wake["short_false_alarms"],
        "Percent of a core, waiting for a wake phrase in talk": waiting["percent_of_a_core_on_talk"],
        "The encoder alone, on that talk": waiting["percent_for_the_encoder_alone"],
        "Waiting in silence": waiting["percent_of_a_core_in_silence"],
    }
    first = _markdown(("", "Percent", "Of"), [(title, one["percent"], one["of"]) for title, one in shares.items()])
    return f"{first}\n\n{_markdown(('Listening', ''), [(title, _places(rate)) for title, rate in rates.items()])}"


def readme_english(english: Results) -> str:
    rows = [
        (title, english[task]["pocketsphinx"]["wer"], english[task]["asrkit"]["wer"])
        for task, title in _ENGLISH_TASKS.items()
    ]
    return _markdown(("With no training", "PocketSphinx", "`english`"), rows)


def readme_trained(
    an4: Runs, an4_encoder: Runs, an4_sphinx: Results, children: Runs, children_encoder: Runs, children_sphinx: Results
) -> str:
    def row(title: str, runs: Runs, encoded: Runs, sphinx: Results) -> tuple[object, ...]:
        return title, sphinx["wer"], _mean(runs, "gmm_sat"), _mean(runs, "final"), _mean(encoded, "encoder")

    rows = [
        row("AN4", an4, an4_encoder, an4_sphinx),
        row("speechocean762, 32 children", children, children_encoder, children_sphinx),
    ]
    return _markdown(("Trained on the corpus", "CMU Sphinx", "Our adapted GMM", "SVMs", "SVMs on the encoder"), rows)


def solver(speed: Results) -> str:
    rows: list[tuple[object, ...]] = []
    for peer, title in _PEERS.items():
        if f"train_vs_{peer}" in speed:
            rows.append((title, float(speed[f"train_vs_{peer}"]), _span(speed[f"train_vs_{peer}_range"])))
    rows.append(("LIBSVM", float(speed["train_vs_libsvm"]), None))
    ratios = _markdown(("Training exact machines", "Its time over ours", "Range"), rows)
    agreement = [
        ("Largest gap from its dual objective, %", f"{speed['dual_objective_gap_percent']:.5f}"),
        ("Decisions on dev frames with the same sign, %", _places(speed["sign_agreement_percent"])),
        ("Its time over ours, to score those machines", float(speed["score_vs_libsvm"])),
    ]
    return f"{ratios}\n\n{_markdown(('Beside LIBSVM', ''), agreement)}"


def estimator(speed: Results) -> str:
    images = speed["images_accuracy"], speed["images_svc_accuracy"]
    rows = [
        ("Images", "Calibrated `SVC`", speed["images_vs_svc"], *images),
        ("Images", "`SVC`, without probabilities", speed["images_vs_svc_without_probabilities"], *images),
        (
            "Frames, compact",
            f"`Nystroem` of {speed['nystroem_components']} and `LinearSVC`",
            speed["compact_vs_nystroem"],
            speed["compact_accuracy"],
            speed["nystroem_accuracy"],
        ),
    ]
    return _markdown(("Data", "Peer", "Its time over ours", "Our accuracy", "Its accuracy"), rows, text_columns=2)


def decoding(speed: Results) -> str:
    rows = [
        ("PocketSphinx's CPU time over that of `compact`", _places(speed["decode_vs_pocketsphinx"])),
        ("PocketSphinx's WER", speed["pocketsphinx_wer"]),
        ("WER of `compact`", speed["decode_wer"]),
        ("Kernel evaluations a frame, in `svm`", speed["svm_kernel_evaluations"]),
        ("The same, in `compact`", speed["compact_kernel_evaluations"]),
    ]
    return _markdown(("Decoding AN4", ""), rows)


def start_up(start_up: Results) -> str:
    figures = start_up["start-up"]
    rows = [("Wall time, ours over PocketSphinx's", _places(figures["wall_vs_pocketsphinx"]))]
    return _markdown(("One short file", ""), [*rows, ("Our seconds", _places(figures["seconds"]))])


def cost(an4_cost: Results, children_cost: Results) -> str:
    runs = an4_cost["today"], children_cost["today"]
    rows = [
        ("CPU minutes", *(run["cpu_minutes"] for run in runs)),
        ("Peak memory, GB", *(run["peak_mb"] / 1000 for run in runs)),
        ("Work folder, GB", *(run["gigabytes"] for run in runs)),
        ("The same, with `--clean`", *(run["gigabytes_after_cleaning"] for run in runs)),
    ]
    return _markdown(("", "AN4", "Children"), rows)


def scaling(scaling: Results) -> str:
    rows = [
        ("Minutes of training speech", *scaling["training_minutes"], None, None),
        ("Minutes in the recording", *map(float, scaling["recording_minutes"]), None, None),
    ]
    for name, step in scaling["steps"].items():
        small, large = step["cpu_seconds"]
        rows.append((f"`{name}`, CPU seconds", small, large, large / small, step["peak_mb"][1] / 1000))
    return _markdown(("", "1x", "10x", "Ratio", "GB at 10x"), rows)


def cluster(cluster: Results) -> str:
    rows = [("Artifacts", cluster["artifacts"]), ("Those whose files are identical", cluster["identical"])]
    return _markdown(("With and without a cluster", ""), [*rows, ("Tasks that the workers ran", cluster["tasks"])])


def readme_speed(speed: Results) -> str:
    fastest = speed["fastest_peer"]
    return (
        f"Exact SVMs train {speed[f'train_vs_{fastest}']:.0f} times as fast as with {_PEERS[fastest]}, the fastest "
        f"peer, and {speed['train_vs_libsvm']:.0f} times as fast as with LIBSVM.\nA compact model decodes AN4 "
        f"{speed['decode_vs_pocketsphinx']:.1f} times as fast as PocketSphinx, with {speed['decode_wer']:.1f}% errors "
        f"to its {speed['pocketsphinx_wer']:.1f}%."
    )
