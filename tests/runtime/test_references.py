"""Artifacts that refer to features give the same frames as those that store them, in a fraction of the room."""

import shutil

import numpy as np
import pytest

from asrkit.acoustic.dataset import Dataset
from asrkit.acoustic.transform.adaptation import transformed
from asrkit.features.frames import blank, view
from asrkit.features.store import Adapted, FeatureSet
from asrkit.runtime.artifacts import open_artifact
from asrkit.runtime.staging import run_stage


def test_a_chain_of_references_gives_what_stored_frames_do(sh, here):
    sh("features data/full full")
    for name, flag in (("stored", ""), ("referred", "--refer")):
        sh(f"subset full data/train {name}/train {flag}")
        sh(f"adapt gmm data/lexicon.txt {name}/train {name}/adapted --iterations 1 {flag}")
        sh(f"dataset {name}/adapted ali {name}/frames --cap 100 {flag}")
    for part in ("train", "adapted", "frames"):
        assert open_artifact(here / "referred" / part).size < open_artifact(here / "stored" / part).size / 4
    stored, referred = (FeatureSet.open(here / name / "adapted").values[:] for name in ("stored", "referred"))
    np.testing.assert_allclose(referred, stored, atol=1e-5)
    stored, referred = (Dataset.open(here / name / "frames").samples.x for name in ("stored", "referred"))
    np.testing.assert_allclose(referred, stored, atol=1e-5)


def test_views_take_any_rows_and_keep_blank_frames():
    rng = np.random.default_rng(0)
    frames = rng.standard_normal((9, 2), np.float32)
    frames[7] = 0
    transforms = rng.standard_normal((2, 2, 3), np.float32)
    subset = view(frames, np.array([1, 2, 6, 7, 8]))
    adapted = Adapted(subset, transforms, np.array([1, 1, 0, 0, 0]))
    expected = np.vstack([transformed(frames[1:3], transforms[1]), transformed(frames[6:], transforms[0])])
    for rows in (slice(None), slice(1, 4), slice(0), np.array([[4, 0], [3, 1]])):
        np.testing.assert_allclose(adapted[rows], expected[rows], atol=1e-6)
    assert blank(adapted).tolist() == [False, False, False, True, False]


def test_a_reference_moves_with_its_source_and_notices_a_change(sh, here):
    sh("features data/dev a/dev")
    sh("subset a/dev data/dev a/part --refer")
    shutil.move("a", "b")
    assert len(FeatureSet.open(here / "b/part")) == len(FeatureSet.open(here / "b/dev"))
    assert "up to date" in sh("subset b/dev data/dev b/part --refer").err
    digest = open_artifact(here / "b/part").manifest["digest"]

    sh("features data/dev b/dev --cmvn utterance")
    assert "has since changed or gone" in sh("adapt gmm data/lexicon.txt b/part out", status=1).err
    sh("subset b/dev data/dev b/part --refer")
    assert open_artifact(here / "b/part").manifest["digest"] != digest


def test_a_large_network_is_shared_by_all_that_take_it_in(tmp_path):
    network = tmp_path / "blob"
    network.write_bytes(bytes(5_000_000))
    run_stage(tmp_path / "a", "a", "model", {}, {}, lambda out: out.share("encoder.onnx", network) or "")
    run_stage(tmp_path / "b", "b", "model", {}, {}, lambda out: out.include(open_artifact(tmp_path / "a")) or "")
    assert (tmp_path / "b/encoder.onnx").samefile(network)


@pytest.mark.parametrize(("rows", "links"), [(10, 1), (1_000_000, 2)])
def test_an_included_array_is_shared_if_it_is_large(tmp_path, rows, links):
    run_stage(tmp_path / "a", "a", "model", {}, {}, lambda out: out.array("x", np.ones(rows)) or "")
    run_stage(tmp_path / "b", "b", "model", {}, {}, lambda out: out.include(open_artifact(tmp_path / "a")) or "")
    assert (tmp_path / "b/x.npy").stat().st_nlink == links
    shutil.rmtree(tmp_path / "a")
    assert open_artifact(tmp_path / "b").array("x").sum() == rows
