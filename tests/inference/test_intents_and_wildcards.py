from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import soundfile
import toy
from toy import RATE

import asrkit
from asrkit.decoder.lattice import Lattice
from asrkit.decoding.decode import Recognition
from asrkit.inference.rejection import sentence_confidence
from asrkit.lexicon.lexicon import Lexicon
from asrkit.lm.automaton import WILDCARD
from asrkit.lm.grammar import read_grammar

TEMPLATES = """
language: en
intents:
  Seek: {data: [sentences: ["seek [key] {animal}"]]}
  Note: {data: [sentences: ["mask kama {note} sumi"]]}
lists:
  animal: {values: [{in: moose, out: 7}]}
  note: {wildcard: true}
"""
JSGF = "grammar g; public <s> = mask kama <WILDCARD> {note} sumi;"


def said(text):
    return toy.speak(text.split(), np.random.default_rng(0))[0]


@pytest.fixture
def files(here):
    Path("intents.yaml").write_text(TEMPLATES)
    Path("g.jsgf").write_text(JSGF)


def test_a_result_names_its_intent_and_slots(sh, files):
    soundfile.write("one.wav", said("seek key moose"), RATE)
    sh("bundle svm data/lexicon.txt own --lm intents.yaml --tuning tuning")
    for bundle in ("final --lm intents.yaml", "own"):
        result = sh(f"transcribe {bundle} one.wav --format json").json
        assert (result["text"], result["intent"], result["slots"]) == ("seek key moose", "Seek", {"animal": 7})
        assert result["sentences"][0]["intent"] == "Seek"


@pytest.mark.parametrize("lm", ["intents.yaml", "g.jsgf"])
def test_a_wildcard_takes_the_bundles_words(files, lm):
    recogniser = asrkit.load("final", lm=lm)
    result = recogniser.transcribe(said("mask kama moose seek sumi"), RATE)
    assert (result.text, result.slots) == ("mask kama moose seek sumi", {"note": "moose seek"})
    assert all(one.end <= after.start + 1e-6 for one, after in zip(result.words, result.words[1:]))
    *_, live = recogniser.listen(RATE).results([np.pad(said("mask kama moose sumi"), RATE)])
    assert live.slots == {"note": "moose"}


@pytest.mark.parametrize("text", ["moose key seek moose sumi", "mask kama moose seek", "mask kama sumi"])
def test_a_wildcard_lets_in_no_other_talk(files, text):
    assert asrkit.load("final", lm="g.jsgf").transcribe(said(text), RATE).rejected


def test_a_bundle_keeps_a_wildcard_and_the_stages_that_cannot_fill_one_refuse_it(sh, files):
    assert "lacks" not in sh("bundle svm data/lexicon.txt own --lm g.jsgf --tuning tuning").err
    assert asrkit.load("own").transcribe(said("mask kama moose sumi"), RATE).slots == {"note": "moose"}
    for command in ("tune", "decode"):
        assert "g.jsgf: has a wildcard" in sh(f"{command} svm data/lexicon.txt feats/dev out --lm g.jsgf", 1).err


def test_a_wildcard_at_the_end_stops_at_a_long_pause(here):
    Path("g.jsgf").write_text("grammar g; public <s> = mask kama <WILDCARD> {note};")
    quiet = 0.01 * np.random.default_rng(0).standard_normal(2 * RATE)
    samples = np.concatenate([said("mask kama moose"), quiet, said("seek key sumi")])
    assert asrkit.load("final", lm="g.jsgf").transcribe(samples, RATE).slots == {"note": "moose"}


def test_a_fixed_word_must_be_sure_whatever_the_free_ones_are(tmp_path):
    (tmp_path / "g.jsgf").write_text("grammar g; public <s> = [call | call up] <WILDCARD>;")
    (tmp_path / "h.jsgf").write_text("grammar g; public <s> = (call | call up) <WILDCARD>;")
    optional, required = (read_grammar(tmp_path / name, Lexicon({})) for name in ("g.jsgf", "h.jsgf"))
    heard = {"call": 0.4, "up": 0.9, WILDCARD: 1e-3}

    def confidence(labels, grammar):
        words = [asrkit.Interval(label, 0, 1, heard[label]) for label in labels]
        result = Recognition(words, confidence=0.99, speechlike=np.zeros(100), lattice=Mock(nbest=lambda _: []))
        return sentence_confidence(result, Mock(grammar=grammar), 30, None)

    assert confidence(["call", WILDCARD, WILDCARD], required) == pytest.approx(0.4)
    assert confidence(["call", "up", WILDCARD], required) == pytest.approx(0.5)
    assert confidence(["call", "up", WILDCARD], optional) == 0


def test_the_ways_to_cut_free_speech_into_phones_are_one_rival():
    starts, ends, words = np.array([(0, 1, 0), (0, 1, 2), (1, 2, 1), (1, 3, 1), (2, 3, 1)]).T.astype(np.int32)
    weights = np.array([0, -5, -1, -3, -1], np.float32)
    lattice = Lattice(
        ["call", WILDCARD, "play"], np.arange(4), starts.copy(), ends.copy(), words, weights, 0 * weights, 1.0, 0.0
    )
    assert lattice.nbest(9) == [(["call", WILDCARD], -2), (["play", WILDCARD], -7)]
