from dataclasses import dataclass

import numpy as np

from asrkit.runtime.artifacts import open_artifact
from asrkit.runtime.staging import run_stage
from asrkit.runtime.stored import Stored
from asrkit.svm.kernels import Basis, Kernel


@dataclass(frozen=True)
class Sample(Stored):
    owner: str
    ratio: tuple[int, ...]
    basis: Basis
    extra: np.ndarray | None = None

    stored_apart = ("owner",)


def test_fields_are_stored_under_their_names_and_come_back_with_their_types(tmp_path):
    basis = Basis(Kernel("polynomial", 0.5), np.eye(2, dtype=np.float32))
    run_stage(tmp_path / "out", "store", "sample", {}, {}, lambda out: Sample("a", (3, 4), basis).save(out) or "")
    artifact = open_artifact(tmp_path / "out")
    assert (set(artifact.meta), set(artifact.manifest["files"])) == ({"ratio", "kernel"}, {"centroids.npy"})
    loaded = Sample.load(artifact, owner="b")
    assert (loaded.owner, loaded.ratio, loaded.basis.kernel, loaded.extra) == ("b", (3, 4), basis.kernel, None)
    assert loaded.basis.centroids.tolist() == [[1, 0], [0, 1]]
