import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import mne_adaptive as ma

BROAD = [1, 0.3544, 0.3508, 0.1736, 0.2401], [1, -1.3817, 1.5632, -0.8843, 0.4096]


@pytest.mark.parametrize("size", [64, 65])
def test_no_threshold_gives_the_periodogram(rng, size):
    x = 5 + rng.standard_normal((2, 3, size))
    psds, freqs = ma.psd_array_cepstrum(x, 100.0, threshold=0, fmin=1, taper="hann")
    expected = signal.periodogram(x, 100.0, "hann")
    assert_allclose(freqs, expected[0][1:])
    assert_allclose(psds, expected[1][..., 1:])


def test_the_threshold_counts_standard_deviations(rng):
    psds = ma.psd_array_cepstrum(rng.standard_normal((50, 1024)), 2.0, threshold=1.96)[0]
    psds[:, [0, -1]] *= 2
    assert np.mean(np.abs(np.fft.irfft(np.log(psds))[:, 1:]) > 1e-9) == pytest.approx(
        0.05, abs=0.01
    )


def test_it_beats_the_periodogram_in_any_unit(rng):
    x = signal.lfilter(*BROAD, rng.standard_normal((100, 756)))[:, 500:]
    psds, freqs = ma.psd_array_cepstrum(1e-14 * x + 1e-11, 1.0)
    truth = 2e-28 * np.abs(signal.freqz(*BROAD, freqs, fs=1.0)[1]) ** 2
    ours, plain = (
        np.log(p[:, 1:-1] / truth[1:-1]) for p in (psds, 1e-28 * signal.periodogram(x)[1])
    )
    assert np.mean(ours**2) < np.mean(plain**2) / 4
    assert abs(ours.mean()) < 0.15


def test_a_line_does_not_lift_the_floor(rng):
    x = rng.standard_normal(2000) + 10 * np.sin(np.arange(2000) * np.pi / 10)
    assert np.median(ma.psd_array_cepstrum(x, 2.0)[0]) == pytest.approx(1, rel=0.1)


def test_mne_spectra(rng):
    info = mne.create_info(["a", "b", "sti"], 200.0, ["eeg", "emg", "stim"])
    raw = mne.io.RawArray(10 * rng.standard_normal((3, 8000)), info)
    epochs = mne.make_fixed_length_epochs(raw, 2.0, preload=True)
    raw[:, 1000:1100] = 1e4
    raw.set_annotations(mne.Annotations(5, 0.5, "BAD_pop"))
    for inst, shape in ((raw, (2, 201)), (epochs, (20, 2, 201))):
        found = inst.adaptive.compute_psd(duration=2.0).get_data("all")
        assert found.shape == shape
        assert found[..., 1:-1].mean() == pytest.approx(1.0, rel=0.05)
    spectrum = epochs.average().adaptive.compute_psd(fmax=50)
    assert isinstance(spectrum, mne.time_frequency.Spectrum)
    assert spectrum.freqs[-1] == 50


def test_flat_and_missing_records(rng):
    x = np.array([np.ones(64), np.full(64, np.nan), rng.standard_normal(64)])
    with pytest.warns(RuntimeWarning, match="NaN"):
        psds = ma.psd_array_cepstrum(x, 1.0)[0]
    assert_allclose(psds, [np.zeros(33), np.full(33, np.nan), ma.psd_array_cepstrum(x[2], 1.0)[0]])
