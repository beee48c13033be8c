"""Stages on a real Dask scheduler with two worker processes, all on the loopback interface."""

import os
import signal
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from encoders import write_encoder

from asrkit.runtime.artifacts import open_artifact
from asrkit.svm.training import Checkpoints


def digest(path):
    return open_artifact(Path(path)).manifest["digest"]


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as own,
    ):
        yield own


def test_features_alignment_and_decoding_match_the_local_run(sh, client):
    remote = f"--scheduler {client.scheduler.address}"
    sh(f"features data/train f {remote}")
    sh(f"align gmm data/lexicon.txt feats/train a {remote}")
    sh(f"train-svm frames c --basis basis {remote}")
    sh(f"decode svm data/lexicon.txt feats/test d {remote}")
    sh("decode svm data/lexicon.txt feats/test local")
    assert [digest(name) for name in "facd"] == [digest(name) for name in ("feats/train", "ali", "compact", "local")]


def test_an_encoders_features_match_the_local_run(sh, client):
    write_encoder("bank.onnx")
    sh(f"features data/dev remote --encoder bank.onnx --scheduler {client.scheduler.address}")
    sh("features data/dev local --encoder bank.onnx")
    assert digest("remote") == digest("local")


def test_killing_a_worker_in_mid_run_gives_the_same_model(sh, client, monkeypatch):
    victims, add = [min(client.run(os.getpid).values())], Checkpoints.add

    def kill_at_the_first_result(*arguments):
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)
        add(*arguments)

    monkeypatch.setattr(Checkpoints, "add", kill_at_the_first_result)
    sh(f"train-svm frames remote --c 1,2,4 --search per-pair --scheduler {client.scheduler.address}")
    assert not victims
    sh("train-svm frames local --c 1,2,4 --search per-pair")
    assert digest("remote") == digest("local")


def test_a_worker_with_other_code_is_refused(sh, client, monkeypatch):
    monkeypatch.setattr("asrkit.runtime.cluster.code_digest", lambda: "other code")
    error = sh(f"features data/dev out --scheduler {client.scheduler.address}", 1).err
    assert "a Dask worker runs other code" in error
