"""The one decorator that compiles kernels, and the cache that keeps them on disk."""

import hashlib
import inspect
import logging
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, serialize
from numba.extending import overload

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Full fastmath would delete the NaN checks, and parallel=True kills forked workers.
_FLAGS = {
    "nogil": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}  # their versions stand for their code
# The flags and the vector operators reach a kernel without its naming them.
_SOURCES = [Path(__file__), Path(__file__).with_name("simd.py")]
_SHARED_CODE = b"".join(path.read_bytes() for path in _SOURCES if path.is_file())


def kernel(function: _Function) -> _Function:
    """Compile ``function`` on its first call, and cache it wherever that is possible.

    Numba's dispatcher is the result's ``compiled``.
    """
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    compiled = numba.njit(**_FLAGS)(function)
    with suppress(Exception):  # no folder is writable, or Numba's cache has changed its design
        compiled._cache = _Cache(function)

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        return compiled(*args, **kwargs)

    # Other kernels call an overload, which compiles faster than a dispatcher: it needs no wrapper
    # for Python, and is not compiled anew for each constant that is passed to it.
    overload(call, jit_options=_FLAGS, strict=False)(lambda *args, **kwargs: function)
    vars(call)["compiled"] = compiled
    return cast(_Function, call)


@cache
def _announce_compiling() -> None:
    logging.getLogger("mne").info(
        "Compiling mne_adaptive's kernels, which takes some seconds. Each method needs this only "
        "once after installing."
    )


def _interpreted(function: _Function) -> _Function:
    """Run a kernel as Python, which has no vector operations and cannot divide by zero."""

    @wraps(function)
    def run(*args: Any, **kwargs: Any) -> Any:
        try:
            with np.errstate(all="ignore"):
                return function(*args, **kwargs)
        except (NotImplementedError, ArithmeticError) as error:
            raise RuntimeError(
                "This method needs compiled code, which NUMBA_DISABLE_JIT forbids. Unset that "
                "environment variable, and start Python again."
            ) from error

    return cast(_Function, run)


class _Cache(caching.FunctionCache):
    """Numba's cache, in which any failure only means compiling again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: _CheckedFiles = _CheckedFiles(self._cache_file, function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # unpickling a damaged file can raise anything
            if (found := super().load_overload(signature, context)) is not None:
                return found
        _announce_compiling()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except Exception:
            with suppress(Exception):  # a damaged index is replaced; a full disk fails again
                self.flush()
                super().save_overload(signature, result)


class _CheckedFiles:
    """A kernel's index and data files, with entries keyed by fingerprint and checksummed.

    Damaged machine code would crash the interpreter. The checksum covers the key too, since an
    interrupted write leaves the index pointing at another entry's data.
    """

    def __init__(self, files: Any, function: Callable[..., Any]) -> None:
        self._files, self._function, self.flush = files, function, files.flush

    def load(self, numba_key: Any) -> Any:
        key = fingerprint(self._function, numba_key)
        checksum, data = self._files.load(key) or (None, b"")
        return pickle.loads(data) if checksum == hashlib.sha256(key + data).digest() else None

    def save(self, numba_key: Any, entry: Any) -> None:
        key, data = fingerprint(self._function, numba_key), serialize.dumps(entry)
        self._files.save(key, (hashlib.sha256(key + data).digest(), data))


def fingerprint(function: Callable[..., Any], signature: Any = ()) -> bytes:
    """Hash all that is compiled into a kernel; Numba watches only the kernel's own file."""
    parts = _describe([numba.__version__, np.__version__, function, signature], set())
    return hashlib.sha256(_SHARED_CODE + repr(parts).encode()).digest()


def _describe(value: Any, seen: set[Any]) -> Any:
    """Spell out a value and the kernels, constants and tuples it uses, alike in every process."""
    value = inspect.unwrap(value) if inspect.isfunction(value) else value
    if inspect.isfunction(value):
        if value in seen:
            return value.__module__, value.__qualname__
        seen.add(value)
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        used = _look_up(_names(value.__code__), value.__globals__, set())
        parts = [value.__qualname__, value.__code__, value.__defaults__, cells, used]
    elif isinstance(value, CodeType):
        parts = [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    elif isinstance(value, numba.types.BaseTuple):  # an argument, whose type omits field names
        parts = [getattr(value, "instance_class", None), *value.types]
    elif isinstance(value, type):
        layout = (getattr(value, name, None) for name in ("_fields", "_field_defaults"))
        parts = [repr(value), *layout]
    elif isinstance(value, np.ndarray):
        parts = [value.dtype, value.shape, value.tobytes()]
    elif isinstance(value, tuple | list):
        parts = [getattr(value, "_fields", None), *value]
    else:
        return repr(value)
    return [_describe(part, seen) for part in parts]


def _names(code: CodeType) -> list[str]:
    """List the globals and attributes that some code, or code nested in it, reads."""
    nested = (_names(inner) for inner in code.co_consts if isinstance(inner, CodeType))
    return sorted(set(code.co_names).union(*nested))


def _look_up(names: list[str], namespace: dict[str, Any], visited: set[Any]) -> list[Any]:
    """Give the values of these names, also where they are read as ``module.name``."""
    found = []
    for value in (namespace[name] for name in names if name in namespace):
        if not inspect.ismodule(value):
            found.append(value)
        elif value not in visited and value.__name__.split(".")[0] not in _LIBRARIES:
            found += _look_up(names, vars(value), visited | {value})
    return found
