"""Kernels as one matrix product and one pass over its result, and a basis of their values at some centroids."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asrkit.runtime.arrays import FloatArray
from asrkit.runtime.errors import InputError
from asrkit.runtime.jit import fast_exp, vectorised
from asrkit.runtime.stored import Stored
from asrkit.svm.options import KernelOptions


@dataclass(frozen=True)
class Kernel:
    """rbf: exp(-gamma |a - b|^2). polynomial: (gamma a.b + coef0)^degree. linear: a.b."""

    kind: str = "rbf"
    gamma: float = 1.0
    degree: int = 3
    coef0: float = 1.0

    def __call__(self, a: FloatArray, b: FloatArray) -> FloatArray:
        """The matrix [A, B] for float32 vectors [A, D] and [B, D]."""
        return self.from_products(a @ b.T, squared_norms(a), squared_norms(b))

    def from_products(self, products: FloatArray, a_norms: FloatArray, b_norms: FloatArray) -> FloatArray:
        """Turn dot products [A, B] into kernel values, in place."""
        if self.kind == "rbf":
            _gaussian(products, a_norms, b_norms, np.float32(self.gamma))
        elif self.kind == "polynomial":
            base = np.float32(self.gamma) * products + np.float32(self.coef0)
            products[:] = base
            for _ in range(self.degree - 1):  # Far quicker than a power.
                products *= base
        return products


@dataclass(frozen=True)
class Basis(Stored):
    """The functions k(c, .), one for each of the `centroids` [r, D]."""

    kernel: Kernel
    centroids: FloatArray

    def values(self, x: FloatArray) -> FloatArray:
        """k(x, centroids) [T, r]."""
        return self.kernel.from_products(x @ self.centroids.T, squared_norms(x), self._norms)

    @cached_property
    def _norms(self) -> FloatArray:
        return squared_norms(self.centroids)

    def require(self, x: FloatArray) -> None:
        if self.centroids.shape[1] != x.shape[1]:
            raise InputError(
                f"the basis has {self.centroids.shape[1]} dimensions and the dataset {x.shape[1]}. Make it again."
            )


def squared_norms(x: FloatArray) -> FloatArray:
    return np.einsum("nd,nd->n", x, x)


def candidate_kernels(x: FloatArray, options: KernelOptions) -> list[Kernel]:
    """One kernel for each gamma in the options, with relative gammas scaled to the vectors [N, D]."""
    gammas = options.gamma
    if not gammas:
        stride = max(1, len(x) // 20_000)
        total_variance = float(x[::stride].var(axis=0, dtype=np.float64).sum()) or 1.0
        gammas = tuple(float(f"{relative / total_variance:.4g}") for relative in options.relative_gamma)
    if options.kernel == "linear":
        gammas = gammas[:1]
    return [Kernel(options.kernel, gamma, options.degree, options.coef0) for gamma in gammas]


@vectorised
def _gaussian(products: FloatArray, a_norms: FloatArray, b_norms: FloatArray, gamma: np.float32) -> None:
    for i in range(products.shape[0]):
        row = products[i]
        norm = a_norms[i]
        for j in range(len(row)):
            row[j] = fast_exp(gamma * (row[j] + row[j] - norm - b_norms[j]))
