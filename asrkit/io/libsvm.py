"""LIBSVM's data and model files."""

from collections.abc import Iterator
from typing import NamedTuple

from asrkit.runtime.arrays import Array, FloatArray, IntArray


class LibsvmModel(NamedTuple):
    """K classes and their vectors [V, D], grouped by class, with coefficients [V, K - 1].

    `rho`, `a` and `b` follow the pairs in the order (0, 1), (0, 2), ..., (1, 2), ...
    """

    kernel: dict[str, object]
    labels: IntArray
    counts: IntArray
    vectors: FloatArray
    coefficients: FloatArray
    rho: FloatArray
    a: FloatArray
    b: FloatArray


def data_lines(vectors: FloatArray, labels: IntArray) -> Iterator[str]:
    """The lines of a data file, for vectors [N, D] and their labels [N]."""
    for label, row in zip(labels, _sparse_rows(vectors)):
        yield f"{label} {row}\n"


def format_model(model: LibsvmModel) -> str:
    header = {
        "svm_type": "c_svc",
        **model.kernel,
        "nr_class": len(model.labels),
        "total_sv": len(model.vectors),
        "rho": _numbers(model.rho),
        "label": _numbers(model.labels),
        "probA": _numbers(model.a),
        "probB": _numbers(model.b),
        "nr_sv": _numbers(model.counts),
    }
    lines = [f"{name} {value}\n" for name, value in header.items()]
    lines.append("SV\n")
    for coefficients, row in zip(model.coefficients, _sparse_rows(model.vectors)):
        lines.append(f"{_numbers(coefficients)} {row}\n")
    return "".join(lines)


def _numbers(values: Array) -> str:
    return " ".join(f"{value:.9g}" for value in values.tolist())


def _sparse_rows(vectors: FloatArray) -> Iterator[str]:
    """Each vector as "1:x 2:y ...". Nine digits give back a float32 exactly."""
    template = " ".join(f"{index + 1}:%.9g" for index in range(vectors.shape[1]))
    for vector in vectors:
        yield template % tuple(vector.tolist())
