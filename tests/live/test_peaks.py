"""The first peak and the peak-to-peak amplitude, and their standard errors."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_adaptive as ma

TIMES = np.arange(-100, 100) / 2000
WAVE = np.exp(-0.5 * ((TIMES - 0.03) / 0.002) ** 2)
WAVE -= 0.6 * np.exp(-0.5 * ((TIMES - 0.0202) / 0.002) ** 2)


def epochs(rng):
    data = mne.filter.filter_data(rng.standard_normal((50, 1, 200)), 2000, None, 200)
    return mne.EpochsArray(WAVE + 0.4 * data, mne.create_info(1, 2000, "eeg"), tmin=TIMES[0])


def test_the_first_peak_is_not_the_largest():
    evoked = mne.EvokedArray(5 + WAVE[None], mne.create_info(1, 2000, "eeg"), TIMES[0])
    found = ma.measure_peaks(evoked)
    assert_allclose([found.latency, found.sign], [[0.0202], [-1]], atol=1e-5)
    assert_allclose(found.peak_to_peak, 1.6, rtol=0.01)
    assert_allclose(ma.measure_peaks(evoked, mode="pos").latency, evoked.get_peak()[1], atol=1e-5)
    assert "20.2" in repr(found)
    assert found.plot().axes
    assert len(found.to_data_frame()) == 1
    assert np.isnan(ma.measure_peaks(evoked.crop(0)).latency_error).all()


@pytest.mark.parametrize("averaged", [False, True])
def test_the_errors_are_the_spread_between_recordings(rng, averaged):
    runs = (epochs(rng) for _ in range(40))
    found = [ma.measure_peaks(one.average() if averaged else one) for one in runs]
    for name in ("latency", "peak_to_peak"):
        error = np.median([getattr(one, f"{name}_error") for one in found])
        assert_allclose(error, np.std([getattr(one, name) for one in found]), rtol=0.35)


def test_flat_and_missing_channels():
    data = np.tile([WAVE, 0 * WAVE, np.nan * WAVE], (4, 1, 1))
    with pytest.warns(RuntimeWarning, match="left out in 2"):
        found = ma.measure_peaks(data, sfreq=2000, tmin=TIMES[0])
    assert list(found.sign) == [-1, 0, 0]
    assert np.isnan(found.latency[1:]).all()
