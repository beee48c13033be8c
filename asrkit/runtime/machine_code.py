"""Compiled loops that run without numba, which takes a second to load and so would be most of a short command.

A loop that allocates nothing needs nothing of numba at run time. Its object code is kept in a file, which later runs
load with LLVM alone and call through ctypes, in numba's calling convention:

    status = function(&result, &exception, arguments...)

Tuples are flattened, and an array is (two unused pointers, size, item size, data, shape..., strides...).
"""

import ctypes
import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asrkit.runtime.staging import write_file

_ENTRY = "asrkit_entry"
_C_LIBRARY = {"exp", "expf", "log", "logf", "log1p", "log1pf", "memcpy", "memmove", "memset"}
_POINTER = "ptr"
_C_TYPES: dict[str, Any] = {
    _POINTER: ctypes.c_void_p,
    "i8": ctypes.c_int8,
    "i32": ctypes.c_int32,
    "i64": ctypes.c_int64,
    "float": ctypes.c_float,
    "double": ctypes.c_double,
}
_SCALARS: dict[type, str] = {
    bool: "i8",
    int: "i64",
    float: "double",
    np.int32: "i32",
    np.int64: "i64",
    np.float32: "float",
    np.float64: "double",
}
_RESULTS: dict[str, Any] = {
    "none": ctypes.c_void_p,
    "int64": ctypes.c_int64,
    "float32": ctypes.c_float,
    "float64": ctypes.c_double,
}


class ArrayKind(NamedTuple):
    """All that numba's code for an array depends on."""

    dtype: np.dtype
    dimensions: int
    c_order: bool
    fortran_order: bool
    usual: bool  # Aligned and writable


def flatten(arguments: Iterable[Any], kinds: list[Any], values: list[Any]) -> None:
    """Append the arguments' `kinds`, which decide what code they need, and their `values` as that code takes them."""
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            flags = argument.flags
            kinds.append((argument.dtype, argument.ndim, flags.c_contiguous, flags.fnc, flags.behaved))
            values += (None, None, argument.size, argument.itemsize, argument.ctypes.data)
            values += argument.shape + argument.strides
        elif isinstance(argument, tuple):
            kinds.append(f"{type(argument).__name__}{getattr(argument, '_fields', len(argument))}")
            flatten(argument, kinds, values)
        else:
            kinds.append(type(argument))
            values.append(argument)


def parameter_types(kinds: Iterable[Any]) -> list[str] | None:
    """The LLVM type of each parameter, or None if an argument is not an array, a number or a tuple of those."""
    types = [_POINTER, _POINTER]
    for kind in kinds:
        if isinstance(kind, tuple):
            types += [_POINTER, _POINTER, "i64", "i64", _POINTER] + ["i64"] * 2 * ArrayKind(*kind).dimensions
        elif kind in _SCALARS:
            types.append(_SCALARS[kind])
        elif not isinstance(kind, str):
            return None
    return types


class ObjectCode(NamedTuple):
    """One function for this processor, and numba's name for its result's type. If it needs numba, both are empty."""

    result: str = ""
    code: bytes = b""

    @classmethod
    def of(cls, module_text: str, result: str, parameters: list[str]) -> "ObjectCode":
        """From the LLVM module that numba made for the function."""
        module = _llvm().parse_assembly(module_text)
        defined = [one for one in module.functions if not one.is_declaration and one.linkage.name == "external"]
        needed = {one.name for one in [*module.functions, *module.global_variables] if one.is_declaration}
        foreign = {name for name in needed - _C_LIBRARY if not name.startswith("llvm.")}
        if result not in _RESULTS or foreign or len(defined) != 1:
            return cls()
        (function,) = defined
        if [_POINTER if one.type.is_pointer else str(one.type) for one in function.arguments] != parameters:
            return cls()  # The calling convention has changed.
        function.name = _ENTRY
        return cls(result, _target_machine().emit_object(module))

    def save(self, paths: Iterable[Path], version: str) -> bool:
        """To the first of `paths` that can be written, if there is one."""
        content = self.result.encode() + b"\n" + self.code
        for path in paths:
            with suppress(OSError):
                write_file(path, _seal(content, version) + content)
                return True
        return False

    @classmethod
    def load(cls, paths: Iterable[Path], version: str) -> "ObjectCode | None":
        """From the first of `paths` that is whole, and was saved with this `version` for this processor."""
        for path in paths:
            with suppress(OSError):
                seal, _, content = path.read_bytes().partition(b"\n")
                if seal + b"\n" == _seal(content, version):
                    result, _, code = content.partition(b"\n")
                    return cls(result.decode(), code)
        return None


def _seal(content: bytes, version: str) -> bytes:
    digest = hashlib.sha256(f"{version} {processor()}".encode() + content)
    return digest.hexdigest().encode() + b"\n"


class MachineCode:
    """Object code, loaded and ready to call. Calls release the GIL."""

    def __init__(self, stored: ObjectCode, parameters: list[str]) -> None:
        llvm = _llvm()
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(stored.code))
        self._engine.finalize_object()
        prototype = ctypes.CFUNCTYPE(ctypes.c_int32, *(_C_TYPES[name] for name in parameters))
        self._function = prototype(self._engine.get_function_address(_ENTRY))
        self._result = _RESULTS[stored.result]

    def __call__(self, values: list[Any]) -> Any:
        result = self._result()
        exception = ctypes.c_void_p()
        if self._function(ctypes.byref(result), ctypes.byref(exception), *values) > 0:
            raise RuntimeError("compiled code raised an exception. Set NUMBA_BOUNDSCHECK=1 to see it.")
        return result.value


def is_wanted() -> bool:
    """Whoever has told numba how to compile, or to help with debugging, gets numba."""
    return not any(name.startswith(("NUMBA_DISABLE_JIT", "NUMBA_BOUNDSCHECK", "NUMBA_CPU_")) for name in os.environ)


@cache
def processor() -> tuple[str, str, str]:
    """This machine's target, processor and features, as LLVM names them."""
    llvm = _llvm()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # Some systems do not tell.
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _target_machine() -> Any:
    triple, name, features = processor()
    return _llvm().Target.from_triple(triple).create_target_machine(name, features, opt=3, jit=True)


@cache
def _llvm() -> Any:
    import llvmlite.binding as llvm

    with suppress(RuntimeError):  # Needed before llvmlite 0.45, and refused since.
        llvm.initialize()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm
