"""Other libraries' filters behind one signature: (rule, ref, primary) gives the estimate."""

import ctypes
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

N_TAPS = 32
RATES = {"nlms": 0.25, "rls": 0.999}  # the step size and the forgetting factor


def lattice_dsp(rule, ref, primary):
    import lattice_dsp

    make = lattice_dsp.LatticeLadderRLS if rule == "rls" else lattice_dsp.LatticeLadderNLMS
    # With no reflection its ladder is a transversal filter.
    return make([0.0] * (N_TAPS - 1), [0.0] * N_TAPS, RATES[rule]).process_adapt(ref, primary)[0]


def padasip(rule, ref, primary):
    from padasip import filters

    make = filters.FilterRLS if rule == "rls" else filters.FilterNLMS
    lags = np.lib.stride_tricks.sliding_window_view(np.pad(ref, (N_TAPS - 1, 0)), N_TAPS)
    return make(N_TAPS, mu=RATES[rule], w="zeros").run(primary, lags)[0]


def pyroomacoustics(rule, ref, primary):
    from pyroomacoustics import adaptive

    if rule == "rls":
        adaptive_filter = adaptive.RLS(N_TAPS, RATES[rule], dtype=np.float64)
    else:
        adaptive_filter = adaptive.NLMS(N_TAPS, RATES[rule])
    lags = np.lib.stride_tricks.sliding_window_view(np.pad(ref, (N_TAPS - 1, 0)), N_TAPS)[:, ::-1]
    estimate = np.empty(ref.size)
    for t in range(ref.size):
        estimate[t] = adaptive_filter.w @ lags[t]
        adaptive_filter.update(ref[t], primary[t])
    return estimate


def liquid_dsp(rule, ref, primary):
    arrays = ref.astype(np.float32), primary.astype(np.float32), np.empty(ref.size, np.float32)
    pointers = (ctypes.c_void_p(array.ctypes.data) for array in arrays)
    getattr(_liquid(), f"run_{rule}")(N_TAPS, ctypes.c_float(RATES[rule]), ref.size, *pointers)
    return arrays[-1]


@cache
def _liquid():
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name("liquid.c"), f"{folder}/liquid.so"
        command = ["cc", "-O3", "-shared", "-fPIC", source, "-o", library, "-lliquid"]
        try:
            subprocess.run(command, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise ImportError("it needs a C compiler and libliquid-dev") from error
        return ctypes.CDLL(library)


# With the samples that each is timed on, for NLMS and for RLS.
PEERS = {
    "lattice-dsp": (lattice_dsp, 200_000, 50_000),
    "liquid-dsp": (liquid_dsp, 1_000_000, 5_000),
    "padasip": (padasip, 10_000, 5_000),
    "pyroomacoustics": (pyroomacoustics, 10_000, 5_000),
}
