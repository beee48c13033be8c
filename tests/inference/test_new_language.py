"""A bundle that listens for other sentences and words than it was built for."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
import soundfile
import toy

import asrkit

NEW_WORDS = {"miss": "M IY S", "cook": "K UW K", "one": "AA M", "five": "IY S UW", "percent": "K AA K"}
PHRASES = "Mask, key!\n\nmask seek\nmoose sumi kama\nMoose\n"


def say(sentence, name="new.wav"):
    samples, _ = toy.speak(sentence.split(), np.random.default_rng(0), spelling=toy.LEXICON | NEW_WORDS)
    soundfile.write(name, samples, toy.RATE)
    return name


@pytest.fixture
def names(here):
    Path("names.txt").write_text("".join(f"{word} {phones}\n" for word, phones in NEW_WORDS.items()))


def test_phrases_come_back_as_they_were_spelled(sh):
    Path("phrases.txt").write_text(PHRASES, encoding="utf-16")
    audio = [say("mask key", "a.wav"), say("moose sumi kama", "b.wav"), say("moose", "c.wav")]
    heard = sh(f"transcribe final {' '.join(audio)} --phrases phrases.txt")
    assert heard.out == "a Mask key\nb moose sumi kama\nc Moose\n"


def test_a_grammar_takes_the_place_of_the_bundles(sh, names):
    Path("g.jsgf").write_text("grammar g; public <s> = cook (miss | KEY)+;")
    say("cook key miss")
    assert sh("transcribe final new.wav --lm g.jsgf --lexicon names.txt").out == "new cook KEY miss\n"


def test_a_missing_word_gets_a_pronunciation_that_is_shown(sh):
    Path("phrases.txt").write_text("sami key\nmask key\nsumi key\n" + "жук")
    samples, _ = toy.speak(["sami", "key"], np.random.default_rng(0), spelling={"sami": "S AA M IY", "key": "K IY"})
    soundfile.write("new.wav", samples, toy.RATE)
    heard = sh("transcribe final new.wav --phrases phrases.txt")
    assert heard.out == "new sami key\n"
    assert "sami /S AA M IY/" in heard.err
    assert "can be recognised: жук" in heard.err


def test_numerals_are_heard_as_words_and_printed_as_written(sh, names):
    Path("phrases.txt").write_text("seek 15.\nseek 5%\nseek 5\n")
    audio = [say("seek one five", "a.wav"), say("seek five percent", "b.wav")]
    heard = sh(f"transcribe final {' '.join(audio)} --phrases phrases.txt --lexicon names.txt")
    assert heard.out == "a seek 15\nb seek 5%\n"


def test_numerals_are_aligned_spotted_and_assessed(names):
    recogniser = asrkit.load("final", lexicon="names.txt")
    audio = say("seek one five key")
    in_words = recogniser.align(audio, "seek one five key").words
    numeral = recogniser.align(audio, "seek 15 key")
    assert numeral.words[1] == ("15", in_words[1].start, in_words[2].end, None)
    assert "<unk>" not in [phone.label for phone in numeral.phones]
    (hit,) = recogniser.spot(audio, ["15"])
    assert hit.start == pytest.approx(in_words[1].start, abs=0.06)
    verdicts = recogniser.assess(audio, "seek 15 key")
    assert [(verdict.word, verdict.wrong) for verdict in verdicts] == [("seek", False), ("15", False), ("key", False)]


def test_only_a_large_lexicon_proposes_words_to_align_spot_and_assess(sh):
    sounds = {"s": "S", "m": "M", "k": "K", "a": "AA", "i": "IY", "u": "UW"}
    words = map("".join, product(sounds, repeat=4))
    Path("large.txt").write_text("".join(f"{word} {' '.join(map(sounds.get, word))}\n" for word in words))
    spelling = toy.LEXICON | {"kusami": "K UW S AA M IY"}
    soundfile.write("new.wav", toy.speak(["key", "kusami"], np.random.default_rng(0), spelling=spelling)[0], toy.RATE)
    for command in ("timings --text 'key kusami'", "assess --text 'key kusami'", "spot --keyword kusami"):
        result = sh(f"{command} final new.wav --lexicon large.txt")
        assert "kusami /K UW S AA M IY/" in result.err
        assert "kusami" in result.out
    assert 'lacks "kusami"' in sh("spot final new.wav --keyword kusami", 1).err


def test_a_lexicon_alone_adds_words_to_an_ngram_but_not_to_a_grammar(sh, names):
    say("mask cook key")
    sh("train-lm data/train lm")
    sh("bundle svm data/lexicon.txt ngram --tuning tuning --lm lm")
    for bundle in ("final", "ngram"):
        assert sh(f"transcribe {bundle} new.wav --lexicon names.txt").out == "new mask cook key\n"

    Path("g.jsgf").write_text("grammar g; public <s> = (mask | key)*;")
    sh("bundle svm data/lexicon.txt grammar --tuning tuning --lm g.jsgf")
    heard = sh("transcribe grammar new.wav --lexicon names.txt")
    assert "cook" not in heard.out
    assert "no place for these words" in heard.err


def test_recognisers_share_models_and_keep_their_own_languages(names):
    loop = asrkit.load("final", lexicon="names.txt")
    listed = loop.with_language(phrases=iter(["Cook", "Mask"]))
    assert listed.transcribe(say("cook")).text == "Cook"
    assert "cook" not in loop.transcribe("new.wav").text.lower()
    assert loop.with_language(lexicon="names.txt").transcribe("new.wav").text == "cook"
    assert listed.align(say("moose key"), "moose key").text == "moose key"
    Path("phrases.txt").write_text(PHRASES)
    assert asrkit.load("final", phrases="phrases.txt").transcribe(say("moose")).text == "Moose"


@pytest.mark.parametrize(
    ("content", "flags", "status", "message"),
    [
        ("\n...\n", "--phrases f.txt", 1, "f.txt: has no words"),
        ("жук", "--phrases f.txt", 1, "f.txt: shares no word"),
        ("key", "--phrases f.txt --lm f.txt", 2, "Give one of them"),
        ("zoo Z UW", "--lexicon f.txt", 1, "phones that the model lacks: Z"),
    ],
)
def test_an_unusable_language_is_refused(sh, content, flags, status, message):
    Path("f.txt").write_text(content)
    assert message in sh(f"transcribe final {say('key')} {flags}", status).err


def test_tags_fill_slots_whether_the_grammar_is_given_or_bundled(sh):
    rules = "#JSGF V1.0 ISO8859-1; grammar g; public <s> = (mask | moose) {who} [key {café=yes}];"
    Path("g.jsgf").write_text(rules, encoding="latin-1")
    sh("bundle svm data/lexicon.txt tagged --lm g.jsgf")
    say("moose key")
    slots = {"who": "moose", "café": "yes"}
    assert sh("transcribe final new.wav --lm g.jsgf --format json").json["slots"] == slots
    assert sh("transcribe final new.wav --format json").json["slots"] == {}
    recogniser = asrkit.load("tagged")
    assert recogniser.transcribe("new.wav").slots == slots
    assert [piece.slots for piece in recogniser.stream([soundfile.read("new.wav")[0]], toy.RATE)] == [slots]
