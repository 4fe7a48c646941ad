"""The channels that hear the eyes, read once at the low rate."""

from dataclasses import dataclass

import numpy as np

from ..common.segments import interpolate_gaps
from ..common.signals import Signals
from ..common.threads import Progress, each
from .grid import Grid, low_pass, smoothing

BAND_EDGE = 7.0, 12.0  # Hz; a blink has over nine tenths of its power below the first
DRIFT = 0.3  # seconds of smoothing, which follow what is slower than about 0.6 Hz
GAP_REACH = 2.5 * DRIFT  # seconds to which the high-pass spreads what a gap lacks
_LONGEST_GAP = 0.1  # seconds that a straight line may bridge without hiding a blink
_MOST_LOST = 0.3  # of the time, which a fit may give up to keep the channels that have gaps


def blink_band(freqs: np.ndarray) -> np.ndarray:
    """Give the gain of the band in which blinks are sought."""
    return low_pass(*BAND_EDGE)(freqs) * (1 - smoothing(DRIFT)(freqs))


@dataclass(frozen=True)
class Channels:
    """The primaries, then the leads."""

    signals: Signals
    grid: Grid
    rows: np.ndarray
    slow: np.ndarray  # (n_channels, n_slow), with straight lines across what is missing
    band: np.ndarray  # the same in ``blink_band``
    weights: np.ndarray  # (n_slow,)
    gaps: dict[int, np.ndarray]  # by channel, the slow samples that are long missing
    usable: np.ndarray  # (n_channels,): those that vary, and have no gap where the weights count

    @classmethod
    def read(cls, signals: Signals, sfreq: float, progress: Progress) -> "Channels":
        """Filter and resample. Samples that most channels lack count as bad."""
        rows = np.append(signals.rows, signals.ref_rows)
        missing = np.append(signals.missing, signals.ref_missing)
        good = _mostly_present(signals, rows, missing)
        if signals.excluded is not None:
            good &= ~signals.excluded
        grid, gaps = Grid.of(signals.spans, good, sfreq), {}
        weights = signals.weights.ravel()[grid.samples] * good.ravel()[grid.samples]
        slow, band = np.empty((2, rows.size, grid.size))

        def read_one(channel: int) -> None:
            x = signals.data[:, rows[channel]].ravel()
            if missing[channel]:
                absent = (good.ravel() & ~np.isfinite(x))[grid.samples]
                if np.any(~grid.widened(~absent, _LONGEST_GAP / 2)):
                    gaps[channel] = absent
                x = interpolate_gaps(x.copy())
            slow[channel] = grid.down(x)
            band[channel] = grid.filtered(slow[channel], blink_band)
            progress(1)

        each(read_one, np.arange(rows.size), signals.n_jobs)
        usable, least = np.ptp(band, axis=1) > 0, (1 - _MOST_LOST) * weights.sum()
        for channel in sorted(gaps, key=lambda channel: (gaps[channel].sum(), channel)):
            fewer = weights * ~grid.widened(gaps[channel], GAP_REACH)
            usable[channel] &= fewer.sum() >= least
            weights = fewer if usable[channel] else weights
        return cls(signals, grid, rows, slow, band, weights, gaps, usable)

    @property
    def is_lead(self) -> np.ndarray:
        """Which are there for the eyes."""
        return np.arange(self.rows.size) >= self.signals.rows.size


def _mostly_present(signals: Signals, rows: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Mark the samples that at least half of the living rows have."""
    n_missing = np.zeros(signals.weights.shape, np.int32)
    for row in rows[(missing > 0) & (missing < 1)]:
        n_missing += ~np.isfinite(signals.data[:, row])
    return np.asarray(n_missing <= np.count_nonzero(missing < 1) // 2)
