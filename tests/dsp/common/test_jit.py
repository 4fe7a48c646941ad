"""How kernels are compiled: the cache never stops a fit, and never serves stale code."""

import errno
import importlib
import os
import subprocess
import sys
from pathlib import Path

import mne
import numba
import numpy as np
import pytest
from numba.core import caching

from mne_adaptive._base.reporting import silenced
from mne_adaptive.dsp.common import jit

# A small package. Its kernel `run` takes something from another file in every way there is.
SOURCES = {
    "constants": """
from typing import NamedTuple
import numpy as np
GAIN = 2.0
DEEP = 3.0
DOTTED = 5.0
NESTED = 7.0
UNUSED = 11.0
PAIR = (13.0, 17.0)
TABLE = np.full(2000, 19.0)
class Built(NamedTuple):
    left: float
    right: float
class Given(NamedTuple):
    first: float
    second: float
""",
    "helpers": """
from mne_adaptive.dsp.common.jit import kernel
from .constants import DEEP
@kernel
def helper(x, extra=23.0):
    return x + DEEP + extra + 29.0
""",
    "main": """
from mne_adaptive.dsp.common.jit import kernel
from . import constants
from .constants import GAIN, NESTED, PAIR, TABLE, Built
from .helpers import helper
@kernel
def run(given):
    total = helper(given.first) * GAIN + constants.DOTTED + PAIR[1] + TABLE[1000]
    return total + Built(31.0, 37.0).left + [NESTED * i for i in range(2)][1]
@kernel
def double(x):
    return x * GAIN
""",
}


class Package:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, text in (SOURCES | {"__init__": ""}).items():
            (folder / f"{name}.py").write_text(text)

    def forget(self):
        for name in [name for name in sys.modules if name.split(".")[0] == self.folder.name]:
            del sys.modules[name]

    def load(self):
        """Import it as a new process would."""
        self.forget()
        importlib.invalidate_caches()
        return importlib.import_module(f"{self.folder.name}.main")

    def edit(self, name, old, new):
        path = self.folder / f"{name}.py"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def cached(self, suffix):
        files = list(self.folder.parent.rglob(f"main.double*{suffix}"))
        assert files
        return files

    def double(self, x=1.5):
        """Give the result, and whether its code came from the cache."""
        double = self.load().double
        return double(x), bool(double.compiled.stats.cache_hits)


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    package = Package(tmp_path / "some_kernels")
    yield package
    package.forget()


def python(script, **variables):
    result = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", script],
        capture_output=True,
        text=True,
        env=os.environ | variables,
        cwd=Path(jit.__file__).parents[3],
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def fill_the_disk(monkeypatch, suffix):
    write = caching.IndexDataCacheFile._open_for_write

    def refuse(self, path):
        if path.endswith(suffix):
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(self, path)

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", refuse)


def flip_the_middle(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


def test_one_line_says_that_compiling_happens_once(package):
    def log_of_a_new_process():
        jit._announce_compiling.cache_clear()
        with mne.utils.catch_logging("info") as log:
            package.double(1.5), package.double(2)
            return log.getvalue()

    assert log_of_a_new_process().count("only once") == 1
    assert not log_of_a_new_process()


def test_each_signature_is_compiled_once(package):
    results = [package.double(x) for x in (1.5, 2, 1.5, 2)]
    assert results == [(3.0, False), (4.0, False), (3.0, True), (4.0, True)]


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-20], lambda data: bytes(len(data)), flip_the_middle],
    ids=["empty", "cut", "zeroed", "one_bit"],
)
def test_a_damaged_file_is_replaced(package, suffix, damage):
    package.double()
    for path in package.cached(suffix):
        path.write_bytes(damage(path.read_bytes()))
    assert [package.double(), package.double()] == [(3.0, False), (3.0, True)]


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
def test_a_full_disk_only_means_compiling_again(package, monkeypatch, suffix):
    fill_the_disk(monkeypatch, suffix)
    assert [package.double(), package.double()] == [(3.0, False), (3.0, False)]


def test_an_index_that_points_at_other_code_is_not_believed(package):
    package.double(1.5), package.double(2)
    one, other = package.cached(".nbc")
    one_data, other_data = one.read_bytes(), other.read_bytes()
    one.write_bytes(other_data), other.write_bytes(one_data)
    assert [package.double(1.5), package.double(2)] == [(3.0, False), (4.0, False)]


def test_an_upgrade_on_a_full_disk_runs_the_new_code(package, monkeypatch):
    package.double()
    package.edit("main", "x * GAIN", "x + GAIN + 1")
    fill_the_disk(monkeypatch, ".nbc")
    assert [package.double(), package.double()] == [(4.5, False), (4.5, False)]


def test_kernels_keep_nan_checks_and_need_no_writable_folder(monkeypatch):
    def refuse(self):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    is_nan = jit.kernel(lambda x: np.isnan(x + 1.0))
    assert is_nan(np.nan)
    assert is_nan.compiled.stats.cache_path is None


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("constants", "GAIN = 2.0", "GAIN = 4.0"),
        ("constants", "DEEP = 3.0", "DEEP = 4.0"),
        ("constants", "DOTTED = 5.0", "DOTTED = 4.0"),
        ("constants", "NESTED = 7.0", "NESTED = 4.0"),
        ("constants", "17.0", "4.0"),
        ("constants", "19.0)", "19.0); TABLE[1000] = 4.0"),
        ("constants", "left: float\n    right", "right: float\n    left"),
        ("constants", "first: float\n    second", "second: float\n    first"),
        ("helpers", "23.0", "4.0"),
        ("helpers", "29.0", "4.0"),
    ],
)
def test_a_change_in_another_file_changes_the_fingerprint(package, file, old, new):
    def fingerprint():
        main = package.load()
        return jit.fingerprint(main.run, (numba.typeof(main.constants.Given(1.0, 2.0)),))

    before = fingerprint()
    assert fingerprint() == before
    package.edit(file, old, new)
    assert fingerprint() != before


def test_an_upgraded_constant_is_compiled_in_and_an_unused_one_costs_nothing(package):
    package.double()
    package.edit("constants", "UNUSED = 11.0", "UNUSED = 4.0")
    package.edit("helpers", "29.0", "4.0")
    assert package.double() == (3.0, True)
    package.edit("constants", "GAIN = 2.0", "GAIN = 4.0")
    assert package.double() == (6.0, False)


def test_an_argument_whose_fields_change_places_is_read_afresh(package):
    package.edit("main", "x * GAIN", "x.first")
    main = package.load()
    assert main.double(main.constants.Given(first=1.0, second=2.0)) == 1.0
    package.edit("constants", "first: float\n    second", "second: float\n    first")
    main = package.load()
    assert main.double(main.constants.Given(first=1.0, second=2.0)) == 1.0


def test_importing_compiles_nothing_and_fingerprints_are_alike_in_every_process():
    script = """
import gc, sys, numba
from mne import Epochs, Evoked  # which load pyplot in MNE 1.9
loaded = set(sys.modules)
from mne_adaptive import *
from mne_adaptive.dsp.common.jit import fingerprint
kernels = [x for x in gc.get_objects() if isinstance(x, numba.core.registry.CPUDispatcher)]
ours = [k for k in kernels if k.py_func.__module__.startswith("mne_adaptive")]
assert ours and not any(k.signatures for k in ours)
assert not {"matplotlib.pyplot", "pooch"} & (set(sys.modules) - loaded)
for kernel in ours:
    print(kernel.__module__, kernel.__name__, fingerprint(kernel.py_func).hex())
"""
    there = python(script, PYTHONHASHSEED="1").splitlines()
    assert len(there) > 50
    for module, name, fingerprint in map(str.split, there):
        assert jit.fingerprint(getattr(importlib.import_module(module), name)).hex() == fingerprint


def test_without_the_compiler_a_kernel_runs_as_python_or_names_the_variable():
    script = """
import numpy as np
import mne_adaptive as ma
from mne_adaptive.dsp.common.simd import padded
print(padded(9))
data = np.random.default_rng(0).standard_normal((2, 500))
data[0] += 10 * data[1]
try:
    ma.ANC(1, memory=1.0, sfreq=100.0, verbose=False).fit_transform(data)
except RuntimeError as error:
    print(error)
"""
    size, message = python(script, NUMBA_DISABLE_JIT="1").splitlines()
    assert size == "16"
    assert "NUMBA_DISABLE_JIT" in message


def test_compiling_is_announced_once_and_in_silenced_trials_too(package):
    jit._announce_compiling.cache_clear()
    with mne.utils.catch_logging(verbose="info") as log, silenced():
        double = package.load().double
        assert double(1.0) == double(1)  # two types, each compiled
    assert log.getvalue().count("only once") == 1
