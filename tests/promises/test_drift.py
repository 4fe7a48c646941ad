"""Drift that differs between the channels neither steers a fit nor is passed between them."""

import numpy as np
import pytest
from scenes import PRIMARIES, REF, Scene, decibels
from scipy import signal

N_TIMES = 30_000
INNER = np.s_[..., 2000:-2000]


def drifts(kind, n_channels=4):
    """Each is tens of times the scenes' noise."""
    rng, times = np.random.default_rng(1), np.arange(N_TIMES) / 1000
    if kind == "settling":
        sizes, constants = rng.uniform([[[-2e-3]], [[10]]], [[[2e-3]], [[60]]], (2, n_channels, 1))
        return sizes * np.exp(-times / constants)
    sos = signal.butter(4, 0.1, fs=1000, output="sos")
    waves = signal.sosfilt(sos, rng.standard_normal((n_channels, N_TIMES)))
    return 2e-4 * waves / waves.std()


def fast(x):
    return signal.sosfiltfilt(signal.butter(4, 2, "high", fs=1000, output="sos"), x)[INNER]


def as_input(data, kind):
    if kind == "raw":
        return Scene(data, None).raw()
    return Scene(np.stack(np.split(data, N_TIMES // 200, axis=1)), None).epochs()


# Settling gives all epochs one slope, which a method that fits the average takes for a response.
@pytest.mark.parametrize(
    ("drift", "kind"), [("settling", "raw"), ("sweat", "raw"), ("sweat", "epochs")]
)
def test_drift_is_neither_learnt_from_nor_passed_on(referenced, drift, kind):
    scene, added = referenced.scene(N_TIMES), drifts(drift)
    drifting = scene.data.copy()
    drifting[: REF + 1] += added
    out = referenced.make().fit_transform(as_input(drifting, kind)).get_data()
    out = out if kind == "raw" else np.hstack(out)
    noise = scene.data[PRIMARIES] - scene.truth
    error = out[PRIMARIES] - added[PRIMARIES] - scene.truth
    if kind == "raw":
        assert decibels(fast(noise), fast(error)) > min(referenced.floor, 25) - 5
    # The slowest of the noise cannot be told from drift, and may stay; in epochs of 0.2 s that
    # is their mean and slope.
    assert decibels(noise[INNER], error[INNER]) > (15 if kind == "raw" else 6)
