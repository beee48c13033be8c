"""For results.py: the tables of speed and cost."""

from measuring import Results
from results_markdown import Table, markdown, places, span

_PEERS = {
    "sklearn": "scikit-learn's SVC",
    "sklearnex": "Intel's extension of scikit-learn",
    "thundersvm": "ThunderSVM, on the CPU",
}


def solver(speed: Results) -> str:
    """`scripts/bench.py` takes all the pairs of 14 random states of AN4's exact model. Each side fits three folds, a
    sigmoid and the final machine, with a pair on each core. The ratio is the median over three samples of states, and
    LIBSVM gets the first. ThunderSVM is so slow here that it gets a few pairs of each sample.
    """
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
    """One thread on each side. The images are scikit-learn's handwritten digits (Alpaydin and Kaynak, 1998), each also
    moved a pixel every way. `PairwiseSVC` always fits probabilities. The compact model has 500 centroids, on the frames
    of 14 states of AN4, and its peer gets the smallest map that is as accurate, up to 2,000.
    """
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
    """Whole processes on one core, from AN4's test audio to words, as the median of three. PocketSphinx has the model
    that `scripts/sphinx_peer.py` trains, the same lexicon and language model, and its default search.
    """
    rows = [
        ("PocketSphinx's CPU time over that of `compact`", places(speed["decode_vs_pocketsphinx"])),
        ("PocketSphinx's WER", speed["pocketsphinx_wer"]),
        ("WER of `compact`", speed["decode_wer"]),
        ("Kernel evaluations a frame, in `svm`", speed["svm_kernel_evaluations"]),
        ("The same, in `compact`", speed["compact_kernel_evaluations"]),
    ]
    return markdown(("Decoding AN4", ""), rows)


def start_up(english: Results) -> str:
    """One file of three seconds through `transcribe english --phrases`, and through PocketSphinx's English model with
    the same nine words. Each is a whole process, as the median of nine.
    """
    figures = english["start-up"]
    rows = [("Wall time, ours over PocketSphinx's", places(figures["wall_vs_pocketsphinx"]))]
    return markdown(("One short file", ""), [*rows, ("Our seconds", places(figures["seconds"]))])


def recipe_cost(cost: Results) -> str:
    """`scripts/bench_recipes.py` runs the default recipe from nothing, on one thread, with today's code and with that
    of commit 154c9e0.
    """
    earlier = cost["earlier"]
    today = cost["today"]
    rows: list[tuple[object, ...]] = [
        ("CPU minutes", earlier["cpu_minutes"], today["cpu_minutes"]),
        ("Times faster", None, places(earlier["cpu_minutes"] / today["cpu_minutes"])),
        ("Peak memory, GB", earlier["peak_mb"] / 1000, today["peak_mb"] / 1000),
        ("Work folder, GB", earlier["gigabytes"], today["gigabytes"]),
        ("The same, with `--clean`", None, today["gigabytes_after_cleaning"]),
    ]
    rows += [(f"Dev WER of `{name}`", earlier["dev_wer"].get(name), wer) for name, wer in today["dev_wer"].items()]
    return markdown(("", "154c9e0", "Today"), rows)


def scaling(growth: Results) -> str:
    """`scripts/bench_scaling.py --librispeech` trains small models on the encoder's features of a tenth of
    `train-clean-5`, and of all of it: 8 iterations of 4 Gaussians, 200 or 2,000 frames a state, and 600 centroids. The
    last three rows apply `english` to one long recording of `test-clean`. Times include start-up, and memory includes
    mapped files.
    """
    rows = [
        ("Minutes of training speech", *growth["training_minutes"], None, None),
        ("Minutes in the recording", *map(float, growth["recording_minutes"]), None, None),
    ]
    for name, step in growth["steps"].items():
        small, large = step["cpu_seconds"]
        rows.append((f"`{name}`, CPU seconds", small, large, large / small, step["peak_mb"][1] / 1000))
    return markdown(("", "1x", "10x", "Ratio", "GB at 10x"), rows)


def cluster(comparison: Results) -> str:
    """Every system of the digits recipe on FSDD, with `--scheduler` and two local Dask workers, and without."""
    rows = [("Artifacts", comparison["artifacts"]), ("Those whose files are identical", comparison["identical"])]
    return markdown(("With and without a cluster", ""), [*rows, ("Tasks that the workers ran", comparison["tasks"])])


def readme_speed(speed: Results) -> str:
    fastest = speed["fastest_peer"]
    return (
        f"Exact SVMs train {speed[f'train_vs_{fastest}']:.0f} times as fast as with {_PEERS[fastest]}, the fastest "
        f"peer, and {speed['train_vs_libsvm']:.0f} times as fast as with LIBSVM.\nA compact model decodes AN4 "
        f"{speed['decode_vs_pocketsphinx']:.1f} times as fast as PocketSphinx, with {speed['decode_wer']:.1f}% errors "
        f"to its {speed['pocketsphinx_wer']:.1f}%."
    )


TABLES = [
    Table("solver", ("speed",), solver),
    Table("estimator", ("speed",), estimator),
    Table("decoding", ("speed",), decoding),
    Table("start-up", ("start-up",), start_up),
    Table("an4-cost", ("an4-cost",), recipe_cost),
    Table("children-cost", ("children-cost",), recipe_cost),
    Table("scaling", ("scaling",), scaling),
    Table("cluster", ("cluster",), cluster),
    Table("readme-speed", ("speed",), readme_speed),
]
