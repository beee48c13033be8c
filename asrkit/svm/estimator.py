"""The pairwise SVM as a scikit-learn classifier. Nothing else in the package imports scikit-learn."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, check_random_state, validate_data

from asrkit.runtime.arrays import Array, FloatArray, IntArray, blocks
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor, available_cores, one_blas_thread
from asrkit.svm import coupling
from asrkit.svm.basis import select_basis
from asrkit.svm.machines import Machines
from asrkit.svm.options import BasisOptions, SvmOptions
from asrkit.svm.problems import Samples, one_versus_one
from asrkit.svm.training import train_machines

_BLOCK = 512
_ROWS_AT_ONCE = 32
_TIE_BREAK = 1e-4
_MATRIX = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}


class PairwiseSVC(ClassifierMixin, BaseEstimator):
    """One-versus-one SVMs with calibrated probabilities, computed in float32.

    The parameters that scikit-learn's `SVC` has too mean what they do there. `basis`, if set, is the number of
    centroids of a compact model, which suits large data. `n_jobs` of None or -1 uses every core.
    """

    def __init__(
        self,
        *,
        C: float = 1.0,
        kernel: str = "rbf",
        gamma: float | str = "scale",
        degree: int = 3,
        coef0: float = 0.0,
        decision_function_shape: str = "ovr",
        basis: int | None = None,
        folds: int = 3,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.C = C
        self.kernel = kernel
        self.gamma = gamma
        self.degree = degree
        self.coef0 = coef0
        self.decision_function_shape = decision_function_shape
        self.basis = basis
        self.folds = folds
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None) -> "PairwiseSVC":
        """`sample_weight` multiplies each row's C, and a row of weight 0 is left out.

        Rows of one group, such as a speaker, are held out together when the sigmoids are fitted.
        """
        with _as_input_error():
            x, y = validate_data(self, X, y, **_MATRIX)
            check_classification_targets(y)
            weights = _weights(sample_weight, len(y))
            seed = int(check_random_state(self.random_state).randint(1 << 31))
        if self.decision_function_shape not in ("ovr", "ovo"):
            raise InputError(f'decision_function_shape is {self.decision_function_shape!r}. Give "ovr" or "ovo".')
        if groups is not None and np.shape(groups) != y.shape:
            raise InputError(f"X has {len(y)} rows, and groups has shape {np.shape(groups)}. Give one each.")
        kept = weights > 0
        classes, labels = np.unique(y[kept], return_inverse=True)
        if len(classes) < 2:
            raise InputError("y has only one class among the rows with weight. Give samples of two classes or more.")
        x = _dense(x)[kept]
        owners = np.zeros_like(labels) if groups is None else np.unique(groups, return_inverse=True)[1][kept]

        # Equal rows become one, so that a weight is the same as a repetition, and no fold sees a copy of its own rows.
        rows = np.column_stack([x, labels, owners])
        whole_rows = np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}").ravel()
        _, first, merged = np.unique(whole_rows, return_index=True, return_inverse=True)
        weights = np.bincount(merged, weights[kept])
        x = x[first]
        folds = self._folds(labels[first], owners[first], seed)

        # A shift changes only a polynomial machine, and float32 would lose the distances between far vectors.
        centre = np.zeros_like(x[0]) if self._kind == "polynomial" else x.mean(axis=0)
        samples = Samples.of(x - centre, labels[first], len(classes), folds, weights)
        with one_blas_thread():
            self._machines = self._train(samples, self._gamma(x, weights), seed)
        self._centre = centre
        self.classes_ = classes
        return self

    def predict(self, X: Any) -> Array:
        """The class with most votes, as in LIBSVM."""
        votes = self._in_blocks(lambda x: self._coupled(coupling.votes, self._machines.decisions(x)), X)
        return self.classes_[votes.argmax(axis=1)]

    def predict_proba(self, X: Any) -> FloatArray:
        """Probabilities [N, classes], in the order of `classes_`."""

        def log_posteriors(x: FloatArray) -> FloatArray:
            machines = self._machines
            decisions = machines.decisions(x)
            scores = self._coupled(coupling.price, machines.slope[:, None] * decisions + machines.intercept[:, None])
            # Near a boundary the sigmoids may prefer another class than the votes do. There the two are made level.
            voted = self._coupled(coupling.votes, decisions).argmax(axis=1)
            disputed = np.flatnonzero(scores.argmax(axis=1) != voted)
            scores[disputed, voted[disputed]] = scores[disputed].max(axis=1) + _TIE_BREAK
            return scores

        return np.exp(coupling.normalised(self._in_blocks(log_posteriors, X)))

    def decision_function(self, X: Any) -> FloatArray:
        """With two classes, [N], positive for the second. With more, as `decision_function_shape` says.

        "ovo" is [N, pairs], positive for a pair's first class. "ovr" is [N, classes]: a class's votes, plus the sum of
        its decisions squeezed into (-1/3, 1/3).
        """
        decisions = self._in_blocks(lambda x: self._machines.decisions(x).T, X)
        if len(self.classes_) == 2:
            return -decisions[:, 0]
        if self.decision_function_shape == "ovo":
            return decisions
        codes = self._machines.codes.dense().astype(np.float64)
        votes = (decisions >= 0) @ (codes > 0).astype(int) + (decisions < 0) @ (codes < 0).astype(int)
        sums = decisions @ codes
        return votes + sums / (3 * (np.abs(sums) + 1))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    @property
    def _kind(self) -> str:
        return "polynomial" if self.kernel == "poly" else self.kernel

    def _gamma(self, x: FloatArray, weights: FloatArray) -> float | str:
        """As in `SVC`, "scale" uses the variance of all the entries together, not that of each feature."""
        if self.gamma == "scale":
            means = x.mean(axis=1, dtype=np.float64)
            spreads = x.var(axis=1, dtype=np.float64) + (means - np.average(means, weights=weights)) ** 2
            variance = float(np.average(spreads, weights=weights))
            return 1 / (x.shape[1] * variance) if variance else 1.0
        return 1 / x.shape[1] if self.gamma == "auto" else self.gamma

    def _train(self, samples: Samples, gamma: float | str, seed: int) -> Machines:
        shared: dict[str, Any] = {"kernel": self._kind, "degree": self.degree, "coef0": self.coef0, "seed": seed}
        gammas: Any = (gamma,)
        executor = self._executor()
        basis = None
        if self.basis:
            basis = select_basis(samples, BasisOptions(size=self.basis, gamma=gammas, **shared), executor)
        options = SvmOptions(c=(self.C,), gamma=() if basis else gammas, **shared)
        return train_machines(samples, one_versus_one(samples.counts > 0), options, executor, basis)

    def _executor(self) -> Executor:
        return Executor(self.n_jobs if self.n_jobs and self.n_jobs > 0 else available_cores())

    def _folds(self, labels: IntArray, groups: IntArray, seed: int) -> IntArray:
        """Each row's fold [N]. Groups are dealt out whole. Without them, each class is dealt out evenly."""
        if self.folds < 2:
            raise InputError(f"folds is {self.folds}. Give 2 or more.")
        rng = np.random.default_rng(seed)
        names, group_of_row = np.unique(groups, return_inverse=True)
        if len(names) > 1:
            return (rng.permutation(len(names)) % self.folds)[group_of_row]
        shuffled_within_classes = np.lexsort((rng.random(len(labels)), labels))
        return np.argsort(shuffled_within_classes) % self.folds

    def _coupled(self, rule: Callable, outputs: FloatArray) -> FloatArray:
        return rule(outputs, *self._machines.pairs, len(self.classes_))

    def _in_blocks(self, function: Callable[[FloatArray], FloatArray], X: Any) -> FloatArray:
        check_is_fitted(self, "classes_")
        with _as_input_error():
            x = validate_data(self, X, reset=False, **_MATRIX)

        def of_block(_: None, part: slice) -> FloatArray:
            centred = (_dense(x[part]) - self._centre).astype(np.float32)
            # BLAS rounds a lone row differently from a row among many, and a result should not depend on its batch.
            return function(np.pad(centred, ((0, -len(centred) % _ROWS_AT_ONCE), (0, 0))))

        with one_blas_thread():
            results = list(self._executor().map(of_block, None, list(blocks(x.shape[0], _BLOCK))))
        return np.vstack(results, dtype=np.float64)[: x.shape[0]]


def _dense(x: Any) -> FloatArray:
    return x.toarray() if scipy.sparse.issparse(x) else x


def _weights(sample_weight: Any, rows: int) -> FloatArray:
    """[rows], from a weight for each row, one for all, or None."""
    if sample_weight is None or np.isscalar(sample_weight):
        sample_weight = np.full(rows, 1.0 if sample_weight is None else sample_weight)
    weights = check_array(sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.shape != (rows,):
        raise InputError(f"X has {rows} rows, and sample_weight has shape {weights.shape}. Give one each.")
    if not (weights > 0).any():
        raise InputError("every sample_weight is zero or less. Give some rows a positive weight.")
    return weights


@contextmanager
def _as_input_error() -> Iterator[None]:
    """What scikit-learn's validation refuses is bad input, like any other."""
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from error
