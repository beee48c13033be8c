"""Several commands in one recording."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import soundfile
import toy
from toy import RATE

import asrkit
from asrkit.acoustic.hybrid.model import Hybrid
from asrkit.inference import transcription
from asrkit.runtime.executor import one_blas_thread

GRAMMAR = "grammar g; public <s> = (mask | seek) {verb} (sumi | kama) {thing} [key {extra=yes}];"


def recording(*items):
    """Texts are spoken, and numbers are seconds of room tone."""
    rng = np.random.default_rng(0)
    pieces = [
        toy.speak(item.split(), rng)[0] if isinstance(item, str) else 0.01 * rng.standard_normal(round(item * RATE))
        for item in items
    ]
    return np.concatenate(pieces)


@pytest.fixture
def recogniser(here):
    Path("g.jsgf").write_text(GRAMMAR)
    return asrkit.load("final", lm="g.jsgf")


@pytest.mark.parametrize("flag", ["", "--no-reject"])
@pytest.mark.parametrize(("pause", "repeats"), [(0.25, 1), (2, 1), (0.5, 20)])
def test_each_command_keeps_its_own_slots(sh, recogniser, flag, pause, repeats):
    soundfile.write("several.wav", recording(*["mask sumi key", pause, "seek kama", pause] * repeats), RATE)
    result = sh(f"transcribe final several.wav --lm g.jsgf --format json {flag}").json
    slots = [{"verb": "mask", "thing": "sumi", "extra": "yes"}, {"verb": "seek", "thing": "kama"}]
    assert [sentence["slots"] for sentence in result["sentences"]] == slots * repeats
    assert result["text"] == " ".join(sentence["text"] for sentence in result["sentences"])
    assert result["slots"] == {}
    assert result["sentences"][1]["start"] == result["words"][3]["start"]
    assert result["sentences"][1]["end"] == result["words"][4]["end"]


def test_a_pause_within_a_command_does_not_end_it(recogniser):
    result = recogniser.transcribe(recording("mask", 2, "sumi", 2, "key"), RATE)
    assert result.slots == {"verb": "mask", "thing": "sumi", "extra": "yes"}
    assert [sentence.text for sentence in result.sentences] == ["mask sumi key"]


def test_talk_and_a_command_that_is_given_up_do_not_spoil_the_next(recogniser):
    result = recogniser.transcribe(recording("moose moose key moose", 1.5, "mask", 3, "seek kama", 1.5, "moose"), RATE)
    assert (result.text, result.slots) == ("seek kama", {"verb": "seek", "thing": "kama"})


def test_only_a_long_pause_ends_a_sentence_that_could_go_on(here):
    Path("g.jsgf").write_text("grammar g; public <s> = (mask | seek)+ {code};")
    result = asrkit.load("final", lm="g.jsgf").transcribe(recording("mask", 0.3, "seek", 2, "seek seek"), RATE)
    assert [sentence.slots for sentence in result.sentences] == [{"code": "mask seek"}, {"code": "seek seek"}]


def test_a_recording_is_scored_once_and_gives_what_scoring_it_twice_does(recogniser, monkeypatch):
    scored = []
    scores = Hybrid.scores
    monkeypatch.setattr(Hybrid, "scores", lambda model, x, part: scored.append(len(x[part])) or scores(model, x, part))
    samples = recording("mask sumi key")
    once = recogniser.transcribe(samples, RATE)
    frames = sum(scored)
    assert once.text == "mask sumi key"
    assert 0 < frames <= 100 * once.duration

    monkeypatch.setattr(transcription, "_KEPT_BYTES", 0)
    assert recogniser.transcribe(samples, RATE) == once
    assert sum(scored) == 3 * frames


def test_threads_that_share_a_recogniser_get_the_results_of_one_thread(recogniser):
    takes = [recording(text) for text in ("mask sumi", "seek kama key", "moose", "seek sumi")] * 2
    # BLAS has one limit for the whole process, and rounds differently under another. The service holds it like this.
    with one_blas_thread(), ThreadPoolExecutor(4) as pool:
        together = list(pool.map(recogniser.transcribe, takes, [RATE] * len(takes)))
        alone = [recogniser.transcribe(take, RATE) for take in takes]
    assert together == alone
