"""Compiled loops: the numba settings that they share, and loading numba only when one of them needs it."""

import os
import sys
import threading
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from asrkit.runtime import machine_code
from asrkit.runtime.artifacts import digest_of, file_digest
from asrkit.runtime.machine_code import MachineCode, ObjectCode
from asrkit.runtime.progress import log
from asrkit.runtime.resources import user_cache

Function = TypeVar("Function", bound=Callable)

# Stands for log(0). Real infinities are undefined in `vectorised` code.
NEVER = -1e30

# For each module with compiled code, a digest of its source and of all that it takes from other such modules.
_module_digests: dict[str, str] = {}
_loading = threading.RLock()


def jit(function: Function) -> Function:
    """Compile with strict floating point. Calling it loads numba, so recognition does without."""
    return cast(Function, Compiled(function))


def vectorised(function: Function) -> Function:
    """Compile a loop that allocates nothing and sees only finite numbers.

    Sums may be reordered, which lets LLVM use SIMD, and arrays pass between helpers without reference counting.
    """
    return cast(Function, StandAlone(function, fastmath=True))


def inlined(function: Function) -> Function:
    """As `vectorised`, for a helper in an inner loop. A call would copy every field of each tuple that it is passed."""
    return cast(Function, StandAlone(function, fastmath=True, forceinline=True))


def callback(function: Callable, signature: Any) -> Any:
    """Compile a function that other compiled code calls through a pointer."""
    _name_after_imports(function)
    return _cached(lambda **settings: _numba().cfunc(signature, **settings)(function))


class Compiled:
    """A function that numba compiles, or loads from its cache, when it is first called."""

    def __init__(self, function: Callable, **settings: bool) -> None:
        update_wrapper(self, function)
        _name_after_imports(function)
        self.function = function
        self._settings = settings

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    @cached_property
    def dispatcher(self) -> Any:
        return _cached(self._compile)

    def _compile(self, **settings: Any) -> Any:
        return _numba().njit(nogil=True, **self._settings, **settings)(self.function)


class StandAlone(Compiled):
    """One that allocates nothing. Called from Python, it runs as stored `MachineCode` if it can, and without numba."""

    def __init__(self, function: Callable, **settings: bool) -> None:
        super().__init__(function, **settings)
        self._version = _module_digests.get(function.__module__)
        self._loaded: dict[tuple[Any, ...], MachineCode | None] = {}

    def __call__(self, *arguments: Any) -> Any:
        kinds: list[Any] = []
        values: list[Any] = []
        machine_code.flatten(arguments, kinds, values)
        key = tuple(kinds)
        if key not in self._loaded:
            with _loading:
                self._loaded[key] = self._loaded.get(key) or self._load(key, arguments)
        code = self._loaded[key]
        return code(values) if code else self.dispatcher(*arguments)

    def _compile(self, **settings: Any) -> Any:
        return super()._compile(**_without_reference_counts(), **settings)

    def _load(self, kinds: tuple[Any, ...], arguments: tuple[Any, ...]) -> MachineCode | None:
        parameters = machine_code.parameter_types(kinds)
        if not parameters or not self._version or not machine_code.is_wanted():
            return None
        paths = self._paths(kinds)
        stored = ObjectCode.load(paths, self._version)
        if not stored:
            stored = self._object_code(arguments, parameters)
            if not stored.save(paths, self._version):
                _warn_of_no_cache()
        return MachineCode(stored, parameters) if stored.code else None

    def _object_code(self, arguments: tuple[Any, ...], parameters: list[str]) -> ObjectCode:
        bare = self._compile(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
        types = tuple(map(_numba().typeof, arguments))
        bare.compile(types)
        (signature,) = bare.nopython_signatures
        return ObjectCode.of(bare.inspect_llvm(types), str(signature.return_type), parameters)

    def _paths(self, kinds: tuple[Any, ...]) -> list[Path]:
        """Where the code for these kinds of argument may be kept: in the places that numba uses."""
        source = Path(self.function.__code__.co_filename)
        variant = digest_of([str(source), repr(kinds), machine_code.processor()])[:16]
        chosen = os.environ.get("NUMBA_CACHE_DIR")
        folders = [Path(chosen)] if chosen else [source.with_name("__pycache__"), user_cache() / "compiled"]
        return [folder / f"{source.stem}.{self.function.__name__}.{variant}.o" for folder in folders]


@cache
def _numba() -> Any:
    import numba.extending

    @numba.extending.typeof_impl.register(Compiled)
    def _(callee: Compiled, _context: Any) -> Any:
        return numba.typeof(callee.dispatcher)

    return numba


def _without_reference_counts() -> dict[str, bool]:
    """`_nrt` is not public. A numba that lacks it counts references, which is slower and gives the same results."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}


def _name_after_imports(function: Callable) -> None:
    """numba names a function's cache files after it, and notices changes only in the function's own source file."""
    function.__qualname__ = f"v{_imports_digest(function)}.{function.__qualname__}"


def _cached(compile_with: Callable[..., Any]) -> Any:
    try:
        return compile_with(cache=True, error_model="numpy")
    except RuntimeError:
        # No folder of the installation or of the user can be written to. A shared temporary one would not do: the
        # cache is code, so whoever can write there could run it as this user.
        compiled = compile_with(cache=False, error_model="numpy")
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
    imported: dict[str, Any] = {__name__: [_source_digest(file) for file in (__file__, machine_code.__file__)]}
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
