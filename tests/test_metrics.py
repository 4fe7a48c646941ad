import numpy as np
import pytest

from mne_adaptive import metrics, simulation

WAVE = np.sin(np.linspace(0, 2 * np.pi, 100, endpoint=False))


def test_known_ratios():
    assert metrics.distortion_index(0.5 * WAVE, WAVE) == pytest.approx(0.25)
    assert metrics.power_reduction(3 + WAVE, 0.1 * WAVE) == pytest.approx(100)
    assert metrics.power_reduction(WAVE, 0 * WAVE) == np.inf
    assert metrics.snr_gain(WAVE, 0.5 * WAVE, WAVE, 0.1 * WAVE) == pytest.approx(25)
    assert metrics.sweeps_saved(2 * WAVE, 1.5 * WAVE, truth=WAVE) == pytest.approx(4)


def test_sweeps_saved_from_the_scatter_of_epochs():
    plain, improved = (
        simulation.simulate_epochs(50, noise_rms=size, snr=snr, random_state=0).epochs
        for size, snr in ((3e-5, 1), (1e-5, 9))
    )
    assert metrics.sweeps_saved(plain, improved) == pytest.approx(9)
    with pytest.raises(ValueError, match="Give truth"):
        metrics.sweeps_saved(plain.average(), improved.average())


@pytest.mark.parametrize(
    ("truth", "message"), [(WAVE[:50], "differ"), (0 * WAVE, "flat"), (np.nan * WAVE, "NaN")]
)
def test_bad_input_is_refused(truth, message):
    with pytest.raises(ValueError, match=message):
        metrics.distortion_index(WAVE, truth)


def test_the_m_index_counts_what_is_left_and_any_harm():
    truth, noise = np.array([1.0, -1.0, 2.0]), np.array([3.0, 0.0, -4.0])
    assert metrics.m_index(truth + noise, truth + noise / 10, truth) == pytest.approx(100)
    assert metrics.m_index(truth + noise, np.zeros(3), truth) == pytest.approx(25 / 6)


def test_the_speech_metrics_of_a_known_spectrum():
    times = np.arange(1000) / 2000  # bins of 2 Hz
    sizes = {100: 2.0, 700: 1.0, 150: 0.5, 650: 0.25, 60: 1.0}
    x = 3 + sum(size * np.cos(2 * np.pi * freq * times) for freq, size in sizes.items())
    between = (0.25 + 0.0625 + 1) / (395 - 7)
    assert metrics.overall_snr(x, 100, sfreq=2000) == pytest.approx(5 / 7 / between)
    assert metrics.local_snr(x, 100, sfreq=2000) == pytest.approx(4 / (0.25 / 49))
    assert metrics.local_snr(x, 100, harmonic=7, sfreq=2000) == pytest.approx(98 / 0.0625)
    assert metrics.harmonic_mse(x, 100, sfreq=2000) == pytest.approx(1.3125 / 2, rel=1e-3)
    assert metrics.template_mse(x, x - 2) == pytest.approx(4)
    assert metrics.template_mse(x, np.roll(x, 7), domain="frequency") == pytest.approx(0)
    with pytest.raises(ValueError, match="fast enough"):
        metrics.overall_snr(x, 200, sfreq=2000)
