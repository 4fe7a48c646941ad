"""The stimulus artifact goes, and the response under its tail stays."""

from itertools import combinations_with_replacement

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline

import mne_adaptive as ma
from mne_adaptive.simulation import sep, stimulus_artifact

SFREQ, TMIN, WINDOW = 20_000.0, -0.002, (0, 0.003)
TIMES = TMIN + np.arange(500) / SFREQ
AFTER = TIMES > 0.003
RESPONSE = 0.02 * sep(TIMES, onset=0.0035)


def epochs_of(sweeps, **others):
    data = np.stack([np.atleast_2d(x) for x in (sweeps, *others.values())], axis=1)
    return mne.EpochsArray(data, mne.create_info(["cz", *others], SFREQ, "eeg"), tmin=TMIN)


def template(current=0.3, shift=0.0):
    return epochs_of(stimulus_artifact(TIMES - shift / SFREQ, current=current)).average()


def noise(count=100, seed=0, size=0.001):
    return size * np.random.default_rng(seed).standard_normal((count, TIMES.size))


def cleaned(sweeps, ref="template", **params):
    ref = template() if ref == "template" else ref
    canceller = ma.VolterraCanceller(ref, **{"adapt_window": WINDOW} | params)
    return canceller.fit_transform(epochs_of(sweeps)).get_data()[:, 0]


def distortion(sweeps, truth=RESPONSE):
    return ma.metrics.distortion_index(sweeps.mean(axis=0)[AFTER], truth[AFTER])


def assert_kept(average, truth=RESPONSE):
    assert np.ptp(average[AFTER]) == pytest.approx(np.ptp(truth), rel=0.05)
    assert abs(np.argmax(average * AFTER) - np.argmax(truth)) <= 1


@pytest.mark.parametrize("algorithm", ["rls", "lattice", ma.algorithms.RLS(0.9999)])
def test_the_kernel_of_equation_5_8_is_recovered(rng, algorithm):
    x, kernel = np.r_[np.zeros(20), rng.standard_normal(600)], np.exp(-np.arange(20) / 10)
    taps = [np.r_[np.zeros(lag), x[: x.size - lag]] for lag in range(5)]
    products = [taps[i] * taps[j] for i, j in combinations_with_replacement(range(5), 2)]
    y = kernel @ np.array(taps + products)
    canceller = ma.VolterraCanceller(
        x, adapt_window=(None, None), n_taps=5, algorithm=algorithm, sfreq=1000, tmin=-0.02
    )
    assert np.abs(canceller.fit_transform(y[None])).max() < 1e-3
    assert_allclose(canceller.kernels_[0][0], kernel, atol=1e-4)
    assert canceller.delay_[0] == 0.002  # the middle of lags 0 to 4


@pytest.mark.parametrize("algorithm", sorted(set(ma.algorithms._BY_NAME) - {"ls"}))
def test_every_update_rule_lowers_the_artifact(algorithm):
    sweeps = stimulus_artifact(TIMES) + noise()
    average = cleaned(sweeps, algorithm=algorithm, n_taps=2).mean(axis=0)
    assert np.abs(average).max() < 0.3 * sweeps.max()


def test_higher_orders_beat_a_linear_filter_on_a_nonlinear_artifact():
    linear = stimulus_artifact(TIMES, nonlinearity=0)
    weak = epochs_of(0.1 * linear).average()
    for artifact, order in ((linear + linear**2, 2), (linear + linear**2 - linear**3, 3)):
        low, high = (
            ma.metrics.gamma_indices(
                artifact,
                cleaned(artifact + noise(), weak, order=tried, n_taps=3).mean(axis=0),
                (0, 0.001),
                sfreq=SFREQ,
                tmin=TMIN,
            )
            for tried in (order - 1, order)
        )
        assert high.spike > 5 * low.spike
        assert min(high) > 100


def test_segmented_adaptation_wins_as_the_response_nears_the_artifact():
    segmented, whole = [], []
    for onset in (0.012, 0.002):
        truth = 0.1 * sep(TIMES, onset=onset)
        sweeps = stimulus_artifact(TIMES) + truth + noise()
        for results, window in ((segmented, (0, 0.0019)), (whole, (None, None))):
            average = cleaned(sweeps, adapt_window=window, n_taps=10).mean(axis=0)
            results.append(ma.metrics.distortion_index(average, truth))
    assert max(segmented) < 0.01
    assert whole[1] > 5 * whole[0]
    assert whole[1] > 10 * segmented[1]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("ref", ["template", None])
def test_a_response_of_either_sign_keeps_its_amplitude_and_latency(sign, ref):
    artifact = stimulus_artifact(TIMES)
    sweeps = cleaned(artifact + sign * RESPONSE + noise(400), ref)
    assert_kept(sign * sweeps.mean(axis=0))
    assert distortion(sweeps, sign * RESPONSE) < 0.01 * distortion(artifact[None] + RESPONSE)


def test_an_off_nerve_channel_is_averaged_so_its_noise_stays_out():
    off = stimulus_artifact(TIMES, current=0.5, nonlinearity=0) + noise(400, 1, 0.01)
    epochs = epochs_of(stimulus_artifact(TIMES) + RESPONSE + noise(400), off=off)
    result = ma.VolterraCanceller("off").fit_transform(epochs).get_data()
    assert_kept(result[:, 0].mean(axis=0))
    assert result[:, 0].std(axis=0).mean() == pytest.approx(0.001, rel=0.05)
    assert_array_equal(result[:, 1], off)


@pytest.mark.parametrize("shift", [-3.0, 0.4, 5.7])
def test_the_template_is_realigned_to_a_fraction_of_a_sample(shift):
    sweeps = stimulus_artifact(TIMES - (4 + shift) / SFREQ) + noise()
    canceller = ma.VolterraCanceller(template(shift=4), adapt_window=WINDOW, n_taps=1, order=3)
    residual = canceller.fit_transform(epochs_of(sweeps)).average().data
    assert canceller.delay_[0] * SFREQ == pytest.approx(shift, abs=0.07)
    unaligned = canceller.set_params(max_lag=0, ref=template(shift=4 + round(shift))).fit_transform(
        epochs_of(sweeps)
    )
    assert (
        np.abs(residual).max()
        < (0.5 if shift % 1 else 1.01) * np.abs(unaligned.average().data).max()
    )


@pytest.mark.parametrize("per_sweep", ["auto", True])
@pytest.mark.parametrize("change", ["current", "polarity", "jitter"])
def test_each_sweep_is_fitted_when_the_artifact_changes(rng, change, per_sweep):
    current = {"current": np.linspace(0.6, 1.4, 40), "polarity": np.resize([1, -1], 40)}
    late = rng.uniform(0, 1, (40, 1)) / SFREQ * (change == "jitter")
    artifacts = stimulus_artifact(TIMES - late, current=current.get(change, np.ones(40))[:, None])
    linear = epochs_of(stimulus_artifact(TIMES, nonlinearity=0)).average()
    sweeps = artifacts + RESPONSE + noise(40)
    assert (cleaned(sweeps, linear, per_sweep=per_sweep) - RESPONSE).std() < 0.002
    assert (cleaned(sweeps, linear, per_sweep=False) - RESPONSE).std() > 0.008


def test_steady_sweeps_all_lose_the_same_waveform():
    sweeps = stimulus_artifact(TIMES) + 0.01 * ma.simulation.muscle_noise(
        (100, 500), SFREQ, random_state=0
    )
    assert np.ptp(sweeps - cleaned(sweeps), axis=0).max() < 1e-12


@pytest.mark.parametrize("seed", range(5))
def test_a_poor_template_adds_nothing_after_the_window(seed):
    poor = stimulus_artifact(TIMES, current=0.01, decay=0.02) + noise(1, seed, 0.0003)
    sweeps = stimulus_artifact(TIMES, decay=0.0003) + RESPONSE + noise(20, seed)
    result = cleaned(sweeps, epochs_of(poor).average(), n_taps=9, adapt_window=(0, 0.002))
    assert np.sum(result.mean(axis=0)[AFTER] ** 2) < 1.2 * np.sum(sweeps.mean(axis=0)[AFTER] ** 2)


def test_an_array_template_starts_where_the_epochs_do():
    sweeps = stimulus_artifact(TIMES) + RESPONSE + noise()
    canceller = ma.VolterraCanceller(stimulus_artifact(TIMES, current=0.3), adapt_window=WINDOW)
    assert_kept(canceller.fit_transform(epochs_of(sweeps)).average().data[0])


def test_a_template_that_ends_early_warns_and_leaves_no_step():
    sweeps = stimulus_artifact(TIMES) + noise()
    with pytest.warns(RuntimeWarning, match="Give a longer one"):
        subtracted = (sweeps - cleaned(sweeps, template().crop(None, 0.006)))[0]
    assert np.abs(np.diff(subtracted[AFTER])).max() < 0.15 * abs(subtracted[TIMES < 0.005][-1])
    assert not subtracted[TIMES > 0.0061].any()


@pytest.mark.parametrize("ref", ["template", "off", None])
def test_raw_with_events_at_the_edges_and_overlapping_tails(rng, ref):
    onsets = np.cumsum(np.r_[0, rng.integers(150, 450, 200)])
    onsets[50] = onsets[49] + 30  # within the other's adapt_window
    samples = np.arange(onsets[-1] + 20)

    def train(**params):
        total, one = np.zeros(samples.size), stimulus_artifact(samples / SFREQ, **params)
        for onset in onsets:
            total[onset:] += one[: samples.size - onset]
        return total

    truth = 0.001 * rng.standard_normal(samples.size)
    data = [train() + truth, train(nonlinearity=0)]
    raw = mne.io.RawArray(data, mne.create_info(["cz", "off"], SFREQ, "eeg"), first_samp=77)
    events = np.outer(onsets + 77, [1, 0, 0])
    ref = template() if ref == "template" else ref
    raw.adaptive.remove_stim_artifact(ref, adapt_window=WINDOW, events=events, picks="cz")
    assert np.abs(raw.get_data()[0] - truth).max() < 0.01


def test_a_baseline_is_reapplied():
    epochs = epochs_of(stimulus_artifact(TIMES) + noise()).apply_baseline((0.01, None))
    result = ma.VolterraCanceller(template()).fit_transform(epochs)
    assert_allclose(result.get_data(tmin=0.01).mean(axis=2), 0, atol=1e-15)


def test_without_adapting_the_fitted_artifact_is_subtracted():
    fitted = ma.VolterraCanceller(template(), adapt=False).fit(
        epochs_of(stimulus_artifact(TIMES) + noise())
    )
    other = 1.2 * stimulus_artifact(TIMES) + noise(seed=1)
    assert_allclose(
        other - fitted.transform(epochs_of(other)).get_data()[:, 0],
        np.tile(fitted.artifacts_, (100, 1)),
        atol=1e-12,
    )


@pytest.mark.parametrize("ref", ["template", None])
@pytest.mark.parametrize("count", [1, 100])
def test_without_an_artifact_nothing_is_subtracted(ref, count):
    for seed in range(10):
        sweeps = RESPONSE + 0.01 * ma.simulation.muscle_noise(
            (count, 500), SFREQ, random_state=seed
        )
        with pytest.warns(RuntimeWarning, match="pass unchanged"):
            assert_array_equal(cleaned(sweeps, ref), sweeps)


def test_clipping_and_filtering_are_reported():
    sweeps = stimulus_artifact(TIMES) + noise()
    with pytest.warns(RuntimeWarning, match="clipped the artifact in 'cz'"):
        cleaned(np.minimum(sweeps, 0.8))
    filtered = epochs_of(sweeps).filter(None, 1500, method="iir")
    with pytest.warns(RuntimeWarning, match="filtered"):
        ma.VolterraCanceller(template()).fit(filtered.copy().crop(0, None))
    with pytest.warns(RuntimeWarning, match="before time zero.*filtered"):
        cleaned(filtered.get_data()[:, 0])


@pytest.mark.slow
def test_a_residue_is_never_reported_as_a_response():
    noisy = epochs_of(stimulus_artifact(TIMES, current=0.3) + noise(1, 99, 0.0005)).average()
    cleaner = make_pipeline(ma.VolterraCanceller(noisy, adapt_window=WINDOW, n_taps=1, max_lag=0))

    def sweeps(seed, response=0.0):
        return epochs_of(stimulus_artifact(TIMES) + response + noise(30, seed))

    with pytest.raises(ValueError, match="cleaner="):
        ma.detect_response(cleaner.fit_transform(sweeps(0)))
    with pytest.raises(ValueError, match="control="):
        ma.detect_response(sweeps(0), window=(0.003, 0.01), cleaner=cleaner)
    options = {"window": (0.003, 0.01), "cleaner": cleaner, "n_resamples": 19}
    p_values = [
        ma.detect_response(sweeps(i), control=sweeps(50 + i), **options).p_value for i in range(30)
    ]
    assert np.sum(np.array(p_values) <= 0.05) <= 4
    assert 0.35 < np.mean(p_values) < 0.7
    assert (
        ma.detect_response(sweeps(0, 0.2 * RESPONSE), control=sweeps(1), **options).p_value == 0.05
    )


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"order": 4}, "order must be 1, 2 or 3"),
        ({"order": 3, "n_taps": 20}, "1770 terms"),
        ({"adapt_window": (0, 3)}, "in seconds"),
        ({"adapt_window": (0, 0.00005)}, "under 4 samples"),
        ({"ref": template().resample(10_000)}, "one rate"),
        (
            {"ref": epochs_of(TIMES, a=TIMES, b=TIMES).drop_channels("cz")},
            "lacks the channels 'cz'",
        ),
        ({"per_sweep": "yes"}, "per_sweep"),
    ],
)
def test_bad_parameters_name_the_fix(params, message):
    with pytest.raises(ValueError, match=message):
        cleaned(stimulus_artifact(TIMES) + noise(), **params)


def test_raw_needs_events():
    raw = ma.simulation.simulate_raw(1, artifact=10).raw
    with pytest.raises(ValueError, match="events="):
        ma.VolterraCanceller("ref").fit(raw)


@pytest.mark.filterwarnings("ignore:The template ends")  # it is cut before its own response
def test_real_artifacts_fall_and_the_response_stays(real_data):
    real_data("stim-artifact")
    for recording in range(1, 14):
        epochs = ma.datasets.stim_artifact(recording, download=False).apply_baseline((0, 0.00025))
        weak, before = epochs["4"].average().crop(None, 0.0016), epochs["9"].average().data[0]
        canceller = ma.VolterraCanceller(weak, adapt_window=(0, 0.0014))
        after = canceller.fit_transform(epochs["9"]).average().data[0]
        assert np.abs(after[:28]).max() < 0.1 * np.abs(before[:28]).max()
        assert after[40:].min() == pytest.approx(before[40:].min(), rel=0.05)
