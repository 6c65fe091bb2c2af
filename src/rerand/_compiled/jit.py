"""Decorators that compile a kernel once per installation."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from filelock import FileLock

Function = TypeVar("Function", bound=Callable[..., Any])

# numba's cache watches only the file that defines a kernel, not the code that other files inline into it.
_INLINED = [
    Path(__file__).parents[1] / name
    for name in ("_compiled/random.py", "_compiled/simd.py", "design/rejection.py", "learners/forest_splits.py")
]
_SHARED_CODE = hashlib.sha256(b"".join(path.read_bytes() for path in _INLINED)).hexdigest()[:8]
_LOCK_WAIT_SECONDS = 300


def inline(function: Function) -> Function:
    """A step of a kernel. It cannot allocate, which spares it reference counting."""
    return numba.njit(function, error_model="numpy", forceinline=True, _nrt=False, no_cpython_wrapper=True)


def kernel(function: Function) -> Function:
    """An entry point from Python, cached on disk where any cache folder can be written."""
    function.__qualname__ += f"_{_SHARED_CODE}"
    try:
        dispatcher = numba.njit(function, error_model="numpy", cache=True)
    except RuntimeError:
        return numba.njit(function, error_model="numpy")
    compile_or_load = dispatcher.compile
    lock = FileLock(Path(dispatcher.stats.cache_path) / f"{function.__qualname__}.lock")

    def compile_in_turn(signature: Any) -> Any:
        # Of jobs that start together, one compiles and the others wait and load its result.
        with suppress(OSError, NotImplementedError):  # no locks on this file system, or a timeout
            lock.acquire(timeout=_LOCK_WAIT_SECONDS)
        try:
            return compile_or_load(signature)
        finally:
            lock.release()

    dispatcher.compile = compile_in_turn
    return dispatcher
