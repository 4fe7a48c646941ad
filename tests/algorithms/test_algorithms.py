"""The update rules by name and as objects: on plain arrays, in ANC, and under strain."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import REF, decibels, reference_noise
from scipy import signal
from sklearn.model_selection import GridSearchCV

import mne_adaptive as ma
from mne_adaptive import algorithms as rule

NAMES = list(rule._BY_NAME)
PATH = np.array([1.0, -0.5, 0.25, 0.1])


def system(rng, n_times=4000, noise=0.01):
    ref = rng.standard_normal(n_times)
    return ref, signal.lfilter(PATH, 1, ref) + noise * rng.standard_normal(n_times)


@pytest.mark.parametrize("name", NAMES)
def test_each_rule_finds_a_known_filter_in_any_units(rng, name):
    (ref, primary), algorithm = system(rng), rule._resolve(name)
    run = algorithm.run(ref, primary, 4)
    assert_allclose(run.filters, PATH, atol=0.1 if "sign_" in name else 0.005)
    assert_allclose(run.error + run.estimate, primary)
    assert run.history is None
    scaled = algorithm.run(2.0**-40 * ref, 2.0**-17 * primary, 4)
    assert_allclose(scaled.error * 2.0**17, run.error, atol=1e-9)
    assert_allclose(scaled.filters * 2.0**-23, run.filters, atol=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_many_channels_equal_one_at_a_time_and_a_history_changes_nothing(rng, name):
    refs, primaries = rng.standard_normal((2, 300)), rng.standard_normal((6, 300))
    algorithm = rule._resolve(name)
    run = algorithm.run(refs, primaries, 3, history_every=70)
    assert run.history.shape == (5, 6, 2, 3)
    for error, filters, primary in zip(run.error, run.filters, primaries, strict=True):
        alone = algorithm.run(refs, primary, 3)
        assert_allclose(error, alone.error, atol=1e-9)
        assert_allclose(filters, alone.filters, atol=1e-9)


@pytest.mark.parametrize("name", NAMES)
def test_memory_is_the_tracking_time_of_every_rule(rng, name):
    ref = rng.standard_normal((1, 1000))
    primaries = 0.3 * ref + rng.standard_normal((400, 1000))
    first = {"initial": np.zeros((400, 1, 16)), "memory": 1.0, "sfreq": 1000}
    algorithm = rule._resolve(name)
    if name in ("rls", "lattice", "normalized_lattice", "wiener", "ls"):
        # Least squares forgets only what it has learnt: here, that nothing was coupled.
        ref = np.hstack([rng.standard_normal((1, 5000)), ref])
        primaries = np.hstack([np.zeros((400, 5000)), primaries])
    reached = algorithm.run(ref, primaries, 16, **first).filters[:, 0, 0].mean() / 0.3
    assert reached == pytest.approx(1 - np.exp(-1), abs=0.06)


@pytest.mark.parametrize("name", NAMES)
def test_each_rule_follows_a_drift_in_anc(name):
    scene = reference_noise(20_000, drift=0.8)
    fixed = ma.ANC("ref", n_taps=5, adapt=False).fit_transform(scene.raw())
    tracked = ma.ANC("ref", algorithm=name, n_taps=5, memory=0.3).fit_transform(scene.raw())
    assert scene.gain(tracked) > scene.gain(fixed) + 15


def test_steepest_descent_takes_its_textbook_steps(rng):
    ref = signal.lfilter([1], [1, -0.9], rng.standard_normal(300))
    primary = signal.lfilter(PATH, 1, ref)
    lags = np.lib.stride_tricks.sliding_window_view(np.pad(ref, (3, 0)), 4)[:, ::-1]
    gram, cross, steps = lags.T @ lags / 300, lags.T @ primary / 300, [np.zeros(4)]
    for _ in range(300):
        steps.append(steps[-1] + 0.1 / np.mean(lags**2) * (cross - gram @ steps[-1]))
    run = rule.SteepestDescent(0.1).run(ref, primary, 4, history_every=1)
    assert_allclose(run.history, steps[1:], atol=1e-8)  # least squares adds a ridge of 1e-9
    assert_allclose(run.estimate, np.sum(lags * steps[:-1], axis=1), atol=1e-7)
    fitted = ma.ANC(0, algorithm=rule.SteepestDescent(0.1), n_taps=4, causal=True, sfreq=1)
    assert_allclose(fitted.fit([ref, primary]).filters_[0, 0], steps[-1], atol=0.02)
    assert np.abs(steps[-1] - PATH).max() > 0.04


def test_leakage_shrinks_the_filter_as_a_ridge_would(rng):
    ref, primary = system(rng, 20_000)
    leaky = rule.LMS(0.001, leakage=1.0)
    assert_allclose(leaky.run(ref, primary, 4).filters, PATH / 2, atol=0.04)
    anc = ma.ANC(0, algorithm=leaky, n_taps=4, causal=True, sfreq=1).fit([ref, primary])
    assert_allclose(anc.filters_[0, 0], PATH / 2, atol=0.02)


def test_affine_projection_beats_nlms_on_a_coloured_reference(rng):
    ref = signal.lfilter([1], [1, -0.98], rng.standard_normal(1000))
    primary = signal.lfilter(rng.standard_normal(16), 1, ref)
    slow, fast = (
        x(0.5).run(ref, primary, 16).error[500:] for x in (rule.NLMS, rule.AffineProjection)
    )
    assert decibels(slow, fast) > 20


@pytest.mark.parametrize(
    ("algorithm", "bound"),
    [
        (rule.LMS(0.25), "0.25"),
        (rule.LMS(0.21, leakage=2), "0.2 "),
        (rule.NLMS(2.0), "2"),
        (rule.AffineProjection(2.5), "2"),
        (rule.SignErrorLMS(0.3), "0.25"),
        (rule.SignedRegressorLMS(0.2), "0.199"),
        (rule.SignSignLMS(0.2), "0.199"),
        (rule.BlockLMS(1.5), "1.067"),
        (rule.BlockLMS(0.6), r"0\.3\d*: 2 over the largest"),
        (rule.SteepestDescent(0.6), r"0\.3\d*: 2 over the largest"),
    ],
    ids=repr,
)
def test_a_step_past_the_bound_is_refused_with_the_bound(rng, algorithm, bound):
    ref = signal.lfilter([1], [1, -0.9], rng.standard_normal(4000))
    with pytest.raises(ValueError, match=f"stability bound of {bound}"):
        algorithm.run(ref, ref, 8)
    with pytest.raises(ValueError, match=f"stability bound of {bound}"):
        ma.ANC(0, algorithm=algorithm, n_taps=8, sfreq=1).fit([ref, ref])


@pytest.mark.parametrize("n_channels", [1, 5])
@pytest.mark.parametrize("algorithm", [rule.LMS(0.02), rule.LMS(0.02, leakage=0.01)], ids=repr)
def test_divergence_names_its_place_and_changes_nothing(algorithm, n_channels):
    scene = reference_noise(60_000)
    scene.data[:, 30_000:30_200] *= 15
    raw = scene.raw()
    for copy in range(n_channels - 1):
        raw.add_channels([scene.raw().pick("a").rename_channels({"a": f"a{copy}"})])
    before, params = raw.get_data(), {"n_taps": 8, "picks": ["a", *raw.ch_names[5:]]}
    with pytest.raises(FloatingPointError, match=r"'a' diverged at 30\.0\d* s.*smaller step"):
        raw.adaptive.cancel_noise("ref", algorithm=algorithm, causal=True, **params)
    assert_array_equal(raw.get_data(), before)
    with pytest.raises(FloatingPointError, match=r"diverged at sample 300\d\d"):
        algorithm.run(scene.data[REF], scene.data[0], 8)


@pytest.mark.parametrize("name", NAMES)
def test_default_steps_survive_bursts_at_the_shortest_memory(name):
    scene = reference_noise(20_000)
    scene.data[:, 10_000:10_200] *= 30
    cleaned = ma.ANC("ref", algorithm=name, n_taps=8, memory=0.016).fit_transform(scene.raw())
    assert scene.gain(cleaned, slice(12_000, None)) > 15


@pytest.mark.parametrize("form", [rule.RLS, rule.Lattice, rule.NormalizedLattice])
def test_ten_million_samples_of_silence_a_sine_and_a_jump(rng, form):
    part = 10**6
    ref = rng.standard_normal(10 * part)
    ref[part : 3 * part] = 0.0
    ref[4 * part : 7 * part] = np.sin(0.3 * np.arange(3 * part))
    ref[8 * part : 9 * part] *= 1000
    noise = 0.01 * rng.standard_normal(ref.size)
    # The coupling is another one after each ordeal, so that the filter must learn again.
    coupling = np.repeat([1, 1, 1, -1, -1, -1, -1, 2, 1, -1], part)
    primary = coupling * signal.lfilter(PATH, 1, ref) + noise
    excess = form(0.999).run(ref, primary, 16).error - noise
    assert np.abs(excess).max() < 100 * np.abs(primary).max()
    for start in range(0, 10 * part, part):
        assert excess[start + 40_000 : start + part].std() < 0.003


@pytest.mark.filterwarnings("ignore:The filter adapts faster")
def test_a_search_reaches_a_rules_parameters():
    anc = ma.ANC("ref", algorithm=rule.NLMS(), n_taps=5, causal=True)
    search = GridSearchCV(anc, {"algorithm__step_size": [1.9, 0.01]}, cv=2, error_score="raise")
    assert (
        search.fit(reference_noise(20, 400).epochs()).best_params_["algorithm__step_size"] == 0.01
    )


@pytest.mark.parametrize("name", ["rls", "lattice", "lms", "wiener"])
def test_gaps_in_plain_arrays_spoil_one_filter_length(rng, name):
    ref, primary = system(rng)
    ref[2000] = primary[3000] = np.nan
    with pytest.warns(RuntimeWarning, match="NaN"):
        error = rule._resolve(name).run(ref, primary, 4).error
    assert_array_equal(error[2000:2004], primary[2000:2004])
    assert np.flatnonzero(np.isnan(error)).tolist() == [3000]
    assert np.nanstd(error[2004:]) < 0.012


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"primary": np.ones(99)}, "same number"),
        ({"ref": np.ones((2, 2, 100))}, "ref must be real"),
        ({"n_taps": 2000}, "limit of 1024"),
        ({"n_taps": 2.5}, "whole number"),
        ({"memory": 2}, "too short"),
        ({"sample_weight": np.zeros(100)}, "nothing can be learnt"),
        ({"sample_weight": np.ones(3)}, "100 finite"),
        ({"initial": np.ones(3)}, r"shape \(4,\)"),
        ({"history_every": 0}, "history_every"),
    ],
)
def test_bad_arrays_are_refused_with_the_fix(options, message):
    with pytest.raises(ValueError, match=message):
        rule.RLS().run(**{"ref": np.ones(100), "primary": np.ones(100), "n_taps": 4} | options)
