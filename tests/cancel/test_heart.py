"""Finding heartbeats, subtracting them, and gating them."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import decibels

import mne_adaptive as ma
from mne_adaptive._base.tag import read_tags
from mne_adaptive.simulation import ecg, muscle_noise, sep

SFREQ = 1000.0
RESPONSE = sep(np.arange(100) / SFREQ / 10, onset=0.002)  # slowed to last 40 ms


def raw_of(sfreq=SFREQ, first_samp=0, **channels):
    kinds = ["ecg" if name == "lead" else "emg" for name in channels]
    info = mne.create_info(list(channels), sfreq, kinds)
    return mne.io.RawArray(np.array(list(channels.values())), info, first_samp=first_samp)


def mixture(duration=60, size=20, seed=0, **params):
    """Give muscle noise, and a heartbeat of zero mean to add to it."""
    heart = size * ecg(duration, SFREQ, random_state=seed, **params).signal
    return muscle_noise(heart.size, SFREQ, random_state=seed + 100), heart - heart.mean()


def events_at(samples):
    return np.column_stack([samples, 0 * samples, 0 * samples + 1])


def with_responses(x, onsets, size=1.0):
    x = x.copy()
    x[onsets[:, None] + np.arange(RESPONSE.size)] += size * RESPONSE
    return x


def locked(x, onsets):
    return x[onsets[:, None] + np.arange(RESPONSE.size)].mean(axis=0)


def assert_kept(average, size=1.0):
    average = average - average[:15].mean()
    assert average.max() == pytest.approx(size * RESPONSE.max(), rel=0.05)
    assert abs(np.argmax(average) - np.argmax(RESPONSE)) <= 1


def shares_found(found, truth, tolerance):
    near = np.abs(found[:, None] - truth) < tolerance
    return near.any(axis=0).mean(), near.any(axis=1).mean()


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("rate", [31, 70, 150, 400, 690])
def test_beats_are_found_at_any_rate_and_polarity(rate, sign):
    heart = ecg(3000 / rate, 4000, heart_rate=rate, random_state=0)
    x = sign * 15 * heart.signal + muscle_noise(heart.signal.size, 4000, random_state=1)
    beats = ma.find_heartbeats(raw_of(4000, 123, muscle=x))
    assert min(shares_found(beats.times, heart.times, 0.002)) >= 0.98
    assert beats.rate == pytest.approx(rate, rel=0.03)
    assert_array_equal(beats.events[:, 0], np.round(4000 * beats.times) + 123)


def test_beats_are_timed_to_a_fraction_of_a_sample():
    heart = ecg(60, 250, random_state=0)
    assert np.std(ma.find_heartbeats(heart.signal[None], sfreq=250).times - heart.times) < 0.1 / 250


def test_a_noisy_start_mains_and_a_gap_spoil_only_themselves(rng):
    heart = ecg(60, SFREQ, random_state=0)
    x = heart.signal + 3 * np.sin(2 * np.pi * 50.03 * np.arange(60_000) / SFREQ)
    x[:8000] += 20 * rng.standard_normal(8000)
    x[30_000:30_010] = np.nan
    found = ma.find_heartbeats(raw_of(lead=x)).times
    found, truth = (t[(t > 10) & (np.abs(t - 30) > 0.1)] for t in (found, heart.times))
    assert shares_found(found, truth, 0.01) == (1, 1)


def test_ectopic_beats_get_a_shape_and_a_template_of_their_own():
    heart, (muscle, heard) = ecg(60, SFREQ, ectopic=0.2, random_state=0), mixture(ectopic=0.2)
    raw = raw_of(muscle=muscle + heard, lead=heard)
    assert_array_equal(ma.find_heartbeats(raw).shapes, heart.is_ectopic)
    assert decibels(heard, ma.ATS().fit_transform(raw).get_data()[0] - muscle) > 20
    with pytest.warns(RuntimeWarning, match="resemble no template"):
        one = ma.ATS(max_shapes=1).fit_transform(raw).get_data()[0]
    assert decibels(heard, one - muscle) < 8


@pytest.mark.parametrize(("record", "least"), [(100, 0.99), (106, 0.98)])
def test_the_mit_bih_beats_are_found(real_data, record, least):
    real_data("ecg-mitdb")
    raw = ma.datasets.ecg_mitdb(record, download=False)
    found = ma.find_heartbeats(raw).times
    assert min(shares_found(found, raw.annotations.onset, 0.15)) > least


def test_ats_beats_plain_templates_which_beat_clipping():
    muscle, heart = mixture(size=40)
    raw = raw_of(muscle=muscle + heart)
    methods = ma.ATS(), ma.ATS(adapt=False), ma.ECGGate(method="clip")
    ats, plain, clipped = (np.var(m.fit_transform(raw).get_data()[0] - muscle) for m in methods)
    assert 2 * ats < plain < clipped / 2 < np.var(heart) / 2


def test_overlapping_and_partial_beats_go_and_the_offset_stays(rng):
    times, beats = np.arange(30_000) / SFREQ, np.cumsum(rng.uniform(0.36, 0.48, 80)) - 0.55
    since = times[:, None] - beats
    heart = np.sum(
        np.exp(-((since / 0.012) ** 2)) + 0.3 * np.exp(-(((since - 0.24) / 0.05) ** 2)), 1
    )
    heart = heart[: round(SFREQ * beats[60]) - 2]  # it starts in a T wave, and ends in a QRS
    x = 5 + heart + 0.001 * rng.standard_normal(heart.size)
    cleaned = ma.ATS(adapt=False).fit_transform(raw_of(muscle=x)).get_data()[0]
    assert cleaned.mean() == pytest.approx(x.mean(), abs=1e-12)
    assert np.abs(cleaned - cleaned.mean()).max() < 0.03


@pytest.mark.parametrize("given", [True, False])
def test_a_response_keeps_its_amplitude_and_latency(given):
    muscle, heart = mixture(120)
    onsets = np.arange(50, 119_800, 213)
    raw = raw_of(muscle=with_responses(0.3 * muscle + heart, onsets), lead=heart)
    cleaned = ma.ATS(events=events_at(onsets) if given else None).fit_transform(raw).get_data()[0]
    assert_kept(locked(cleaned, onsets))


def test_stimuli_locked_to_the_heart_keep_their_response():
    muscle, heart = mixture(120)
    onsets = np.round(SFREQ * ecg(120, SFREQ, random_state=0).times[:-1] + 480).astype(int)
    raw = raw_of(muscle=with_responses(0.05 * muscle + heart, onsets), lead=heart)
    ats = ma.ATS(events=events_at(onsets), window=(0, 0.1))
    with pytest.warns(RuntimeWarning, match="keep step with the heart"):
        assert_kept(locked(ats.fit_transform(raw).get_data()[0], onsets))
    assert np.ptp(locked(ma.ATS().fit_transform(raw).get_data()[0], onsets)) < 0.3


def test_a_large_response_late_between_stimuli_is_no_heartbeat():
    muscle, heart = mixture()
    onsets = np.arange(100, 59_000, 150)
    raw = raw_of(muscle=with_responses(muscle + heart, onsets + 70, 40))
    cleaned = ma.ATS(events=events_at(onsets)).fit_transform(raw).get_data()[0]
    assert_kept(locked(cleaned, onsets + 70), 40)


def test_many_stimuli_to_a_steady_beat_count_as_locked():
    muscle, heart = mixture(0.8)
    steady = np.tile(heart, 75) + mixture()[0]
    with pytest.warns(RuntimeWarning, match="keep step with the heart"):
        ma.ATS(events=events_at(np.arange(0, 59_000, muscle.size // 8))).fit(raw_of(muscle=steady))


def test_gated_continuous_data_are_tagged():
    raw = raw_of(muscle=sum(mixture())).adaptive.remove_ecg(method="gate")
    with pytest.raises(ValueError, match="ECGGate"):
        ma.detect_response(mne.make_fixed_length_epochs(raw, 0.1))


def test_a_template_of_few_beats_tags_its_output():
    short, long = (raw_of(muscle=sum(mixture(n))).adaptive.remove_ecg() for n in (15, 60))
    assert read_tags(short.info) == ["ATS"]
    assert not read_tags(long.info)


def test_a_recording_made_before_stimulation_frees_a_response_on_the_t_wave():
    (muscle, heart), rest = mixture(120), mixture(120, seed=1)
    onsets = np.round(SFREQ * ecg(120, SFREQ, random_state=0).times[:-1] + 200).astype(int)
    raw = raw_of(muscle=with_responses(0.05 * muscle + heart, onsets), lead=heart)
    ats = ma.ATS().fit(raw_of(muscle=0.05 * rest[0] + rest[1], lead=rest[1]))
    ats.set_params(events=events_at(onsets), window=(0, 0.1))
    assert np.ptp(locked(heart, onsets)) > 2
    assert_kept(locked(ats.transform(raw).get_data()[0], onsets))


@pytest.mark.parametrize("source", ["pieces", "raw"])
def test_short_sweeps_lose_their_piece_and_clean_ones_are_left_alone(source):
    heart = 30 * ecg(240, SFREQ, heart_rate=400, random_state=0).signal
    muscle = 0.5 * muscle_noise(heart.size, SFREQ, random_state=1)
    heart = np.where(
        np.abs(np.convolve(heart > 15, np.ones(25), "same")) > 0, heart, 0
    )  # QRS alone
    cut = np.arange(0, 239_000, 311)[:, None] + np.arange(60)
    truth = muscle[cut] + RESPONSE[:60]
    sweeps, ats = (truth + heart[cut])[:, None], ma.ATS(sfreq=SFREQ)
    ats.fit(sweeps if source == "pieces" else (muscle + heart)[None, :60_000])
    cleaned, clean = ats.transform(sweeps)[:, 0], ~heart[cut].any(axis=1)
    assert np.mean(np.all(cleaned[clean] == truth[clean], axis=1)) > 0.98
    assert decibels(heart[cut], cleaned - truth) > 15
    assert_kept(cleaned.mean(axis=0) - muscle[cut].mean(axis=0))


def test_real_mouse_sweeps_lose_their_heartbeats_and_keep_their_response(real_data):
    real_data("abr-mouse")
    epochs = ma.datasets.abr_mouse(10, download=False).filter(300, 3000, method="iir")
    response = (
        ma.datasets.abr_mouse(50, download=False).filter(300, 3000, method="iir").average().data
    )
    data, ats = epochs.get_data(), ma.ATS(sfreq=epochs.info["sfreq"])
    without, cleaned = ats.fit_transform(data), ats.fit_transform(data + response)
    assert np.quantile(data.var(axis=2), 0.85) > 8 * np.quantile(without.var(axis=2), 0.85)
    assert ma.metrics.distortion_index((cleaned - without).mean(axis=0), response) < 0.001


@pytest.mark.parametrize("shape", [(1, 60_000), (1200, 1, 50), (150, 1, 400)])
@pytest.mark.parametrize("kind", ["muscle", "bursts", "mains", "alpha", "responses"])
def test_without_a_heart_nothing_is_subtracted(rng, kind, shape):
    x, times = muscle_noise(60_000, SFREQ, random_state=0), np.arange(60_000) / SFREQ
    onsets = np.arange(0, 60_000, 400)
    x = {
        "muscle": x,
        "bursts": x * np.exp(np.repeat(rng.standard_normal(100), 600)),
        "mains": x + 10 * np.sin(2 * np.pi * 49.93 * times),
        "alpha": x + 10 * np.sin(2 * np.pi * 9.3 * times + np.sin(times)),
        "responses": with_responses(x, onsets, 30 * rng.uniform(0.5, 1.5, (150, 1))),
    }[kind].reshape(shape)
    with pytest.warns(RuntimeWarning, match="pass unchanged|as regular as a stimulator"):
        assert_array_equal(ma.ATS(sfreq=SFREQ).fit_transform(x), x)


def test_a_channel_that_the_heart_does_not_reach_is_left_alone():
    muscle, heart = mixture()
    raw = raw_of(near=muscle + 0.1 * heart, far=muscle[::-1], lead=heart)
    with pytest.warns(RuntimeWarning, match="no heartbeat in 'far'"):
        cleaned = ma.ATS().fit_transform(raw).get_data()
    assert_array_equal(cleaned[1:], raw.get_data()[1:])
    assert decibels(0.1 * heart, cleaned[0] - muscle) > 10


def test_real_m_waves_and_muscle_are_no_heart(real_data):
    real_data("m-wave"), real_data("emg-ecg-resp")
    emg = ma.datasets.emg_ecg_resp("emg_fatigue", download=False)
    for inst in (ma.datasets.m_wave(download=False), emg, mne.make_fixed_length_epochs(emg, 0.04)):
        with pytest.warns(RuntimeWarning, match="Nothing beats like a heart"):
            assert len(ma.find_heartbeats(inst)) == 0


@pytest.mark.slow
def test_detection_holds_its_level_after_cleaning_continuous_data():
    p_values, onsets = [], np.arange(100, 29_800, 163)
    for seed in range(60):
        x = ma.ATS(events=events_at(onsets), sfreq=SFREQ).fit_transform(
            sum(mixture(30, seed=seed))[None]
        )
        sweeps = x[0, onsets[:, None, None] + np.arange(64)]
        p_values.append(ma.detect_response(sweeps, sfreq=SFREQ, n_resamples=99).p_value)
    assert np.sum(np.array(p_values) <= 0.05) <= 7
    assert 0.4 < np.mean(p_values) < 0.65


def test_cleaned_sweeps_are_tagged_and_their_average_gains_no_waveform():
    averages = []
    for seed in range(12):
        epochs = ma.simulation.simulate_epochs(
            300,
            response=None,
            ecg=20,
            heart_rate=600,
            sfreq=1000,
            window=(0, 0.031),
            random_state=seed,
        ).epochs
        averages.append(epochs.adaptive.remove_ecg().average().data[0])
    with pytest.raises(ValueError, match="cleaner="):
        ma.detect_response(epochs)
    averages -= np.mean(averages, axis=1, keepdims=True)
    assert np.var(averages.mean(axis=0)) < 4 * averages.var(axis=0).mean() / 11


def test_gates_blank_the_qrs_and_annotations_mark_the_same_samples():
    muscle, heart = mixture()
    raw = raw_of(first_samp=500, muscle=7 + muscle + heart, lead=heart)
    gated = ma.ECGGate().fit_transform(raw).get_data()[0]
    marked = ma.ECGGate(method="annotate").fit_transform(raw)
    assert np.abs(gated - 7).max() < 10 < heart.max() / 2
    assert_array_equal(marked.get_data(), raw.get_data())
    assert len(raw.annotations) == 0
    hidden = np.isnan(marked.get_data(reject_by_annotation="NaN")[0])
    assert_array_equal(hidden, gated != raw.get_data()[0])


def test_discarding_costs_the_predicted_share_of_sweeps():
    epochs = ma.simulation.simulate_epochs(
        1000, ecg=30, sfreq=2000, window=(0, 0.1), random_state=0
    ).epochs
    before = epochs.get_data()
    assert epochs.adaptive.remove_ecg(method="discard", beat_window=(-0.03, 0.03)) is epochs
    dropped = np.array([log == ("BAD_ecg",) for log in epochs.drop_log])
    assert_array_equal(epochs.get_data(), before[~dropped])
    assert dropped.mean() == pytest.approx(
        ma.theory.ecg_probability(0.06, 0.1, heart_rate=70), abs=0.03
    )
    assert epochs.get_data("primary").max() < 0.5 * before[:, 0].max()


def test_the_probability_is_that_of_equation_vi_2():
    assert ma.theory.ecg_probability(0.075, 0.0512, sfreq=20_000) == pytest.approx(0.1261)
    assert ma.theory.ecg_probability(0.5, 1.0) == 1


def test_clipped_beats_are_recognised_and_sent_on():
    muscle, heart = mixture()
    raw = raw_of(muscle=np.clip(0.2 * muscle + heart, -8, 8), lead=heart)
    with pytest.warns(RuntimeWarning, match="clipped.*ECGGate"):
        assert ma.ATS().fit(raw).clipped_.all()
    with pytest.warns(RuntimeWarning, match="will discard"):
        assert set(ma.ECGGate().fit_transform(raw).annotations.description) == {"BAD_ecg"}
    linear, nonlinear = (
        np.var(method.fit_transform(raw).get_data()[0] - 0.2 * muscle)
        for method in (ma.ANC("lead", n_taps=9, adapt=False), ma.ECGGate(method="volterra"))
    )
    assert nonlinear < linear / 5
    coarse = raw_of(muscle=np.round(0.2 * muscle + heart), lead=heart)
    assert not ma.ATS().fit(coarse).clipped_.any()


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (ma.ATS(heart_rates=(1, 3)), "beats a minute"),
        (ma.ATS(window=(0, 0.1)), "needs events="),
        (ma.ATS(memory=-1), "memory must be"),
        (ma.ECGGate(method="blank"), "method must be one of"),
        (ma.ECGGate(method="volterra"), "unclipped lead"),
        (ma.ECGGate(beat_window=(-50, 50)), "within 1 s"),
    ],
)
def test_bad_parameters_name_the_fix(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(raw_of(muscle=sum(mixture(10))))


def test_an_average_is_refused():
    with pytest.raises(TypeError, match="Pass the Raw or its Epochs"):
        ma.simulation.simulate_epochs(10).epochs.average().adaptive.remove_ecg()


def test_the_results_can_be_inspected():
    muscle, heart = mixture(ectopic=0.2)
    raw = raw_of(muscle=muscle + heart, lead=heart)
    beats, ats = ma.find_heartbeats(raw), ma.ATS().fit(raw)
    assert f"{len(beats)} in 'lead'" in repr(beats)
    assert_array_equal(beats.to_data_frame()["time"], beats.times)
    assert len(beats.plot().axes[0].lines) == 2
    assert_allclose(ats.plot().axes[0].lines[1].get_ydata(), 1e6 * ats.templates_[0, 1])
    assert len(ma.ECGGate().fit(raw).plot().axes[0].patches) == 1
