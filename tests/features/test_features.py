import numpy as np
import pytest
import python_speech_features as psf
import soundfile
import toy
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from asrkit.acoustic.dataset import speaker_folds
from asrkit.features.cmvn import CmvnStats
from asrkit.features.mfcc import cepstra, mfcc
from asrkit.features.splicing import Splicer, discriminant_projection
from asrkit.features.store import FeatureSet
from asrkit.io.kaldi.datadir import read_data

SPEECH = toy.speak(["mask", "key"] * 14, np.random.default_rng(0))[0]


@pytest.mark.parametrize(("rate", "size"), [(16000, 512), (8000, 256), (48000, 2048)])
def test_mfccs_in_blocks_are_those_of_the_whole(rate, size):
    ours = cepstra(SPEECH, rate, dither=0)
    centred = np.pad(SPEECH, rate * 3 // 400, "reflect")
    theirs = psf.mfcc(centred, rate, nfft=size, ceplifter=0, winfunc=np.hamming)
    assert len(ours) == len(SPEECH) * 100 // rate
    np.testing.assert_allclose(ours[1:], theirs[1 : len(ours)], atol=5e-3)
    full = mfcc(SPEECH, rate)
    np.testing.assert_allclose(full[:, 26:], psf.delta(psf.delta(full[:, :13], 2), 2), atol=1e-4)


def test_a_click_falls_in_the_frame_that_covers_its_time():
    samples = np.zeros(16000 * 30, np.float32)
    samples[round(25.555 * 16000)] = 1
    assert mfcc(samples, 16000)[:, 0].argmax() == 2555


def test_each_speaker_is_normalised(trained):
    features = FeatureSet.open(trained / "feats/train")
    for group in features.speakers.values():
        frames = np.vstack([features.frames(u) for u in group])
        np.testing.assert_allclose([frames.mean(axis=0), frames.std(axis=0) - 1], 0, atol=1e-3)


def test_little_speech_backs_off_to_training_but_keeps_its_own_level():
    prior, word = (
        CmvnStats(5000, np.array([0.0, 0.0]), np.ones(2), 3.0),
        CmvnStats(10, np.array([12.0, 4.0]), np.ones(2), 1.0),
    )
    np.testing.assert_allclose(word.backed_off(prior).mean, [10.13, 0.25], atol=0.01)
    assert CmvnStats(5000, word.mean, word.variance, 1.0).backed_off(prior).mean.tolist() == [12, 4]


def test_splicing_stays_inside_each_utterance():
    spliced = Splicer((-1, 0, 2)).across(np.arange(5.0)[:, None], np.array([0, 2, 5]), np.array([1, 2]))
    assert spliced.tolist() == [[0, 1, 1], [2, 2, 4]]


def test_lda_finds_scikit_learns_directions():
    samples = toy.blobs(4, 200)
    ours = samples.x @ discriminant_projection(
        [(samples.x[k::3], samples.labels[k::3]) for k in range(3)], len(samples.counts), 2, 0.0
    )
    theirs = LinearDiscriminantAnalysis(n_components=2).fit_transform(samples.x, samples.labels)
    assert all(abs(np.corrcoef(a, b)[0, 1]) > 0.999 for a, b in zip(ours.T, theirs.T))


@pytest.mark.parametrize("noise", ["--noise white", "--noise babble", "--noise-file corpus/s0/s0-0.wav"])
def test_noise_is_mixed_at_the_ratio_asked_for_and_is_seeded(sh, here, noise):
    for name, flags in (("a", "--jobs 1"), ("b", "--jobs 2"), ("c", "--seed 1")):
        sh(f"add-noise data/test {name} --snr 6 {noise} {flags}")
    clean, a, b, c = (soundfile.read(read_data(here / name)[3].source)[0] for name in ("data/test", "a", "b", "c"))
    assert 10 * np.log10(np.mean(clean**2) / np.mean((a - clean) ** 2)) == pytest.approx(6, abs=0.01)
    assert np.array_equal(a, b)
    assert not np.array_equal(a, c)


def test_sped_up_and_noisy_copies_share_their_speakers_fold(sh, here):
    sh("add-noise data/dev noisy --snr 10 --keep-clean")
    sh("features noisy copies --speeds 0.9,1")
    features = FeatureSet.open(here / "copies")
    folds, lengths = speaker_folds(features, 3, 0), np.diff(features.offsets)
    own = [u for u, entry in enumerate(features.entries) if entry.name.endswith(features.entries[0].name)]
    assert len(own) == 4
    assert len(set(folds[own])) == 1
    assert lengths[own].max() / lengths[own].min() == pytest.approx(1 / 0.9, abs=0.02)
