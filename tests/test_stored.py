"""What an earlier release stored must open, whole, in this one. scripts/store_formats.py wrote these folders."""

from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import toy

import asrkit
from asrkit.runtime.artifacts import FORMAT, open_artifact
from asrkit.svm.problems import CodeMatrix

STORED = Path(__file__).parent / "stored"


@pytest.fixture(params=range(1, FORMAT + 1))
def stored(request):
    return STORED / f"format-{request.param}"


def test_a_stored_bundle_does_everything(stored):
    recogniser = asrkit.load(stored / "bundle")
    assert (
        recogniser.transcribe(*(audio := (toy.speak(["mask", "sumi", "key"], np.random.default_rng(0))[0], 16000))).text
        == "mask sumi key"
    )
    assert [word.label for word in recogniser.align(audio[0], "mask sumi key", 16000).words] == ["mask", "sumi", "key"]
    assert (
        max(recogniser.spot(audio[0], ["sumi", "kama"], 16000, threshold=-1e3), key=lambda hit: hit.score).label
        == "sumi"
    )
    assert [word.wrong for word in recogniser.assess(audio[0], "mask kama key", 16000)] == [False, True, False]


def test_old_forms_are_presented_as_todays(stored):
    bundle = open_artifact(stored / "bundle")
    for file in bundle.path.rglob("sides.npy"):
        part = reduce(lambda folder, name: folder.part(name), file.parent.relative_to(bundle.path).parts, bundle)
        np.testing.assert_array_equal(CodeMatrix.load(part).dense(), np.load(file))
    assert "mask" in bundle.part("grammar").json("vocabulary.json")
    assert len(bundle.part("spotter").array("false-hmm")) == 3


def test_stored_stages_feed_todays(cli, stored, tmp_path):
    lexicon, features = stored / "bundle/lexicon.txt", stored / "features"
    decoded = cli(
        "decode",
        stored / "gmm",
        lexicon,
        features,
        tmp_path / "a",
        "--lm",
        stored / "lm",
        "--tuning",
        stored / "tuning",
    )
    assert (decoded.out.split()[:2], (tmp_path / "a/text").read_text().split()[:2]) == (
        ["decoded", "1"],
        ["r000", "moose"],
    )
    cli("align", stored / "gmm", lexicon, features, tmp_path / "aligned")
    assert (tmp_path / "aligned/phones.ctm").read_text() == (stored / "alignment/phones.ctm").read_text()
    assert cli("classify", stored / "gmm", features, stored / "alignment", "--json").json["error"] < 10
    cli("adapt", stored / "gmm", lexicon, features, tmp_path / "b", "--first-pass", stored / "decode")
    cli("train-svm", stored / "dataset", tmp_path / "c")
    cli("decode-sequence", stored / "sequence", features, tmp_path / "d")
    assert len((tmp_path / "d/text").read_text().split()) > 8
    assert cli("info", stored / "basis", "--json").json["kernel"]["kind"] == "rbf"
