"""A folder for each word: whole-word lexicons, phrases, and the recipe that trains on them."""

import contextlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import toy

import asrkit
from asrkit.acoustic.dataset import Dataset
from asrkit.io.labels.intervals import Interval
from asrkit.lexicon.lexicon import Lexicon, read_lexicon
from asrkit.lexicon.pieces import unlink_intervals
from asrkit.lm.grammar import read_grammar

# No name is the spelling of what is said, and names that share a word share no sound for it.
SAID = {"on": "mask", "light on": "seek", "light off": "moose", "2": "sumi", "Стоп!": "kama"}
PHRASES = Lexicon.of([("on", "a"), ("light\u203fon", "b"), ("light\u203fon\u203fnow", "c")])


def lexicon_of(cli, folder, transcripts, *flags):
    (folder / "text").write_text("".join(f"u{number} {text}\n" for number, text in enumerate(transcripts)))
    outcome = cli("lexicon", "--whole-words", 2, *flags, folder, folder / "words")
    return read_lexicon(folder / "words/lexicon.txt").entries, outcome.err


def test_no_two_words_share_a_unit(cli, tmp_path):
    names = [*SAID, "c#", "+", "a(2)", "sil"]
    entries, warnings = lexicon_of(cli, tmp_path, [*names * 3, "rare"])
    assert set(entries) == {name.replace(" ", "\u203f") for name in [*names, "rare"]}
    units = [unit for [pronunciation] in entries.values() for unit in pronunciation]
    assert len(set(units)) == len(units) == 2 * len(entries)
    assert "few recordings, and will often be missed: rare (1)." in warnings


def test_a_given_lexicon_is_used_for_the_words_that_it_has(cli, tmp_path):
    (tmp_path / "given").write_text("ON\tAA N\nlight\tL AY T\nzoom in\tK IY\n")
    names = ["on", "light on", "zoom in", "light off"]
    entries, warnings = lexicon_of(cli, tmp_path, names * 3, "--extend", tmp_path / "given")
    assert entries == {
        "on": [("AA", "N")],
        "light": [("L", "AY", "T")],
        "zoom\u203fin": [("K", "IY")],
        "light\u203foff": [("light\u203foff.1", "light\u203foff.2")],
    }
    assert "units of their own: light\u203foff" in warnings


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("on Light on.", ["on", "light\u203fon"]),
        ("light on now on", ["light\u203fon\u203fnow", "on"]),
        ("light light on", ["light", "light\u203fon"]),
    ],
)
def test_the_longest_phrase_is_matched(text, words):
    assert PHRASES.spell(text.split()) == words


def test_a_phrases_words_share_its_time():
    assert unlink_intervals([Interval("a\u203fb", 1, 2, 0.5)]) == [("a", 1, 1.5, 0.5), ("b", 1.5, 2, 0.5)]


def test_a_phrase_weighs_what_its_words_do_in_a_grammar(tmp_path):
    (tmp_path / "g.jsgf").write_text("#JSGF V1.0; grammar g; public <s> = /1/ on | /3/ LIGHT (on | off);")
    grammar = read_grammar(tmp_path / "g.jsgf", PHRASES)
    [arc] = np.flatnonzero(grammar.words == grammar.vocabulary.index("light\u203fon"))
    assert np.exp(grammar.weights[arc]) == pytest.approx(3 / 4 * 1 / 2)
    assert grammar.sources[arc] == grammar.start
    assert grammar.final_weights[grammar.targets[arc]] == 0
    assert "light\u203fon\u203fnow" not in grammar.vocabulary


@pytest.mark.parametrize("system", ["svm", "encoder"])
def test_five_recordings_of_each_word_make_a_recogniser(cli, dry_run, tmp_path, system):
    """The recipe's calls are made again in this process, which is much quicker than one process for each."""
    flags = ["--no-encoder"]
    if system == "encoder":
        pytest.importorskip("onnxruntime")
        encoders = pytest.importorskip("encoders")
        flags = ["--encoder", encoders.write_encoder(tmp_path / "bank.onnx")]
    rng = np.random.default_rng(0)
    # The files' names make each word seem a speaker's own, so folds by speaker would each lack most words.
    for name, word in SAID.items():
        (tmp_path / "c" / name).mkdir(parents=True)
        for take in range(5):
            soundfile.write(tmp_path / "c" / name / f"{word}_{take}.wav", toy.speak([word], rng)[0], toy.RATE)
    work = tmp_path / "w"
    (work / "data/corpus").write_text("word-folders\n")
    (work / "data/lexicon.txt").unlink()
    for name in ("gmm", system):
        (work / name / "bundle").mkdir(parents=True)
    (tmp_path / "tiny.yaml").write_text("basis/svm: {size: 300}\nbasis/encoder: {size: 100}\n")
    calls = dry_run("custom", "--config", "tiny.yaml", *flags)
    shutil.rmtree(work)

    with contextlib.chdir(tmp_path):
        for call in calls:
            assert "normalised" not in cli(*call).err

    results = json.loads((work / "results.json").read_text())
    assert list(results["systems"]) == ["gmm", system]
    assert results["final"] == system
    assert results["systems"][system]["wer"] == 0
    for trained in (work / system, work / system / "trial"):
        samples = Dataset.open(trained / "frames").samples
        assert min(len(set(folds)) for folds in np.split(samples.folds, samples.offsets[1:-1])) > 1
    recogniser = asrkit.load(work / "final")
    for name, word in SAID.items():
        assert recogniser.transcribe(toy.speak([word], rng)[0], toy.RATE).text == name

    samples, phones = toy.speak([SAID["light on"]], rng)
    light, on = recogniser.align(samples, "light on", toy.RATE).words
    assert (light.label, on.label) == ("light", "on")
    assert (light.start, on.end) == pytest.approx((phones[0][2], phones[-1][1]), abs=0.06)
    soundfile.write(tmp_path / "new.wav", samples, toy.RATE)
    hits = cli("spot", work / "final", tmp_path / "new.wav", "--keyword", "light on", "--keyword", "light off").out
    assert "light on" in hits
    assert "light off" not in hits


def test_a_total_is_shared_among_the_states(sh):
    sh("dataset feats/train ali few --total 420 --context 0 --lda 100")
    samples = Dataset.open(Path("few")).samples
    assert samples.counts.tolist() == [20] * 21
    assert samples.x.shape == (420, 39)
