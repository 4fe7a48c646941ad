"""Clean a replayed stream. Print the dB removed, and the kernels that were loaded meanwhile."""

import gc
import os
import time

import numba
import numpy as np
from scenes import hum, reference_noise

import mne_adaptive as ma

assert "LSLAPICFG" in os.environ, "Without its settings, LSL would broadcast."

from mne_lsl.player import PlayerLSL  # noqa: E402
from mne_lsl.stream import StreamLSL  # noqa: E402


def count_compiled():
    kernels = (item for item in gc.get_objects() if type(item) is numba.core.registry.CPUDispatcher)
    return sum(len(kernel.signatures) for kernel in kernels if "mne_adaptive" in kernel.__module__)


scene = reference_noise(20_000)
scene.data[:3] += 0.03 * hum(20_000, seed=1).data[:3]
raw, name = scene.raw(), f"test-{os.getpid()}"
anc = ma.ANC("ref", causal=True, memory=5.0).fit(raw)
callback = ma.LSLCallback([anc, ma.MainsCanceller(causal=True).fit(anc.transform(raw))])
n_compiled = count_compiled()
with PlayerLSL(raw, chunk_size=10, name=name):
    stream = StreamLSL(bufsize=1, name=name).connect(timeout=30).add_callback(callback)
    deadline, n_seen = time.monotonic() + 60, 0
    while n_seen < 2500 and time.monotonic() < deadline:
        time.sleep(0.1)
        n_seen += stream.n_new_samples
        cleaned = stream.get_data(picks=["a"])[0]
    stream.disconnect()
print(10 * np.log10(scene.data[0].var() / cleaned.var()), count_compiled() - n_compiled)
