"""Heartbeat removal while the lead is off."""

import mne
import numpy as np
import pytest
from scenes import REF, heartbeats

import mne_adaptive as ma

N_TIMES = 40_000
PARTS = {
    "end": slice(20_000, None),
    "start": slice(15_000),
    "middle": slice(12_000, 18_000),
    "most": slice(6000, None),
    "all": slice(None),
}


def lead_off(scene, part, state):
    """Replace a part of the lead with what a loose electrode records."""
    raw, rng = scene.raw(), np.random.default_rng(1)
    size, peak = scene.data[REF, part].size, np.abs(scene.data[REF]).max()
    raw[REF, part] = (
        peak
        * {
            "flat": np.zeros(size),
            "quiet": 0.01 * rng.standard_normal(size),
            "loud": 2 * rng.standard_normal(size),
            "hum": 5 * np.sin(0.1 * np.pi * np.arange(size)) + 0.1 * rng.standard_normal(size),
        }[state]
    )
    return raw


@pytest.mark.parametrize("state", ["flat", "quiet", "loud", "hum"])
@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("fitted_before", [False, True])
def test_another_channel_takes_over(part, state, fitted_before):
    scene, ats = heartbeats(N_TIMES), ma.ATS("ref")
    whole = ats.fit_transform(scene.raw())
    clean = ats.transform if fitted_before else ats.fit_transform
    with pytest.warns(RuntimeWarning, match="'ref' shows no heartbeat.* are taken from '"):
        cleaned = clean(lead_off(scene, PARTS[part], state))
    for times in (PARTS[part], slice(None)):
        assert scene.gain(cleaned, times) > scene.gain(whole, times) - 3


def test_find_heartbeats_goes_on_too():
    scene = heartbeats(N_TIMES)
    whole = ma.find_heartbeats(scene.raw(), "ref")
    with pytest.warns(RuntimeWarning, match=r"first at (19|20)\.\d s.* are taken from"):
        beats = ma.find_heartbeats(lead_off(scene, PARTS["end"], "quiet"), "ref")
    np.testing.assert_allclose(beats.times, whole.times, atol=0.002)


def test_a_lead_that_nothing_can_replace_is_reported():
    raw = lead_off(heartbeats(N_TIMES), PARTS["end"], "quiet").pick("ref")
    with pytest.warns(RuntimeWarning, match="No other channel shows them"):
        assert ma.find_heartbeats(raw, "ref").times.max() < 20.1


def test_short_sweeps_with_a_flat_lead_are_cleaned():
    scene = heartbeats(N_TIMES)
    ats = ma.ATS("ref").fit(scene.raw())
    whole, flat = (
        mne.make_fixed_length_epochs(raw, 0.4, preload=True)
        for raw in (scene.raw(), lead_off(scene, PARTS["end"], "flat"))
    )
    with pytest.warns(RuntimeWarning, match="first in epoch 50.* are taken from"):
        cleaned = ats.transform(flat)
    gains = [
        scene.gain(np.hstack(epochs.get_data()), PARTS["end"])
        for epochs in (cleaned, ats.transform(whole))
    ]
    assert gains[0] > gains[1] - 3
