"""The tables of speed and cost, for results.py."""

from measuring import Results
from results_markdown import markdown, places, span

_PEERS = {
    "sklearn": "scikit-learn's SVC",
    "sklearnex": "Intel's extension of scikit-learn",
    "thundersvm": "ThunderSVM, on the CPU",
}


def solver(speed: Results) -> str:
    rows: list[tuple[object, ...]] = []
    for peer, title in _PEERS.items():
        if f"train_vs_{peer}" in speed:
            rows.append((title, float(speed[f"train_vs_{peer}"]), span(speed[f"train_vs_{peer}_range"])))
    rows.append(("LIBSVM", float(speed["train_vs_libsvm"]), None))
    ratios = markdown(("Training exact machines", "Its time over ours", "Range"), rows)
    agreement = [
        ("Largest gap from its dual objective, %", f"{speed['dual_objective_gap_percent']:.5f}"),
        ("Decisions on dev frames with the same sign, %", places(speed["sign_agreement_percent"])),
        ("Its time over ours, to score those machines", float(speed["score_vs_libsvm"])),
    ]
    return f"{ratios}\n\n{markdown(('Beside LIBSVM', ''), agreement)}"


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
    return markdown(("Data", "Peer", "Its time over ours", "Our accuracy", "Its accuracy"), rows, text_columns=2)


def decoding(speed: Results) -> str:
    rows = [
        ("PocketSphinx's CPU time over that of `compact`", places(speed["decode_vs_pocketsphinx"])),
        ("PocketSphinx's WER", speed["pocketsphinx_wer"]),
        ("WER of `compact`", speed["decode_wer"]),
        ("Kernel evaluations a frame, in `svm`", speed["svm_kernel_evaluations"]),
        ("The same, in `compact`", speed["compact_kernel_evaluations"]),
    ]
    return markdown(("Decoding AN4", ""), rows)


def start_up(start_up: Results) -> str:
    figures = start_up["start-up"]
    rows = [("Wall time, ours over PocketSphinx's", places(figures["wall_vs_pocketsphinx"]))]
    return markdown(("One short file", ""), [*rows, ("Our seconds", places(figures["seconds"]))])


def cost(an4_cost: Results, children_cost: Results) -> str:
    runs = an4_cost["today"], children_cost["today"]
    rows = [
        ("CPU minutes", *(run["cpu_minutes"] for run in runs)),
        ("Peak memory, GB", *(run["peak_mb"] / 1000 for run in runs)),
        ("Work folder, GB", *(run["gigabytes"] for run in runs)),
        ("The same, with `--clean`", *(run["gigabytes_after_cleaning"] for run in runs)),
    ]
    return markdown(("", "AN4", "Children"), rows)


def scaling(scaling: Results) -> str:
    rows = [
        ("Minutes of training speech", *scaling["training_minutes"], None, None),
        ("Minutes in the recording", *map(float, scaling["recording_minutes"]), None, None),
    ]
    for name, step in scaling["steps"].items():
        small, large = step["cpu_seconds"]
        rows.append((f"`{name}`, CPU seconds", small, large, large / small, step["peak_mb"][1] / 1000))
    return markdown(("", "1x", "10x", "Ratio", "GB at 10x"), rows)


def cluster(cluster: Results) -> str:
    rows = [("Artifacts", cluster["artifacts"]), ("Those whose files are identical", cluster["identical"])]
    return markdown(("With and without a cluster", ""), [*rows, ("Tasks that the workers ran", cluster["tasks"])])


def readme_speed(speed: Results) -> str:
    fastest = speed["fastest_peer"]
    return (
        f"Exact SVMs train {speed[f'train_vs_{fastest}']:.0f} times as fast as with {_PEERS[fastest]}, the fastest "
        f"peer, and {speed['train_vs_libsvm']:.0f} times as fast as with LIBSVM.\nA compact model decodes AN4 "
        f"{speed['decode_vs_pocketsphinx']:.1f} times as fast as PocketSphinx, with {speed['decode_wer']:.1f}% errors "
        f"to its {speed['pocketsphinx_wer']:.1f}%."
    )
