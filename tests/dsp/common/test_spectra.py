"""Sinusoids, smoothing, the cepstrum and peaks, against known truths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft

from mne_adaptive.dsp.common import sinusoids, smoothing
from mne_adaptive.dsp.common.cepstrum import smooth_periodogram
from mne_adaptive.dsp.common.peaks import parabola_peak
from mne_adaptive.dsp.common.sinusoids import Spectrum, Stretch

TIMES = np.arange(400)


def test_frequencies_and_lines_are_recovered_exactly(rng):
    freqs = np.array([0.5, 1.3])
    lines = np.cos(freqs[:, None, None] * TIMES + rng.uniform(0, 6, (2, 3, 1)))
    stretch = Stretch.of(100 + lines.sum(axis=0), rng.random((3, 400)))
    assert_allclose(sinusoids.refined(stretch, freqs + 0.01, False), freqs, atol=1e-9)
    found, left = sinusoids.steady_lines(stretch, freqs)
    assert_allclose(found, lines, atol=1e-9)
    assert_allclose(left, 0, atol=1e-9)


@pytest.mark.parametrize("n_sweeps", [1, 8])
def test_white_noise_gives_its_variance_as_the_floor_and_no_line(rng, n_sweeps):
    stretch = Stretch.of(2 * rng.standard_normal((n_sweeps, 20_000)), np.ones((n_sweeps, 20_000)))
    spectrum = Spectrum(stretch, stretch.x)
    floors = [spectrum.floor(place) for place in range(1000, 19_000, 500)]
    assert np.mean(floors) == pytest.approx(4, rel=0.15)
    assert not spectrum.stands_out(spectrum.best_line(1.0, True))
    assert spectrum.best_width(1.0) == 0


def test_a_band_passes_its_centre_and_half_at_its_edge():
    times = np.arange(4000)
    for freq, gain in (1.0, 1.0), (1.02, 0.5), (1.5, 0.0):
        x = np.cos(freq * times)[None]
        kept = sinusoids.band(x, np.ones_like(x), np.array(1.0), 0.02)
        assert_allclose(kept[:, 1000:3000], gain * x[:, 1000:3000], atol=0.01)


@pytest.mark.parametrize(("freq", "gain"), [(1, 0.0), (10, 0.5), (50, 1.0), (200, 0.5), (450, 0.0)])
def test_band_limiting_halves_at_the_edges(freq, gain):
    x = np.cos(2 * np.pi * freq * (np.arange(1000) + 0.5) / 1000)
    assert_allclose(smoothing.band_limited(x, 1000.0, 10, 200), gain * x, atol=0.005)


def test_resampling_keeps_slow_waves_and_drops_those_that_would_alias():
    old, new = np.arange(1000) / 1000, np.arange(10, 90) / 100
    x = np.sin(2 * np.pi * 5 * old) + np.sin(2 * np.pi * 130 * old)
    assert_allclose(smoothing.resampled(x, 1000.0, new), np.sin(2 * np.pi * 5 * new), atol=1e-3)


def test_a_running_mean_shortens_at_the_ends(rng):
    x = rng.random(20)
    expected = [x[max(i - 3, 0) : i + 4].mean() for i in range(20)]
    assert_allclose(smoothing.running_mean(x, 3), expected)


def test_the_cepstrum_keeps_a_coefficient_just_above_the_threshold():
    n_fft, deviation = 256, np.pi / np.sqrt(6 * 256)
    power = np.exp(2 * 3 * deviation * np.cos(2 * np.pi * 5 * fft.rfftfreq(n_fft)))
    assert_allclose(smooth_periodogram(power, n_fft, 2.99), power)
    assert_allclose(smooth_periodogram(power, n_fft, 3.01), power.mean())


def test_a_parabolas_peak_is_found_exactly():
    assert parabola_peak(*-((np.arange(-1.0, 2) - 0.3) ** 2)) == pytest.approx(0.3)
