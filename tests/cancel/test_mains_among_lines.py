"""The mains among other lines and past the Nyquist frequency, and stimulators in its place."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import decibels
from scipy import signal

import mne_adaptive as ma

SECONDS = 40
TIMES = np.arange(SECONDS * 1000) / 1000


def supply(freq, sizes, times=TIMES, wander=1.0):
    """Harmonics of these sizes, by order, whose phase wanders by so many radians."""
    phase = 2 * np.pi * (freq + 0.01) * times + wander * np.sin(times / 4)
    return sum(size * np.cos(order * phase + order**2) for order, size in sizes.items())


def tones(sizes):
    return sum(size * np.sin(2 * np.pi * freq * TIMES + freq) for freq, size in sizes.items())


def rhythm(rng, n_times, sfreq):
    band = signal.butter(2, [9, 11], "band", fs=sfreq, output="sos")
    alpha = signal.sosfilt(band, rng.standard_normal(n_times))
    return 2 * alpha / alpha.std()


def clean(x, freq=None, sfreq=1000, **params):
    canceller = ma.MainsCanceller(freq, sfreq=sfreq, **params)
    return canceller.fit_transform(x[None])[0], canceller.harmonics_[0].tolist()


@pytest.fixture
def noise(rng):
    return rng.standard_normal(TIMES.size)


@pytest.mark.parametrize("wander", [0, 1])
@pytest.mark.parametrize(("freq", "sfreq"), [(50, 128), (50, 256), (60, 500), (60, 1000)])
def test_folded_harmonics_go(rng, freq, sfreq, wander):
    times, sizes = np.arange(SECONDS * sfreq) / sfreq, {1: 20, 3: 6, 7: 3, 11: 2}
    truth = rng.standard_normal(times.size)
    cleaned, orders = clean(truth + supply(freq, sizes, times, wander), freq, sfreq)
    assert orders == list(sizes)
    assert np.var(cleaned - truth) < 3 / (sfreq / 2)  # the noise in 3 Hz, for four lines together


def test_a_rhythm_where_a_harmonic_would_fold_stays(rng):
    times = np.arange(SECONDS * 250) / 250  # the fourth harmonic would lie at 10 Hz
    truth = rng.standard_normal(times.size) + rhythm(rng, times.size, 250)
    assert clean(truth + supply(60, {1: 20, 2: 2, 3: 4}, times), sfreq=250)[1] == [1, 2, 3]


def test_protect_covers_a_folded_harmonic(noise):
    assert clean(noise + supply(60, {1: 10, 5: 2, 9: 2}), protect=460)[1] == [1, 5]


@pytest.mark.parametrize("wander", [0, 1])
@pytest.mark.parametrize("others", [{107: 1, 133.3: 2}, {110: 1, 130: 1}, {117.3: 1, 124: 2}])
def test_a_harmonic_goes_and_the_lines_around_it_stay(noise, others, wander):
    truth = noise + tones(others)
    cleaned, orders = clean(truth + supply(60, {1: 10, 2: 1, 3: 2}, wander=wander))
    assert orders == [1, 2, 3]
    assert decibels(noise, cleaned - truth) > 18


def test_the_comb_of_a_repeated_response_stays(noise):
    comb = tones(dict.fromkeys(range(10, 300, 10), 2))
    with pytest.warns(RuntimeWarning) as caught:
        cleaned = clean(noise + comb, 50)[0]
    assert "Pass events=" in str(caught[0].message)
    assert np.vdot(cleaned, comb) / np.vdot(comb, comb) > 0.98


@pytest.mark.parametrize(
    ("freq", "others"),
    [(60, {150: 50, 300: 30}), (50, {150.2: 50}), (50, {100: 0.5}), (60, {40: 1, 80: 1, 120: 1})],
)
def test_a_steady_line_on_a_harmonic_stays_while_the_mains_goes(noise, freq, others):
    truth = noise + tones(others)
    cleaned, _ = clean(truth + supply(freq, {1: 3, 2: 0.5, 3: 1, 7: 0.5}))
    assert decibels(noise, cleaned - truth) > 18


@pytest.mark.parametrize("shape", [(1, -1), (-1, 1, 625)])
def test_a_stimulator_alone_is_not_the_mains(noise, shape):
    data = np.reshape(noise + tones({100.3: 5, 200.6: 3}), shape)
    with pytest.warns(RuntimeWarning, match="give freq=100.3"):
        assert_array_equal(ma.MainsCanceller(sfreq=1000).fit_transform(data), data)


@pytest.mark.parametrize("sizes", [{3: 3}, {3: 3, 5: 1}])
def test_mains_whose_fundamental_was_filtered_out_still_goes(noise, sizes):
    assert clean(noise + supply(50, sizes))[1] == list(sizes)


def test_a_stimulators_pulses_are_not_taken_for_outliers(noise):
    times = np.arange(noise.size) / 4096
    pulses = sum(20 * np.cos(2 * np.pi * 130.2 * order * times) for order in range(1, 16))
    assert decibels(noise, clean(noise + pulses, 130, 4096)[0] - noise) > 20


def test_alternating_current_goes_and_the_rhythm_under_it_stays(rng, noise):
    alpha = rhythm(rng, noise.size, 1000)
    cleaned, _ = clean(noise + alpha + tones({10: 1000, 20: 10, 30: 20}), 10)
    assert decibels(alpha, cleaned - noise - alpha) > 10


def test_real_deep_brain_stimulation_goes_and_the_beta_band_stays(real_data):
    real_data("dbs")
    raw = ma.datasets.dbs(download=False)
    (freqs, before), (_, after) = (
        signal.welch(inst.get_data(), 1000, nperseg=4000)
        for inst in (raw, ma.MainsCanceller(130).fit_transform(raw))
    )
    lines, beta = np.abs(freqs[:, None] - 129.16 * np.arange(1, 4)).min(1) < 1, abs(freqs - 21) < 9
    assert np.all(after[:, lines].sum(1) < 1e-6 * before[:, lines].sum(1))
    assert_allclose(after[:, beta], before[:, beta], rtol=0.01)
