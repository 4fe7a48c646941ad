"""A search by an estimator's own score must choose nearly as well as the truth would."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

import mne_adaptive as ma
from mne_adaptive import simulation

# Poor candidates rightly draw warnings.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

SFREQ, SPEECH_SFREQ = 1000, 3202
TIMES = np.arange(1000) / SFREQ
VOWEL = simulation.speech_abr(np.arange(960) / SPEECH_SFREQ, onset=0, random_state=0)


def in_noise(truth, seed, size=1.0):
    """Give sweeps of one channel, and the function that gives an output's true error."""
    data = truth + size * np.random.default_rng(seed).standard_normal(truth.shape)
    return data[:, None], lambda out: np.var(out[:, 0] - truth)


def tones(seed, wander=0.0):
    steps = np.random.default_rng(seed + 100).standard_normal((2, 12, TIMES.size))
    phases = 2 * np.pi * np.array([40, 110])[:, None, None] * TIMES + wander * steps.cumsum(axis=2)
    return in_noise(np.sin(phases).sum(axis=0), seed)


def wandering_tones(seed):
    return tones(seed, wander=0.15)


def bursts(seed):
    return in_noise(np.tile(3 * np.sin(2 * np.pi * 40 * TIMES) * (TIMES < 0.25), (6, 1)), seed)


def vowel(seed):
    data, _ = in_noise(np.tile(VOWEL, (12, 1)), seed, 3 * VOWEL.std())
    return data, lambda out: np.var(out[:, 0].mean(axis=0) - VOWEL)


def evoked(n_epochs, **options):
    def scene(seed):
        made = simulation.simulate_epochs(n_epochs, random_state=seed, **options)
        return made.epochs, lambda out: np.var(out.average().data[0] - made.response.data[0])

    return scene


def with_beats(seed):
    options = {"snr": 1, "sfreq": 500, "window": (0, 4), "response": None, "random_state": seed}
    data, truth = (simulation.simulate_epochs(12, ecg=size, **options).epochs for size in (10, 0))
    return data, lambda out: np.var(out.get_data([0]) - truth.get_data([0]))


def with_mains(seed):
    times = np.arange(6 * 4000).reshape(6, 1, -1) / SFREQ
    truth = np.random.default_rng(seed).standard_normal(times.shape)
    hum = sum(np.sin(2 * np.pi * 50 * k * times) for k in (1, 2, 3))
    data = truth + hum * (2 + np.sin(2 * np.pi * 0.3 * times))
    return data, lambda out: np.var(out - truth)


def harmonic(**params):
    return ma.HarmonicEnhancer(100, sfreq=SPEECH_SFREQ, **params)


def case(estimator, name, values, scene):
    return pytest.param(estimator, name, values, scene, id=f"{type(estimator).__name__}-{name}")


ARTIFACT = evoked(90, snr=10, artifact=300)
WEAK = simulation.simulate_epochs(200, response=None, artifact=300, current=0.5, random_state=9)
WINDOWS = [(0, 0.001), (0, 0.002), (0, 0.004)]
CROSSTALK = evoked(150, snr=1, crosstalk=0.5)
STEADY = {"n_taps": 9, "memory": np.inf}  # spares each fit its own search
CASES = [
    case(ma.ANC("ref"), "n_taps", [1, 3, 9], evoked(90, snr=1)),
    case(ma.MVDR("ref"), "n_taps", [1, 9], CROSSTALK),
    case(ma.GSC("ref", **STEADY), "gains", [0.0, 0.5, 0.8], CROSSTALK),
    case(ma.CRANC("ref", **STEADY), "n_restore_taps", [1, 21, 101], CROSSTALK),
    case(ma.ECRANC("ref", **STEADY), "n_restore_taps", [1, 21, 101], CROSSTALK),
    case(ma.MCRANC("ref", **STEADY), "n_restore_taps", [1, 21, 101], CROSSTALK),
    case(ma.VolterraCanceller(), "adapt_window", WINDOWS, ARTIFACT),
    case(ma.VolterraCanceller(WEAK.epochs), "adapt_window", WINDOWS, ARTIFACT),
    case(ma.VolterraCanceller(WEAK.epochs, adapt_window=(0, 0.004)), "order", [1, 2], ARTIFACT),
    case(ma.ATS(), "adapt", [False, True], with_beats),
    case(ma.ECGGate(), "beat_window", [(-x, x) for x in (0.004, 0.05, 0.4)], with_beats),
    case(ma.ECGGate(method="clip"), "threshold", [1e-7, 2e-5, 1e-3], with_beats),
    case(ma.MainsCanceller(50, sfreq=SFREQ), "n_harmonics", [1, 3], with_mains),
    case(ma.MainsCanceller(50, sfreq=SFREQ), "memory", [0.02, 0.3, 10], with_mains),
    case(ma.ALE(sfreq=SFREQ, delay=0.001), "n_taps", [2, 16, 128], tones),
    case(ma.CANF(sfreq=SFREQ), "n_components", [1, 2, 4], tones),
    case(ma.CANF(2, sfreq=SFREQ), "filter_debias", [0.5, 0.9, 0.999], tones),
    case(ma.CANF(2, sfreq=SFREQ), "filter_debias", [0.5, 0.97, 0.9999], wandering_tones),
    case(ma.CANF(2, sfreq=SFREQ), "band", [(80, 200), (10, 300)], tones),
    case(harmonic(), "f0", [96, 100, 104], vowel),
    case(harmonic(), "n_harmonics", [1, 3, 12], vowel),
    case(harmonic(), "window", [(0, 0.15), None], vowel),
    case(harmonic(), "method", ["lms", "nlms", "shrinkage"], vowel),
    case(harmonic(method="wiener", template=VOWEL), "n_taps", [1, 9, 100], vowel),
    case(ma.EMDDenoiser(sfreq=SFREQ), "stages", ["emd", "subtraction", "both"], bursts),
]


@pytest.mark.parametrize(("estimator", "name", "values", "scene"), CASES)
def test_the_choice_has_at_most_twice_the_least_error(estimator, name, values, scene):
    regrets = []
    for seed in range(3):
        data, true_error = scene(seed)
        search = GridSearchCV(estimator, {name: values}, cv=3, refit=False, error_score="raise")
        scores = search.fit(data).cv_results_["mean_test_score"]
        candidates = (clone(estimator).set_params(**{name: value}) for value in values)
        errors = [true_error(candidate.fit_transform(data)) for candidate in candidates]
        assert np.ptp(scores) > 0
        regrets.append(errors[search.best_index_] / min(errors))
    assert np.median(regrets) <= 2
