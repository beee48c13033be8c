"""LIBSVM's data and model files."""

from collections.abc import Iterator
from typing import NamedTuple

from asrkit.runtime.arrays import FloatArray, IntArray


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


def _numbers(values: list[float]) -> str:
    return " ".join(f"{value:.9g}" for value in values)


def _rows(vectors: FloatArray) -> Iterator[str]:
    template = " ".join(f"{index + 1}:%.9g" for index in range(vectors.shape[1]))
    return (template % tuple(row.tolist()) for row in vectors)


def data_lines(vectors: FloatArray, labels: IntArray) -> Iterator[str]:
    return (f"{label} {row}\n" for label, row in zip(labels, _rows(vectors)))


def format_model(model: LibsvmModel) -> str:
    header = {"svm_type": "c_svc", **model.kernel, "nr_class": len(model.labels), "total_sv": len(model.vectors)}
    lists = {"rho": model.rho, "label": model.labels, "probA": model.a, "probB": model.b, "nr_sv": model.counts}
    header |= {name: _numbers(values.tolist()) for name, values in lists.items()}
    vectors = (
        f"{_numbers(weights.tolist())} {row}\n" for weights, row in zip(model.coefficients, _rows(model.vectors))
    )
    return "".join(f"{name} {value}\n" for name, value in header.items()) + "SV\n" + "".join(vectors)
