"""Transcripts with speakers, cues and channels, and each output in a reader that is not ours."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import parselmouth
import pympi
import pytest
import soundfile
import toy
import webvtt
from parselmouth.praat import call

from asrkit.io.kaldi.datadir import read_data
from asrkit.io.labels.cues import Cue
from asrkit.io.labels.intervals import Interval
from asrkit.io.labels.subtitles import format_srt
from asrkit.io.labels.textgrid import format_textgrid

LINES = ["Mask sumi, key moose kama.", "Kama-seek moose mask sumi?", "Sumi kama key...mask seek!", "Moose."]
RATE = toy.RATE


def speak(line, seed):
    """The samples of a line, with a second's pause after it, and the start of each word."""
    words = line.lower().translate(str.maketrans(",.-?!", "     ")).split()
    rng = np.random.default_rng(seed)
    samples, phones = toy.speak(words, rng)
    starts = np.array([start for phone, start, _ in phones if phone != "SIL"])
    firsts = np.cumsum([0] + [len(toy.LEXICON[word].split()) for word in words[:-1]])
    return np.append(samples, 0.01 * rng.standard_normal(RATE)), starts[firsts]


class Talk:
    """in/day 1/talk.wav, with the span of each line and the start of each word."""

    def __init__(self, lines=LINES):
        pieces, starts = zip(*(speak(line, seed) for seed, line in enumerate(lines)))
        edges = np.cumsum([0, *map(len, pieces)]) / RATE
        self.spans = list(zip(edges.tolist(), (edges[1:] - 1).tolist()))
        self.starts = [own + edge for own, edge in zip(starts, edges)]
        self.folder = Path("in/day 1")
        self.folder.mkdir(parents=True, exist_ok=True)
        soundfile.write(self.folder / "talk.wav", np.concatenate(pieces), RATE)

    def write(self, suffix, text):
        (self.folder / f"talk{suffix}").write_text(text, encoding="utf-8")


@pytest.fixture
def talk(here):
    made = Talk()
    made.write(".txt", "".join(f"{name}: {line}\n" for name, line in zip(["Ann", "Bob Lee"] * 2, LINES)))
    return made


def starts_in(ctm):
    return [float(line.split()[2]) for line in ctm.splitlines()]


def praats_tiers(path):
    """The labels of each tier, as Praat itself reads them."""
    grid = parselmouth.read(str(path))
    tiers = {}
    for tier in range(1, call(grid, "Get number of tiers") + 1):
        kind = "interval" if call(grid, "Is interval tier", tier) else "point"
        count = call(grid, f"Get number of {kind}s", tier)
        labels = [call(grid, f"Get label of {kind}", tier, number + 1) for number in range(count)]
        tiers[call(grid, "Get tier name", tier)] = list(filter(None, labels))
    return tiers


def test_names_get_no_time_and_stay_in_every_output(sh, talk):
    np.testing.assert_allclose(starts_in(sh("timings final in").out), np.concatenate(talk.starts), atol=0.06)
    turns = list(zip(["Ann", "Bob Lee"] * 2, LINES))
    result = sh("timings final in --format json").json
    assert result["text"] == " ".join(LINES)
    assert [(one["speaker"], one["text"]) for one in result["utterances"]] == turns
    for form in ("srt", "vtt", "textgrid", "eaf"):
        sh(f"timings final in --format {form} --output-dir out")
    assert [(cue.voice, cue.text) for cue in webvtt.read("out/day 1/talk.vtt")] == turns
    assert [cue.text for cue in webvtt.from_srt("out/day 1/talk.srt")] == [": ".join(turn) for turn in turns]
    tiers = praats_tiers("out/day 1/talk.TextGrid")
    assert tiers["Ann - utterances"] == LINES[::2]
    assert tiers["Bob Lee - words"] == ["Kama", "seek", "moose", "mask", "sumi", "Moose"]
    eaf = pympi.Eaf("out/day 1/talk.eaf")
    assert [text for *_, text in eaf.get_annotation_data_for_tier("Bob Lee - utterances")] == LINES[1::2]
    assert eaf.get_parameters_for_tier("Ann - phones")["PARTICIPANT"] == "Ann"
    assert eaf.media_descriptors[0]["RELATIVE_MEDIA_URL"] == "./../../in/day%201/talk.wav"


@pytest.mark.parametrize("form", ["srt", "vtt", "textgrid", "eaf"])
def test_output_beside_the_audio_changes_no_later_run(sh, talk, form):
    before = sh("timings final in").out
    sh(f"timings final in --format {form} --output-dir in")
    assert sh("timings final in").out == before
    (talk.folder / "talk.txt").unlink()
    np.testing.assert_allclose(starts_in(sh("timings final in").out), starts_in(before), atol=0.06)


@pytest.mark.parametrize(
    "text", ["Seek: mask sumi key moose kama", "mask sumi (moose seek) key [door slams] moose \u266a kama # \u266a"]
)
def test_what_may_not_have_been_said_is_left_to_the_audio(sh, here, text):
    talk = Talk(LINES[:1])
    talk.write(".txt", text)
    result = sh("timings final in --format json").json
    np.testing.assert_allclose([word["start"] for word in result["words"]], talk.starts[0], atol=0.06)
    assert result["text"] == text
    assert "mismatches" not in result
    talk.write(".txt", "Mask: sumi (key moose) kama")
    np.testing.assert_allclose(starts_in(sh("timings final in").out), talk.starts[0], atol=0.06)


@pytest.mark.parametrize("delay", [-1, 1.5, 60])
def test_the_times_of_captions_are_only_hints(sh, here, delay):
    talk = Talk()
    talk.write(".srt", format_srt([Cue(x, max(a + delay, 0), b + delay) for x, (a, b) in zip(LINES, talk.spans)]))
    np.testing.assert_allclose(starts_in(sh("timings final in").out), np.concatenate(talk.starts), atol=0.06)


def test_a_short_cue_after_the_audios_end_is_not_squeezed_in(sh, here):
    talk = Talk()
    cues = [Cue(f"[bang] ANN: {line}", *span) for line, span in zip(LINES, talk.spans)]
    talk.write(".srt", format_srt([*cues, Cue("Key.", 20, 21)]))
    result = sh("timings final in --format json").json
    assert [(one["speaker"], one["text"]) for one in result["utterances"]] == [("ANN", line) for line in LINES]
    assert [one["mismatch"] for one in result["mismatches"]] == ["unspoken: Key"]


def test_hints_find_a_short_cue_amid_other_talk_and_choose_among_repeats(sh, here):
    other = "sumi kama seek kama sumi seek kama sumi"
    lines = [LINES[0], LINES[0], other, other, "Moose.", other, other, LINES[1]]
    talk = Talk(lines)
    talk.write(".srt", format_srt([Cue(lines[k], *talk.spans[k]) for k in (1, 4, 7)]))
    wanted = np.concatenate([talk.starts[k] for k in (1, 4, 7)])
    np.testing.assert_allclose(starts_in(sh("timings final in").out), wanted, atol=0.06)


@pytest.mark.parametrize("suffix", [".txt", ".TextGrid"])
def test_speakers_who_talk_at_once_are_found_on_their_own_channels(sh, suffix):
    (bob, bobs_starts), (ann, anns_starts) = speak(LINES[0], 0), speak(LINES[1], 1)
    samples = np.zeros((max(len(ann), len(bob)) + 2 * RATE, 2))
    samples[: len(bob), 0] = bob
    samples[-len(ann) :, 1] = ann
    soundfile.write("call.wav", samples, RATE)
    length = len(samples) / RATE
    tiers = {"ann": [Interval(LINES[1], 0, length)], "bob": [Interval(LINES[0], 0, length)]}
    text = f"ann: {LINES[1]}\nbob: {LINES[0]}" if suffix == ".txt" else format_textgrid(tiers, length)
    Path(f"call{suffix}").write_text(text)
    advice = ""
    if suffix == ".TextGrid":
        advice = sh("timings final call.wav", 1).err.split()[-1].rstrip(".") + " ann,bob"
    ctm = sh(f"timings final call.wav {advice}").out
    assert [line.split()[1] for line in ctm.splitlines()] == ["1"] * 5 + ["2"] * 5
    np.testing.assert_allclose(starts_in(ctm), [*bobs_starts, *(anns_starts + length - len(ann) / RATE)], atol=0.06)


def test_a_textgrid_keeps_the_inputs_tiers(sh, here):
    talk = Talk(LINES[:1])
    grid = call("Create TextGrid", 0, talk.spans[0][1], "words notes tones", "tones")
    call(grid, "Set interval text", 1, 1, LINES[0])
    call(grid, "Set interval text", 2, 1, 'a "creaky" voice')
    call(grid, "Insert point", 3, 0.5, "H*")
    grid.save(str(talk.folder / "talk.TextGrid"))
    sh("timings final in --format textgrid --output-dir out")
    tiers = praats_tiers("out/day 1/talk.TextGrid")
    assert list(tiers) == ["words", "phones", "utterances", "words (input)", "notes", "tones"]
    assert list(tiers.values())[2:] == [LINES[:1], LINES[:1], ['a "creaky" voice'], ["H*"]]


def test_the_review_ranks_failures_then_mismatches_then_a_wrong_word(sh, here):
    talk = Talk(LINES[:3])
    text = " ".join(LINES[:3])
    texts = {"empty": text, "=short": LINES[0], "wrong": text.replace("key", "seek", 1), "good": text}
    for name, own in texts.items():
        shutil.copy(talk.folder / "talk.wav", f"in/{name}.wav")
        Path(f"in/{name}.txt").write_text(own)
    Path("in/empty.wav").write_bytes(b"")
    sh("timings final in --format textgrid --output-dir out")
    rows = list(csv.DictReader(Path("out/review.tsv").read_text().splitlines(), delimiter="\t"))
    assert [row["result"] for row in rows] == [f"./{name}.TextGrid" for name in texts]
    assert rows[2]["reason"] == "worst word: seek"


def test_clips_are_sentences_that_prepare_reads(sh, talk):
    sh("timings final in --format clips --output-dir clips")
    assert "--overwrite" in sh("timings final in --format clips --output-dir clips", 1).err
    sh("prepare clips prepared")
    found = sorted((one for part in ("full", "test") for one in read_data(Path("prepared", part))), key=str)
    assert [(one.speaker, " ".join(one.words)) for one in found] == list(zip(["Ann", "Bob_Lee"] * 2, LINES))
    heard = sh(f"transcribe final '{found[0].source}' '{found[3].source}' --format json").out
    assert [json.loads(line)["text"] for line in heard.splitlines()] == ["mask sumi key moose kama", "moose"]


def test_a_recognised_file_is_corrected_in_elan_and_trained_on(sh, here):
    talk = Talk()
    sh("transcribe final in --format eaf --output-dir in")
    eaf = pympi.Eaf(str(talk.folder / "talk.eaf"))
    start, end, text = eaf.get_annotation_data_for_tier("utterances")[0]
    assert text == "mask sumi key moose kama"
    eaf.remove_annotation("utterances", (start + end) // 2)
    eaf.add_annotation("utterances", start, end, "mask sumi key moose seek")
    (talk.folder / "talk.eaf").unlink()
    eaf.to_file(str(talk.folder / "talk.eaf"))
    assert "your own text" in sh("transcribe final in --format eaf --output-dir in --overwrite", 1).err
    sh("prepare in prepared")
    found = sorted((one for part in ("full", "test") for one in read_data(Path("prepared", part))), key=str)
    assert [one.words[-1] for one in found] == ["seek", "sumi", "seek", "moose"]
    assert all(one.start <= own[0] and own[-1] < one.end for one, own in zip(found, talk.starts))
