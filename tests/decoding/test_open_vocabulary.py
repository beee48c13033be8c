"""A recogniser of word pieces, on the toy language respelled so that each phone is a letter."""

import contextlib
import json

import numpy as np
import pytest
import soundfile
import toy

import asrkit
from asrkit.lexicon.pieces import TIE
from asrkit.runtime.staging import run_stage

LETTERS = {"AA": "á", "IY": "ɛ́", "UW": "u", "S": "s", "M": "m", "K": "k"}
NEW_WORD = "usám"
PHONES = toy.LEXICON | {NEW_WORD: "UW S AA M"}


def respelled(word):
    return "".join(LETTERS[phone] for phone in PHONES[word].split())


@pytest.fixture(scope="module")
def work(cli, tmp_path_factory):
    """The bundles `closed` and `open`, and new.wav: a known word and a new one."""
    folder = tmp_path_factory.mktemp("open")
    toy.write_corpus(folder / "corpus", speakers=5)
    (folder / "corpus/lexicon.txt").unlink()
    for path in folder.glob("corpus/*/*.txt"):
        path.write_text(" ".join(map(respelled, path.read_text().split())), encoding="utf-8")
        # Two k's in a row are one tone. Only a large bonus for each piece finds both, and tuning would choose that.
        if "k k" in path.read_text(encoding="utf-8"):
            for file in path.parent.glob(f"{path.stem}.*"):
                file.unlink()
    samples, _ = toy.speak(["mask", NEW_WORD], np.random.default_rng(0), spelling=PHONES)
    soundfile.write(folder / "new.wav", samples, toy.RATE)
    with contextlib.chdir(folder):
        for line in (
            "prepare corpus data",
            "features data/train train",
            "features data/dev dev",
            "lexicon data/train words",
            "lexicon data/train pieces --pieces 4",
            "train-lm data/train lm --lexicon pieces/lexicon.txt",
            "train-gmm words/lexicon.txt train gmm --gaussians 1 --iterations 10",
            "tune gmm pieces/lexicon.txt dev tuning --lm lm --criterion mean --prior-exponents 0",
            "decode gmm pieces/lexicon.txt dev decode --lm lm --tuning tuning",
            "align gmm pieces/lexicon.txt dev ali",
            "bundle gmm pieces/lexicon.txt open --lm lm --tuning tuning",
            "bundle gmm words/lexicon.txt closed",
        ):
            cli(*line.split(), "--jobs", 1)
    return folder


def test_decoding_and_aligning_give_whole_words(cli, work):
    scored = cli("score", work / "data/dev/text", work / "decode/text", "--json").json
    assert scored["wer"] < 10
    tuned = json.loads((work / "tuning/manifest.json").read_text())["meta"]["score"]
    assert (tuned["wer"], tuned["cer"]) == (scored["wer"], scored["cer"])
    for output, text in (("decode", "decode/text"), ("ali", "data/dev/text")):
        timed = [line.split()[4] for line in (work / output / "words.ctm").read_text().splitlines()]
        assert timed == [word for line in (work / text).read_text().splitlines() for word in line.split()[1:]]
        assert TIE not in "".join(timed)


def test_a_word_never_seen_is_transcribed_from_a_file_and_a_stream(work):
    recogniser = asrkit.load(work / "open")
    samples, rate = soundfile.read(work / "new.wav")
    streamed = " ".join(piece.text for piece in recogniser.stream([samples], rate))
    for text in (recogniser.transcribe(samples, rate).text, streamed):
        assert text.replace(" ", "") == "másk" + NEW_WORD


@pytest.mark.parametrize("bundle", ["open", "closed"])
def test_a_word_never_seen_is_aligned_spotted_and_assessed(cli, work, bundle):
    recogniser = asrkit.load(work / bundle)
    audio = work / "new.wav"
    aligned = recogniser.align(audio, f"Másk, {NEW_WORD}!")
    assert aligned.text == f"Másk, {NEW_WORD}!"
    assert [word.label for word in aligned.words] == ["Másk", NEW_WORD]
    assert "".join(phone.label for phone in aligned.phones if phone.label != "SIL") == "másk" + NEW_WORD
    best = max(recogniser.spot(audio, NEW_WORD, threshold=-100), key=lambda hit: hit.score)
    assert best.start == pytest.approx(aligned.words[1].start, abs=0.05)
    assert [verdict.word for verdict in recogniser.assess(audio, f"másk {NEW_WORD}")] == ["másk", NEW_WORD]
    assert 'lacks "max"' in cli("spot", work / bundle, audio, "--keyword", "max", status=1).err


def write_scored_bundle(path, wer, cer):
    def build(out):
        out.meta.update(dev_wer=wer, dev_cer=cer)
        return ""

    run_stage(path, "bundle", "bundle", {}, {}, build)


@pytest.mark.parametrize(("criterion", "winner"), [("wer", "a"), ("mean", "b"), ("cer", "c")])
def test_pick_follows_its_criterion(cli, tmp_path, criterion, winner):
    for name, (wer, cer) in {"a": (80, 50), "b": (85, 31), "c": (95, 30)}.items():
        write_scored_bundle(tmp_path / name, wer, cer)
    picked = cli("pick", *(tmp_path / name for name in "abc"), tmp_path / "best", "--criterion", criterion)
    assert f"picked {winner}," in picked.out
