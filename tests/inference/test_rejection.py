"""Confidences, and turning away what the grammar does not cover."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
import toy
from toy import RATE

import asrkit
from asrkit.confidence.verifier import Verification

STORED = Path(__file__).parents[1] / "stored/format-1/bundle"
COMMANDS = ["mask", "seek", "key sumi"]
OTHERS = ["moose", "kama", "sumi kama", "moose kama mask kama moose"]


def spoken(text, seed=0):
    return toy.speak(text.split(), np.random.default_rng(seed))[0]


def clatter(seed):
    """Bursts of noise, which no toy phone is like."""
    rng = np.random.default_rng(seed)
    return (rng.standard_normal(8000) * np.repeat([0.01, 0.2, 0.01, 0.3, 0.01], 1600)).astype(np.float32)


def test_commands_pass_and_other_words_talk_and_noise_do_not(trained):
    recogniser = asrkit.load(trained / "final", phrases=COMMANDS, reject=True)
    assert [recogniser.transcribe(spoken(text), RATE).text for text in COMMANDS] == COMMANDS
    for samples in [*map(spoken, OTHERS), clatter(0), np.zeros(RATE)]:
        result = recogniser.transcribe(samples, RATE)
        assert (result.rejected, result.text, result.slots) == (True, "", {})
        assert result.confidence < 0.5


def test_a_forced_choice_is_the_nearest_phrase_with_little_confidence(trained):
    recogniser = asrkit.load(trained / "final", phrases=COMMANDS, reject=False)
    right = recogniser.transcribe(spoken("mask"), RATE)
    wrong = recogniser.transcribe(spoken("moose"), RATE)
    assert wrong.text in COMMANDS
    assert not wrong.rejected
    assert max(wrong.confidence, wrong.words[0].score) < 0.3 < 0.8 < min(right.confidence, right.words[0].score)


def test_only_the_wrong_word_of_a_sentence_is_doubted(trained):
    recogniser = asrkit.load(trained / "final", phrases=["key sumi mask kama seek"], reject=False)
    words = recogniser.transcribe(spoken("key sumi moose kama seek"), RATE).words
    assert [word.label for word in words if word.score < 0.5] == ["mask"]


def test_the_threshold_and_the_json(sh, here):
    soundfile.write("moose.wav", spoken("moose"), RATE)
    (here / "g.jsgf").write_text("grammar g; public <s> = (mask | seek) {thing};")
    rejected = sh("transcribe final moose.wav --lm g.jsgf --reject --format json").json
    assert [rejected[key] for key in ("text", "words", "slots", "rejected")] == ["", [], {}, True]
    accepted = sh("transcribe final moose.wav --lm g.jsgf --threshold 0 --format json").json
    assert (accepted["slots"], accepted["rejected"]) == ({"thing": accepted["text"]}, False)
    assert accepted["confidence"] == rejected["confidence"]
    assert sh("transcribe final moose.wav --lm g.jsgf --reject").out == "moose\n"
    assert "at most 1" in sh("transcribe final moose.wav --threshold 65", 2).err


def test_plain_text_is_not_verified_unless_that_can_change_it(sh, monkeypatch):
    soundfile.write("moose.wav", spoken("moose"), RATE)
    verified = []
    apply = Verification.apply
    monkeypatch.setattr(Verification, "apply", lambda *arguments: verified.append(True) or apply(*arguments))
    assert sh("transcribe final moose.wav").out == "moose moose\n"
    assert not verified
    sh("transcribe final moose.wav --reject")
    assert verified


def test_a_long_recording_keeps_its_commands_and_loses_the_rest(trained):
    pause = 0.01 * np.random.default_rng(0).standard_normal(RATE + RATE // 2, np.float32)
    texts = ["mask", "kama moose kama", "seek", "moose"] * 6
    samples = np.concatenate([part for seed, text in enumerate(texts) for part in (spoken(text, seed), pause)])
    result = asrkit.load(trained / "final", phrases=COMMANDS, reject=True).transcribe(samples, RATE)
    assert (result.text, result.rejected) == (" ".join(["mask seek"] * 6), False)


def test_a_bundle_without_a_verifier_keeps_its_posteriors_and_warns_when_asked_to_reject(sh):
    sh("tune svm data/lexicon.txt feats/dev plain --trials 0")
    sh("bundle svm data/lexicon.txt unverified --tuning plain")
    soundfile.write("moose.wav", spoken("moose"), RATE)
    Path("one").write_text("mask")
    assert (
        sh("transcribe unverified moose.wav --phrases one --no-reject --format json").json["words"][0]["confidence"]
        == 1
    )
    assert "has no verifier" in sh("transcribe unverified moose.wav --reject").err
    assert "has no verifier" not in sh("transcribe final moose.wav --reject").err
    assert "verifier" in sh("info final --json").json["tools"]


def test_a_bundle_of_format_1_can_still_turn_talk_away():
    recogniser = asrkit.load(STORED, phrases=COMMANDS, reject=True)
    assert [recogniser.transcribe(spoken(text), RATE).text for text in COMMANDS + OTHERS[2:]] == [*COMMANDS, "", ""]


def test_what_is_said_apart_from_a_command_does_not_become_words(trained, tmp_path):
    (tmp_path / "g.jsgf").write_text("grammar g; public <s> = (mask | seek)+;")
    pause = 0.01 * np.random.default_rng(0).standard_normal(RATE // 4, np.float32)
    samples = np.concatenate([spoken("moose"), pause, spoken("seek mask"), pause, clatter(0), spoken("moose")])
    assert len(asrkit.load(STORED, lm=tmp_path / "g.jsgf", reject=False).transcribe(samples, RATE).words) > 2
    assert asrkit.load(trained / "final", lm=tmp_path / "g.jsgf").transcribe(samples, RATE).text == "seek mask"


def test_a_grammar_rejects_by_default_and_free_speech_does_not(sh):
    soundfile.write("moose.wav", spoken("moose"), RATE)
    Path("commands.txt").write_text("\n".join(COMMANDS))
    rejected = sh("transcribe final moose.wav --phrases commands.txt")
    assert rejected.out == "moose\n"
    assert "moose: rejected" in rejected.err
    assert sh("transcribe final moose.wav --phrases commands.txt --no-reject --format json").json["text"] in COMMANDS
    assert "--no-reject" in sh("transcribe final moose.wav --no-reject --threshold 0.5", 2).err

    free = asrkit.load("final")
    assert not free.transcribe(clatter(0), RATE).rejected
    assert free.with_language(phrases=COMMANDS).transcribe("moose.wav").rejected
    assert [result.rejected for result in free.with_language(phrases=COMMANDS).stream([spoken("moose")], RATE)] == [
        True
    ]
    assert not asrkit.load("final", reject=False).with_language(phrases=COMMANDS).transcribe("moose.wav").rejected


@pytest.mark.parametrize(
    "said",
    ["key sumi seek kama seek key", "key sumi mask moose kama seek key", "moose key sumi mask kama seek key"],
    ids=["another word", "a word more", "a word before"],
)
def test_one_wrong_word_rejects_a_long_sentence(trained, said):
    recogniser = asrkit.load(trained / "final", phrases=["key sumi mask kama seek key"])
    assert not recogniser.transcribe(spoken("key sumi mask kama seek key"), RATE).rejected
    assert recogniser.transcribe(spoken(said), RATE).rejected


def test_a_tie_between_two_meanings_is_rejected_but_not_one_between_spellings_or_synonyms(here):
    """What is said is as near to "mask" as to "musk", which differ in one phone."""
    Path("words.txt").write_text("musk M UW S K\nmasque M AA S K\n")
    ask, usk = (toy.speak(["w"], np.random.default_rng(0), spelling={"w": f"M {v} S K"})[0] for v in ("AA", "UW"))
    between = np.concatenate([spoken("key sumi kama"), (ask + usk) / 1.4])

    def heard(choice, samples):
        Path("g.jsgf").write_text(f"grammar g; public <s> = key sumi kama {{where}} {choice};")
        return asrkit.load("final", lm="g.jsgf", lexicon="words.txt", threshold=0).transcribe(samples, RATE).confidence

    assert heard("(mask | musk) {what}", between) < 0.6 < heard("[mask | musk]", between)
    assert heard("(mask | masque) {what}", spoken("key sumi kama mask")) > 0.6


def test_a_bundle_of_whole_words_rejects_by_default_even_without_a_grammar(sh):
    Path("whole.txt").write_text("".join(f"{word} {word}.1 {word}.2 {word}.3\n" for word in toy.LEXICON))
    sh("train-gmm whole.txt feats/train whole --gaussians 1 --iterations 6")
    sh("bundle whole whole.txt words")
    assert asrkit.load("words").transcribe(clatter(0), RATE).rejected
    assert not asrkit.load("words", reject=False).transcribe(clatter(0), RATE).rejected
