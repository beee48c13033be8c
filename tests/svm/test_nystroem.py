import numpy as np
import pytest
from toy import blobs

from asrkit.svm import nystroem
from asrkit.svm.kernels import Basis, Kernel
from asrkit.svm.nystroem import Embedding

X = blobs(6, 100, dimensions=12).x
BASIS = Basis(Kernel("rbf", 0.05), X[::5].copy())


@pytest.fixture
def in_groups(monkeypatch):
    for name, value in {"_LARGEST_WHOLE": 50, "_SHARED": 30, "_GROUP": 25}.items():
        monkeypatch.setattr(nystroem, name, value)
    return Embedding(BASIS)


def test_distances_between_centroids_are_the_kernels():
    phi = Embedding(BASIS)(BASIS.centroids)
    distances = ((phi[:, None] - phi) ** 2).sum(axis=2)
    np.testing.assert_allclose(distances, 2 - 2 * BASIS.values(BASIS.centroids), atol=1e-3)


def test_groups_span_what_the_whole_basis_spans(in_groups):
    whole = BASIS.values(X).astype(np.float64)
    coordinates = np.column_stack([in_groups(X), np.ones(len(X))])
    fitted = coordinates @ np.linalg.lstsq(coordinates, whole)[0]
    np.testing.assert_allclose(fitted, whole, atol=1e-4)
    assert in_groups.products < len(BASIS.centroids) ** 2 / 2.5


def test_weights_on_the_centroids_give_the_same_decisions(in_groups):
    weights = np.random.default_rng(0).standard_normal((3, len(BASIS.centroids)), np.float32)
    direct, bias = in_groups.on_centroids(weights, np.ones(3, np.float32))
    np.testing.assert_allclose(BASIS.values(X) @ direct.T + bias, in_groups(X) @ weights.T + 1, atol=1e-3)
