"""The short way through `custom`, on one speaker whose words are mostly said only once."""

import json
import re

import numpy as np
import pytest
import soundfile
import toy

from asrkit.lexicon.lexicon import read_lexicon

TINY = """
train-gmm: {gaussians: 1, iterations: 8}
dataset: {cap: 100}
basis: {size: 100}
tune: {prior-exponents: 0}
"""
LETTERS = {"AA": "á", "IY": "i", "UW": "u", "S": "s", "M": "m", "K": "k"}


def write_speaker(folder, vocabulary, utterances, rng):
    """Each word is spelled as it sounds."""
    phones_of = {"".join(LETTERS[phone] for phone in phones.split()): phones for phones in vocabulary}
    (folder / "ann").mkdir(parents=True)
    for index in range(utterances):
        words = rng.choice(list(phones_of), 3)
        samples, _ = toy.speak(words, rng, spelling=phones_of)
        audio = folder / "ann" / f"{folder.name}{index}.wav"
        soundfile.write(audio, samples, toy.RATE)
        audio.with_suffix(".txt").write_text(" ".join(words), encoding="utf-8")


def syllables(count, rng):
    return " ".join(f"{rng.choice(['S', 'M', 'K'])} {rng.choice(['AA', 'IY', 'UW'])}" for _ in range(count))


def test_where_most_words_are_new_the_open_system_is_final(cli, recipe, tmp_path):
    pytest.importorskip("onnxruntime")
    encoders = pytest.importorskip("encoders")
    rng = np.random.default_rng(0)
    vocabulary = [syllables(3, rng) for _ in range(400)]
    write_speaker(tmp_path / "train", vocabulary, 30, rng)
    write_speaker(tmp_path / "test", vocabulary, 5, rng)
    encoders.write_encoder(tmp_path / "bank.onnx")
    (tmp_path / "tiny.yaml").write_text(TINY)

    inputs = ("--corpus", "train", "--test", "test", "--encoder", "bank.onnx")
    printed = recipe("custom", *inputs, "--work", "w", "--config", "tiny.yaml", cwd=tmp_path).out

    work = tmp_path / "w"
    results = json.loads((work / "results.json").read_text())
    systems = results["systems"]
    assert systems.keys() == {"gmm", "encoder", "open"}
    assert results["final"] == "open"
    assert systems["open"]["cer"] < 5 < systems["encoder"]["cer"]
    assert min(systems["encoder"]["dev_wer"], systems["encoder"]["wer"]) > 40, "held-out words are in the vocabulary"
    assert "word pieces" in systems["open"]["description"]
    assert "--encoder" not in printed
    assert cli("transcribe", work / "final", work / "data/test").out == (work / systems["open"]["hyp"]).read_text()


def test_a_bundle_adapts_to_an_accent_and_keeps_its_words(cli, recipe, trained, tmp_path):
    """The speaker has exchanged two vowels and two consonants, and never says one of the bundle's words."""
    rng = np.random.default_rng(0)
    exchanged = {"AA": "UW", "UW": "AA", "S": "K", "K": "S"}
    unsaid, *said = toy.LEXICON
    spoken = {word: toy.LEXICON[word] for word in said} | {"kiss": "K IY S"}
    accent = {word: " ".join(exchanged.get(phone, phone) for phone in own.split()) for word, own in spoken.items()}
    for name, utterances in (("train", 60), ("test", 10)):
        (tmp_path / name / "ann").mkdir(parents=True)
        for index in range(utterances):
            words = rng.choice(list(accent), 3)
            audio = tmp_path / name / f"ann/{name}{index}.wav"
            soundfile.write(audio, toy.speak(words, rng, spelling=accent)[0], toy.RATE)
            audio.with_suffix(".txt").write_text(" ".join(words))
    (tmp_path / "new.txt").write_text("kiss K IY S\n")
    (tmp_path / "long.yaml").write_text("adapt-bundle: {epochs: 60, step-size: 0.2}")

    inputs = ("--corpus", "train", "--test", "test", "--lexicon", "new.txt", "--from", trained / "final")
    printed = recipe("custom", *inputs, "--work", "w", "--config", "long.yaml", cwd=tmp_path).out

    work = tmp_path / "w"
    results = json.loads((work / "results.json").read_text())
    system = results["systems"][results["final"]]
    before, after = map(float, re.search(r"WER ([\d.]+)% before and ([\d.]+)% after", printed).groups())
    assert before > 50 > after == system["dev_wer"]
    assert system["wer"] < before / 2
    assert {unsaid, "kiss"} <= read_lexicon(work / "final/lexicon.txt").entries.keys()
    assert cli("transcribe", work / "final", work / "data/test").out == (work / system["hyp"]).read_text()


def test_an_adaptation_that_does_harm_is_dropped(sh, here):
    printed = sh("adapt-bundle final data/dev data/test ruined --step-size 1 --margin 10 --epochs 30").out
    assert "left as it was" in printed
    assert sh("transcribe ruined data/test").out == sh("transcribe final data/test").out
    assert "refined_over" not in (here / "ruined/manifest.json").read_text()


def test_the_encoder_is_the_default(dry_run):
    assert any("whisper-small" in " ".join(call) for call in dry_run("custom") if call[0] == "features")
    assert not any({"encoder", "--encoder"} & set(call) for call in dry_run("custom", "--no-encoder"))
