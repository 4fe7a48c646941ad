"""No channel comes out noisier than it went in."""

import tempfile
import tracemalloc
import warnings

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scenes import REF, reference_noise
from scipy import signal

import mne_adaptive as ma
from mne_adaptive._base.safeguards import originals


def spoiling(monkeypatch, estimator, noise):
    """Make a kind of cleaner add this noise to the first channel, after its own work."""
    clean = type(estimator)._clean

    def spoilt(self, signals, out, progress):
        changed = clean(self, signals, out, progress)
        out[:, 0] += noise
        return changed

    monkeypatch.setattr(type(estimator), "_clean", spoilt)


def band_noise(rng, shape, band, size):
    sos = signal.butter(4, band, "band", fs=1000, output="sos")
    return size * signal.sosfilt(sos, rng.standard_normal(shape))


@pytest.mark.parametrize(("kind", "shape"), [("raw", (6000,)), ("epochs", (30, 400))])
def test_a_channel_that_would_be_noisier_is_left_alone(case, kind, shape, monkeypatch, rng):
    scene = case.scene(*shape)
    expected = case.make().fit_transform(getattr(scene, kind)()).get_data()
    expected[..., 0, :] = scene.data[..., 0, :]
    spoiling(monkeypatch, case.estimator, band_noise(rng, shape, (130, 240), 5 * scene.data.std()))
    for clean in (case.make().fit_transform, case.in_place):
        with pytest.warns(RuntimeWarning, match=r"add noise to 'a' \(.* to [123]\d\d Hz"):
            assert_array_equal(clean(getattr(scene, kind)()).get_data(), expected)


def test_noise_in_one_band_counts_though_the_total_falls(rng):
    blinks = band_noise(rng, 30_000, (1, 8), 300)
    data = np.array([blinks, blinks + band_noise(rng, 30_000, (100, 400), 5)])
    data += rng.standard_normal(data.shape)
    with pytest.warns(RuntimeWarning, match="would add noise.* without n_taps=1.$"):
        assert_array_equal(ma.ANC(1, n_taps=1, sfreq=1000).fit_transform(data), data)


def test_a_channel_that_died_after_the_fit_stays_flat():
    fitted, scene = ma.ANC("ref", adapt=False), reference_noise(6000)
    fitted.fit(scene.raw())
    scene.data[1] = 0.01
    with pytest.warns(RuntimeWarning, match="add noise to 'b' .* fit again"):
        assert_array_equal(fitted.transform(scene.raw()).get_data()[1], 0.01)


@pytest.mark.parametrize("row", [0, REF])
def test_a_glitch_neither_counts_as_harm_nor_hides_it(row, monkeypatch, rng):
    scene = reference_noise(20_000)
    fitted = ma.ANC("ref", adapt=False).fit(scene.raw())
    scene.data[row, 9990:10_010] += 1.0
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?!.*add noise)")
        monkeypatch.setattr("mne_adaptive.dsp.canceller.scoring.helps", lambda *args: True)
        assert not np.array_equal(fitted.transform(scene.raw()).get_data()[0], scene.data[0])
        spoiling(monkeypatch, fitted, 3e-5 * rng.standard_normal(20_000))
        with pytest.warns(RuntimeWarning, match="add noise to 'a'"):
            fitted.transform(scene.raw())


def test_a_filter_s_stop_band_does_not_count(monkeypatch, rng):
    raw = reference_noise(20_000).raw().filter(None, 40, picks="all")
    spoiling(monkeypatch, ma.ANC("ref"), 1e-9 * rng.standard_normal(20_000))
    assert ma.ANC("ref").fit_transform(raw).get_data("a").std() < 0.1 * raw.get_data("a").std()


@pytest.mark.parametrize("every", [4, 16])
@pytest.mark.parametrize("method", [ma.CRANC, ma.ECRANC, ma.MCRANC, ma.ConstrainedCRANC])
@pytest.mark.filterwarnings("ignore:.*(bends the response|near 1|stands out)")
def test_blinks_that_come_only_after_the_stimulus_are_named(method, every, rng):
    brain, own, other = rng.standard_normal((3, 80, 256))
    brain[:, 150:190] += 2 * np.hanning(40)
    blinks = np.zeros_like(brain)
    for blink in blinks[::every]:
        blink[rng.integers(140, 190) :][:40] = 30 * np.hanning(40)
    data = np.stack([blinks + brain + own, 0.6 * brain - blinks + 0.3 * other], axis=1)
    epochs = mne.EpochsArray(1e-5 * data, mne.create_info(2, 128.0, ["eeg", "eog"]), tmin=-1)
    with pytest.warns(RuntimeWarning, match="blink only after the stimulus. Use MVDR"):
        assert_array_equal(method("eog").fit_transform(epochs).get_data(), epochs.get_data())


@pytest.mark.parametrize("has_room", [True, False])
def test_a_large_recording_is_put_back_without_a_copy_in_memory(has_room, monkeypatch, rng):
    def full():
        raise OSError("No space left on device")

    monkeypatch.setattr(originals, "_MOST_BYTES", 0)
    if not has_room:
        monkeypatch.setattr(tempfile, "TemporaryFile", full)
    data = rng.standard_normal((3, 32, 5000))
    expected = data[:, 7].copy()
    tracemalloc.start()
    with originals.keep_originals(data, np.arange(1, 32), data) as kept:
        data[:] = 0.0
        assert_array_equal(kept(7), expected)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (peak < data.nbytes / 4) == has_room
