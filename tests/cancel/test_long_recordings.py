"""Heartbeats, blinks and artifacts in recordings that are too long to be copied."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptive.dsp.artifact.estimation import Artifacts
from mne_adaptive.dsp.artifact.placement import Stimuli
from mne_adaptive.dsp.common.segments import interpolate_gaps
from mne_adaptive.dsp.ecg import qrs
from mne_adaptive.dsp.eog.grid import Grid


def test_gaps_get_straight_lines_and_ends_are_held():
    x = np.array([np.nan, 1, np.inf, np.nan, 4, np.nan, 0, np.nan])
    assert_array_equal(interpolate_gaps(x), [1, 1, 2, 3, 4, 2, 0, 0])
    assert_array_equal(interpolate_gaps(np.full(3, np.nan)), 0)


def test_a_lead_filtered_in_blocks_has_no_seams(monkeypatch):
    monkeypatch.setattr(qrs, "_BLOCK_SAMPLES", 1)
    sfreq, times = 250.0, np.arange(60_011) / 250

    def size(t):
        return 2 + np.sin(t / 3)

    lead = size(times) * np.sin(2 * np.pi * 14 * times) + 100 * times + np.sin(100 * np.pi * times)
    bands = qrs.Bands.of(lead, sfreq)
    envelope, rate = bands.envelope(14.0)
    assert len(bands.spectra) > 3
    assert envelope.size == int(bands.duration * rate)
    inner = np.arange(round(2 * rate), envelope.size - round(2 * rate))
    truth = size(inner / rate)
    assert_allclose(envelope[inner] / envelope[inner].mean(), truth / truth.mean(), rtol=1e-3)


@pytest.mark.parametrize("sfreq", [250.0, 1100.0, 24414.0])
def test_slow_waves_survive_the_eyes_low_rate(sfreq):
    edges = np.round(sfreq * np.array([0, 3.1, 3.4, 9.07])).astype(int)
    grid, samples = Grid(np.column_stack([edges[:-1], edges[1:]]), sfreq), np.arange(edges[-1])
    x = np.concatenate(
        [np.cos(np.pi * round(8 * n / sfreq) * (np.arange(n) + 0.5) / n) for n in np.diff(edges)]
    )
    again = grid.between_cells(grid.cells(grid.down(1e4 + x))[None], samples)
    assert_allclose(again[0], x, atol=1e-3)
    assert not grid.down(np.full(x.size, 0.1)).any()


def test_overlapping_artifacts_are_fitted_in_three_channels_of_memory(rng):
    onsets, size = np.cumsum(rng.integers(400, 600, 2000)), 1_010_000
    stimuli = Stimuli(onsets, np.tile([0, size], (2000, 1)), -100, 680, np.ones(size, bool), True)
    channel = rng.standard_normal((1, size))

    def average(trials):
        scores = np.ones((len(trials.sweeps), 1))
        return Artifacts(None, scores, trials.sweeps.mean(axis=0)[None], 1.0)

    stimuli.subtracted(channel, stimuli.fit(channel, np.arange(120), average))  # compiles
    tracemalloc.start()
    stimuli.subtracted(channel, stimuli.fit(channel, np.arange(120), average))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * channel.nbytes
