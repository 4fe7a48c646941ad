"""The kernels that shift spectra and find peaks, against plain NumPy."""

import numpy as np
import pytest
from naive import delay as naive
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from mne_adaptive.dsp.delay import correlation

N_FFT = 128


def cross_spectra(rng, n_rows, n_bins):
    return rng.standard_normal((n_rows, n_bins, 2)) @ [1, 1j] * (np.arange(n_bins) > 0)


def test_advancing_is_the_shift_theorem(rng):
    spectra, lags = cross_spectra(rng, 4, 65), np.array([-7.3, 0.0, 0.5, 12.0])
    found = correlation.advanced(spectra, lags, N_FFT)
    assert_allclose(found, naive.advanced(spectra, lags, N_FFT), atol=1e-12)


def test_shifting_by_whole_samples_mirrors_the_ends():
    found = correlation.shifted(np.tile(np.arange(6.0), (2, 1)), np.array([2.0, -1.0]))
    assert_allclose(found, [[2, 3, 4, 5, 5, 4], [0, 0, 1, 2, 3, 4]], atol=1e-12)


@pytest.mark.parametrize("size", [31, 64])
def test_whole_lags_equal_scipys_correlation(rng, size):
    x, y = rng.standard_normal((2, size))
    n_fft = correlation.padded_length(size, 15.5)
    cross = np.fft.rfft(y, n_fft) * np.fft.rfft(x, n_fft).conj()
    expected = signal.correlate(y, x)[np.abs(signal.correlation_lags(size, size)) <= 15]
    assert_allclose(correlation.on_whole_lags(cross, n_fft, 15.5), expected, atol=1e-12)


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_newtons_method_finds_the_highest_value_within_a_sample(rng, sign):
    """Some starts are on a peak, some on a concave or a convex slope, and two at the limit."""
    cross = sign * naive.advanced(rng.uniform(0.5, 1, (1, 8)), [-1.3], N_FFT)[0]
    for start in np.arange(-8.0, 9.0):
        lag, height = correlation.refine_peak(cross, N_FFT, start, sign, 8.4)
        expected = naive.highest(sign * cross, N_FFT, max(start - 1, -8.4), min(start + 1, 8.4))
        assert lag == pytest.approx(expected[0], abs=1e-3)
        assert height == pytest.approx(expected[1], abs=1e-5)


@pytest.mark.parametrize("polarity", [1, -1, 0])
@pytest.mark.parametrize("max_lag", [2.0, 9.0])
def test_peaks_equal_those_on_a_fine_grid(rng, polarity, max_lag):
    cross = cross_spectra(rng, 40, 16)
    found = correlation.find_peaks(cross, N_FFT, max_lag, polarity)
    lags, signs, rivals = np.transpose([naive.peak(row, N_FFT, max_lag, polarity) for row in cross])
    assert_allclose(found.lags, lags, atol=max_lag / 2000)
    assert_array_equal(found.signs, signs)
    assert_array_equal(found.at_limit, np.abs(lags) == max_lag)
    assert_array_equal(found.has_rival, rivals)
    assert 0 < found.has_rival.mean() < 1
    assert 0 < found.at_limit.mean() < 1


def test_a_peak_between_samples_beats_one_that_looks_higher():
    cross = np.array([1.0, 1.1]) @ naive.advanced(np.ones((2, 56)), [10.0, -7.5], N_FFT)
    cross[0] = 0
    assert correlation.on_whole_lags(cross, N_FFT, 12).argmax() - 12 == -10
    found = correlation.find_peaks(cross[None], N_FFT, 12.0, 1)
    assert found.lags[0] == pytest.approx(naive.peak(cross, N_FFT, 12.0, 1)[0], abs=0.006)
    assert found.lags[0] == pytest.approx(7.5, abs=0.1)


def test_sums_of_moved_rows_equal_the_rows_moved_one_by_one(rng):
    lags, factors = rng.uniform(-30, 30, 9), rng.standard_normal(9)
    rows, spectra = rng.standard_normal((9, 25)), cross_spectra(rng, 9, 65)
    expected = factors @ correlation.shifted(rows, lags)
    assert_allclose(correlation.shifted_sum(rows, lags, factors), expected, atol=1e-7)
    expected = factors @ naive.advanced(spectra, lags, N_FFT)
    assert_allclose(correlation.advanced_sum(spectra, lags, N_FFT, factors), expected, atol=1e-12)


@pytest.mark.parametrize("n_bins", [1, 20, 65])
def test_whole_lags_of_many_rows_equal_the_inverse_transform(rng, n_bins):
    cross = cross_spectra(rng, 40, n_bins) + 1
    expected = np.fft.irfft(cross, N_FFT)[:, np.arange(-9, 10)]
    assert_allclose(correlation.on_whole_lags(cross, N_FFT, 9.5), expected, atol=1e-12)
