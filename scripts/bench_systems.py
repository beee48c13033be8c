"""For bench.py: the recipe's whole systems, against the machine's rate of matrix products and PocketSphinx."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from bench_pairs import pick_states
from measuring import Cost, Results, asrkit, pocketsphinx, score, timed
from sphinx_peer import sphinx_dictionary

from asrkit.acoustic.dataset import Dataset
from asrkit.acoustic.models import open_hybrid
from asrkit.features.store import FeatureSet
from asrkit.hmm.model import all_scores
from asrkit.lexicon.lexicon import read_lexicon
from asrkit.lm.ngram import estimate
from asrkit.lm.options import LmOptions
from asrkit.runtime.arrays import blocks
from asrkit.runtime.artifacts import open_artifact
from asrkit.runtime.executor import Executor
from asrkit.svm.basis import Basis
from asrkit.svm.machines import Compact
from asrkit.svm.nystroem import Embedding
from asrkit.svm.options import SvmOptions
from asrkit.svm.problems import one_versus_one
from asrkit.svm.training import train_machines

_VOCABULARY = 20_000
_SENTENCES = 60_000


def hot_paths(work: Path, executor: Executor, gflops: float) -> Results:
    """The whole models' useful matrix products per second, as a share of the machine's rate."""
    frames = FeatureSet.open(work / "feats/test").values[:7680]
    parts = [frames[part] for part in blocks(len(frames), 384)]

    def score_all(model: Any) -> None:
        list(executor.map(all_scores, model, parts))

    results: Results = {}
    for name in ("svm", "compact"):
        model = open_hybrid(work / name / "model")
        all_scores(model, parts[0])  # Loads the compiled code.
        seconds, _ = timed(partial(score_all, model))
        operations = 2 * _products_per_frame(model) * len(frames)
        results[f"{name}_kernel_evaluations"] = model.machines.expansion.kernel_evaluations
        results[f"{name}_scoring_percent_of_matrix_rate"] = 100 * operations / seconds / gflops / 1e9
    return results


def _products_per_frame(model: Any) -> int:
    expansion = model.machines.expansion
    if not isinstance(expansion, Compact):
        vectors, dimensions = expansion.vectors.shape
        return vectors * (dimensions + model.present.sum() - 1)
    products = expansion.basis.centroids.size + expansion.weights.size
    if expansion.projection is not None:
        products += expansion.projection.size
    return products


def compact_training(work: Path, executor: Executor, gflops: float, rng: np.random.Generator) -> Results:
    """With the basis fixed: a tenth of some states' frames, against all of them."""
    dataset = Dataset.open(work / "compact/trial/frames")
    basis = Basis.load(open_artifact(work / "compact/trial/basis"))
    samples = dataset.samples
    chosen = pick_states(dataset, 40, rng) & (samples.counts >= 10)
    rows, _ = samples.rows_of(chosen.astype(np.int8))
    codes = one_versus_one(chosen)

    def training_seconds(step: int) -> float:
        seconds, _ = timed(lambda: train_machines(samples.take(rows[::step]), codes, SvmOptions(), executor, basis))
        return seconds

    training_seconds(step=10)  # Loads the compiled code.
    for_a_tenth = training_seconds(step=10)
    for_all = training_seconds(step=1)

    embedding = Embedding(basis)
    frames = samples.x[:16384]
    seconds, _ = timed(lambda: embedding.embed_all(frames, np.int8, executor, None))
    operations = len(frames) * 2 * (basis.centroids.size + embedding.products)
    return {
        "time_for_ten_times_the_frames": for_all / for_a_tenth,
        "projection_percent_of_matrix_rate": 100 * operations / seconds / gflops / 1e9,
    }


def decoding(work: Path, scratch: Path, sphinx_model: Path | None) -> Results:
    """CPU time of whole processes, start-up included, from the test audio to words."""
    data = work / "data"
    if not find_spec("pocketsphinx") or not (data / "lm.arpa").exists():
        reason = "not run: it needs the pocketsphinx package, and AN4"
        return {"decode_vs_pocketsphinx": None, "pocketsphinx_model": reason}
    (scratch / "dictionary").write_text("\n".join(sphinx_dictionary(read_lexicon(data / "lexicon.txt"))))
    flags = ["--lm", data / "lm.arpa", "--dict", scratch / "dictionary", "--hmm", sphinx_model or ""]
    ours = _median_run(lambda: asrkit("transcribe", work / "compact/bundle", data / "test", "--jobs", 1))
    theirs = _median_run(lambda: pocketsphinx(data / "test", *flags))
    return {
        "decode_cpu_seconds": ours.cpu_seconds,
        "decode_vs_pocketsphinx": theirs.cpu_seconds / ours.cpu_seconds,
        "decode_wer": score(data / "test", ours.output)["wer"],
        "pocketsphinx_wer": score(data / "test", theirs.output)["wer"],
        "pocketsphinx_model": "trained on the same data" if sphinx_model else "the package's own en-us",
    }


def _median_run(run: Callable[[], Cost]) -> Cost:
    return sorted((run() for _ in range(3)), key=lambda cost: cost.cpu_seconds)[1]


def large_vocabulary(work: Path, scratch: Path, rng: np.random.Generator) -> Results:
    """The test set against 20,000 words, the real ones among made-up ones, and a trigram of made-up text."""
    lexicon = read_lexicon(work / "data/lexicon.txt")
    words = list(lexicon.entries)
    lines = [lexicon.format()]
    for number in range(_VOCABULARY - len(words)):
        phones = rng.choice(lexicon.phones[1:], rng.integers(3, 10))
        words.append(f"w{number}")
        lines.append(f"w{number} {' '.join(phones)}\n")
    (scratch / "lexicon").write_text("".join(lines))

    zipf = 1 / np.arange(1, _VOCABULARY + 1)
    sentences = rng.choice(words, (_SENTENCES, 12), p=zipf / zipf.sum())
    trigram = estimate(sentences.tolist(), words, LmOptions())
    (scratch / "lm").write_text("".join(trigram.lines()))

    inputs = [work / "compact/model", scratch / "lexicon", work / "feats/test"]
    cost = asrkit("decode", *inputs, scratch / "decode", "--lm", scratch / "lm", "--tuning", work / "compact/tuning")
    decoded = open_artifact(scratch / "decode").meta
    return {
        "large_vocabulary_words": len(words),
        "large_vocabulary_ngrams": sum(len(order.words) for order in trigram.orders),
        "large_vocabulary_peak_mb": cost.peak_mb,
        "large_vocabulary_times_real_time": decoded["audio_seconds"] / cost.seconds,
        "large_vocabulary_wer": decoded["score"]["wer"],
    }
