"""The one decorator that compiles kernels."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Full fastmath would delete the NaN checks, and parallel=True kills forked workers.
_FLAGS = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def kernel(function: _Function) -> _Function:
    """Compile ``function`` on its first call, and cache it wherever that is possible."""
    # Numba watches only the kernel's own file, but names the cache entry after the function.
    function.__qualname__ += f"_{_fingerprint(function)}"
    try:
        return numba.njit(cache=True, **_FLAGS)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**_FLAGS)(function)


def _fingerprint(function: Callable[..., Any]) -> str:
    """Hash this file and the files of all kernels that the function's module imports."""
    vectors = str(Path(__file__).with_name("simd.py"))  # its operations are not kernels
    files, pending = {__file__, vectors, inspect.getfile(function)}, [function]
    while pending:
        for value in list(pending.pop().__globals__.values()):
            if numba.extending.is_jitted(value) and inspect.getfile(value.py_func) not in files:
                files.add(inspect.getfile(value.py_func))
                pending.append(value.py_func)
    return hashlib.sha256(b"".join(sorted(map(_digest, files)))).hexdigest()[:8]


@cache
def _digest(file: str) -> bytes:
    path = Path(file)
    return hashlib.sha256(path.read_bytes()).digest() if path.is_file() else b""
