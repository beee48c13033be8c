"""For bench.py: training and scoring a sample of the pairwise machines, against LIBSVM and faster peers."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from libsvm import svmutil
from measuring import Results, timed
from scipy.sparse import csr_matrix
from threadpoolctl import threadpool_limits

from asrkit.acoustic.alignments import Aligner
from asrkit.acoustic.dataset import Dataset
from asrkit.acoustic.models import open_hybrid, open_model
from asrkit.features.store import FeatureSet
from asrkit.interop.libsvm import format_model
from asrkit.lexicon.lexicon import read_lexicon
from asrkit.runtime.arrays import blocks, sample
from asrkit.runtime.executor import Executor
from asrkit.svm import coupling
from asrkit.svm.calibration import fit_sigmoid
from asrkit.svm.machines import Machines
from asrkit.svm.options import SvmOptions
from asrkit.svm.problems import one_versus_one
from asrkit.svm.training import train_machines

_PEERS = {"sklearn": "sklearn.svm", "sklearnex": "sklearnex.svm"}


def pick_states(dataset: Dataset, count: int, rng: np.random.Generator) -> np.ndarray:
    """A mask [S] of `count` random states that have frames."""
    present = np.flatnonzero(dataset.samples.counts)
    chosen = present[sample(len(present), count, rng)]
    return np.isin(np.arange(dataset.trans_model.size), chosen)


class PairBench:
    """All the pairs of a random sample of states, with the frames and settings of the recipe's exact SVM."""

    def __init__(self, work: Path, states: int, executor: Executor, rng: np.random.Generator) -> None:
        self.executor = executor
        self.dataset = Dataset.open(work / "svm/trial/frames")
        machines = open_hybrid(work / "svm/trial/pairs").machines
        kernel = machines.kernel
        cost = float(machines.cost[0])
        self.options = SvmOptions(kernel.kind, (kernel.gamma,), degree=kernel.degree, coef0=kernel.coef0, c=(cost,))
        self.chosen = pick_states(self.dataset, states, rng)
        self.codes = one_versus_one(self.chosen)
        self.held_out, self.held_out_labels = self._dev_frames(work)

    def _dev_frames(self, work: Path) -> tuple[np.ndarray, np.ndarray]:
        """The dev speakers' frames [N, D] of the chosen states, and their states [N]."""
        dev = FeatureSet.open(work / "feats/dev")
        gmm = open_model(work / "gmm/trial/model")
        lexicon = read_lexicon(work / "data/lexicon.txt")
        aligner = Aligner.of(dev, dev.transcripts(), lexicon, gmm.trans_model, True)
        alignments = aligner.run(gmm, self.executor)
        labels = self.dataset.trans_model.states_of(alignments.labels_for(dev))
        rows = np.flatnonzero(self.chosen[labels] & (labels >= 0))
        return self.dataset.splicer.across(dev.values, dev.offsets, rows), labels[rows]

    def _train(self, solver: str) -> Machines:
        return train_machines(self.dataset.samples, self.codes, replace(self.options, solver=solver), self.executor)

    def training(self, gflops: float) -> Results:
        """Our solver's time and solutions beside LIBSVM's. `gflops` is the machine's rate of matrix products."""
        self._train("smo")  # Loads the compiled code.
        seconds, machines = timed(lambda: self._train("smo"), repeats=5)
        libsvm_seconds, reference = timed(lambda: self._train("libsvm"))
        relevant = self.codes.dense()[:, self.held_out_labels] != 0
        same_sign = (machines.decisions(self.held_out) > 0) == (reference.decisions(self.held_out) > 0)
        gaps = np.abs(_dual_objectives(machines) / _dual_objectives(reference) - 1)
        samples = self.dataset.samples
        positives, negatives = self.codes.totals(samples.counts)
        cross_products = 2 * samples.x.shape[1] * (positives * negatives).sum()
        return {
            "pairs": len(self.codes),
            "folds": len(np.unique(samples.folds)),
            "train_seconds": seconds,
            "train_vs_libsvm": libsvm_seconds / seconds,
            "dual_objective_gap_percent": 100 * gaps.max(),
            "sign_agreement_percent": 100 * same_sign[relevant].mean(),
            "train_vs_cross_products_at_matrix_rate": cross_products / gflops / 1e9 / seconds,
        }

    def against_peers(self) -> dict[str, float]:
        """For each of the peers that is installed, its time over ours."""
        seconds, _ = timed(lambda: self._train("smo"), repeats=3)
        return {peer: self._time_peer(peer, self.codes.dense()) / seconds for peer in filter(find_spec, _PEERS)}

    def frames(self) -> tuple[np.ndarray, np.ndarray]:
        """The training frames [N, D] of the chosen states, and their states [N]."""
        samples = self.dataset.samples
        rows, _ = samples.rows_of(self.chosen.astype(np.int8))
        return samples.x[rows], samples.labels[rows]

    def _time_peer(self, peer: str, pairs: np.ndarray) -> float:
        """The same folds, sigmoids and final fit. Each core takes a pair."""
        samples = self.dataset.samples
        options = self.options
        estimator = import_module(_PEERS[peer]).SVC
        settings: dict[str, Any] = {"C": options.c[0], "kernel": options.kernel.replace("polynomial", "poly")}
        settings |= {"gamma": options.gamma[0], "degree": options.degree, "coef0": options.coef0}
        settings["cache_size"] = options.cache_mb
        if "n_jobs" in estimator().get_params():
            settings["n_jobs"] = 1

        def train_pair(_: None, codes: np.ndarray) -> None:
            rows, y = samples.rows_of(codes)
            x = samples.x[rows]
            folds = samples.folds[rows]
            decisions = np.zeros(len(y), np.float32)
            for fold in np.unique(folds):
                held = folds == fold
                if len(set(y[~held])) == 2:
                    fitted = estimator(**settings).fit(x[~held], y[~held])
                    decisions[held] = fitted.decision_function(x[held]).ravel()
            fit_sigmoid(decisions, y)
            estimator(**settings).fit(x, y)

        with warnings.catch_warnings(action="ignore"):  # The extension warns on every fit made from a thread.
            seconds, _ = timed(lambda: list(self.executor.map(train_pair, None, list(pairs))))
        return seconds

    def scoring(self, scratch: Path) -> Results:
        """The same machines, as one LIBSVM model that also shares its kernel values, from frames to posteriors."""
        machines = self._train("smo")
        (scratch / "model").write_text(format_model(machines))
        model = svmutil.svm_load_model(str(scratch / "model"))
        frames = np.resize(self.held_out, (3072, self.held_out.shape[1]))
        parts = [frames[part] for part in blocks(len(frames), 384)]

        def ours(_: None, part: np.ndarray) -> np.ndarray:
            coupled = coupling.price(machines.logits(part), *machines.pairs, len(self.chosen))
            return coupling.normalised(coupled[:, self.chosen])

        def theirs(_: None, part: np.ndarray) -> np.ndarray:
            with threadpool_limits(1, "openmp"):
                _, _, posteriors = svmutil.svm_predict([], csr_matrix(part.astype(np.float64)), model, "-q -b 1")
            return np.array(posteriors)

        def posteriors(score: Callable) -> np.ndarray:
            return np.vstack(list(self.executor.map(score, None, parts)))

        seconds, found = timed(lambda: posteriors(ours), repeats=5)
        libsvm_seconds, reference = timed(lambda: posteriors(theirs))
        return {
            "score_vs_libsvm": libsvm_seconds / seconds,
            "best_state_agreement_percent": 100 * np.mean(found.argmax(axis=1) == reference.argmax(axis=1)),
        }


def _dual_objectives(machines: Machines) -> np.ndarray:
    """sum |beta| - beta' K beta / 2, for each exact machine."""
    repository: Any = machines.expansion
    objectives = []
    for machine in range(len(machines)):
        row = repository.weights[[machine]]
        vectors = repository.vectors[row.indices]
        beta = row.data.astype(np.float64)
        objectives.append(np.abs(beta).sum() - beta @ repository.kernel(vectors, vectors) @ beta / 2)
    return np.array(objectives)
