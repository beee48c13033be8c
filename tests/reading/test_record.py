"""Readings in the toy language, whose miscues and times are known."""

import json
import sys
from io import BytesIO, TextIOWrapper
from pathlib import Path

import numpy as np
import pytest
import soundfile
import toy

import asrkit
from asrkit.inference.bundle import Bundle
from asrkit.reading.miscues import Stretch, _without_detours
from asrkit.reading.words import Grader

RATE = toy.RATE
TEXT = "mask sumi key kama moose seek"
SPELLING = toy.LEXICON | {"ka-": "K AA M", "kima": "K IY M AA", "mooka": "M UW K AA", "aha": "UW S UW S UW"}


def say(*parts):
    """Words, and pauses in seconds."""
    rng = np.random.default_rng(5)

    def sound(part):
        if isinstance(part, str):
            return toy.speak(part.split(), rng, spelling=SPELLING)[0]
        return 0.01 * rng.standard_normal(round(part * RATE)).astype(np.float32)

    return np.concatenate([sound(part) for part in parts])


@pytest.fixture(scope="module")
def tutor(adapted):
    return asrkit.load(adapted)


def miscues(record):
    errors = {word.word: word.verdict for word in record.words if word.verdict != "correct"}
    return errors, [(extra.kind, extra.before) for extra in record.extras]


@pytest.mark.parametrize(
    ("said", "errors", "extras"),
    [
        ([TEXT], {}, []),
        (["mask sumi key", 8, "kama moose seek"], {}, []),
        (["mask sumi kama moose seek"], {"key": "omitted"}, []),
        (["mask seek"], dict.fromkeys(["sumi", "key", "kama", "moose"], "omitted"), []),
        (["mask sumi key kama"], {"moose": "unread", "seek": "unread"}, []),
        (["mask sumi key kima moose seek"], {"kama": "mispronounced"}, []),
        (["mask sumi key aha kama moose seek"], {}, [("insertion", 3)]),
        (["mask kama moose sumi key"], dict.fromkeys(["kama", "moose", "seek"], "unread"), [("insertion", 1)]),
        (["mask sumi sumi key kama moose seek"], {}, [("repetition", 1)]),
        (["mask sumi key kama", 1, "sumi key kama moose seek"], {}, [("repetition", 1)]),
        (["mask sumi key ka-", "kama moose seek"], {}, [("repetition", 3)]),
        (["mask sumi key kima", "kama moose seek"], {}, [("self-correction", 3)]),
        (["aha aha", 2, TEXT, 2, "aha"], {}, []),
    ],
)
def test_each_miscue_is_named_and_leaves_the_other_words_alone(tutor, said, errors, extras):
    assert miscues(tutor.running_record(say(*said), TEXT, RATE)) == (errors, extras)


@pytest.mark.parametrize(
    ("read", "attempted"),
    [
        ([0, 7, 8, 1, 2], [0, 1, 2]),
        ([0, 7, 2, 3], [0, 2, 3]),
        ([0, 7, 8], [0, 7, 8]),  # A skipped line
        ([0, 4, 5, 6, 7, 1], [0, 4, 5, 6, 7, 1]),  # The same, noticed later
        ([0, 2, 1, 3], [0, 2, 1, 3]),
    ],
)
def test_only_a_short_skip_ahead_and_back_is_other_speech(read, attempted):
    stretches = [Stretch(word, slice(time, time + 1), True, True) for time, word in enumerate(read)]
    kept = _without_detours(stretches)
    assert [one.word for one in kept if one.advances] == attempted
    assert [one.frames for one in kept] == [one.frames for one in stretches]


@pytest.mark.parametrize(("shortfall", "read"), [(0.65, [0, 1, 2]), (1.2, [0])])
def test_words_that_an_unadapted_model_scores_poorly_are_read_unless_they_fit_very_badly(trained, shortfall, read):
    """After the first word, another phone beats the right state by `shortfall` in every frame."""
    assessor = Bundle(trained / "final").assessor
    hmm = assessor.model.trans_model
    words = [[tuple(toy.LEXICON[word].split())] for word in ("key", "mask", "kama")]
    states = np.repeat([hmm.table[hmm.ids[phone], 0, 0] for (phones,) in words for phone in phones], 5)
    scores = np.full((len(states), hmm.size), -20, np.float32)
    scores[np.arange(len(states)), states] = 0
    scores[30:, hmm.table[hmm.ids["UW"], 0, 0, 1]] = shortfall
    search = assessor.search(words)
    search.advance(scores / assessor.model.natural_scale)
    assert [stretch.word for stretch in search.stretches() if stretch.advances] == read


def test_a_passage_of_many_words_stays_in_step(tutor, monkeypatch):
    monkeypatch.setattr("asrkit.reading.assessor._WORDS_ALIGNED", 4)
    samples, times = toy.speak(f"{TEXT} {TEXT}".split(), np.random.default_rng(1))
    words = tutor.running_record(samples, f"{TEXT} {TEXT}", RATE).words
    assert [word.verdict for word in words] == ["correct"] * 12
    starts = [start for phone, start, _ in times if phone != "SIL"]
    assert [phone.start for word in words for phone in word.phones] == pytest.approx(starts, abs=0.05)


def test_talk_after_the_reading_is_left_out_even_if_it_has_a_later_word(tutor):
    record = tutor.running_record(say(TEXT, 1, "aha aha aha aha kama aha aha"), TEXT + " key kama mask", RATE)
    assert [word.verdict for word in record.words] == ["correct"] * 6 + ["unread"] * 3
    assert (record.extras, record.seconds) == ([], pytest.approx(record.words[5].end - record.words[0].start))


def test_a_substitution_says_what_was_heard(tutor):
    words = tutor.running_record(say("mask sumi key moose"), "mask kama key moose", RATE).words
    assert [(word.verdict, word.heard, word.wrong) for word in words[:2]] == [
        ("correct", None, False),
        ("substituted", "sumi", True),
    ]
    assert words[0].miscue_probability < 0.5 < words[1].miscue_probability


def test_the_rate_is_over_the_time_spent_reading(tutor):
    samples, times = toy.speak(["mask", "sumi", "kama", "moose"], np.random.default_rng(1))
    spoken = [(start, end) for phone, start, end in times if phone != "SIL"]
    seconds = spoken[-1][1] - spoken[0][0]
    record = tutor.running_record(np.concatenate([say(4), samples, say(5)]), TEXT + " key sumi", RATE)
    assert record.seconds == pytest.approx(seconds, abs=0.1)
    assert record.wcpm == pytest.approx(60 * 4 / seconds, rel=0.07)
    assert record.share_correct == 4 / 5
    assert record.completeness == pytest.approx(4 / 8, abs=0.1)


def test_mistakes_lower_the_scores(tutor):
    good, bad = (
        tutor.running_record(say(said), "sumi kama seek", RATE) for said in ("sumi kama seek", "sumi kima seek")
    )
    assert good.accuracy > bad.accuracy + 1
    assert good.total > bad.total


@pytest.mark.parametrize(("said", "message"), [(3, "No speech"), ("aha kima aha mooka aha aha", "does not sound like")])
def test_silence_and_another_passage_get_a_message_and_no_score(sh, adapted, said, message):
    soundfile.write("read.wav", say(said), RATE)
    result = sh(f"assess {adapted} read.wav --text 'mask seek moose sumi' --format json")
    assert message in result.err
    assert message in result.json["message"]
    assert [result.json[key] for key in ("wcpm", "share_correct", "accuracy", "total")] == [None] * 4


def test_a_text_past_the_limit_is_refused(tutor):
    with pytest.raises(asrkit.InputError, match="over 5000 words"):
        tutor.running_record(say("key"), "key " * 5001, RATE)


def test_the_regression_is_scikit_learns_kernel_ridge():
    from sklearn.kernel_ridge import KernelRidge
    from sklearn.metrics.pairwise import rbf_kernel

    from asrkit.reading.words import _FRAMES_WEIGHT, _RIDGE

    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (80, 13))
    y = np.column_stack([np.sin(2 * x[:, 0]), x[:, 1] * x[:, 2], x[:, 12], x[:, 3] + x[:, 7]]) + rng.normal(
        0, 1, (80, 4)
    )
    grader = Grader.train(x, y, counts := rng.uniform(1, 3, 80))
    measures, frames = np.hsplit((x - x.mean(axis=0)) / x.std(axis=0), [9])
    gram = rbf_kernel(measures, gamma=grader.basis.kernel.gamma) + _FRAMES_WEIGHT * frames @ frames.T / 4
    ridge = KernelRidge(_RIDGE, kernel="precomputed").fit(gram, y - y.mean(axis=0), counts)
    expected = ridge.predict(gram) + y.mean(axis=0)
    np.testing.assert_allclose(grader.predict(x), expected, atol=0.02)


def follow(tutor, samples, size):
    reading = tutor.follow(TEXT, RATE)
    places = [place for start in range(0, len(samples), size) for place in reading.feed(samples[start : start + size])]
    return reading, places


def test_the_live_place_keeps_up_and_the_record_is_that_of_the_file(tutor):
    samples = say(1, "mask sumi", 2, "key kama", "key kama", "seek", 4)
    reading, places = follow(tutor, samples, 1000)
    assert reading.done
    record = reading.finish()
    assert record == tutor.running_record(samples, TEXT, RATE)
    assert miscues(record) == ({"moose": "omitted"}, [("repetition", 2)])
    for index in (0, 1, 3, 5):
        shown = [place.place for place in places if place.time <= record.words[index].end + 0.5]
        assert shown[-1] > index
    assert (places[0].word, places[-1].word) == ("mask", None)
    assert follow(tutor, samples, 30_001)[1] == places
    assert not follow(tutor, say("mask sumi", 4), 4000)[0].done


def test_listen_follows_standard_input(sh, adapted, monkeypatch):
    Path("passage.txt").write_text("Mask, sumi key.\r\nKama moose seek!", encoding="utf-16")
    content = (32767 * say(0.5, "mask sumi", 0.5, "key kama", 0.5)).astype("<i2").tobytes()

    def listen(flags):
        monkeypatch.setattr(sys, "stdin", TextIOWrapper(BytesIO(content)))
        return sh(f"listen {adapted} - --raw-rate {RATE} --passage passage.txt {flags}")

    *places, record = map(json.loads, listen("--format json").out.splitlines())
    assert [place["final"] for place in places] == [False] * len(places)
    assert (places[-1]["place"], places[-1]["word"], record["final"]) == (4, "moose", True)
    assert [word["verdict"] for word in record["words"]] == ["correct"] * 4 + ["unread"] * 2
    as_text = listen("")
    assert "Mask, sumi [key.] Kama" in as_text.err
    assert "wcpm" in as_text.out
