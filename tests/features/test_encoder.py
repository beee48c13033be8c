import json
import shutil
from pathlib import Path

import numpy as np
import onnx
import pytest
import toy
from encoders import BANDS, write_encoder

import asrkit
from asrkit.features.encoder import Encoder
from asrkit.features.extraction import raw_features
from asrkit.features.frames import blank
from asrkit.features.store import Entry, FeatureSet

RATE = toy.RATE


@pytest.mark.parametrize(
    ("shape", "offset"),
    [
        ({"hop": 320, "width": 400}, 199.5),
        ({"hop": 160, "width": 401, "pads": (200, 200), "time_last": True}, 0),
        ({"hop": 250, "width": 801, "pads": (800, 0), "mask": "attention_mask", "frame_offset": "-400"}, -400),
        ({"hop": 641, "width": 1000}, 499.5),
    ],
    ids=["valid", "centred", "causal", "odd"],
)
def test_the_hop_and_offset_of_any_file_follow_from_its_lengths_or_metadata(tmp_path, shape, offset):
    encoder = Encoder.create(RATE, write_encoder(tmp_path / "bank.onnx", **shape))
    assert (encoder.geometry.hop, encoder.dimensions) == (shape["hop"], BANDS)
    assert encoder.geometry.offset == offset
    samples = np.zeros(40 * RATE, np.float32)
    samples[round(33.30 * RATE) : round(33.51 * RATE)] = np.random.default_rng(0).normal(0, 0.3, round(0.21 * RATE))
    loudness = encoder.extract(samples)[:].mean(axis=1)
    loudness -= loudness.min()
    assert len(loudness) == 4000
    assert np.average(np.arange(4000), weights=loudness) == pytest.approx(3340, abs=0.5)


def test_windows_join_without_a_seam(tmp_path):
    encoder = Encoder.create(RATE, write_encoder(tmp_path / "bank.onnx", hop=384))
    samples = np.random.default_rng(0).normal(0, 0.1, 50 * RATE).astype(np.float32)
    whole = encoder._encode(samples)
    times = (np.arange(5000) + 0.5) * 160
    expected = [np.interp(times, 384 * np.arange(len(whole)) + 199.5, band) for band in whole.T]
    np.testing.assert_allclose(encoder.extract(samples)[:].T, expected, atol=1e-3)


def test_a_recording_holds_only_the_encoders_own_frames_of_its_speech(tmp_path):
    encoder = Encoder.create(RATE, write_encoder(tmp_path / "bank.onnx", hop=384))
    speech = toy.speak(["moose", "kama"], np.random.default_rng(0))[0].astype(np.float32)
    speech = speech[: len(speech) // 160 * 160]
    samples = np.concatenate([speech, np.zeros(60 * RATE, np.float32), speech])
    frames = raw_features(Entry("one", "one", None), samples, encoder).frames
    kept = ~blank(frames)
    assert np.array_equal(~kept, blank(frames[:]))
    assert (~kept).sum() >= 6000
    np.testing.assert_allclose(frames[kept], encoder.extract(samples[np.repeat(kept, 160)])[:], atol=1e-4)
    assert len(frames.source) < kept.sum() / 2.3


def test_features_are_compact_and_the_same_whatever_the_jobs(sh):
    write_encoder("bank.onnx", hop=384)
    for jobs in (1, 2):
        sh(f"features data/test {jobs} --encoder bank.onnx --jobs {jobs}")
    one, two = (json.loads(Path(name, "manifest.json").read_text()) for name in "12")
    assert one["digest"] == two["digest"]
    features = FeatureSet.open(Path("1"))
    assert np.array_equal(features.offsets, FeatureSet.open(Path("feats/test")).offsets)
    assert Path("1/knots.npy").stat().st_size < features.values[:].nbytes / 4
    write_encoder("bank.onnx", hop=320)
    sh("features data/test 1 --encoder bank.onnx")
    assert FeatureSet.open(Path("1")).front_end.extractor.geometry.hop == 320


def test_a_bundle_carries_its_encoder_and_does_everything_with_it(sh):
    write_encoder("bank.onnx")
    write_encoder("other.onnx", width=420)
    sh("features data/train encoded --encoder bank.onnx")
    sh("features data/test other --encoder other.onnx")
    sh("dataset encoded ali encoded-frames --cap 200 --context -2,0,2 --lda 20")
    sh("train-svm encoded-frames pairs")
    sh("refine pairs encoded ali model --epochs 1")
    assert "made with encoder" in sh("decode model data/lexicon.txt other out", 1).err
    assert "made with kind mfcc" in sh("decode model data/lexicon.txt feats/test out", 1).err
    sh("bundle model data/lexicon.txt bundle")
    Path("bank.onnx").unlink()
    for made in ("encoded", "encoded-frames", "pairs", "model"):
        shutil.rmtree(made)

    recogniser = asrkit.load("bundle")
    speech, phones = toy.speak(["moose", "kama", "seek"], np.random.default_rng(4))
    samples = np.pad(speech, 2 * RATE)
    assert recogniser.transcribe(samples, RATE).text == "moose kama seek"
    assert [piece.text for piece in recogniser.stream(np.array_split(samples, 9), RATE)] == ["moose kama seek"]
    assert recogniser.align(samples, "moose kama seek", RATE).words[0].start == pytest.approx(
        2 + phones[1][1], abs=0.04
    )
    assert [hit.label for hit in recogniser.spot(samples, ["kama", "sumi"], RATE)] == ["kama"]
    assert [word.wrong for word in recogniser.assess(samples, "moose sumi seek", RATE)] == [False, True, False]


def _external(path):
    model = onnx.load(write_encoder(path))
    onnx.save(model, path, save_as_external_data=True, location="weights.bin")


@pytest.mark.parametrize(
    ("write", "reason"),
    [
        (lambda path: None, "no such file, folder or encoder"),
        (lambda path: Path(path).write_text("not a model"), "is not a model"),
        (lambda path: Path(path).write_bytes(Path(write_encoder(path)).read_bytes()[:5000]), "is not a model"),
        (lambda path: write_encoder(path, length=48000), "fails on 16000 samples"),
        (lambda path: write_encoder(path, mask="language"), 'needs an input "language"'),
        (lambda path: write_encoder(path, hop=2, width=8), "steady rate"),
        (lambda path: write_encoder(path, frame_offset="half"), "frame_offset"),
        (_external, "in other files"),
    ],
)
def test_an_unusable_file_is_refused_with_the_reason(sh, write, reason):
    write("bad.onnx")
    message = sh("features data/test out --encoder bad.onnx", 1).err
    assert "bad.onnx" in message
    assert reason in message


def test_an_alignment_of_mfccs_at_another_rate_fits_the_encoders_frames(sh):
    """At this speed some utterances have a frame more at one rate than at the other."""
    write_encoder("bank.onnx")
    sh("features data/train narrow --rate 4000 --speeds 0.83")
    sh("features data/train encoded --encoder bank.onnx --speeds 0.83")
    narrow, encoded = (np.diff(FeatureSet.open(Path(name)).offsets) for name in ("narrow", "encoded"))
    assert np.abs(narrow - encoded).max() == 1
    sh("train-gmm data/lexicon.txt narrow narrow-gmm --gaussians 1 --iterations 2")
    sh("align narrow-gmm data/lexicon.txt narrow narrow-ali")
    assert f"of {np.minimum(narrow, encoded).sum()} frames" in sh("dataset encoded narrow-ali out --context 0").out


def test_add_ons_can_be_trained_on_an_encoders_features(sh):
    write_encoder("bank.onnx")
    toy.write_rated(Path("rated"))
    for data in ("data/train", "data/dev", "rated"):
        sh(f"features {data} encoded/{data} --encoder bank.onnx")
    sh("dataset encoded/data/train ali encoded-frames --cap 200 --lda 20")
    sh("train-svm encoded-frames model")
    sh("bundle model data/lexicon.txt plain")
    sh("train-aligner plain encoded/data/dev corpus/phones.ctm aligner --epochs 1")
    sh("train-spotter aligner encoded/data/dev spotter --pairs 20")
    sh("train-assessor spotter encoded/rated rated/ratings assessor --size 150 --cap 150 --lda 20")

    Path("out.ctm").write_text(sh("timings assessor data/test --tier phones").out)
    assert sh("score-boundaries corpus/phones.ctm out.ctm --json").json["within_20ms"] > 90
    recogniser = asrkit.load("assessor")
    samples = toy.speak(["moose", "kama", "seek"], np.random.default_rng(4), 1, toy.LEXICON | {"kama": "K UW M AA"})[0]
    assert [word.wrong for word in recogniser.assess(samples, "moose kama seek", RATE)] == [False, True, False]
    assert max(recogniser.spot(samples, ["seek", "sumi"], RATE), key=lambda hit: hit.score).label == "seek"
