"""The numba settings that every compiled loop shares."""

import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numba
import numpy as np

from asrkit.runtime.artifacts import digest_of, file_digest
from asrkit.runtime.progress import log

Function = TypeVar("Function", bound=Callable)

# Stands for log(0). Real infinities are undefined in `vectorised` code.
NEVER = -1e30

# For each module with compiled code, a digest of its source and of all that it takes from other such modules.
_module_digests: dict[str, str] = {}


def jit(function: Function) -> Function:
    """Compile with strict floating point."""
    return _compile(partial(numba.njit, nogil=True), function)


def vectorised(function: Function) -> Function:
    """Compile a loop that allocates nothing and sees only finite numbers.

    Sums may be reordered, which lets LLVM use SIMD, and arrays pass between helpers without reference counting.
    """
    return _compile(partial(numba.njit, nogil=True, fastmath=True, **_without_reference_counts()), function)


def inlined(function: Function) -> Function:
    """As `vectorised`, for a helper in an inner loop. A call would copy every field of each tuple that it is passed."""
    return _compile(
        partial(numba.njit, nogil=True, fastmath=True, forceinline=True, **_without_reference_counts()), function
    )


def callback(function: Callable, signature: Any) -> Any:
    """Compile a function that other compiled code calls through a pointer."""
    return _compile(partial(numba.cfunc, signature), function)


def _without_reference_counts() -> dict[str, bool]:
    """`_nrt` is not public. A numba that lacks it counts references, which is slower and gives the same results."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}


def _compile(decorator: Callable, function: Callable) -> Any:
    # numba names a function's cache files after it, and notices changes only in the function's own source file.
    function.__qualname__ = f"v{_imports_digest(function)}.{function.__qualname__}"
    try:
        return decorator(cache=True, error_model="numpy")(function)
    except RuntimeError:
        # No folder of the installation or of the user can be written to. A shared temporary one would not do: the
        # cache is pickled, so whoever can write there could run code as this user.
        compiled = decorator(cache=False, error_model="numpy")(function)
        _warn_of_no_cache()
        return compiled


@cache
def _warn_of_no_cache() -> None:
    log.warning("compiled code cannot be cached, so every run starts slowly. Set NUMBA_CACHE_DIR to a folder of yours.")


@cache
def _source_digest(file: str) -> str:
    return file_digest(Path(file))


def _imports_digest(function: Callable) -> str:
    """A digest of what numba builds into `function` from other files: callees, constants and these settings."""
    imported: dict[str, Any] = {__name__: _source_digest(__file__)}
    for name, value in function.__globals__.items():
        home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
        if home in _module_digests and home != function.__module__:
            imported[home] = _module_digests[home]
        elif name.isupper() and isinstance(value, int | float | np.number):
            imported[name] = repr(value)
    source = getattr(sys.modules.get(function.__module__), "__file__", None)
    if source:
        _module_digests[function.__module__] = digest_of([_source_digest(source), imported])
    return digest_of(imported)[:8]


@vectorised
def fast_exp(x: np.float32) -> np.float32:
    """exp(x) for x clipped to [-60, 60], within 1e-5 relatively. Unlike libm's, it vectorises.

    exp(x) = 2^n exp(r), where n = round(x / ln 2) and r = x - n ln 2. exp(r) is its Taylor series up to r^6.
    """
    clipped = min(max(x, np.float32(-60)), np.float32(60))
    power = clipped * np.float32(1.4426950408889634)
    whole = np.floor(power + np.float32(0.5))
    r = (power - whole) * np.float32(0.6931471805599453)
    series = np.float32(1 / 120) + r * np.float32(1 / 720)
    series = np.float32(1 / 6) + r * (np.float32(1 / 24) + r * series)
    series = np.float32(1) + r * (np.float32(1) + r * (np.float32(0.5) + r * series))
    # 2^n is the float32 whose exponent field holds n + 127.
    bits = np.int32((np.int32(whole) + 127) << 23)
    return series * bits.view(np.float32)
