"""The channels that hear the eyes, read once at the low rate."""

from dataclasses import dataclass

import numpy as np

from ..common.signals import Signals
from ..common.threads import each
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
    band: np.ndarray  # (n_channels, n_slow), in ``blink_band``
    weights: np.ndarray  # (n_slow,)
    gaps: dict[int, np.ndarray]  # by channel, the slow samples that are long missing
    usable: np.ndarray  # (n_channels,): those that vary, and have no gap where the weights count

    @classmethod
    def read(cls, signals: Signals, sfreq: float) -> "Channels":
        """Filter and resample. Samples that most channels lack count as bad."""
        rows = np.append(signals.rows, signals.ref_rows)
        missing = np.append(signals.missing, signals.ref_missing)
        n_missing = np.zeros(signals.weights.shape, np.int32)
        for row in rows[(missing > 0) & (missing < 1)]:
            n_missing += ~np.isfinite(signals.data[:, row])
        good = 2 * n_missing <= np.count_nonzero(missing < 1)
        if signals.excluded is not None:
            good &= ~signals.excluded
        grid, gaps = Grid.of(signals.spans, good, sfreq), {}
        weights = (signals.weights * good).ravel()[grid.samples]
        band = np.empty((rows.size, grid.size))

        def read_one(channel: int) -> None:
            x = signals.data[:, rows[channel]].ravel()
            if missing[channel]:
                absent = (good.ravel() & ~np.isfinite(x))[grid.samples]
                if np.any(~grid.widened(~absent, _LONGEST_GAP / 2)):
                    gaps[channel] = absent
                x = _bridged(x)
            band[channel] = grid.filtered(grid.down(x), blink_band)

        each(read_one, np.arange(rows.size), signals.n_jobs)
        usable, least = np.ptp(band, axis=1) > 0, (1 - _MOST_LOST) * weights.sum()
        for channel in sorted(gaps, key=lambda channel: (gaps[channel].sum(), channel)):
            fewer = weights * ~grid.widened(gaps[channel], GAP_REACH)
            usable[channel] &= fewer.sum() >= least
            weights = fewer if usable[channel] else weights
        return cls(signals, grid, rows, band, weights, gaps, usable)

    @property
    def is_lead(self) -> np.ndarray:
        """Which are there for the eyes."""
        return np.arange(self.rows.size) >= self.signals.rows.size

    def combined(self, filters: np.ndarray) -> np.ndarray:
        """Give the output of (n_filters, n_channels) at the low rate, with its whole band."""
        data = self.signals.data
        weights = np.zeros((len(filters), data.shape[1]))
        weights[:, self.rows] = filters
        with np.errstate(invalid="ignore"):
            sums = np.moveaxis(weights @ data, 1, 0).reshape(len(filters), -1)
        if not np.isfinite(sums.sum()):
            sums[:] = 0.0
            for row in np.flatnonzero(weights.any(axis=0)):
                sums += weights[:, row, None] * _bridged(data[:, row].ravel())
        return np.reshape([self.grid.down(one) for one in sums], (len(filters), self.grid.size))


def _bridged(x: np.ndarray) -> np.ndarray:
    """Draw straight lines across what is missing."""
    if np.isfinite(x.sum()):
        return x
    known = np.flatnonzero(np.isfinite(x))
    return np.interp(np.arange(x.size), known, x[known]) if known.size else np.zeros(x.size)
