"""Chains that look ahead, and chains that fail."""

import pickle
import re
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import REF, blinks, decibels, reference_noise

import mne_adaptive as ma


def feed(callback, data, info, size):
    outputs = []
    for start in range(0, data.shape[1], size):
        chunk = data[:, start : start + size].T
        outputs.append(callback(chunk, 5 + (start + np.arange(len(chunk))) / 1000, info))
        callback = pickle.loads(pickle.dumps(callback))
    return (np.concatenate(part).T for part in zip(*outputs, strict=True))


def test_delays_add_up_and_all_channels_keep_step():
    scene = blinks(8000)
    steps = [ma.EOGCanceller("ref", picks=x).fit(scene.raw()) for x in (["a", "b"], "muscle")]
    scene.data[4, ::391] = 1.0
    data = np.vstack([np.arange(8000.0), scene.data])  # a channel that the fit never saw
    info = mne.create_info(["counter", *scene.info["ch_names"]], 1000.0)
    callback = ma.LSLCallback(steps)
    out, times = feed(callback, data, info, 173)
    assert callback.delay == 400
    assert_array_equal(out[[0, 4, 5], 400:], data[[0, 4, 5], :-400])
    assert_allclose(times, 5 + (np.arange(8000) - 400) / 1000)
    errors = (x - scene.truth[:, 2000:-400] for x in (data[1:4, 2000:-400], out[1:4, 2400:]))
    assert decibels(*errors) > 10


def test_the_zeros_before_a_delayed_step_do_not_upset_the_next():
    scene, noise = blinks(12_000), reference_noise(12_000)
    data = np.vstack([scene.data[:4], noise.data[[0, REF]]]) + 0.01 * np.arange(1, 7)[:, None]
    raw = mne.io.RawArray(data, mne.create_info(6, 1000.0, "eeg"))
    steps = [ma.EOGCanceller(3, picks=[0, 1, 2]), ma.ANC(5, picks=[4], causal=True, memory=2.0)]
    out, _ = feed(ma.LSLCallback([step.fit(raw) for step in steps]), data, raw.info, 100)
    assert np.std(out[4, 200:] - noise.truth[0, :-200]) < 0.03 * noise.data[0].std()


def test_a_pop_that_makes_a_filter_diverge_does_not_end_the_run():
    scene, lms = reference_noise(8000), ma.algorithms.LMS(step_size=0.01)
    callback = ma.LSLCallback(ma.ANC("ref", algorithm=lms, n_taps=4, causal=True).fit(scene.raw()))
    scene.data[REF, 4010:4090] += 1.0
    with pytest.warns(RuntimeWarning, match="passes uncleaned.* diverged"):
        out, _ = feed(callback, scene.data, scene.info, 100)
    assert_array_equal(out[:, 4000:4100], scene.data[:, 4000:4100])
    assert scene.gain(out, slice(4500, None)) > 20


@pytest.mark.slow
def test_a_replayed_operation_alarms_when_the_response_fades_and_recovers(tmp_path):
    """The example keeps LSL on loopback, and its response is faded from sweep 25 to 55."""
    example = Path(__file__).parents[2] / "examples" / "how_to" / "monitoring.py"
    done = subprocess.run(
        [sys.executable, example], capture_output=True, text=True, timeout=600, cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    changes = [(int(n), state) for n, state in re.findall(r"Sweep (\d+): (\w+)", done.stdout)]
    alarms = [sweep for sweep, state in changes if state == "alarm"]
    assert len(alarms) == 1, changes
    assert 15 < alarms[0] < 60  # the first few sweeps pass while the stream connects
    assert changes[-1][1] == "steady"
