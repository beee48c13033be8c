import numpy as np
import pytest
import toy
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.signal import lfilter

from asrkit.features.cmvn import CmvnStats
from asrkit.features.extraction import raw_features
from asrkit.features.frames import blank, lasting, widened
from asrkit.features.mfcc import Mfcc
from asrkit.features.store import Entry
from asrkit.features.vad import MARGIN, band_powers, detect_speech, split_at_blanks
from asrkit.runtime.arrays import percentile

RATE = toy.RATE
SPEECH, TIMES = toy.speak(["mask", "key", "sumi"], np.random.default_rng(0))
FIRST, LAST = round(100 * TIMES[0][2]), round(100 * TIMES[-1][1])


def noise(seconds, level, pole=0.0):
    samples = lfilter([1], [1, -pole], np.random.default_rng(1).standard_normal(round(seconds * RATE)))
    return (level * samples / samples.std()).astype(np.float32)


@pytest.mark.parametrize(("level", "pole"), [(0.02, 0.0), (0.2, 0.0), (0.2, 0.98)], ids=["quiet", "0dB", "rumble"])
def test_speech_is_found_in_noise_with_its_margins(level, pole):
    samples = noise(12, level, pole)
    samples[5 * RATE : 5 * RATE + len(SPEECH)] += SPEECH
    found = np.flatnonzero(detect_speech(band_powers(samples, RATE)))
    assert len(found) == found[-1] - found[0] + 1
    assert found[0] == pytest.approx(500 + FIRST - MARGIN, abs=5)
    assert found[-1] == pytest.approx(500 + LAST + MARGIN, abs=5)


@pytest.mark.parametrize("samples", [np.zeros(RATE), np.zeros(0), noise(8, 0.1), noise(1, 1e-3, 0.9), np.ones(RATE)])
def test_steady_sound_is_not_speech(samples):
    assert not detect_speech(band_powers(samples.astype(np.float32), RATE)).any()


def test_a_word_with_no_background_around_it_is_kept():
    swelling = noise(0.3, 0.1) * np.linspace(0.5, 1, round(0.3 * RATE), dtype=np.float32)
    assert detect_speech(band_powers(swelling, RATE)).all()


def test_zeros_around_speech_leave_its_features_as_they_were():
    entry = Entry("a", "s", None)
    trimmed = raw_features(entry, SPEECH, Mfcc(RATE)).frames
    padded = raw_features(entry, np.pad(SPEECH, (3 * RATE, RATE)), Mfcc(RATE)).frames
    assert len(padded) == len(trimmed) + 400
    assert np.array_equal(padded[300:-100], trimmed)
    assert np.count_nonzero(blank(padded)) == 400


def test_pooled_moments_are_those_of_all_the_frames():
    rng = np.random.default_rng(0)
    parts = [rng.normal(shift, 1 + shift, (count, 3)) for shift, count in ((0, 50), (4, 7))]
    pooled = CmvnStats.pooled([CmvnStats.of(part) for part in parts])
    np.testing.assert_allclose(pooled.mean, np.vstack(parts).mean(axis=0))
    np.testing.assert_allclose(pooled.variance, np.vstack(parts).var(axis=0))


def test_a_frame_that_equals_the_mean_does_not_become_blank():
    frames = np.array([[1, 1], [2, 2], [3, 3], [0, 0]], np.float32)
    CmvnStats.of(frames[:3]).normalise(frames)
    assert blank(frames).tolist() == [False, False, False, True]


def test_only_much_speech_is_cut_at_its_blanks():
    features = np.ones((5000, 2), np.float32)
    features[2000:2100] = 0
    assert split_at_blanks(features) == [slice(0, 2000), slice(2100, 5000)]
    assert split_at_blanks(features[:2500]) == [slice(0, 2500)]


@given(marked=st.lists(st.booleans(), max_size=30), frames=st.integers(1, 6))
def test_runs_are_widened_and_sifted_as_scipy_does(marked, frames):
    marked = np.array([*marked, True])
    assert np.array_equal(lasting(marked, frames), ndimage.binary_opening(marked, np.ones(frames, bool)))
    expected = ndimage.maximum_filter1d(marked, 2 * frames + 1, mode="constant")
    assert np.array_equal(widened(marked, frames, frames), expected)


@given(values=st.lists(st.floats(-100, 100), min_size=1, max_size=9), percent=st.integers(0, 100))
def test_percentiles_are_numpys(values, percent):
    assert percentile(np.array(values), percent) == pytest.approx(np.percentile(values, percent), abs=1e-9)
