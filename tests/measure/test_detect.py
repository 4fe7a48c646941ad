import mne
import numpy as np
import pytest
from naive import statistics as naive
from numpy.testing import assert_allclose
from scenes import reference_noise
from scipy import signal, stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import mne_adaptive as ma
from mne_adaptive.dsp.detection import statistics

METHODS = ["hotelling", "fsp", "fmp", "variance_ratio", "replicate_correlation"]
TIMING = {"sfreq": 1000.0, "tmin": -0.03}
WAVE = np.r_[np.zeros(30), np.sin(2 * np.pi * np.arange(40) / 20)]


def bursty(rng, n_epochs, n_channels=1):
    noise = signal.lfilter([1], [1, -0.8], rng.standard_normal((n_epochs, n_channels, 70)))
    return 5 + np.exp(0.7 * rng.standard_normal((n_epochs, 1, 1))) * noise


def assert_level(p_values):
    """Fail where the alarms at 5% and at 30% are too many, or too few, to be chance."""
    for level in (0.05, 0.3):
        alarms = int(np.sum(np.array(p_values) <= level))
        assert stats.binomtest(alarms, len(p_values), level).pvalue > 0.002, (level, alarms)


def test_statistics_equal_their_textbook_forms(rng):
    sweeps, signs = rng.standard_normal((30, 20)) + 0.3, rng.choice([-1, 1], (4, 30))
    sweeps -= sweeps.mean(axis=1, keepdims=True)
    terms = sweeps / 30
    found = np.column_stack(
        [
            statistics.hotelling(terms, signs, np.array([4, 9]))[:, :2],
            statistics.f_ratio(terms, signs, slice(10, 11)),
            statistics.f_ratio(terms, signs, slice(None)),
            statistics.variance_ratio(terms, signs, 12),
            statistics.replicate_correlation(terms, signs),
        ]
    )
    for row, flipped in zip(found, signs[..., None] * sweeps, strict=True):
        squares = flipped.mean(axis=0) ** 2
        expected = [
            naive.hotelling(flipped, 4),
            naive.hotelling(flipped, 9),
            naive.f_ratio(flipped, slice(10, 11)),
            naive.f_ratio(flipped, slice(None)),
            squares[:12].mean() / squares[12:].mean(),
            naive.replicate_correlation(flipped),
        ]
        assert_allclose(row, expected, rtol=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("n_epochs", "n_channels"), [(12, 1), (60, 3)])
def test_the_level_holds_on_noise(rng, method, n_epochs, n_channels):
    options = TIMING | {"method": method, "n_resamples": 99, "random_state": rng}
    draws = (bursty(rng, n_epochs, n_channels) for _ in range(300))
    assert_level([ma.detect_response(data, **options).p_value for data in draws])


@pytest.mark.parametrize("method", METHODS)
def test_a_response_is_found_in_its_channel_and_window(rng, method):
    data = bursty(rng, 200, 3)
    data[:, 1, :50] += 2 * WAVE[:50]
    found = ma.detect_response(data, method=method, **TIMING)
    assert isinstance(found.p_value, float)
    assert found.p_value == found.p_values[1] < 0.01 < found.p_values[[0, 2]].min()
    assert ma.detect_response(data, method=method, window=(0.02, None), **TIMING).p_value > 0.01


NARROW = [
    {"method": "harmonic_f", "f0": 50},
    {"method": "harmonic_f", "f0": [[0, 0.2], [40, 60]]},
    {"method": "frequency_consistency"},
    {"method": "frequency_consistency", "noise_window": (None, 0)},
]


@pytest.mark.parametrize("options", NARROW)
def test_the_narrow_band_tests_hold_their_level_and_find_a_pitch(rng, options):
    def p_value(response):
        noise = signal.lfilter([1], [1, -0.8], rng.standard_normal((40, 1, 500)))[..., 100:]
        timing = {"sfreq": 1000.0, "tmin": -0.2, "n_resamples": 99}
        return ma.detect_response(noise + response, **timing, **options).p_value

    assert_level([p_value(0.0) for _ in range(300)])
    times = np.arange(-200, 200) / 1000
    pitch = np.interp(times, *options["f0"]) if np.ndim(options.get("f0")) else 50
    assert p_value(1.5 * ma.simulation.speech_abr(times, f0=pitch, onset=0, random_state=0)) == 0.01


def test_frequencies_are_consistent_without_a_locked_phase(rng):
    times = np.arange(-200, 200) / 1000
    rhythm = (times > 0) * np.sin(2 * np.pi * (80 * times + rng.random((60, 1, 1))))
    sweeps = 0.5 * rhythm + rng.standard_normal(rhythm.shape)
    options = {"sfreq": 1000.0, "tmin": -0.2}
    assert ma.detect_response(sweeps, **options).p_value > 0.05
    options |= {"method": "frequency_consistency", "noise_window": (None, 0)}
    assert ma.detect_response(sweeps, **options).p_value == 0.001
    with pytest.raises(ValueError, match="cannot include a cleaner"):
        ma.detect_response(sweeps, cleaner=ma.CANF(), **options)
    with pytest.raises(ValueError, match="as long as"):
        ma.detect_response(sweeps, **options | {"noise_window": (-0.1, 0)})
    with pytest.raises(ValueError, match="Give both"):
        ma.detect_response(sweeps, method="harmonic_f", sfreq=1000.0)


def test_weighting_finds_what_bursts_hide(rng):
    data = 0.15 * WAVE + np.repeat([1, 30], 100)[:, None, None] * rng.standard_normal((200, 1, 70))
    quiet_alone = ma.detect_response(data[:100], **TIMING).p_value
    assert quiet_alone < 0.01
    assert ma.detect_response(data, **TIMING).p_value < 0.01
    assert ma.detect_response(data, weighted=False, **TIMING).p_value > 0.05


def align(sweeps):
    """Shift each sweep onto the first, which makes a response out of noise."""
    rolls = np.stack([np.roll(sweeps, lag, axis=2) for lag in range(-8, 9)])
    best = np.einsum("lect,ct->le", rolls, sweeps.mean(axis=0)).argmax(axis=0)
    return rolls[best, np.arange(len(sweeps))]


@pytest.mark.slow
def test_the_null_includes_the_cleaner(rng):
    draws, options = rng.standard_normal((100, 30, 1, 70)), TIMING | {"n_resamples": 19}
    assert np.mean([ma.detect_response(align(x), **options).p_value <= 0.05 for x in draws]) > 0.5
    options |= {"cleaner": FunctionTransformer(align), "random_state": rng}
    assert_level([ma.detect_response(x, **options).p_value for x in draws])


def test_a_cleaner_reveals_a_response_and_its_references_are_not_tested():
    scene = reference_noise(30, 200)
    scene.data[:, 0, 100:170] += 2e-7 * WAVE
    epochs = scene.epochs().set_channel_types({"ref": "eeg"})
    assert epochs.adaptive.detect().p_value > 0.05
    found = epochs.adaptive.detect(cleaner=make_pipeline(ma.ANC("ref", n_taps=5)), n_resamples=39)
    assert (found.p_value, found.ch_names) == (1 / 40, ["a", "b", "muscle"])


@pytest.mark.parametrize(("n_epochs", "n_controls"), [(40, 40), (100, 25), (20, 80)])
def test_a_control_tells_an_artifact_from_a_response(rng, n_epochs, n_controls):
    artifact, options = 20 * np.roll(WAVE, 5), TIMING | {"n_resamples": 99, "random_state": rng}

    def p_value(response):
        data, control = (artifact + bursty(rng, count) for count in (n_epochs, n_controls))
        return ma.detect_response(data + response, control=control, **options).p_value

    assert ma.detect_response(artifact + bursty(rng, 40), **options).p_value == 0.01
    assert_level([p_value(0.0) for _ in range(300)])
    assert p_value(2 * WAVE) == 0.01


class NullBreaker(ma.ANC):
    _breaks_null = True


def test_tagged_data_are_refused_even_after_saving(tmp_path):
    epochs = reference_noise(20, 200).epochs()
    epochs.info["description"] = "Mouse 3"
    tagged = NullBreaker("ref").fit_transform(NullBreaker("ref", n_taps=1).fit_transform(epochs))
    assert tagged.info["description"] == "Mouse 3"
    assert [r["creator"] for r in tagged.info["proc_history"]] == ["[mne_adaptive:v1:NullBreaker]"]
    tagged.save(tmp_path / "a-epo.fif")
    for inst in (tagged.copy(), mne.read_epochs(tmp_path / "a-epo.fif"), [epochs[:9], tagged[9:]]):
        with pytest.raises(ValueError, match=r"NullBreaker.*cleaner="):
            ma.detect_response(inst)
    assert 0 < ma.detect_response(epochs, cleaner=NullBreaker("ref"), n_resamples=19).p_value <= 1


def test_gaps_and_flat_channels_do_no_harm(rng):
    data = bursty(rng, 100, 2) + WAVE
    data[3, 0, 40], data[:, 1] = np.nan, 7.0
    with pytest.warns(RuntimeWarning, match="left out of the test"):
        assert_allclose(ma.detect_response(data, **TIMING).p_values, [0.001, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "t"}, "must be one of"),
        ({"window": (0, 10)}, "Give it in seconds"),
        ({"n_resamples": 5}, "from 19 up"),
        ({"method": "variance_ratio", "tmin": 0.0}, "noise_window"),
        ({"control": np.ones((3, 1, 70))}, "at least 6 sweeps"),
        ({"control": np.ones((9, 1, 60))}, "same times"),
        ({"cleaner": FunctionTransformer(lambda x: x[1:])}, "must return all 10 sweeps"),
    ],
)
def test_bad_input_names_the_fix(rng, options, message):
    with pytest.raises(ValueError, match=message):
        ma.detect_response(bursty(rng, 10), **TIMING | options)


@pytest.mark.parametrize(("n_sweeps", "n_resamples"), [(10, 10**9), (1000, 10**8), (10, 10**30)])
def test_too_many_resamples_are_refused_before_memory_is_taken(rng, n_sweeps, n_resamples):
    sweeps, options = rng.standard_normal((n_sweeps, 1, 16)), {"n_resamples": n_resamples}
    with pytest.raises(ValueError, match="passes the limit"):
        ma.detect_response(sweeps, sfreq=100.0, **options)
    with pytest.raises(ValueError, match="passes the limit"):
        ma.audit(lambda x: x, sweeps, sfreq=100.0, **options)
