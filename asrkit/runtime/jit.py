"""The numba settings that compiled loops share.

numba's cache notices a change only in a function's own file. After changing a function or a constant that compiled
code in another file uses, or moving a tuple class that it is passed, delete the `__pycache__` folders.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar

import numba
import numpy as np

from asrkit.runtime.arrays import Array
from asrkit.runtime.progress import log

Function = TypeVar("Function", bound=Callable)

# Stands for log(0). Real infinities are undefined in `vectorised` code.
NEVER = -1e30


def jit(function: Function) -> Function:
    """Compile with strict floating point."""
    return _compiled(function)


def vectorised(function: Function) -> Function:
    """Compile a loop that sees only finite numbers. Sums may be reordered, which lets LLVM use SIMD."""
    return _compiled(function, fastmath=True)


def inlined(function: Function) -> Function:
    """As `vectorised`, for a helper in an inner loop. A call would copy every field of each tuple that it is passed."""
    return _compiled(function, fastmath=True, forceinline=True)


def _compiled(function: Callable, **settings: Any) -> Any:
    """numba keeps its cache beside the source, or else in the user's home folder."""
    try:
        return numba.njit(function, cache=True, nogil=True, error_model="numpy", **settings)
    except RuntimeError:
        # Neither can be written to. A shared temporary folder would not do: the cache is code, so whoever can write
        # there could run it as this user.
        _warn_of_no_cache()
        return numba.njit(function, nogil=True, error_model="numpy", **settings)


@cache
def _warn_of_no_cache() -> None:
    log.warning("compiled code cannot be cached, so every run starts slowly. Set NUMBA_CACHE_DIR to a folder of yours.")


@partial(_compiled, locals={"address": numba.types.voidptr}, forceinline=True)
def unowned(array: Array) -> Array:
    """The same memory, as a view that does not keep it alive. The caller must, and the array must be in C order.

    numba counts a reference to each array that a helper is passed, which in a beam search takes several times as long
    as the search. It has nothing to count for such a view.
    """
    assert array.flags.c_contiguous
    address = array.ctypes.data
    return numba.carray(address, array.shape, array.dtype)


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
