"""The single blinks of a recording, and their average."""

import numpy as np

from .channels import Channels
from .removal import Activity, Sources
from .search import APART

_SHOWN = 0.5  # seconds on either side of the peak
_MOST_TIMES = 128  # on either side, which is all that a figure can show
_FOOT = 0.2  # of its height, under which a blink has ended


def find_blinks(channels: Channels, activity: Activity) -> np.ndarray:
    """Give each blink's start, peak and stop, (n, 3), in samples counted through all epochs."""
    grid, x = channels.grid, activity.sources[0]
    reach = grid.count(APART)
    peaks = grid.peaks(x * activity.blinking, APART, 0.0)
    table = [peaks]
    for direction in (-1, 1):
        flank = grid.around(peaks, direction * np.arange(2 * reach))
        ended = x[flank] < _FOOT * x[peaks, None]
        ended[:, -1] = True
        table.append(flank[np.arange(peaks.size), np.argmax(ended, axis=1)])
    return np.asarray(grid.samples[np.column_stack([table[1], peaks, table[2]])])


def average_blinks(
    channels: Channels, peaks: np.ndarray, patterns: np.ndarray, sources: Sources | None
) -> tuple[np.ndarray, np.ndarray]:
    """Give lags in samples, and the primaries' average there before and after the subtraction."""
    signals, segments = channels.signals, channels.grid.segments
    reach = round(_SHOWN * channels.grid.sfreq)
    step = -(-reach // _MOST_TIMES)
    lags = step * np.arange(-(reach // step), reach // step + 1)
    averages = np.zeros((2, signals.rows.size, lags.size))
    if peaks.size and sources is not None:
        limits = segments[np.searchsorted(segments[:, 0], peaks, "right") - 1]
        samples = np.clip(peaks[:, None] + lags, limits[:, :1], limits[:, 1:] - 1)
        epochs, times = np.divmod(samples, signals.data.shape[2])
        for channel, row in enumerate(signals.rows):
            cuts = np.ma.masked_invalid(signals.data[epochs, row, times])
            averages[:, channel] = (cuts - cuts[:, :1]).mean(axis=0).filled(0.0)
        averages[1] -= patterns[: signals.rows.size] @ sources.at(samples).mean(axis=1)
    return lags, averages - np.median(averages[1], axis=1, keepdims=True)
