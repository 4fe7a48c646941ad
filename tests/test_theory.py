"""Predictions against closed forms, and against what ANC achieves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, signal

import mne_adaptive as ma
from mne_adaptive import theory

SFREQ = 10_000.0
FREQS = np.linspace(0, SFREQ / 2, 4001)


@pytest.mark.parametrize("n_refs", [1, 4])
def test_flat_spectra_give_the_closed_forms(n_refs):
    prediction = theory.predict_anc(FREQS, 1.0, 0.1, np.full((n_refs, 1), 0.5), 2j)
    kappa = n_refs * 4 / 0.5
    assert prediction.power_reduction == pytest.approx(1.1 / (1 / (1 + kappa) + 0.1))
    assert prediction.residue_reduction == pytest.approx((1 + kappa) ** 2)
    assert_allclose(prediction.filters.sum(axis=0), 1 / (2j * (1 + 1 / kappa)))
    assert prediction.to_data_frame().shape == (1, 3)


def test_a_perfect_reference_leaves_the_primarys_own_noise():
    assert theory.predict_anc(FREQS, 1.0, 0.01, 0.0).power_reduction == pytest.approx(101)


def test_the_muscle_spectrum_is_that_of_the_simulated_noise():
    assert integrate.quad(theory.muscle_spectrum, 0, np.inf)[0] == pytest.approx(1)
    noise = ma.simulation.muscle_noise(10**6, SFREQ, random_state=0)
    freqs, measured = signal.welch(noise, SFREQ, nperseg=2048)
    band = (freqs > 20) & (freqs < 1000)
    assert_allclose(measured[band], theory.muscle_spectrum(freqs[band]), rtol=0.2)
    assert_allclose(measured[4:-1], theory.muscle_spectrum(freqs[4:-1], sfreq=SFREQ), rtol=0.2)


@pytest.mark.parametrize(("level", "n_refs"), [(0.001, 1), (0.1, 1), (0.006, 4)])
def test_model_data_and_canceller_agree_within_a_decibel(rng, level, n_refs):
    muscle, poles = (
        ma.simulation.muscle_noise(50_000, SFREQ, random_state=rng),
        [0.1, 0.2, 0.3, 0.4],
    )
    shared = np.array([muscle] + [signal.lfilter([1 - a], [1, -a], muscle) for a in poles[:n_refs]])
    data, refs = shared + np.sqrt(level) * rng.standard_normal(shared.shape), range(1, n_refs + 1)
    paths = [signal.freqz([1 - a], [1, -a], FREQS, fs=SFREQ)[1] for a in poles[:n_refs]]
    white = level / (SFREQ / 2)
    model = theory.predict_anc(
        FREQS, theory.muscle_spectrum(FREQS, sfreq=SFREQ), white, white, paths
    )
    measured = theory.predict_from_data(data, list(refs), sfreq=SFREQ)
    anc = ma.ANC(list(refs), n_taps=41, adapt=False, sfreq=SFREQ).fit(data)
    ratios = [
        measured.power_reduction[0] / model.power_reduction,
        ma.metrics.power_reduction(data[0], anc.transform(data)[0]) / model.power_reduction,
        ma.metrics.power_reduction(muscle, anc.transform(shared)[0]) / model.residue_reduction,
    ]
    assert np.abs(10 * np.log10(ratios)).max() < 1
    assert integrate.trapezoid(measured.before[0], measured.freqs) == pytest.approx(1 + level, 0.1)
    band = (measured.freqs > 50) & (measured.freqs < 300)
    expected = np.interp(measured.freqs[band], FREQS, model.filters.sum(axis=0))
    assert abs(np.mean(measured.filters[0].sum(axis=0)[band] - expected)) < 0.01


def test_unrelated_flat_and_duplicated_references_predict_no_gain(rng):
    data = rng.standard_normal((8, 4000))
    data[6], data[7] = 0.3, data[5]
    data[2, 100] = np.nan
    prediction = theory.predict_from_data(data, range(2, 8), sfreq=1.0)
    assert_allclose(prediction.power_reduction, 1, atol=0.02)
    assert "6 references" in repr(prediction)
    assert len(prediction.plot().axes[1].lines) == 2


def test_a_locked_response_is_not_counted_as_noise():
    quiet, loud = (
        theory.predict_from_data(
            ma.simulation.simulate_epochs(snr=snr, random_state=0).epochs, "ref"
        )
        for snr in (0, 100)
    )
    assert_allclose(loud.power_reduction, quiet.power_reduction)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((FREQS[::-1], 1, 1, 1), "rising"),
        ((FREQS, -1, 1, 1), "not negative"),
        ((FREQS, 1, np.ones(3), 1), "last axis of 4001"),
        ((FREQS, 1, 1, np.ones((2, 1)), np.ones((3, 1))), "3 references"),
        ((FREQS, 0, 1, 1), "nothing to cancel"),
    ],
)
def test_bad_spectra_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        theory.predict_anc(*arguments)


def test_too_little_data_is_refused(rng):
    with pytest.raises(ValueError, match="smaller n_fft"):
        theory.predict_from_data(rng.standard_normal((2, 1000)), 0, n_fft=800, sfreq=1.0)
