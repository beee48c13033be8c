import io
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
import toy

import asrkit
from asrkit.inference.bundle import Bundle
from asrkit.inference.outputs import Output
from asrkit.io.labels.intervals import read_ctm
from asrkit.io.labels.textgrid import read_textgrid
from asrkit.io.options import AudioOptions

AUDIO = "corpus/s2/s2-0.wav"


def said():
    return Path(AUDIO).with_suffix(".txt").read_text()


def test_a_moved_bundle_transcribes_files_and_data_as_decode_did(sh):
    shutil.copytree("final", "moved bundle")
    sh("decode svm data/lexicon.txt feats/test out --tuning tuning --lattices")
    assert sh("transcribe 'moved bundle' data/test").out == Path("out/text").read_text()
    soundfile.write("quiet one.flac", np.zeros(9000), 16000)
    shutil.copy(AUDIO, "s2-0.mp3")
    Path("bad.wav").write_text("not audio")
    heard = sh(f"transcribe final {AUDIO} 'quiet one.flac' bad.wav s2-0.mp3", 1)
    assert heard.out == f"corpus-s2-s2-0 {said()}\nquiet_one\ns2-0 {said()}\n"
    assert "bad.wav" in heard.err
    lattice = next(Path("out/lattices").iterdir()).read_text()
    assert f"N={lattice.count(chr(10) + 'I=')} L={lattice.count(chr(10) + 'J=')}" in lattice


def test_every_output_format_has_the_same_words(sh):
    for form in ("json", "ctm", "srt", "textgrid"):
        sh(f"transcribe final {AUDIO} --format {form} --output-dir out")
    content, ctm = json.loads(Path("out/s2-0.json").read_text()), read_ctm(Path("out/s2-0.ctm"))["s2-0"]
    assert content["text"] == said()
    assert [tuple(word.values()) for word in content["words"]] == ctm
    assert read_textgrid(Path("out/s2-0.TextGrid"))["words"] == [word._replace(score=None) for word in ctm]
    assert said() in Path("out/s2-0.srt").read_text()
    assert "--overwrite" in sh(f"transcribe final {AUDIO} --format srt --output-dir out", 1).err
    assert "--output-dir" in sh("transcribe final data/test --format srt", 2).err


def test_the_python_interface_takes_paths_and_arrays(here):
    recogniser, (samples, rate) = asrkit.load("final"), soundfile.read(AUDIO)
    stereo = np.tile((soxr.resample(samples, rate, 44100) * 32767).astype(np.int16)[:, None], 2)
    assert {
        recogniser.transcribe(*audio).text
        for audio in ((AUDIO,), (samples, rate), (stereo, 44100), (samples / 20, rate))
    } == {said()}
    assert recogniser.transcribe(np.zeros(0), rate).words == ()
    aligned = recogniser.align(AUDIO, said().upper())
    assert aligned.text == said().upper()
    assert [p.label for p in aligned.phones if p.label != "SIL"] == " ".join(
        toy.LEXICON[word] for word in said().split()
    ).split()
    assert said().split()[0] in [hit.label for hit in recogniser.spot(AUDIO, list(toy.LEXICON))]
    for audio, message in (
        ((samples,), "rate"),
        ((stereo.T, 44100), "shape"),
        ((samples * np.nan, rate), "not numbers"),
    ):
        with pytest.raises(asrkit.InputError, match=message):
            recogniser.transcribe(*audio)
    assert all(getattr(asrkit, name) for name in asrkit.__all__)


def test_standard_input_gives_results_before_it_ends(here):
    rng, header = np.random.default_rng(1), io.BytesIO()
    soundfile.write(header, np.zeros(0), 16000, format="WAV")
    with subprocess.Popen(
        ["asrkit", "transcribe", "final", "-"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        process.stdin.write(header.getvalue())
        for words in ("mask key sumi", "moose seek"):
            samples = np.append(toy.speak(words.split(), rng)[0], 0.01 * rng.standard_normal(16000))
            process.stdin.write((samples * 32767).astype("<i2").tobytes())
            process.stdin.flush()
            assert process.stdout.readline().decode() == f"stdin {words}\n"
        assert process.communicate() == (b"", None)


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("srt", "1\n00:00:01,000 --> 00:00:02,000\nmask\n\n2\n00:00:03,000 --> 00:00:04,000\nkey\n\n"),
        ("vtt", "WEBVTT\n\n00:00:01.000 --> 00:00:02.000\nmask\n\n00:00:03.000 --> 00:00:04.000\nkey\n\n"),
    ],
)
def test_an_interrupted_stream_keeps_its_subtitles(capsys, form, expected):
    def pieces():
        yield asrkit.Transcript((asrkit.Interval("mask", 1, 2),), 2)
        yield asrkit.Transcript((asrkit.Interval("key", 3, 4),), 4)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Output(form, AudioOptions()).write_stream("stdin", pieces())
    assert capsys.readouterr().out == expected


@pytest.mark.parametrize("segmentation", ["nbest", "first-pass"])
def test_segmental_rescoring_mends_a_bad_first_pass_and_travels_in_the_bundle(sh, segmentation):
    # A language model that all but forbids "moose" and "seek" makes errors that the acoustics can undo.
    unigrams = "".join(
        f"{-99 if word in ('moose', 'seek') else -1} {word}\n" for word in [*toy.LEXICON, "mease", "sook"]
    )
    Path("lm").write_text(f"\\data\\\nngram 1=8\n\\1-grams:\n{unigrams.replace('-99', '-3')}\\end\\\n")
    Path("lexicon").write_text(Path("data/lexicon.txt").read_text() + "mease M IY S\nsook S UW K\n")
    sh(
        "decode svm lexicon feats/test first --lm lm --acoustic-scale 0.03 --word-penalty -1 "
        "--nbest 50 --lattice-beam 12"
    )
    sh("train-segmental feats/train ali segmental")
    sh(f"rescore svm segmental lexicon feats/test first second --segmentation {segmentation}")
    before, after = (sh(f"info --score {name} --json").json["wer"] for name in ("first", "second"))
    assert after < 0.8 * before
    sh("add-rescorer final segmental second both")
    assert sh(f"transcribe both {AUDIO}").out == f"s2-0 {said()}\n"


def test_a_two_pass_bundle_repeats_the_staged_result_and_copes_with_one_word(sh):
    sh("adapt gmm data/lexicon.txt feats/train adapted")
    sh("train-gmm data/lexicon.txt adapted sat --alignment ali --gaussians 2 --iterations 6")
    sh("decode svm data/lexicon.txt feats/test first --tuning tuning")
    sh("adapt sat data/lexicon.txt feats/test test --first-pass first --rounds 2 --method both")
    sh("decode sat data/lexicon.txt test second")
    assert "asrkit adapt" in sh("decode sat data/lexicon.txt feats/test out", 1).err
    assert "--first-pass" in sh("bundle sat data/lexicon.txt two", 2).err
    sh("bundle sat data/lexicon.txt two --first-pass final --adapted-like test")
    assert sh("transcribe two data/test").out == Path("second/text").read_text()
    assert asrkit.load("two").transcribe(toy.speak(["key"], np.random.default_rng(0), 1.05)[0], 16000).text == "key"
    assert sh("info two --json").json["models"] == ["svm", "gmm"]


def test_a_bundle_searches_as_its_tuning_did_unless_told_otherwise(sh, here):
    sh("tune gmm data/lexicon.txt feats/dev wide --beam 30 --max-active 900 --trials 0 --prior-exponents 0")
    sh("bundle gmm data/lexicon.txt narrow --tuning wide --max-active 500")
    search = json.loads((here / "narrow/manifest.json").read_text())["meta"]["pass1"]["search"]
    assert (search["beam"], search["max_active"]) == (30, 500)


def test_a_bundles_word_counts_rescale_its_grammar_again(sh):
    """As `english` is put together from its counts and another package's n-gram."""
    Path("said.txt").write_text("Moose, moose key.\nzebra moose\n")
    sh("bundle compact data/lexicon.txt plain")
    sh("bundle compact data/lexicon.txt leaning --word-frequencies said.txt")
    counts = json.loads(Path("leaning/word_counts.json").read_text())
    assert counts == {"moose": 3, "key": 1}
    plain, leaning = (Bundle(Path(name)).lang for name in ("plain", "leaning"))
    assert leaning.grammar.vocabulary[leaning.grammar.words[leaning.grammar.weights.argmax()]] == "moose"
    np.testing.assert_allclose(plain.with_word_counts(counts).grammar.weights, leaning.grammar.weights, atol=1e-5)
