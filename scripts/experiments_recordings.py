"""Experiments on recordings as users bring them: padded with silence, one at a time, or ten times as long."""

import json
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import numpy as np
import scipy.signal
import soundfile
from measuring import RATE, Cost, Results, asrkit, samples_of, score, stages, write_data

from asrkit.features.frames import to_seconds
from asrkit.features.store import FeatureSet
from asrkit.io.kaldi.datadir import Utterance, read_data
from asrkit.runtime.arrays import FloatArray
from asrkit.scoring.detection import area_under_curve
from asrkit.scoring.errors import aligned_words

_PADDING_SECONDS = 10


def recordings(work: Path, out: Path, systems: tuple[str, ...] = ("gmm", "compact", "triphone", "encoder")) -> Results:
    test = work / "data/test"
    alone = [replace(utterance, speaker=utterance.name) for utterance in read_data(test)]
    sets = {"trimmed": test, "alone": write_data(out / "alone", alone)}
    sets |= {filler: _padded(test, filler, out / filler) for filler in ("zeros", "room-tone")}
    figures = {}
    for system in systems:
        bundle = work / system / "bundle"
        rates = {name: score(data, asrkit("transcribe", bundle, data).output)["wer"] for name, data in sets.items()}
        figures[system] = rates | {"confidence_auc": _confidence_auc(bundle, test)}
    return figures


def _padded(data: Path, filler: str, out: Path) -> Path:
    """A copy with zeros or room tone around each utterance, as if the recorder had run on."""
    padded = [replace(one, source=str(out / f"{one.name}.wav")) for one in read_data(data)]
    write_data(out, padded)
    rng = np.random.default_rng(0)
    length = 2 * _PADDING_SECONDS * RATE
    for utterance, copy in zip(read_data(data), padded):
        samples = samples_of(utterance)
        before, after = np.split(np.zeros(length) if filler == "zeros" else _room_tone(samples, length, rng), 2)
        soundfile.write(copy.source, np.concatenate([before, samples, after]), RATE)
    return out


def _room_tone(samples: FloatArray, length: int, rng: np.random.Generator) -> FloatArray:
    """Noise with the mean spectrum of the quietest twentieth of `samples`."""
    frequencies, _, spectra = scipy.signal.spectrogram(samples, window="hann", nperseg=512)
    quietest = np.argsort(spectra.sum(axis=0))[: 1 + spectra.shape[1] // 20]
    density = spectra[:, quietest].mean(axis=1)
    gains = np.interp(np.fft.rfftfreq(length), frequencies, np.sqrt(density / 2))
    white = np.fft.rfft(rng.standard_normal(length))
    return np.fft.irfft(white * gains, length) + np.median(samples)


def _confidence_auc(bundle: Path, data: Path) -> float:
    """How well the words' confidences tell right words from wrong ones."""
    references = {utterance.name: utterance.words or () for utterance in read_data(data)}
    confidences = []
    right = []
    for result in map(json.loads, asrkit("transcribe", bundle, data, "--format", "json").output.splitlines()):
        said = [word.lower() for word in references[result["name"]]]
        pairs = aligned_words(said, [word["word"].lower() for word in result["words"]])
        right += [reference == recognised for reference, recognised in pairs if recognised]
        confidences += [word["confidence"] for word in result["words"]]
    return round(area_under_curve(np.array(confidences), np.array(right)), 3)


_PREPARED = """
    prepare {corpus} {out}/data
    download en-us {out}/sphinx
    lexicon --extend {out}/sphinx/en-us/lexicon.txt {out}/data/full {out}/words
"""
_TRAINED = """
    features {here}/data {here}/feats
    train-gmm {lexicon} {here}/feats {here}/gmm --iterations 8 --gaussians 4
    align {here}/gmm {lexicon} {here}/feats {here}/ali
    features --encoder tiny-en {here}/data {here}/encoded
    dataset {here}/encoded {here}/ali {here}/frames --cap {cap} --lda 64
    basis {here}/frames {here}/basis --size 600
    train-svm {here}/frames {here}/pairs --basis {here}/basis
    compress {here}/pairs {here}/unrefined --rank 128
    refine {here}/unrefined {here}/encoded {here}/ali {here}/model
"""


def scaling(corpus: Path, out: Path, longest_minutes: float = 60) -> Results:
    """Each stage's cost on a tenth of the speech and on all. The cap grows too, so that the SVM sees it."""
    stages(_PREPARED, corpus=corpus, out=out)
    test = read_data(out / "data/test")
    _apply_english(test, 0.1, out / "first")  # Builds the bundle, and compiles the inner loops.
    results: Results = {"training_minutes": [], "recording_minutes": [], "steps": {}}
    for step in (10, 1):
        here = out / f"one-in-{step}"
        write_data(here / "data", read_data(out / "data/full")[::step])
        costs = stages(_TRAINED, here=here, lexicon=out / "words/lexicon.txt", cap=2000 // step)
        costs |= _apply_english(test, longest_minutes / step, here / "long")
        results["training_minutes"].append(round(to_seconds(len(FeatureSet.open(here / "feats").values)) / 60, 1))
        results["recording_minutes"].append(longest_minutes / step)
        for name, cost in costs.items():
            figures = results["steps"].setdefault(name, {"cpu_seconds": [], "peak_mb": []})
            figures["cpu_seconds"].append(round(cost.cpu_seconds, 1))
            figures["peak_mb"].append(round(cost.peak_mb))
    return results


def _apply_english(utterances: list[Utterance], minutes: float, data: Path) -> dict[str, Cost]:
    """The cost of each command on the utterances as one recording, in which they are repeated if need be."""
    words: list[str] = []
    data.mkdir()
    with soundfile.SoundFile(data / "long.wav", "w", RATE, 1) as file:
        for utterance in cycle(utterances):
            file.write(samples_of(utterance))
            words += utterance.words or ()
            if file.frames >= minutes * 60 * RATE:
                break
    write_data(data, [Utterance("long", str(data / "long.wav"), "long", tuple(words))])
    commands = {"timings": [], "transcribe": [], "spot": ["--keyword", max(words, key=len)]}
    return {command: asrkit(command, "english", data, *flags) for command, flags in commands.items()}
