"""Training copies, and the labels that they take from their originals."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile

from asrkit.acoustic.alignments import AlignmentSet
from asrkit.features.augment import Augmenter, Environment, at_tempo, reverberated
from asrkit.features.store import Entry, Excerpt, FeatureSet
from asrkit.io.kaldi.datadir import original
from asrkit.io.labels.intervals import Interval

RATE = 16000


def test_an_excerpt_names_the_frames_that_it_was_made_from():
    assert Excerpt("a", 10, 16, 2.0, 2).source_frames(7).tolist() == [-1, -1, 11, 13, 15, -1, -1]
    assert Excerpt("a", 0, 2, 0.5, 1).source_frames(6).tolist() == [-1, 0, 0, 1, 1, -1]


def test_a_room_adds_a_tail_of_the_stated_energy_and_delays_nothing():
    click = np.zeros(RATE, np.float32)
    click[100] = 1
    heard = reverberated(click, RATE, 6.0, np.random.default_rng(0))
    assert heard[100] == pytest.approx(1, abs=1e-4)
    assert np.abs(heard[:100]).max() < 1e-4
    assert 10 * np.log10(np.sum(heard[101:] ** 2)) == pytest.approx(-6, abs=0.1)


@pytest.mark.parametrize("tempo", [0.5, 0.8, 1.0, 1.3])
def test_a_change_of_tempo_moves_a_voice_in_time_and_keeps_its_pitch_and_level(tempo):
    voice = np.sign(np.sin(2 * np.pi * 120 * np.arange(RATE) / RATE)).astype(np.float32)
    changed = at_tempo(np.pad(voice, RATE // 2), RATE, tempo)
    assert len(changed) == round(2 * RATE / tempo)
    edges = np.flatnonzero(np.abs(changed) > 0.5)[[0, -1]] / RATE
    assert edges == pytest.approx([0.5 / tempo, 1.5 / tempo], abs=0.015)
    assert np.abs(np.fft.rfft(changed, 4 * RATE)).argmax() / 4 == pytest.approx(120, abs=1)
    assert np.sum(changed**2) == pytest.approx(RATE / tempo, rel=0.04)


def test_each_word_of_a_copy_is_where_its_excerpt_says():
    """The words are tones of different pitches, so each frame tells which word it came from."""
    pitches = 350 * 1.62 ** np.arange(5)
    time = np.arange(RATE * 3 // 10) / RATE
    samples = np.concatenate([np.pad(np.sin(2 * np.pi * hertz * time), (0, RATE // 10)) for hertz in pitches])
    words = [Interval(str(k), 0.4 * k, 0.4 * k + 0.3) for k in range(5)]
    augmenter = Augmenter(20, 0, Environment(RATE, [], []), {"u": words}, seed=0)
    copies = list(augmenter.copies(Entry("u", "s", list("01234")), samples.astype(np.float32)))

    assert len({copy.entry.name for copy in copies}) == len(copies) > 40
    assert {(original(copy.entry.name), original(copy.entry.speaker)) for copy in copies} == {("u", "s")}
    middles = 0
    for entry, audio, excerpt in copies:
        assert np.abs(audio).max() < 1
        sources = excerpt.source_frames(len(audio) // 160)
        assert entry.words == [str(k) for k in range(5) if excerpt.start <= 40 * k + 15 < excerpt.stop]
        for frame in np.flatnonzero((sources >= 0) & (sources % 40 == 15)):
            spectrum = np.abs(np.fft.rfft(audio[160 * max(frame - 10, 0) : 160 * (frame + 10)], RATE))
            assert 0.86 < (200 + spectrum[200:].argmax()) / pitches[sources[frame] // 40] < 1.38
            middles += 1
    assert middles > 80
    assert any(not copy.excerpt.lead and 0 < copy.excerpt.start % 40 <= 10 for copy in copies), "a word is cut off"


def test_copies_are_labelled_from_their_originals_and_repeat_whatever_the_jobs(sh, here):
    (here / "noises").mkdir()
    soundfile.write(here / "noises/hum.wav", np.random.default_rng(0).uniform(-0.1, 0.1, 8000), 8000)
    flags = "--copies 1 --noises noises --word-times ali-test/words.ctm --cmvn speaker"
    sh(f"features data/test copies {flags} --jobs 1")
    sh(f"features data/test again {flags} --jobs 2")
    features = FeatureSet.open(here / "copies")
    assert np.array_equal(features.values, FeatureSet.open(here / "again").values)

    alignments = AlignmentSet.open(here / "ali-test")
    labels = alignments.labels_for(features)
    is_copy = np.repeat([entry.name in features.excerpts for entry in features.entries], np.diff(features.offsets))
    phones = len(alignments.phones)
    in_copies, in_originals = (
        np.bincount(labels[rows & (labels >= 0)] // 3, minlength=phones) for rows in (is_copy, ~is_copy)
    )
    assert in_copies[1:] == pytest.approx(in_originals[1:] / 0.925, rel=0.2)  # The mean speed
    assert in_copies[0] > in_originals[0], "the padding is silence"

    assert "failed 0" in sh("align gmm data/lexicon.txt copies realigned").out
    assert AlignmentSet.open(here / "realigned").utterances.keys() == alignments.utterances.keys()


def test_what_copies_cannot_use_is_refused(sh, here):
    (here / "empty").mkdir()
    assert "Add --copies" in sh("features data/test out --noises empty", status=2).err
    assert "empty: has no audio" in sh("features data/test out --copies 1 --noises empty", status=1).err


def test_noise_clips_have_no_words_and_are_labelled_silence(sh, here):
    soundfile.write(here / "hum.wav", np.sin(np.arange(8000) * 0.3) * np.hanning(8000), 8000)
    sh("features data/test clips --copies 1 --noise-clips 2 --noises hum.wav")
    features = FeatureSet.open(here / "clips")
    clips = features.subset([u for u, entry in enumerate(features.entries) if not entry.words])
    assert len(clips) == 2 * len(features.without_copies())
    clips = replace(clips, excerpts=features.excerpts)
    assert set(AlignmentSet.open(here / "ali-test").labels_for(clips) // 3) - {-1} == {0}
    assert "no noise clips without --noises" in sh("features data/test none --copies 1 --noise-clips 2").err
