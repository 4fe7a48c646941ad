"""Blinks and saccades in a simulated head, where the truth is known, and in real EEG."""

import pickle

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import decibels
from scipy import signal

import mne_adaptive as ma


class Head:
    """Brain noise in channels that run from the forehead back, and the eyes' maps over them."""

    def __init__(self, n_channels=16, sfreq=250.0, duration=60.0, seed=0):
        self.rng, self.sfreq = np.random.default_rng(seed), sfreq
        self.times = np.arange(int(duration * sfreq)) / sfreq
        self.place = np.linspace(0, 1, n_channels)
        centres = self.rng.uniform(0, 1, 2 * n_channels + 8)
        mixing = np.exp(-(((self.place[:, None] - centres) / 0.25) ** 2))
        mixing *= self.rng.standard_normal(centres.size)
        brain = mixing @ self.noise(centres.size) / np.linalg.norm(mixing, axis=1)[:, None]
        self.brain = 1e-5 * (brain + 0.2 * self.noise(n_channels))
        self.blink_map = np.exp(-3 * self.place)
        self.gaze_map = np.exp(-2 * self.place) * (-1) ** np.arange(n_channels)

    def noise(self, count):
        pole = np.exp(-2 * np.pi * 4 / self.sfreq)
        x = signal.lfilter([1], [1, -pole], self.rng.standard_normal((count, self.times.size)))
        return x / x.std()

    def pulses(self, at, sizes, width=0.15):
        train = np.zeros(self.times.size)
        train[np.round(np.multiply(at, self.sfreq)).astype(int)] = sizes
        return signal.oaconvolve(train, np.hanning(2 * int(width * self.sfreq) + 1), "same")

    def blinks(self, interval=4.0, at=None):
        if at is None:
            at = np.arange(1.0, self.times[-1] - 1.5, interval)
            at = at + self.rng.uniform(0, min(0.3 * interval, 1), at.size)
        self.blink_times = at
        return np.outer(self.blink_map, self.pulses(at, self.rng.uniform(1e-4, 2.5e-4, len(at))))

    def raw(self, extra=0.0, types="eeg", **options):
        info = mne.create_info(len(self.brain), self.sfreq, types)
        return mne.io.RawArray(self.brain + extra, info, **options)

    def removed(self, artifact, cleaned):
        return decibels(artifact, signal.detrend(cleaned.get_data() - self.brain))


@pytest.mark.parametrize(
    ("n_channels", "sfreq", "interval", "floor"),
    [(4, 250, 4, 14), (16, 128, 4, 20), (16, 2048, 4, 20), (16, 250, 1.4, 18), (300, 100, 4, 20)],
)
def test_blinks_go_and_the_time_between_them_stays(n_channels, sfreq, interval, floor):
    head = Head(n_channels, sfreq)
    blinks, canceller = head.blinks(interval), ma.EOGCanceller()
    cleaned = canceller.fit_transform(head.raw(blinks))
    assert head.removed(blinks, cleaned) > floor
    assert (canceller.n_blinks_, canceller.sources_) == (head.blink_times.size, ["blink"])
    assert_allclose(canceller.patterns_[:, 0], head.blink_map, atol=0.05)
    far = np.abs(head.times[:, None] - head.blink_times).min(axis=1) > 1.3
    assert np.sum((cleaned.get_data() != head.brain + blinks)[0, far]) <= 0.05 * far.sum()


@pytest.mark.parametrize("kind", ["drift", "mains", "high-pass", "causal high-pass", "reference"])
def test_blinks_go_from_data_as_they_come(kind):
    head = Head()
    blinks, gains = head.blinks(), head.rng.standard_normal((16, 1))
    floor = 12 if "high-pass" in kind else 15  # which has taken some of the blink already
    if kind == "drift":
        head.brain += 2e-3 * gains * np.exp(-head.times / 40)
    elif kind == "mains":
        head.brain += 2e-4 * gains * np.sin(2 * np.pi * 60 * head.times)
    elif kind == "reference":
        head.brain, blinks = (x - x.mean(axis=0) for x in (head.brain, blinks))
    else:
        phase = "zero" if kind == "high-pass" else "forward"
        head.brain, blinks = (
            mne.filter.filter_data(x, 250, 1, None, method="iir", phase=phase)
            for x in (head.brain, blinks)
        )
    assert head.removed(blinks, ma.EOGCanceller().fit_transform(head.raw(blinks))) > floor


def test_eeg_and_meg_are_cleaned_together():
    head, units = Head(), np.repeat([1.0, 1e-8], 8)[:, None]
    blinks = head.blinks()
    expected = ma.EOGCanceller().fit_transform(head.raw(blinks)).get_data()
    info = mne.create_info(16, 250.0, ["eeg"] * 8 + ["mag"] * 8)
    mixed = mne.io.RawArray(units * (head.brain + blinks), info)
    assert_allclose(mixed.adaptive.remove_eog().get_data() / units, expected, atol=1e-12)


def test_one_channel_and_a_lead_beat_regression():
    head = Head(2)
    head.brain[0] = 0.6 * head.brain[1] + 0.8 * head.brain[0]  # the lead hears the brain
    head.blink_map = np.array([-1.0, 0.4])
    raw = head.raw(head.blinks(), ["eog", "eeg"])
    lead, eeg = raw.get_data()
    regressed = eeg - np.polyfit(lead, eeg, 1)[0] * lead
    cleaned = ma.EOGCanceller().fit_transform(raw).get_data()[1]
    assert np.var(cleaned - head.brain[1]) < 0.5 * np.var(regressed - head.brain[1])


def test_horizontal_eye_movements_go_too():
    head = Head()
    fixations = np.searchsorted(np.cumsum(head.rng.uniform(0.4, 1.6, 100)), head.times)
    gaze = np.convolve(head.rng.uniform(-8e-5, 8e-5, 101)[fixations], np.ones(10) / 10, "same")
    eyes, canceller = head.blinks() + np.outer(head.gaze_map, gaze), ma.EOGCanceller()
    errors = [
        mne.filter.filter_data(x - head.brain, 250, 0.5, None)
        for x in (
            canceller.fit_transform(head.raw(eyes)).get_data(),
            ma.EOGCanceller(saccades=False).fit_transform(head.raw(eyes)).get_data(),
        )
    ]
    assert canceller.sources_ == ["blink", "saccade"]
    assert decibels(errors[1], errors[0]) > 10


def distraction(head, kind):
    at, wave = np.arange(2.0, 58, 3.1), np.zeros_like(head.brain)
    at += head.rng.uniform(0, 1, at.size)
    if kind in ("alpha", "theta"):
        carrier = np.sin(2 * np.pi * {"alpha": 10, "theta": 5}[kind] * head.times)
        return np.outer(head.blink_map, head.pulses(at, 1.5e-4, 0.5) * carrier)
    if kind == "heart":
        beats = ma.simulation.ecg(60, head.sfreq, random_state=0).signal
        return np.outer(head.gaze_map, 2e-4 * beats / np.abs(beats).max())
    if kind == "pops":
        pops = head.pulses(at, head.rng.uniform(1e-4, 4e-4, at.size), 1 / head.sfreq)
        wave[1] = signal.lfilter([1], [1, -np.exp(-1 / (0.15 * head.sfreq))], pops)
    return wave


@pytest.mark.parametrize("kind", ["nothing", "alpha", "theta", "heart", "pops"])
@pytest.mark.parametrize("average", [False, True])
def test_other_waves_are_no_blinks(kind, average):
    head = Head(seed=1)
    raw = head.raw(distraction(head, kind))
    raw = raw.set_eeg_reference() if average else raw
    with pytest.warns(RuntimeWarning, match="found no blinks"):
        assert_array_equal(ma.EOGCanceller().fit_transform(raw).get_data(), raw.get_data())


@pytest.mark.parametrize("kind", ["heart", "pops"])
def test_blinks_go_and_other_large_artifacts_stay(kind):
    head = Head(seed=2)
    blinks = head.blinks()
    head.brain += distraction(head, kind)
    assert head.removed(blinks, ma.EOGCanceller().fit_transform(head.raw(blinks))) > 12


def late_blinks(head, share):
    """Give events, and blinks that come 0.2 to 0.5 s after a share of them."""
    onsets = np.arange(1.0, head.times[-1] - 2, 1.5)
    at = onsets[head.rng.random(onsets.size) < share]
    events = np.outer(np.round(onsets * head.sfreq).astype(int), [1, 0, 0]) + np.array([0, 0, 1])
    return events, head.blinks(at=at + head.rng.uniform(0.2, 0.5, at.size))


@pytest.mark.parametrize("share", [0.3, 0.8])
@pytest.mark.parametrize("cut_first", [False, True])
def test_a_response_under_the_blinks_is_kept(share, cut_first):
    head = Head(duration=120)
    events, blinks = late_blinks(head, share)
    scalp = np.exp(-(((head.place - 0.35) / 0.4) ** 2))
    response = np.outer(scalp, head.pulses(events[:, 0] / 250 + 0.35, 1e-5, 0.12))

    def average(raw, clean=True):
        canceller = ma.EOGCanceller(events=None if cut_first else events)
        raw = canceller.fit_transform(raw) if clean and not cut_first else raw
        epochs = mne.Epochs(raw, events, tmin=-0.3, tmax=1.0, preload=True)
        return (canceller.fit_transform(epochs) if clean and cut_first else epochs).average().data

    truth = average(head.raw(response), False) - average(head.raw(), False)
    kept = average(head.raw(blinks + response)) - average(head.raw(blinks))
    assert np.sum(kept * truth) / np.sum(truth**2) == pytest.approx(1, abs=0.1)


def test_a_large_response_is_no_blink():
    head = Head()
    events, _ = late_blinks(head, 1.0)
    raw = head.raw(np.outer(head.blink_map, head.pulses(events[:, 0] / 250 + 0.3, 1e-4)))
    with pytest.warns(RuntimeWarning, match="found no blinks"):
        ma.EOGCanceller(events=events).fit_transform(raw)


def test_event_codes_play_no_part():
    head = Head()
    events, blinks = late_blinks(head, 0.5)
    coded = events + np.outer(np.arange(len(events)) % 2, [0, 0, 1])
    one, two = (
        mne.Epochs(head.raw(blinks), x, tmax=1.0).adaptive.remove_eog() for x in (events, coded)
    )
    assert_array_equal(one.get_data(), two.get_data())


@pytest.mark.parametrize("date", [None, 1e9])
def test_blinks_become_annotations(date):
    head = Head()
    raw = head.raw(head.blinks(), first_samp=500).set_meas_date(date)
    canceller = ma.EOGCanceller().fit(raw)
    epochs = mne.make_fixed_length_epochs(raw, 30.0)
    for inst in (raw, epochs):
        marks = inst.copy().set_annotations(canceller.get_blinks(inst, "BAD_blink")).annotations
        assert_allclose(marks.onset + marks.duration / 2 - 2, head.blink_times, atol=0.03)
        assert_allclose(marks.duration, 0.22, atol=0.06)
    raw.set_annotations(canceller.get_blinks(raw, "BAD_blink"))
    with pytest.warns(RuntimeWarning, match="skip_by_annotation"):
        ma.EOGCanceller().fit_transform(raw)


@pytest.mark.parametrize("sfreq", [128.0, 1000.0])
def test_a_stream_removes_blinks_late_and_whatever_the_chunks(sfreq):
    head = Head(sfreq=sfreq)
    blinks = head.blinks()
    head.brain += 1e-2 * head.rng.standard_normal((16, 1))
    data = np.vstack([head.brain + blinks, head.times])
    fitted = ma.EOGCanceller(sfreq=sfreq, picks=slice(16)).fit(data[:, : data.shape[1] // 2])
    stream, parts = fitted.stream(), []
    for chunk in np.split(data, np.sort(head.rng.integers(0, data.shape[1], 30)), axis=1):
        parts.append(stream.process(chunk))
        stream = pickle.loads(pickle.dumps(stream))
    out, delay = np.hstack(parts), stream.delay
    assert_allclose(out, fitted.stream().process(data), atol=1e-14, rtol=0)
    assert delay == round(0.2 * sfreq)
    assert not out[:, :delay].any()
    assert_array_equal(out[16, delay:], head.times[:-delay])
    assert decibels(blinks, out[:16, delay:] - head.brain[:, :-delay]) > 15


def test_the_score_rises_with_what_is_removed():
    head = Head()
    raw = head.raw(head.blinks())
    assert ma.EOGCanceller().fit(raw).score(raw) > 2
    assert ma.EOGCanceller(threshold=1000).fit(raw).score(raw) == 0


def test_the_plots_show_the_blink_and_its_map():
    head = Head()
    raw = head.raw(head.blinks())
    montage = mne.channels.make_standard_montage("biosemi16")
    raw.rename_channels(dict(zip(raw.ch_names, montage.ch_names, strict=True)))
    canceller = ma.EOGCanceller().fit(raw)
    before, after = (np.ptp(axis.lines[0].get_ydata()) for axis in canceller.plot(show=False).axes)
    assert before == pytest.approx(175, rel=0.2)
    assert after < 0.1 * before
    with pytest.raises(ValueError, match="set_montage"):
        canceller.plot_patterns(raw.info, show=False)
    assert canceller.plot_patterns(raw.set_montage(montage).info, show=False).axes[0].images


def test_anc_points_here_when_it_meets_blinks(capsys):
    head = Head(4)
    raw = head.raw(head.blinks(), ["eog", "eeg", "eeg", "eeg"])
    ma.ANC("eog", verbose=True).fit(raw)
    assert "remove_eog" in capsys.readouterr().out


def test_real_eye_artifacts_go(real_data):
    real_data("eeg-eog-ecg")
    raw = ma.datasets.eeg_eog_ecg()
    before, after = (x.get_data(0)[0] for x in (raw, ma.EOGCanceller().fit_transform(raw)))
    assert after.var() < 0.5 * before.var()
    assert_array_equal(after[:1500], before[:1500])  # the eyes rest for the first seconds
