"""Train and calibrate many machines: choose the solver and settings, share out the work, and save it as it goes."""

import time
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import call
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from asrkit.runtime.arrays import FloatArray, IntArray, offsets_of, sample
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.executor import Executor, batches
from asrkit.runtime.limits import require_memory
from asrkit.runtime.progress import log
from asrkit.runtime.staging import replacing
from asrkit.svm.ball_machine import solve_ball
from asrkit.svm.calibration import balanced_accuracy, fit_sigmoid
from asrkit.svm.coordinate_descent import solve_descent
from asrkit.svm.exact import solve_exact
from asrkit.svm.kernel_rows import ClassBlocks
from asrkit.svm.kernels import Basis, Kernel, candidate_kernels
from asrkit.svm.machines import PER_MACHINE, Compact, Machines, Repository
from asrkit.svm.nystroem import Coordinates, Embedding
from asrkit.svm.options import BASIS_SOLVERS, SvmOptions
from asrkit.svm.problems import CodeMatrix, Problem, Samples, Solution
from asrkit.svm.wls import solve_wls

_SECONDS_BETWEEN_SAVES = 10.0
_TOLERANCES = {"smo": 1e-3, "libsvm": 1e-3, "cvm": 0.1, "bvm": 0.1, "dcd": 0.1, "wls": 0.01}
_ROWS_PER_TASK = 100_000
_MOST_MACHINES_PER_TASK = 32
_FEWEST_TASKS = 64
_PROBES = 500


class Trained(NamedTuple):
    """One machine. `support` indexes the whole sample set. `loss` is the held-out cross-entropy."""

    support: IntArray
    weights: FloatArray
    bias: float
    slope: float
    intercept: float
    accuracy: float
    cost: float
    gamma: float
    loss: float = 0.0


class Checkpoints:
    """`done` maps a machine's number to its result. Without a folder, nothing is saved."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self.done: dict[int, Trained] = {}
        self._unsaved: list[int] = []
        self._saved_at = time.monotonic()
        saved = sorted(folder.glob("machines-*.npz")) if folder else []
        for path in saved:
            try:
                self.done.update(_read(path))
            except (zipfile.BadZipFile, OSError, ValueError, KeyError, EOFError):
                log.warning("%s is damaged, so its machines will be trained again", path)
        if self.done:
            log.info("resuming with %d machines already trained", len(self.done))

    def add(self, number: int, machine: Trained) -> None:
        self.done[number] = machine
        self._unsaved.append(number)
        if time.monotonic() - self._saved_at >= _SECONDS_BETWEEN_SAVES:
            self.save()

    def save(self) -> None:
        if self.folder and self._unsaved:
            machines = [self.done[number] for number in self._unsaved]
            with replacing(self.folder / f"machines-{self._unsaved[0]}.npz") as path, path.open("wb") as stream:
                np.savez(
                    stream,
                    numbers=self._unsaved,
                    sizes=[(len(machine.support), len(machine.weights)) for machine in machines],
                    support=np.concatenate([machine.support for machine in machines]),
                    weights=np.concatenate([machine.weights for machine in machines]),
                    scalars=[machine[2:] for machine in machines],
                )
        self._unsaved = []
        self._saved_at = time.monotonic()


def _read(path: Path) -> dict[int, Trained]:
    with np.load(path, allow_pickle=False) as saved:
        ends = saved["sizes"].cumsum(axis=0)
        support = np.split(saved["support"], ends[:-1, 0])
        weights = np.split(saved["weights"], ends[:-1, 1])
        rows = zip(saved["numbers"].tolist(), support, weights, saved["scalars"].tolist())
        return {number: Trained(vectors, values, *scalars) for number, vectors, values, scalars in rows}


@dataclass(frozen=True)
class _Job:
    """What every worker needs. `settings` are the kernels and costs that each machine tries.

    `known` has, by number, the machines that take those and their calibration from an earlier fit.
    """

    samples: Samples
    codes: CodeMatrix
    options: SvmOptions
    settings: list[tuple[Kernel, float]]
    blocks: ClassBlocks
    known: dict[int, Trained]
    coordinates: Coordinates | None

    def run(self, numbers: Sequence[int], executor: Executor, label: str = "") -> Iterator[tuple[int, Trained]]:
        """Train the machines `numbers`. Only the quick solvers need batches to make a task worth its overhead."""
        rows = np.sum(self.codes.totals(self.samples.counts), axis=0)
        size = 1
        if self.options.solver in ("smo", "dcd"):
            affordable = int(_ROWS_PER_TASK / (rows.mean() * len(self.settings)))
            size = max(1, min(affordable, _MOST_MACHINES_PER_TASK, len(numbers) // _FEWEST_TASKS))
        tasks = batches(numbers, size)
        work = rows if self.coordinates else rows**2
        costs = [float(work[list(task)].sum()) for task in tasks]
        for machines, task in zip(executor.map(_Job._train_batch, self, tasks, label, costs), tasks):
            yield from zip(task, machines)

    def _train_batch(self, numbers: Sequence[int]) -> list[Trained]:
        """Each machine under the setting that gives it the least held-out cross-entropy."""
        best = []
        for number in numbers:
            trials = (self._train(number, kernel, cost) for kernel, cost in self.settings)
            best.append(min(trials, key=lambda machine: machine.loss))
        return best

    def _train(self, number: int, kernel: Kernel, cost: float) -> Trained:
        problem = self.samples.problem(self.codes[number], kernel, cost, self.options.tolerance or 0.0)
        earlier = self.known.get(number)
        if earlier:
            kernel = replace(kernel, gamma=earlier.gamma)
            problem = problem._replace(kernel=kernel, cost=earlier.cost, folds=np.full(len(problem.y), -1))
        support, weights, bias, held_out = self._solve(problem, number)
        support = problem.rows[support].astype(np.int32)
        weights = weights.astype(np.float32)
        if earlier:
            return earlier._replace(support=support, weights=weights, bias=bias)
        slope, intercept, loss = fit_sigmoid(held_out, problem.y, problem.weights)
        accuracy = balanced_accuracy(held_out, problem.y)
        return Trained(support, weights, bias, slope, intercept, accuracy, cost, kernel.gamma, loss)

    def _solve(self, problem: Problem, number: int) -> Solution:
        rng = np.random.default_rng([self.options.seed, number])
        solver = self.options.solver
        cache_bytes = self.options.cache_mb * 1_000_000
        if self.coordinates and solver == "dcd":
            return solve_descent(problem, self.coordinates, rng)
        if self.coordinates:
            return solve_wls(problem, self.coordinates)
        if solver == "smo":
            return solve_exact(problem, self.blocks.of(self.codes[number], problem.kernel), cache_bytes)
        if solver == "libsvm":
            from asrkit.svm.libsvm_solver import solve_libsvm

            return solve_libsvm(problem, cache_bytes)
        return solve_ball(problem, solver, self.options.max_core, rng)


def train_machines(
    samples: Samples,
    codes: CodeMatrix,
    options: SvmOptions,
    executor: Executor,
    basis: Basis | None = None,
    scratch: Path | None = None,
    like: Machines | None = None,
) -> Machines:
    """One machine for each row of `codes` [M, K]. `scratch` holds large temporary arrays and checkpoints.

    `like` was trained on most of the same data. Its kernel, costs and sigmoids are kept, so nothing is cross-validated.
    """
    options = _with_solver(options, basis)
    if like:
        settings = [(like.kernel, float(np.median(like.cost)))]
    else:
        kernels = [basis.kernel] if basis else candidate_kernels(samples.x, options)
        settings = [(kernel, cost) for kernel in kernels for cost in options.c]
    known = _calibrations(like, codes) if like else {}
    gammas = {kernel.gamma for kernel, _ in settings if options.search == "per-pair"}
    gammas |= {machine.gamma for machine in known.values()}
    blocks = ClassBlocks(samples, codes, options.gram_mb * 1e6, kernels=max(len(gammas), 1))
    _check(samples, codes, options, executor.jobs, basis, blocks)
    embedding = Embedding(basis) if basis else None
    coordinates = None
    if embedding:
        dtype = np.int8 if options.solver == "dcd" else np.float32
        coordinates = embedding.embed_all(samples.x, dtype, executor, None if executor.shares_memory else scratch)
    job = _Job(samples, codes, options, settings, blocks, known, coordinates)
    if len(settings) > 1 and options.search == "overall":
        job = replace(job, settings=[_best_overall(job, executor)])

    checkpoints = Checkpoints(scratch)
    waiting = [number for number in range(len(codes)) if number not in checkpoints.done]
    try:
        for number, machine in job.run(blocks.in_order(waiting), executor, "Training machines"):
            checkpoints.add(number, machine)
    except KeyboardInterrupt:
        checkpoints.save()
        raise
    return _gather([checkpoints.done[number] for number in range(len(codes))], job, embedding)


def _calibrations(like: Machines, codes: CodeMatrix) -> dict[int, Trained]:
    """For each row of `codes` that `like` has too, that machine without its weights."""
    table = np.column_stack([*(getattr(like, name) for name in PER_MACHINE), like.expansion.gammas])
    earlier = {key: Trained(np.zeros(0), np.zeros(0), *row) for key, row in zip(like.codes.keys(), table.tolist())}
    return {number: earlier[key] for number, key in enumerate(codes.keys()) if key in earlier}


def _with_solver(options: SvmOptions, basis: Basis | None) -> SvmOptions:
    """The options with the solver and its tolerance filled in."""
    solver = options.solver
    if solver == "auto":
        solver = "dcd" if basis else "smo"
    if basis and solver not in BASIS_SOLVERS:
        raise UsageError(f"solver {solver} takes no basis. Leave out --basis.")
    if not basis and solver in BASIS_SOLVERS:
        raise UsageError(f"solver {solver} needs a basis. Make one with `asrkit basis` and give it as --basis.")
    if solver in ("cvm", "bvm") and options.kernel != "rbf":
        raise UsageError(f"solver {solver} needs k(x, x) to be constant. Use the rbf kernel.")
    if basis and (options.gamma or len(options.relative_gamma) > 1):
        raise UsageError("the basis fixes the kernel. Give gamma to `asrkit basis` instead.")
    return replace(options, solver=solver, tolerance=options.tolerance or _TOLERANCES[solver])


def _check(
    samples: Samples, codes: CodeMatrix, options: SvmOptions, jobs: int, basis: Basis | None, blocks: ClassBlocks
) -> None:
    """Refuse a job that has nothing to train, or that would not fit in memory."""
    if not len(codes):
        raise InputError("the training data has fewer than two classes. Give data with more.")
    total, dimensions = samples.x.shape
    if basis:
        basis.require(samples.x)
        size = len(basis.centroids)
        bytes_each = 1 if options.solver == "dcd" else 4
        coordinates = total * size * bytes_each
        factorisation = 24 * size**2
        weights = 16 * size * len(codes)
        needed = coordinates + factorisation + weights
    else:
        rows = int(np.max(sum(codes.totals(samples.counts))))
        cache = min(options.cache_mb * 1e6, 4 * rows**2)
        vectors = 4 * rows * dimensions
        weights = 4 * rows * len(codes)
        needed = jobs * (cache + vectors) + weights + blocks.bytes
    remedy = "Lower the dataset's --cap or --lda, the basis's --size, --cache-mb, --gram-mb or --jobs."
    require_memory(needed + samples.x.nbytes, f"training {len(codes)} machines", remedy, options.max_memory)


def _best_overall(job: _Job, executor: Executor) -> tuple[Kernel, float]:
    """The setting with the least held-out cross-entropy on a sample of the machines."""
    rng = np.random.default_rng(job.options.seed)
    numbers = sample(len(job.codes), job.options.search_pairs, rng).tolist()
    losses = []
    for kernel, cost in job.settings:
        blocks = ClassBlocks(job.samples, job.codes.take(np.array(numbers)), job.options.gram_mb * 1e6)
        trial = replace(job, settings=[(kernel, cost)], blocks=blocks)
        machines = [machine for _, machine in trial.run(numbers, executor)]
        losses.append(np.mean([machine.loss for machine in machines]))
        accuracy = 100 * np.mean([machine.accuracy for machine in machines])
        log.info("C %g, gamma %g: held-out loss %.4f, accuracy %.2f%%", cost, kernel.gamma, losses[-1], accuracy)
    return job.settings[int(np.argmin(losses))]


def _gather(trained: list[Trained], job: _Job, embedding: Embedding | None) -> Machines:
    support, weights, *scalars = zip(*trained)
    bias, slope, intercept, accuracy, cost, gammas, _ = np.array(scalars, np.float32)
    if embedding:
        on_centroids, bias = embedding.on_centroids(np.array(weights), bias)
        return Machines(Compact(embedding.basis, on_centroids), job.codes, bias, slope, intercept, accuracy, cost)
    used, columns = np.unique(np.concatenate(support), return_inverse=True)
    entries = np.concatenate(weights), columns, offsets_of([len(own) for own in support])
    on_vectors = scipy.sparse.csr_array(entries, (len(trained), len(used)))
    vectors = job.samples.take(used)
    kernel, _ = job.settings[0]
    repository = Repository(kernel, gammas, vectors.x, vectors.offsets, on_vectors)
    return Machines(repository, job.codes, bias, slope, intercept, accuracy, cost)


def train_on_local_bases(
    samples: Samples,
    codes: CodeMatrix,
    groups: IntArray,
    options: SvmOptions,
    executor: Executor,
    basis: Basis,
    size: int,
    like: Machines | None = None,
) -> Machines:
    """As `train_machines`. The machines with one value of `groups` [M] share `size` of the centroids.

    Projecting a vector costs the square of the basis's size, and far centroids add almost nothing to a machine that
    sees few classes. Its weights on them are zero, so all the machines still share the one basis when they score.
    `like` has the same machines, in the same order. An overall search for the cost is made in each group.
    """
    members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    train = partial(_train_group, samples, codes, options, basis, size, like)
    weights = np.zeros((len(codes), len(basis.centroids)), np.float32)
    columns = {name: np.zeros(len(codes), np.float32) for name in PER_MACHINE}
    for (near, machines), numbers in zip(executor.map(call, train, members, "Training machines"), members):
        weights[np.ix_(numbers, near)] = machines.expansion.weights
        for name, column in columns.items():
            column[numbers] = getattr(machines, name)
    return Machines(Compact(basis, weights), codes, **columns)


def _train_group(
    samples: Samples, codes: CodeMatrix, svm: SvmOptions, basis: Basis, size: int, like: Machines | None, own: IntArray
) -> tuple[IntArray, Machines]:
    """The centroids whose mean kernel value on the vectors of the machines `own` is highest, and those on them."""
    codes = codes.take(own)
    rows, _ = samples.rows_of(np.sign(codes.uses))
    samples = samples.take(rows)
    closeness = basis.values(samples.x[:: max(1, len(rows) // _PROBES)]).mean(axis=0)
    near = np.sort(np.argsort(-closeness, kind="stable")[:size])
    basis = replace(basis, centroids=basis.centroids[near])
    like = like.subset(own) if like else None
    return near, train_machines(samples, codes, svm, Executor(shows_progress=False), basis, like=like)
