"""A parameter that is given and cannot act draws a warning, and truly changes nothing."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

import mne_adaptive as ma
from mne_adaptive import simulation

TONES = simulation.tones(2000, [0.1, 0.2], snr=10, random_state=0)[None]
BEATS = simulation.simulate_raw(12, ecg=30, response=None, sfreq=500, random_state=0).raw
PITCH = ma.HarmonicEnhancer(100, sfreq=1000)


@pytest.mark.parametrize(
    ("estimator", "data", "params"),
    [
        (ma.CANF(2, sfreq=1000), TONES, {"structure": "direct", "recursion": "2p"}),
        (ma.CANF(2, sfreq=1000), TONES, {"debias": 0.9, "step_size": 0.1}),
        (PITCH, TONES, {"n_taps": 9}),
        (clone(PITCH).set_params(gate="autocorrelation"), TONES, {"alpha": 0.01}),
        (ma.EMDDenoiser(sfreq=1000, stages="subtraction"), TONES, {"adaptation": 2.0}),
        (ma.ECGGate(picks="primary"), BEATS, {"threshold": 1e-5}),
        (ma.ECGGate(method="volterra", picks="primary"), BEATS, {"beat_window": (-0.01, 0.01)}),
        (ma.ATS(adapt=False, picks="primary"), BEATS, {"n_taps": 3, "memory": 5.0}),
    ],
)
def test_an_idle_parameter_warns(estimator, data, params):
    expected = clone(estimator).fit_transform(data)
    with pytest.warns(RuntimeWarning, match=f"{', '.join(params)} cannot act"):
        found = clone(estimator).set_params(**params).fit_transform(data)
    assert_array_equal(
        *(x if isinstance(x, np.ndarray) else x.get_data() for x in (found, expected))
    )


@pytest.mark.parametrize(
    "params", [{"freqs": [100, 200]}, {"memory": 1.0}, {"refine": False}, {"zero_phase": False}]
)
def test_running_notches_draw_no_warning(params):
    assert np.ptp(ma.CANF(2, step_size=0.5, sfreq=1000, **params).fit(TONES).track_[0, 0]) > 0
