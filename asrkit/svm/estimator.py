"""The pairwise SVM as a general classifier, with scikit-learn's interface and no need of scikit-learn."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from asrkit.runtime.arrays import Array, FloatArray, IntArray, blocks
from asrkit.runtime.errors import InputError
from asrkit.runtime.executor import Executor, available_cores, one_blas_thread
from asrkit.svm import coupling
from asrkit.svm.basis import select_basis
from asrkit.svm.machines import Machines
from asrkit.svm.options import BasisOptions, CompressOptions, SvmOptions
from asrkit.svm.problems import Samples
from asrkit.svm.sides import one_versus_one
from asrkit.svm.training import train_machines

_BLOCK = 512
_ROWS_AT_ONCE = 32


class PairwiseSVC:
    """One-versus-one SVMs with calibrated probabilities, computed in float32.

    `gamma` is a number, or "scale" for one over the features' total variance. `basis`, if set, is the number of
    centroids of a compact model, which suits large data. `n_jobs` of None or -1 uses every core.
    """

    def __init__(
        self,
        *,
        C: float = 1.0,
        kernel: str = "rbf",
        gamma: float | str = "scale",
        degree: int = 3,
        coef0: float = 1.0,
        basis: int | None = None,
        folds: int = 3,
        n_jobs: int | None = None,
        random_state: int = 0,
    ) -> None:
        self.C = C
        self.kernel = kernel
        self.gamma = gamma
        self.degree = degree
        self.coef0 = coef0
        self.basis = basis
        self.folds = folds
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any, groups: Any = None) -> "PairwiseSVC":
        """Rows of one group, such as a speaker, are held out together when the sigmoids are fitted."""
        x = _matrix(X)
        classes, labels = np.unique(_labels(y, len(x)), return_inverse=True)
        if len(classes) < 2:
            raise InputError("y has only one class. Give samples of two classes or more.")
        folds = self._folds(labels, groups)
        # An RBF kernel ignores a shift, and float32 would lose the distances between vectors far from the origin.
        centre = x.mean(axis=0) if self.kernel == "rbf" else np.zeros_like(x[0])
        samples = Samples.of((x - centre).astype(np.float32), labels, len(classes), folds)
        with one_blas_thread():
            self._machines = self._train(samples)
        self._centre = centre
        self.classes_ = classes
        self.n_features_in_ = x.shape[1]
        return self

    def predict(self, X: Any) -> Array:
        """The class with most votes, as in LIBSVM. Near a boundary it may not be the most probable one."""
        votes = self._in_blocks(self._votes, X)
        return self.classes_[votes.argmax(axis=1)]

    def predict_proba(self, X: Any) -> FloatArray:
        """Probabilities [N, classes], in the order of `classes_`."""
        log_posteriors = self._in_blocks(self._log_posteriors, X).astype(np.float64)
        return np.exp(coupling.normalised(log_posteriors))

    def score(self, X: Any, y: Any) -> float:
        """The share of rows whose class is predicted."""
        predicted = self.predict(X)
        return float(np.mean(predicted == _labels(y, len(predicted))))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> "PairwiseSVC":
        known = self.get_params()
        unknown = sorted(params.keys() - known.keys())
        if unknown:
            raise InputError(f"PairwiseSVC has no parameter {', '.join(unknown)}. It has {', '.join(known)}.")
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        settings = [f"{name}={value!r}" for name, value in self.get_params().items()]
        return f"PairwiseSVC({', '.join(settings)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import ClassifierTags, InputTags, Tags, TargetTags

        return Tags(
            estimator_type="classifier",
            target_tags=TargetTags(required=True),
            classifier_tags=ClassifierTags(),
            input_tags=InputTags(sparse=True),
        )

    def _train(self, samples: Samples) -> Machines:
        kind = "polynomial" if self.kernel == "poly" else self.kernel
        shared: dict[str, Any] = {"kernel": kind, "degree": self.degree, "coef0": self.coef0}
        shared["seed"] = self.random_state or 0
        gamma: dict[str, Any] = {"relative_gamma": (1.0,)} if self.gamma == "scale" else {"gamma": (self.gamma,)}
        executor = self._executor()
        if self.basis:
            basis = select_basis(samples, BasisOptions(size=self.basis, **shared, **gamma), executor)
            options = SvmOptions(c=(self.C,), **shared)
        else:
            basis = None
            options = SvmOptions(c=(self.C,), **shared, **gamma)
        sides = one_versus_one(samples.counts > 0)
        machines = train_machines(samples, sides, options, executor, basis)
        return machines.compressed(CompressOptions())

    def _executor(self) -> Executor:
        if self.n_jobs and self.n_jobs > 0:
            return Executor(self.n_jobs)
        return Executor(available_cores())

    def _folds(self, labels: IntArray, groups: Any) -> IntArray:
        """Each row's fold [N]. Groups are dealt out whole. Without them, each class is dealt out evenly."""
        if self.folds < 2:
            raise InputError(f"folds is {self.folds}. Give 2 or more.")
        rng = np.random.default_rng(self.random_state)
        if groups is not None:
            if np.shape(groups) != labels.shape:
                raise InputError(f"X has {len(labels)} rows, and groups has shape {np.shape(groups)}. Give one each.")
            names, group_of_row = np.unique(groups, return_inverse=True)
            if len(names) > 1:
                fold_of_group = rng.permutation(len(names)) % self.folds
                return fold_of_group[group_of_row]
        shuffled_within_classes = np.lexsort((rng.random(len(labels)), labels))
        return np.argsort(shuffled_within_classes) % self.folds

    def _votes(self, x: FloatArray) -> FloatArray:
        return coupling.votes(self._machines.decisions(x), *self._machines.pairs, len(self.classes_))

    def _log_posteriors(self, x: FloatArray) -> FloatArray:
        return coupling.price(self._machines.logits(x), *self._machines.pairs, len(self.classes_))

    def _in_blocks(self, function: Callable[[FloatArray], FloatArray], X: Any) -> FloatArray:
        if not hasattr(self, "classes_"):
            raise _not_fitted()
        x = _matrix(X)
        if x.shape[1] != self.n_features_in_:
            raise InputError(
                f"X has {x.shape[1]} features, but PairwiseSVC is expecting {self.n_features_in_} features as input. "
                "Give those that it was fitted on."
            )
        parts = [_padded(x[part] - self._centre) for part in blocks(len(x), _BLOCK)]
        with one_blas_thread():
            results = self._executor().map(lambda _, part: function(part), None, parts)
            return np.vstack(list(results))[: len(x)]


def _padded(x: FloatArray) -> FloatArray:
    """BLAS rounds a lone row differently from a row among many, and a result should not depend on its batch."""
    return np.pad(x.astype(np.float32), ((0, -len(x) % _ROWS_AT_ONCE), (0, 0)))


# The messages below contain the phrases that scikit-learn's own estimators use, and that its checks look for.


def _matrix(X: Any) -> FloatArray:
    """`X` as a dense and finite matrix [N, D]."""
    x = X.toarray() if scipy.sparse.issparse(X) else np.asarray(X)
    if x.dtype.kind == "c":
        raise InputError("Complex data not supported. Give the real and imaginary parts of X as separate features.")
    if x.dtype != np.float32:
        x = x.astype(np.float64)
    if x.ndim != 2:
        raise InputError(f"X has shape {x.shape}. Reshape your data as a matrix with a row for each sample.")
    if not x.size:
        missing = "feature" if len(x) else "sample"
        raise InputError(f"X has 0 {missing}(s) (shape={x.shape}) while a minimum of 1 is required. Give more.")
    if not np.isfinite(x).all():
        raise InputError("X has NaN or infinite values. Remove or fill them.")
    return x


def _labels(y: Any, rows: int) -> Array:
    """`y` as class labels [rows]."""
    if y is None:
        raise InputError("PairwiseSVC requires y to be passed, but the target y is None. Give a label for each row.")
    labels = np.asarray(y)
    if labels.shape == (rows, 1):
        message = "A column-vector y was passed when a 1d array was expected. Give y.ravel()."
        warnings.warn(message, _scikit_learns("DataConversionWarning", UserWarning), stacklevel=3)
        labels = labels.ravel()
    if labels.shape != (rows,):
        raise InputError(f"X has {rows} rows, and y has shape {labels.shape}. Give one label for each row.")
    if labels.dtype.kind == "f":
        whole = np.isfinite(labels) & (labels == np.round(labels))
        if not whole.all():
            raise InputError("y is continuous, or has NaN or infinite values. Give class labels.")
    return labels


def _not_fitted() -> InputError:
    """An InputError that code written for scikit-learn can also catch as its NotFittedError."""
    bases = (InputError, _scikit_learns("NotFittedError", ValueError))
    return type("NotFittedError", bases, {})("this PairwiseSVC is not fitted yet. Call fit first.")


def _scikit_learns(name: str, otherwise: type[Exception]) -> type[Any]:
    """One of scikit-learn's exception classes, where it is installed."""
    try:
        from sklearn import exceptions
    except ImportError:
        return otherwise
    return getattr(exceptions, name)
