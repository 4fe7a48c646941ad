"""The causal trackers over a long run."""

import numpy as np

from mne_adaptive.dsp.mains.causal import MainsStreamer
from mne_adaptive.dsp.mains.lines import Lines


def test_slow_trackers_stay_bounded_while_the_frequency_is_corrected_to_and_fro(rng):
    """Unbounded, they overflow within minutes, and all output is NaN from then on."""
    sfreq, times = 2000, np.arange(80_000) / 2000
    hum = np.cos(2 * np.pi * 50 * times + 0.5 * np.sin(2 * np.pi * 0.5 * times))
    data = (hum + 0.1 * rng.standard_normal(times.size))[None, None]
    streamer = MainsStreamer(Lines.of(50, sfreq, 19, [], None), np.array([0]))
    state = streamer.advance(streamer.begin(), data, np.ones((1, times.size)))
    assert np.abs(state.level).max() < 100  # the slowest lag far behind so wild a supply
