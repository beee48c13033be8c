"""Options for kernels, solvers, bases, tying and compression."""

from dataclasses import dataclass

from asrkit.runtime.options import Options, option

BASIS_SOLVERS = ("dcd", "wls")


@dataclass(frozen=True)
class KernelOptions(Options):
    kernel: str = option("rbf", "The kernel.", choices=("rbf", "polynomial", "linear"))
    gamma: tuple[float, ...] = option((), "The kernel's gamma; several to search. Overrides relative-gamma.", above=0)
    relative_gamma: tuple[float, ...] = option(
        (0.5,), "Gamma times the total variance of the vectors; several to search.", above=0
    )
    degree: int = option(3, "Degree of the polynomial kernel.", least=1, most=12)
    coef0: float = option(1.0, "Constant of the polynomial kernel.", least=0)
    seed: int = option(0, "Seed of every random choice.", least=0)


@dataclass(frozen=True)
class SvmOptions(KernelOptions):
    solver: str = option(
        "auto",
        "smo and libsvm are exact; cvm and bvm are for very large classes; dcd and wls need --basis. "
        "auto is dcd with a basis and smo without.",
        choices=("auto", "smo", "libsvm", "cvm", "bvm", *BASIS_SOLVERS),
    )
    c: tuple[float, ...] = option((2.0,), "The cost of a margin error; several to search.", above=0, most=1e9)
    search: str = option("overall", "Choose C and gamma once, or for each machine.", choices=("overall", "per-pair"))
    search_pairs: int = option(100, "Machines that an overall search samples.", least=1)
    tolerance: float | None = option(None, "When the solver stops. The default depends on the solver.", above=0)
    max_core: int = option(4000, "Most core vectors of a cvm or bvm machine.", least=2)
    cache_mb: int = option(400, "Kernel cache of each worker.", least=1)
    gram_mb: int = option(1200, "Memory for the classes' own kernel matrices, which their pairs share.", least=0)
    max_memory: float | None = option(
        None, "Refuse a job that needs more GB than this, or than the machine has.", above=0
    )


@dataclass(frozen=True)
class BasisOptions(KernelOptions):
    method: str = option("kmeans", "How centroids are chosen.", choices=("kmeans", "ald", "random"))
    size: int = option(3000, "Centroids wanted. With --growing, the most that are allowed.", least=1)
    growing: float | None = option(
        None, "ALD: add a vector whose relative residual exceeds this. Found from --size if unset.", above=0, most=1
    )
    pruning: float = option(0.0, "ALD: drop centroids used less than this share of the most used.", least=0, most=1)


@dataclass(frozen=True)
class TyingGuards(Options):
    min_frames: int = option(200, "Tie only states that each have this many training frames.", least=1)
    max_rivals: int = option(4, "The most rivals that a state may lose.", least=1)


@dataclass(frozen=True)
class CompressOptions(Options):
    rank: int | None = option(None, "Compact models: factor the weights to this rank.", least=1)
    float16: bool = option(False, "Compact models: store 16-bit numbers.")
