"""Train and calibrate many machines: choose the solver and the settings, share out the work, gather the result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import scipy

from asrkit.runtime.arrays import FloatArray, IntArray, offsets_of, sample
from asrkit.runtime.errors import InputError, UsageError
from asrkit.runtime.executor import Executor, batches
from asrkit.runtime.limits import require_memory
from asrkit.runtime.progress import log
from asrkit.svm.ball_machine import solve_bvm, solve_cvm
from asrkit.svm.basis import Basis
from asrkit.svm.calibration import balanced_accuracy, fit_sigmoid
from asrkit.svm.checkpoints import Checkpoints, Trained
from asrkit.svm.class_blocks import ClassBlocks
from asrkit.svm.code_matrix import CodeMatrix
from asrkit.svm.compact import Compact
from asrkit.svm.coordinate_descent import solve_descent
from asrkit.svm.exact import solve_exact
from asrkit.svm.kernels import Kernel, candidate_kernels
from asrkit.svm.machines import Calibration, Machines
from asrkit.svm.nystroem import Coordinates, Embedding
from asrkit.svm.options import BASIS_SOLVERS, SvmOptions
from asrkit.svm.problems import Problem, Samples, Solution
from asrkit.svm.repository import Repository
from asrkit.svm.wls import solve_wls

_TOLERANCES = {"smo": 1e-3, "libsvm": 1e-3, "cvm": 0.1, "bvm": 0.1, "dcd": 0.1, "wls": 0.01}
_ROWS_PER_TASK = 100_000
_MOST_MACHINES_PER_TASK = 32
_FEWEST_TASKS = 64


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
    known: dict[int, Calibration]
    coordinates: Coordinates | None = None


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
    known = like.calibrations_for(codes) if like else {}
    gammas = {kernel.gamma for kernel, _ in settings if options.search == "per-pair"}
    gammas |= {calibration.gamma for calibration in known.values()}
    blocks = ClassBlocks(samples, codes, options.gram_mb * 1e6, kernels=max(len(gammas), 1))
    _check(samples, codes, options, executor.jobs, basis, blocks)
    job = _Job(samples, codes, options, settings, blocks, known)
    embedding = Embedding(basis) if basis else None
    if embedding:
        dtype = np.int8 if options.solver == "dcd" else np.float32
        shared_folder = None if executor.shares_memory else scratch
        coordinates = embedding.embed_all(samples.x, dtype, executor, shared_folder)
        job = replace(job, coordinates=coordinates)
    if len(job.settings) > 1 and options.search == "overall":
        job = replace(job, settings=[_best_overall(job, executor)])
    trained = _train_all(job, executor, Checkpoints(scratch))
    return _gather(trained, job, embedding)


def _train_all(job: _Job, executor: Executor, checkpoints: Checkpoints) -> list[Trained]:
    """Every machine in order. Those that an earlier run saved are not trained again."""
    everything = range(len(job.codes))
    waiting = [number for number in everything if number not in checkpoints.done]
    tasks = _tasks(job, job.blocks.in_order(waiting))
    costs = _costs(job, tasks)
    try:
        for results, numbers in zip(executor.map(_train_block, job, tasks, "Training machines", costs), tasks):
            for number, machine in zip(numbers, results):
                checkpoints.add(number, machine)
    except KeyboardInterrupt:
        checkpoints.save()
        raise
    return [checkpoints.done[number] for number in everything]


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
        rows = int(_problem_sizes(samples, codes).max())
        cache = min(options.cache_mb * 1e6, 4 * rows**2)
        vectors = 4 * rows * dimensions
        weights = 4 * rows * len(codes)
        needed = jobs * (cache + vectors) + weights + blocks.bytes
    remedy = "Lower the dataset's --cap or --lda, the basis's --size, --cache-mb, --gram-mb or --jobs."
    require_memory(needed + samples.x.nbytes, f"training {len(codes)} machines", remedy, options.max_memory)


def _problem_sizes(samples: Samples, codes: CodeMatrix) -> IntArray:
    """The rows [M] that each machine trains on."""
    positives, negatives = codes.totals(samples.counts)
    return positives + negatives


def _tasks(job: _Job, numbers: Sequence[int]) -> list[Sequence[int]]:
    """The machines in batches, which only the quick solvers need to make a task worth its overhead."""
    if job.options.solver not in ("smo", "dcd"):
        return batches(numbers, 1)
    rows = float(_problem_sizes(job.samples, job.codes).mean()) * len(job.settings)
    size = min(_ROWS_PER_TASK // rows, _MOST_MACHINES_PER_TASK, len(numbers) // _FEWEST_TASKS)
    return batches(numbers, max(int(size), 1))


def _costs(job: _Job, tasks: Sequence[Sequence[int]]) -> list[float]:
    """The work in each task. A machine's is linear in its rows on a basis, and otherwise about quadratic."""
    power = 2.0 if job.coordinates is None else 1.0
    work = _problem_sizes(job.samples, job.codes) ** power
    return [float(work[list(numbers)].sum()) for numbers in tasks]


def _best_overall(job: _Job, executor: Executor) -> tuple[Kernel, float]:
    """The setting with the least held-out cross-entropy on a sample of the machines."""
    rng = np.random.default_rng(job.options.seed)
    numbers = sample(len(job.codes), job.options.search_pairs, rng).tolist()
    losses = []
    for kernel, cost in job.settings:
        blocks = ClassBlocks(job.samples, job.codes.take(np.array(numbers)), job.options.gram_mb * 1e6)
        trial = replace(job, settings=[(kernel, cost)], blocks=blocks)
        results = executor.map(_train_block, trial, _tasks(trial, numbers))
        machines = [machine for block in results for machine in block]
        losses.append(np.mean([machine.loss for machine in machines]))
        accuracy = 100 * np.mean([machine.accuracy for machine in machines])
        log.info("C %g, gamma %g: held-out loss %.4f, accuracy %.2f%%", cost, kernel.gamma, losses[-1], accuracy)
    return job.settings[int(np.argmin(losses))]


def _train_block(job: _Job, numbers: Sequence[int]) -> list[Trained]:
    """Each machine under the setting that gives it the least held-out cross-entropy."""
    best = []
    for number in numbers:
        if number in job.known:
            best.append(_train_again(job, number))
            continue
        trials = (_train(job, number, kernel, cost) for kernel, cost in job.settings)
        best.append(min(trials, key=lambda machine: machine.loss))
    return best


def _train(job: _Job, number: int, kernel: Kernel, cost: float) -> Trained:
    problem = job.samples.problem(job.codes[number], kernel, cost, job.options.tolerance or 0.0)
    solution = _solve(problem, job, number)
    slope, intercept, loss = fit_sigmoid(solution.held_out, problem.y, problem.weights)
    accuracy = balanced_accuracy(solution.held_out, problem.y)
    return _trained(problem, solution, Calibration(slope, intercept, accuracy, cost, kernel.gamma), loss)


def _train_again(job: _Job, number: int) -> Trained:
    known = job.known[number]
    kernel = replace(job.settings[0][0], gamma=known.gamma)
    problem = job.samples.problem(job.codes[number], kernel, known.cost, job.options.tolerance or 0.0)
    never_held_out = problem._replace(folds=np.full(len(problem.y), -1))
    return _trained(problem, _solve(never_held_out, job, number), known, loss=0.0)


def _trained(problem: Problem, solution: Solution, calibration: Calibration, loss: float) -> Trained:
    support = problem.rows[solution.support].astype(np.int32)
    return Trained(support, solution.weights.astype(np.float32), solution.bias, *calibration, loss)


def _solve(problem: Problem, job: _Job, number: int) -> Solution:
    rng = np.random.default_rng([job.options.seed, number])
    solver = job.options.solver
    cache_bytes = job.options.cache_mb * 1_000_000
    if job.coordinates is not None:
        if solver == "dcd":
            return solve_descent(problem, job.coordinates, rng)
        return solve_wls(problem, job.coordinates)
    if solver == "libsvm":
        from asrkit.svm.libsvm_solver import solve_libsvm

        return solve_libsvm(problem, cache_bytes)
    if solver == "smo":
        return solve_exact(problem, job.blocks.of(job.codes[number], problem.kernel), cache_bytes)
    if solver == "cvm":
        return solve_cvm(problem, job.options.max_core, rng)
    return solve_bvm(problem, job.options.max_core, rng)


def _gather(trained: list[Trained], job: _Job, embedding: Embedding | None) -> Machines:
    def column(name: str) -> FloatArray:
        return np.array([getattr(machine, name) for machine in trained], np.float32)

    expansion: Compact | Repository
    if embedding:
        weights, bias = embedding.on_centroids(column("weights"), column("bias"))
        expansion = Compact(embedding.basis, weights)
    else:
        expansion = _repository(trained, job, column("gamma"))
        bias = column("bias")
    return Machines(
        expansion, job.codes, bias, column("slope"), column("intercept"), column("accuracy"), column("cost")
    )


def _repository(trained: list[Trained], job: _Job, gammas: FloatArray) -> Repository:
    """The machines as sparse weights on all the training vectors."""
    values = np.concatenate([machine.weights for machine in trained])
    support = np.concatenate([machine.support for machine in trained])
    offsets = offsets_of([len(machine.support) for machine in trained])
    weights = scipy.sparse.csr_array((values, support, offsets), (len(trained), len(job.samples.x)))
    kernel, _ = job.settings[0]
    return Repository(kernel, gammas, job.samples.x, job.samples.offsets, weights)
