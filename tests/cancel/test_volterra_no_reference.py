"""Without a reference the spike and its ringing go, and the response stays."""

import amplifiers
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import mne_adaptive as ma

WINDOW, SPIKE, N1 = (-0.004, 0.01), 2000.0, 180.0  # the noise is 10


class Scene:
    """Sweeps of coloured noise with a response that peaks at 18 ms."""

    def __init__(self, sfreq=2048, count=20, seed=0, response=N1):
        self.sfreq, self.rng = sfreq, np.random.default_rng(seed)
        self.times = np.arange(-round(0.05 * sfreq), round(0.1 * sfreq)) / sfreq
        white = self.rng.standard_normal((count, self.times.size + 500))
        noise = signal.lfilter([1], [1, -np.exp(-200 / sfreq)], white)[:, 500:]
        self.peak = np.argmin(np.abs(self.times - 0.018))
        wave = np.exp(-0.5 * ((self.times - 0.018) / 0.004) ** 2)
        self.truth = 10 * noise / noise.std() + response * wave

    def pulse(self, kind="linear", **params):
        return SPIKE * amplifiers.recorded_pulse(self.times, kind, **params)

    def epochs(self, sweeps):
        info = mne.create_info(1, self.sfreq, "ecog")
        return mne.EpochsArray(sweeps[:, None].copy(), info, tmin=self.times[0])

    def error(self, sweeps, **params):
        cleaned = self.epochs(sweeps).adaptive.remove_stim_artifact(**params)
        return cleaned.get_data()[:, 0] - self.truth


@pytest.mark.parametrize("window", ["auto", WINDOW])
@pytest.mark.parametrize("kind", ["linear", "causal"])
@pytest.mark.parametrize("sfreq", [2048, 20_000])
@pytest.mark.parametrize("trouble", ["late", "jitter", "polarity", "clipping", "wide"])
def test_the_spike_and_its_ringing_leave_every_sweep(trouble, sfreq, kind, window):
    scene = Scene(sfreq)
    delay = {"late": -0.002, "jitter": scene.rng.uniform(-0.5, 0.5, 20) / sfreq}.get(trouble, 0)
    gain = {"polarity": np.resize([1, -1], (20, 1)), "clipping": 3}.get(trouble, 1)
    pulse = gain * scene.pulse(kind, delay=delay, width=0.001 if trouble == "wide" else 0.0002)
    error = scene.error(np.clip(scene.truth + pulse, -SPIKE, SPIKE), adapt_window=window)
    assert np.abs(error).max() < 0.05 * SPIKE
    assert abs(error[:, scene.peak].mean()) < 0.02 * N1


def test_the_onset_is_found_before_a_window_that_starts_at_zero():
    scene = Scene()
    error = scene.error(scene.truth + scene.pulse(delay=-0.002), adapt_window=(0, 0.01))
    assert np.abs(error).max() < 0.03 * SPIKE


def test_a_steady_spike_leaves_each_sweeps_own_signal_unless_told_otherwise():
    scene = Scene()
    sweeps = scene.truth + scene.pulse()
    assert np.ptp(scene.error(sweeps), axis=0).max() < 1e-9
    lines = (scene.error(sweeps, per_sweep=True) + scene.truth)[:, np.abs(scene.times) < 0.001]
    assert_allclose(np.diff(lines, 2), 0, atol=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("stop", [0.01, 0.013, 0.016])
def test_a_responses_foot_is_not_extrapolated(stop, sign):
    scene = Scene(response=sign * N1)
    error = scene.error(scene.truth + scene.pulse(), adapt_window=(0, stop))
    assert_allclose(error[:, scene.peak + 2 :], 0, atol=1e-9)


@pytest.mark.parametrize("per_sweep", ["auto", True])
def test_a_tail_follows_each_sweeps_current(per_sweep):
    scene = Scene(5000, response=0)
    pulses = np.linspace(-1, 2, 20)[:, None] * scene.pulse(delay=-0.002, tail=0.5, decay=0.006)
    error = scene.error(scene.truth + pulses, adapt_window=WINDOW, per_sweep=per_sweep)
    after = scene.times > WINDOW[1]
    assert error[:, after].std() < 0.3 * pulses[:, after].std()


@pytest.mark.parametrize("tail", [0, 0.2])
@pytest.mark.parametrize("gap", [0.002, 0.006, 0.04])
def test_paired_pulses_within_a_window_both_go(gap, tail):
    scene = Scene(5000, response=N1 * (gap > 0.03))
    pulses = [0.7, 1] @ scene.pulse("causal", delay=[0, gap], tail=tail)
    error = scene.error(scene.truth + pulses, adapt_window=(0, gap + 0.008))
    assert np.abs(error).max() < 0.03 * SPIKE


def test_without_a_window_a_second_pulse_is_reported():
    scene = Scene()
    with pytest.warns(RuntimeWarning, match=r"Another pulse, at 0\.0(39|40)"):
        scene.error(scene.truth + scene.pulse(delay=[0, 0.04]).sum(axis=0))


def test_a_stimulus_within_anothers_spike_is_reported(rng):
    times, onsets = np.arange(4096) / 2048, np.append(np.arange(100, 4000, 200), 508)
    data = SPIKE * amplifiers.recorded_pulse(times, "linear", onsets / 2048).sum(axis=0)
    raw = mne.io.RawArray([data + rng.standard_normal(4096)], mne.create_info(1, 2048, "seeg"))
    with pytest.warns(RuntimeWarning, match="follow each other within one spike"):
        raw.adaptive.remove_stim_artifact(events=np.outer(np.sort(onsets), [1, 0, 0]))


def test_an_evoked_and_a_lone_channel_among_many():
    scene = Scene()
    data = scene.truth + scene.pulse() * (np.arange(20) == 3)[:, None]
    evoked = mne.EvokedArray(data.copy(), mne.create_info(20, 2048, "eeg"), tmin=scene.times[0])
    evoked.adaptive.remove_stim_artifact()
    assert np.abs(evoked.data - scene.truth).max() < 0.04 * SPIKE
    assert_array_equal(np.delete(evoked.data, 3, 0), np.delete(data, 3, 0))


@pytest.mark.parametrize("pair", [0, 0.002, 0.005, 0.01, 0.03])
def test_raw_with_events_between_samples(rng, pair):
    times, first = np.arange(8 * 2048) / 2048, 0.05 + 0.25 * np.arange(32) + rng.random(32) / 50
    onsets = np.unique([first, first + pair])
    pulses = amplifiers.recorded_pulse(times, "linear", onsets)
    truth = 5 * rng.standard_normal(times.size)
    data = truth + SPIKE * rng.choice([1, -1], onsets.size) @ pulses
    data[round(onsets[7] * 2048)] = np.nan
    raw = mne.io.RawArray(data[None], mne.create_info(1, 2048, "seeg"), first_samp=9)
    raw.annotations.append(onsets[4] - 0.02, 0.06, "BAD_")
    events = np.outer(np.round(onsets * 2048).astype(int) + 9, [1, 0, 0])
    with pytest.warns(RuntimeWarning, match="NaN"):
        error = raw.adaptive.remove_stim_artifact(events=events).get_data()[0] - truth
    assert np.isnan(error).sum() == 1
    assert np.nanmax(np.abs(error)) < 0.05 * SPIKE


@pytest.mark.parametrize(
    ("sfreq", "latency", "width"),
    [(512, 0.012, 0.003), (2048, 0.004, 0.0007), (5000, 0.002, 0.0004), (20_000, 0.0013, 0.00015)],
)
@pytest.mark.parametrize("count", [1, 20])
def test_a_sharp_early_response_is_not_taken_for_a_spike(sfreq, latency, width, count):
    scene = Scene(sfreq, count, response=0)
    wave = SPIKE * np.exp(-0.5 * ((scene.times - latency) / width) ** 2)
    scene.truth += scene.rng.uniform(0.5, 1, (count, 1)) * wave
    with pytest.warns(RuntimeWarning, match="no spike at time zero"):
        assert not scene.error(scene.truth).any()


def test_a_fitted_spike_is_subtracted_from_other_sweeps():
    scene, other = Scene(), Scene(seed=1)
    fitted = ma.VolterraCanceller(adapt=False).fit(scene.epochs(scene.truth + scene.pulse()))
    assert fitted.adapt_window_[0] < 0 < fitted.adapt_window_[1] < 0.012
    epochs = other.epochs(other.truth + other.pulse())
    assert np.abs(fitted.transform(epochs).get_data()[:, 0] - other.truth).max() < 0.03 * SPIKE
    before, after = (x.average().data.var() for x in (epochs, fitted.transform(epochs)))
    assert fitted.score(epochs) == pytest.approx(10 * np.log10(before / after))
    assert fitted.score(epochs) > 10


@pytest.mark.parametrize(
    "given", [{"order": 3}, {"n_taps": 4}, {"algorithm": "nlms"}, {"max_lag": 0.001}]
)
def test_the_filters_parameters_cannot_act(given):
    scene = Scene()
    with pytest.warns(RuntimeWarning, match=f"so {next(iter(given))} cannot act"):
        scene.error(scene.truth + scene.pulse(), **given)


def test_ringing_that_the_reference_shares_is_no_cause_for_a_warning():
    scene = Scene()
    epochs, weak = scene.epochs(scene.truth + scene.pulse()), scene.epochs(0.2 * scene.pulse())
    for inst in (epochs, weak):
        with inst.info._unlock():
            inst.info["lowpass"] = 400.0
    epochs.adaptive.remove_stim_artifact(weak.average(), adapt_window=WINDOW)
    assert np.abs(epochs.get_data()[:, 0] - scene.truth).max() < 0.03 * SPIKE


def test_sweeps_without_time_zero_name_the_fix():
    scene = Scene()
    with pytest.raises(ValueError, match="no stimulus at time zero"):
        scene.epochs(scene.truth).crop(0.02).adaptive.remove_stim_artifact()


def test_real_spikes_go_and_real_responses_stay(real_data):
    for name in ("stim-artifact", "sep-median", "m-wave"):
        real_data(name)
    for recording in (1, 7, 13):
        epochs = ma.datasets.stim_artifact(recording, download=False)
        before = epochs.get_data(copy=True)[:, 0]
        after = epochs.adaptive.remove_stim_artifact().get_data()[:, 0]
        assert np.ptp(after[:, :28], axis=1).max() < 0.02 * np.ptp(before)
        assert_array_equal(after[:, 36:], before[:, 36:])
    evoked = ma.datasets.sep_median(download=False)
    cleaned = ma.VolterraCanceller().fit_transform(evoked)
    assert np.abs(cleaned.get_data(tmax=0.005)).max() < 0.2 * np.abs(evoked.data).max()
    assert_array_equal(cleaned.get_data(tmin=0.008), evoked.get_data(tmin=0.008))
    with pytest.warns(RuntimeWarning, match="no spike at time zero"):
        ma.datasets.m_wave(download=False).adaptive.remove_stim_artifact()
