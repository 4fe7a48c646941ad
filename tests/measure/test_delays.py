import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mne_adaptive as ma

SFREQ = 20_000.0
TIMES = np.arange(256) / SFREQ
WEIGHTINGS = "ml", "eckart", "scot", "phat", "roth", "plain"
LOWPASS = signal.butter(10, 100, fs=2048, output="sos")


def thesis_pair(rng, n_times, noise=0.355):
    source = signal.sosfilt(LOWPASS, rng.standard_normal(n_times + 506))[500:]
    return np.array([source[6:], source[:-6]]) + noise * rng.standard_normal((2, n_times))


def jittered(rng, count=100, noise=0.3, delays=None):
    delays = rng.normal(0, 1.5e-4, count) if delays is None else delays
    data = np.array([ma.simulation.abr(TIMES, delay=0.002 + delay) for delay in delays])
    data = 1e-6 * (data + noise * rng.standard_normal(data.shape))
    return mne.EpochsArray(data[:, None], mne.create_info(["Cz"], SFREQ, "eeg")), delays


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize("highest", [0.02, 0.1, 0.4])
def test_fractional_delays_are_exact_without_noise(rng, weighting, highest):
    freqs, phases = rng.uniform(0, highest, 30), rng.uniform(0, 7, 30)
    for delay in (-7.3, 0.0, 0.5, 4.81):
        x, y = (
            np.cos(2 * np.pi * np.outer(np.arange(128) - d, freqs) + phases).sum(1)
            for d in (0, delay)
        )
        found = ma.estimate_delay(1e-6 * x, 3 * y + 50, 1.0, max_lag=10, weighting=weighting)
        assert found.delay == pytest.approx(delay, abs=0.05)
        assert found.coefficient > 0.99


@pytest.mark.parametrize("weighting", sorted(set(WEIGHTINGS) - {"roth"}))
def test_swapping_flips_the_sign(rng, weighting):
    x, y = thesis_pair(rng, 256)
    there, back = (
        ma.estimate_delay(*p, 1.0, max_lag=16, weighting=weighting) for p in ((x, y), (y, x))
    )
    assert there.delay == pytest.approx(-back.delay, abs=1e-6)


def test_errors_are_near_the_bound_and_covered_as_claimed(rng):
    found = [ma.estimate_delay(*thesis_pair(rng, 512), 2048, max_lag=16 / 2048) for _ in range(200)]
    errors = np.array([result.delay - 6 / 2048 for result in found])
    scores = np.abs(errors) / [result.standard_error for result in found]
    assert np.sqrt(np.mean(errors**2)) < 1.25 * ma.theory.delay_bound(7.94, (0, 100), 0.25)
    assert 0.58 < np.mean(scores < 1) < 0.78
    assert np.mean(scores < 1.96) > 0.9
    assert 2048 * ma.theory.delay_bound(7.94, (0, 100), 1 / 16) == pytest.approx(0.826, abs=0.002)


def test_whitening_needs_the_band_and_known_spectra_serve(rng):
    pairs = [thesis_pair(rng, 256) for _ in range(40)]

    def error(**options):
        return np.mean(
            [
                abs(ma.estimate_delay(*p, 2048, max_lag=16 / 2048, **options).delay * 2048 - 6)
                for p in pairs
            ]
        )

    freqs, gains = signal.sosfreqz(LOWPASS, fs=2048)
    assert error(weighting="phat", band=None) > 2 * error(weighting="phat", band=(0, 100))
    assert error(spectrum=(freqs, np.abs(gains) ** 2, 0.126)) < 0.6
    assert error(spectrum="cepstrum") < 1.2


def test_flags_and_polarity():
    x, y = (ma.simulation.abr(TIMES, delay=delay) for delay in (0.002, 0.0022))
    found = ma.estimate_delay(x, -y, SFREQ, polarity="either")
    assert (found.delay, found.coefficient) == pytest.approx((2e-4, -1), rel=1e-3)
    assert not found.at_limit
    limited = ma.estimate_delay(x, y, SFREQ, max_lag=1e-4)
    assert (limited.at_limit, limited.delay) == (True, 1e-4)
    tone = np.sin(2 * np.pi * 2000 * TIMES)
    assert ma.estimate_delay(tone, tone, SFREQ, max_lag=0.001).ambiguous
    assert not ma.estimate_delay(x, y, SFREQ, max_lag=5e-4).ambiguous


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_lag": 2}, "Give it in seconds"),
        ({"band": (900, 100)}, "band must be"),
        ({"spectrum": ([1, 2], [1, -1], 1)}, "spectrum must be"),
        ({"y": np.zeros(256)}, "y is flat"),
        ({"y": np.ones(99)}, "same times"),
        ({"sfreq": None}, "sample rate"),
    ],
)
def test_bad_input_to_estimate_delay(rng, options, message):
    with pytest.raises(ValueError, match=message):
        ma.estimate_delay(**{"x": TIMES, "y": TIMES**2, "sfreq": SFREQ} | options)


@pytest.mark.parametrize("count", [2, 3, 40])
def test_sweeps_without_noise(rng, count):
    epochs, delays = jittered(rng, count, 0.0)
    found = ma.GCC(max_lag=0.001).fit_transform(epochs)[:, 0]
    assert np.ptp(found - delays) < 0.05 / SFREQ
    given = ma.GCC(max_lag=0.001, template=ma.simulation.abr(TIMES, delay=0.002))
    assert_allclose(given.fit_transform(epochs)[:, 0], delays, atol=0.05 / SFREQ)


def test_sweep_errors_cover_the_truth_and_aligning_sharpens(rng):
    epochs, delays = jittered(rng, 400, 0.5)
    gcc = ma.GCC(max_lag=8e-4)
    found = gcc.fit_measure(epochs)
    errors = found.delay[:, 0] - delays
    assert 0.6 < np.mean(np.abs(errors - np.median(errors)) < found.standard_error[:, 0]) < 0.76
    truth = 1e-6 * ma.simulation.abr(TIMES, delay=0.002 - np.median(errors))
    plain, aligned = (np.std(e.average().data[0] - truth) for e in (epochs, gcc.align(epochs)))
    assert aligned < 0.7 * plain
    assert np.std(gcc.template_[0] - truth) < 0.7 * plain
    assert_array_equal(epochs.adaptive.latency(max_lag=8e-4).delay, found.delay)


def test_a_sweep_is_kept_out_of_its_own_template(rng):
    noise = rng.standard_normal((8, 1, 256))
    gcc = ma.GCC(max_lag=0.001, weighting="plain", band=None, max_iter=1, sfreq=SFREQ)
    assert np.std(gcc.fit_transform(noise)) > 3 * np.std(gcc.fit(noise).transform(noise))


def test_order_units_offsets_and_gaps(rng):
    data = jittered(rng, 30)[0].get_data()
    gcc, order = ma.GCC(max_lag=8e-4, sfreq=SFREQ), rng.permutation(30)
    alone = gcc.fit_transform(data)
    assert_allclose(gcc.fit_transform(1e-7 * data[order] + 1e-10), alone[order], atol=1e-8)
    both = np.concatenate([data, data], axis=1)
    both[3, 1, 9] = np.nan
    with pytest.warns(RuntimeWarning, match="get NaN"):
        found = gcc.fit_transform(both)
    assert_allclose(found[:, :1], alone)
    assert np.flatnonzero(np.isnan(found[:, 1])).tolist() == [3]


def test_sweeps_of_either_sign(rng):
    epochs, delays = jittered(rng, 60, 0.1)
    signs = np.resize([1, -1], 60)
    gcc = ma.GCC(max_lag=8e-4, polarity="either", sfreq=SFREQ)
    found = gcc.fit_measure(epochs.get_data() * signs[:, None, None])
    assert abs(np.sign(found.coefficient[:, 0]) @ signs) == 60
    assert np.std(found.delay[:, 0] - delays) < 3e-5


def test_latency_as_a_feature(rng):
    labels = np.arange(60) % 2
    epochs, _ = jittered(rng, delays=3e-4 * labels)
    model = make_pipeline(ma.GCC(max_lag=8e-4), StandardScaler(), LogisticRegression())
    assert cross_val_score(model, epochs, labels, cv=3).mean() > 0.9


def test_aligned_noise_is_not_detected(rng):
    gcc, p_values = ma.GCC(max_lag=0.001, max_iter=1, sfreq=SFREQ), []
    epochs = mne.EpochsArray(rng.standard_normal((20, 1, 64)), mne.create_info(1, SFREQ, "eeg"))
    with pytest.raises(ValueError, match="went through 'GCC'"):
        ma.detect_response(gcc.fit(epochs).align(epochs))
    for noise in rng.standard_normal((30, 20, 1, 64)):
        found = ma.detect_response(noise, sfreq=SFREQ, cleaner=gcc, n_resamples=19)
        p_values.append(
            [found.p_value, ma.detect_response(gcc.fit(noise).align(noise), sfreq=SFREQ).p_value]
        )
    honest, naive = np.mean(np.array(p_values) <= 0.05, axis=0)
    assert honest < 0.17
    assert naive > 0.5


def test_threads_do_not_change_the_latencies(rng):
    sweeps = rng.standard_normal((20, 3, 100)) + 5 * np.hanning(100) ** 8
    one, two = (ma.GCC(sfreq=100.0, n_jobs=n_jobs) for n_jobs in (None, 2))
    np.testing.assert_array_equal(one.fit_transform(sweeps), two.fit_transform(sweeps))
    np.testing.assert_array_equal(one.transform(sweeps), two.transform(sweeps))
    with pytest.raises(ValueError, match="n_jobs must be"):
        ma.GCC(sfreq=100.0, n_jobs="two").fit(sweeps)
