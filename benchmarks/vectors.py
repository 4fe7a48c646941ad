"""Count the arithmetic instructions of the inner kernels that work on vectors (x86 only)."""

import re
import sys

import numba
from timing import noisy_raw

import mne_adaptive as ma

KERNELS = {  # each with the kernels that it calls
    "fused": ["filter_fixed"],
    "shared_gain": ["_track"],
    "gradient": ["track_per_channel"],
    "affine_projection": ["project"],
    "lattice": ["run_lattice"],
}
ARITHMETIC = re.compile(
    r"^\s*v?(?:f\w*m(?:add|sub)\d*|mul|add|sub|div)([ps])d\b.*?%([xyz])mm", re.M
)

if __name__ == "__main__":
    if not numba.config.CACHE_DIR:  # cached code cannot be inspected
        sys.exit("Run this with NUMBA_CACHE_DIR naming an empty folder.")
    for name in "rls", "sign_error", "affine_projection", "lattice":
        ma.ANC("ref", algorithm=name, memory=1.0, verbose=False).fit_transform(noisy_raw(4, 5000))
    ma.ANC("ref", adapt=False, verbose=False).fit_transform(noisy_raw(4, 5000))
    for module, names in KERNELS.items():
        for name in names:
            kernel = getattr(sys.modules[f"mne_adaptive.dsp.filters.{module}"], name).compiled
            found = ARITHMETIC.findall(kernel.inspect_asm(kernel.signatures[0]))
            packed = [register for kind, register in found if kind == "p"]
            bits = {"x": 128, "y": 256, "z": 512}.get(max(packed, default=""), 0)
            print(f"{module}.{name}: {len(packed)} of {len(found)} on vectors of up to {bits} bits")
