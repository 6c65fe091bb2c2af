"""Decorators that compile a kernel once per installation."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from filelock import FileLock

from rerand._errors import RerandError
from rerand._sources import ImportGraph

if numba.config.DISABLE_JIT:
    raise RerandError("NUMBA_DISABLE_JIT is set, but rerand's kernels run only when they are compiled; unset it.")

Function = TypeVar("Function", bound=Callable[..., Any])

_OUR_IMPORTS = ImportGraph(lambda package: package == "rerand")
_LOCK_WAIT_SECONDS = 300
unsigned = np.uint64  # unsigned indices skip the check for negative ones


def inline(function: Function) -> Function:
    """A step of a kernel. It cannot allocate, which spares it reference counting."""
    return numba.njit(function, error_model="numpy", forceinline=True, _nrt=False, no_cpython_wrapper=True)


@cache
def _imported_code(module: str) -> str:
    """numba's cache watches only a kernel's own file, not the functions and constants that it takes from others."""
    files, _ = _OUR_IMPORTS.reach([module])
    return hashlib.sha256(b"".join(files[name].read_bytes() for name in sorted(files))).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """An entry point from Python, cached on disk where any cache folder can be written."""
    function.__qualname__ += f"_{_imported_code(function.__module__)}"
    try:
        dispatcher = numba.njit(function, error_model="numpy", cache=True)
    except RuntimeError:
        return numba.njit(function, error_model="numpy")
    compile_or_load = dispatcher.compile
    lock_file = Path(dispatcher.stats.cache_path) / f"{function.__qualname__}.lock"

    def compile_in_turn(signature: Any) -> Any:
        # Of jobs that start together, one compiles and the others wait and load its result.
        lock = FileLock(lock_file)  # made here, since a forked job cannot use its parent's
        with suppress(OSError, NotImplementedError):  # no locks on this file system, or a timeout
            lock.acquire(timeout=_LOCK_WAIT_SECONDS)
        try:
            return compile_or_load(signature)
        finally:
            lock.release()

    dispatcher.compile = compile_in_turn
    return dispatcher
