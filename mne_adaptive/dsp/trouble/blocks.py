"""The range of a channel in short blocks, from which all trouble is sought."""

from typing import NamedTuple

import numpy as np

from ..common.jit import kernel

_BLOCK = 0.03  # seconds: a pop rises within one block, and a blink takes several
_FEWEST_SAMPLES = 4  # in a block
BUSY_SHARE = 0.2  # of the blocks; what fills more is the recording itself
_STEADY_SPREAD = 1.5  # times the usual size: under BUSY_SHARE of steady noise passes it
_PROBED = 512  # blocks; their median is then known to a few percent


class Grid(NamedTuple):
    """The blocks that all channels share. Samples are counted through all epochs."""

    edges: np.ndarray  # (n_blocks + 1,)
    segments: np.ndarray  # of each block; a segment is an epoch, or a span between joins
    ignored: np.ndarray  # the blocks that are already kept from learning
    sfreq: float

    @classmethod
    def of(cls, ignored: np.ndarray, spans: list[tuple[int, int]], sfreq: float) -> "Grid":
        """Cut each span of each epoch into blocks; ``ignored`` is (n_epochs, n_times)."""
        (n_epochs, n_times), length = ignored.shape, max(round(_BLOCK * sfreq), _FEWEST_SAMPLES)
        parts = [np.arange(a, max(b - length // 2, a + 1), length) for a, b in spans]
        own = np.repeat(np.arange(len(spans)), [part.size for part in parts])
        epochs = np.arange(n_epochs)[:, None]
        starts = (n_times * epochs + np.concatenate(parts)).ravel()
        marks = ignored.ravel()
        touched = np.logical_or.reduceat(marks, starts) | marks[np.maximum(starts - 1, 0)]
        segments = (len(spans) * epochs + own).ravel()
        return cls(np.append(starts, ignored.size), segments, touched, sfreq)

    def count(self, seconds: float) -> int:
        """Give the number of blocks in so much time."""
        return max(round(seconds * self.sfreq * self.segments.size / self.edges[-1]), 1)

    def holding(self, samples: np.ndarray) -> np.ndarray:
        """Give the block of each sample."""
        return np.minimum(np.searchsorted(self.edges, samples, "right"), self.segments.size) - 1

    def segment(self, block: int) -> tuple[int, int]:
        """Give the first block of a block's segment, and the first of the next."""
        first, stop = np.searchsorted(self.segments, self.segments[block] + np.arange(2))
        return int(first), int(stop)


class Ranges(NamedTuple):
    """One channel's extremes in each block; NaN where a block is ignored or has a gap."""

    lows: np.ndarray
    highs: np.ndarray
    sizes: np.ndarray  # peak to peak
    # The sizes of the blocks that are not flat; all are zero without any.
    smallest: float
    usual: float  # the median
    scale: float  # against which transients count; dense pulses raise it above the median
    largest: float
    longest_flat: int  # the most equal samples in a row

    @classmethod
    def of(cls, x: np.ndarray, grid: Grid) -> "Ranges":
        """Read a channel."""
        lows, highs, longest_flat = _extremes(x, grid.edges, grid.segments, grid.ignored)
        sizes = highs - lows
        if not (live := sizes[sizes > 0]).size:
            return cls(lows, highs, sizes, 0.0, 0.0, 0.0, 0.0, longest_flat)
        probed = np.sort(live[:: live.size // _PROBED + 1])
        usual, busy = probed[probed.size // 2], probed[int((1 - BUSY_SHARE) * probed.size)]
        scale = max(usual, busy / _STEADY_SPREAD)
        return cls(lows, highs, sizes, live.min(), usual, scale, live.max(), longest_flat)


def runs(marks: np.ndarray) -> np.ndarray:
    """Give the start and stop of each run of marks, as (n_runs, 2)."""
    return np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)


@kernel
def _extremes(
    x: np.ndarray, edges: np.ndarray, segments: np.ndarray, ignored: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """Measure each block with the sample before it, so that no step falls between two."""
    lows, highs = np.empty(segments.size), np.empty(segments.size)
    previous, run, longest = np.nan, 0, 0
    for block in range(segments.size):
        part = x[edges[block] : edges[block + 1]]
        follows = block > 0 and segments[block] == segments[block - 1]
        low = high = total = previous if follows else part[0]
        for t in range(part.size):
            sample = part[t]
            low = sample if sample < low else low
            high = sample if sample > high else high
            total += sample
            run = run + 1 if sample == previous else 1
            longest = max(longest, run)
            previous = sample
        known = abs(total) < np.inf and not ignored[block]
        lows[block], highs[block] = (low, high) if known else (np.nan, np.nan)
    return lows, highs, longest
