"""A recording at the low rate that the eyes need, with its segments end to end."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft

from ..common.peaks import local_peaks
from ..common.sweeps import Sweeps

RATE = 64.0  # Hz; a blink has next to nothing above 20 Hz
_PASSBAND, _STOPBAND = 20.0, 30.0  # Hz
# Fast data are first averaged within cells, this many to a slow sample. What folds into a blink's
# band then loses 40 dB or more, and an hour needs no transform at its own length.
_CELLS = 8
_TINY = float(np.finfo(float).tiny)

Gain = Callable[[np.ndarray], np.ndarray]  # of frequencies in Hz


def smoothing(seconds: float) -> Gain:
    """Give the gain of a Gaussian window with this standard deviation."""
    return lambda freqs: np.exp(-2 * (np.pi * seconds * freqs) ** 2)


def low_pass(passband: float, stopband: float) -> Gain:
    """Give a gain that falls from 1 to 0 as a raised cosine."""
    edges = [passband, stopband]
    return lambda freqs: np.sin(np.interp(freqs, edges, [np.pi / 2, 0])) ** 2


class Grid:
    """Resamples and filters each segment alone, by cosine transforms, which mirror its ends.

    ``segments`` is (n, 2): starts and stops that tile the samples, counted through all epochs.
    """

    def __init__(self, segments: np.ndarray, sfreq: float) -> None:
        self.segments, self.sfreq, self.rate = segments, sfreq, min(RATE, sfreq)
        self._lengths = np.diff(segments)[:, 0]
        self._counts = np.ceil(self._lengths * self.rate / sfreq).astype(np.int64)
        self.edges = np.append(0, np.cumsum(self._counts))
        self._cell_counts = self._lengths
        if sfreq > 2 * _CELLS * self.rate:
            fast = [fft.next_fast_len(_CELLS * count, real=True) for count in self._counts]
            self._cell_counts = np.minimum(fast, self._lengths)
        self._cell_edges = np.append(0, np.cumsum(self._cell_counts))
        self.size = int(self.edges[-1])
        self._groups = [
            np.flatnonzero(self._lengths == length) for length in np.unique(self._lengths)
        ]

    @classmethod
    def of(cls, spans: list[tuple[int, int]], good: np.ndarray, sfreq: float) -> "Grid":
        """Cut at the epochs' ends, at joins, and where ``good``, (n_epochs, n_times), changes."""
        starts = np.zeros(good.shape, bool)
        starts[:, 1:] = good[:, 1:] != good[:, :-1]
        starts[:, [start for start, _ in spans]] = True
        edges = np.append(np.flatnonzero(starts), good.size)
        return cls(np.column_stack([edges[:-1], edges[1:]]), sfreq)

    @cached_property
    def owners(self) -> np.ndarray:
        """The segment of each slow sample."""
        return np.repeat(np.arange(self._counts.size), self._counts)

    @cached_property
    def samples(self) -> np.ndarray:
        """The sample of the recording that lies nearest to each slow one."""
        owners = self.owners
        places = (np.arange(self.size) - self.edges[owners] + 0.5) / self._counts[owners]
        return np.asarray(self.segments[owners, 0] + (places * self._lengths[owners]).astype(int))

    def count(self, seconds: float) -> int:
        """Round a time to slow samples, of which it has at least one."""
        return max(1, round(seconds * self.rate))

    def down(self, x: np.ndarray) -> np.ndarray:
        """Resample a flat, finite channel. Each segment's mean is lost."""
        slow = np.empty(self.size)
        for members in self._groups:
            length, count = self._lengths[members[0]], self._counts[members[0]]
            pieces = _take(x, self.segments[members, 0], length)
            cells = _cell_means(pieces, self._cell_counts[members[0]])
            cosines = fft.dct(cells, norm="forward", overwrite_x=True)[:, :count]
            cosines *= low_pass(_PASSBAND, _STOPBAND)(self._freqs(members))
            cosines[:, 0] = 0.0
            _put(slow, self.edges[members], fft.idct(cosines, norm="forward"))
        return slow

    def cells(self, slow: np.ndarray) -> np.ndarray:
        """Resample to the cells, which are the recording's own samples unless its rate is high."""
        x = np.empty(self._cell_edges[-1])
        for members in self._groups:
            n_cells, count = self._cell_counts[members[0]], self._counts[members[0]]
            cosines = fft.dct(_take(slow, self.edges[members], count), norm="forward")
            _put(x, self._cell_edges[members], fft.idct(cosines, n=n_cells, norm="forward"))
        return x

    def between_cells(self, cells: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Interpolate (n, n_cells) linearly at some samples of the recording."""
        owners = np.searchsorted(self.segments[:, 0], samples, "right") - 1
        counts, since = self._cell_counts[owners], samples - self.segments[owners, 0]
        places = np.clip((since + 0.5) * (counts / self._lengths[owners]) - 0.5, 0, counts - 1)
        left = places.astype(np.int64)
        share, left = places - left, left + self._cell_edges[owners]
        return np.asarray(cells[:, left] * (1 - share) + cells[:, left + (share > 0)] * share)

    def held(self, slow: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Interpolate (n, n_slow) linearly at samples of the recording, which keeps zeros exact."""
        places, sources = self._knots
        first, last = np.searchsorted(places, np.array([samples.min(), samples.max()], float))
        near = slice(max(first - 1, 0), last + 1)
        return np.array([np.interp(samples, places[near], x[sources[near]]) for x in slow])

    @cached_property
    def _knots(self) -> tuple[np.ndarray, np.ndarray]:
        """The samples that take a slow one's value, among them the segments' ends, and which."""
        places = np.column_stack([self.segments[:, 0], self.segments[:, 1] - 1]).ravel()
        ends = np.column_stack([self.edges[:-1], self.edges[1:] - 1]).ravel()
        places, first = np.unique(np.append(places, self.samples), return_index=True)
        return places.astype(float), np.append(ends, np.arange(self.size))[first]

    def filtered(self, slow: np.ndarray, gain: Gain) -> np.ndarray:
        """Filter slow samples, along the last axis, without a shift in time."""
        out = np.empty(slow.shape)
        for members in self._groups:
            pieces = _take(slow, self.edges[members], self._counts[members[0]])
            cosines = fft.dct(pieces) * gain(self._freqs(members))
            _put(out, self.edges[members], fft.idct(cosines, overwrite_x=True))
        return out

    def around(self, at: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """Give the slow samples at these lags from each, (n, n_lags), held at a segment's ends."""
        owners = self.owners[at, None]
        return np.asarray(
            np.clip(at[:, None] + lags, self.edges[owners], self.edges[owners + 1] - 1)
        )

    def widened(self, marks: np.ndarray, seconds: float) -> np.ndarray:
        """Mark all slow samples that lie this near a marked one of their segment."""
        reach = self.count(seconds)
        ends = self.around(np.flatnonzero(marks), np.array([-reach, reach]))
        starts, stops = (
            np.bincount(x, minlength=self.size + 1) for x in (ends[:, 0], ends[:, 1] + 1)
        )
        return np.asarray(np.cumsum(starts - stops)[:-1] > 0)

    def peaks(self, x: np.ndarray, seconds: float, height: float) -> np.ndarray:
        """Give the peaks that have no higher one this near in their segment."""
        distance = self.count(seconds)
        places = np.arange(self.size) + distance * (self.owners + 1)
        apart = np.zeros(places[-1] + 2)
        apart[places] = x
        return np.searchsorted(places, local_peaks(apart, distance, max(height, _TINY)))

    def blocks(self, seconds: float) -> np.ndarray:
        """Give the slow samples of whole blocks within the segments, (n_blocks, n)."""
        size, every = self.count(seconds), np.arange(self.size)
        first, stop = self.edges[self.owners], self.edges[self.owners + 1]
        starts = every[((every - first) % size == 0) & (every + size <= stop)]
        return np.asarray(starts[:, None] + np.arange(size))

    def locked(self, sweeps: Sweeps | None, n_times: int) -> np.ndarray:
        """Give the slow samples of each usable sweep, (n_sweeps, n_lags)."""
        if sweeps is None:
            return np.empty((0, 1), np.int64)
        starts = (sweeps.epochs * n_times + sweeps.starts)[sweeps.usable]
        length = int(np.ceil(sweeps.length * self.rate / self.sfreq))
        first = np.minimum(np.searchsorted(self.samples, starts), self.size - 1)
        return self.around(first, np.arange(length))

    def _freqs(self, members: np.ndarray) -> np.ndarray:
        length, count = self._lengths[members[0]], self._counts[members[0]]
        return np.asarray(np.arange(count) * self.sfreq / (2 * length))


def _cell_means(pieces: np.ndarray, n_cells: int) -> np.ndarray:
    """Average each row, less its first sample, in cells of one width that need not be whole."""
    length = pieces.shape[1]
    if n_cells == length:
        return np.asarray(pieces - pieces[:, :1])
    firsts, parts = np.divmod(np.arange(n_cells) * length, n_cells)
    sums = np.add.reduceat(pieces, firsts, axis=1) - pieces[:, :1] * np.diff(firsts, append=length)
    shared = (pieces[:, firsts] - pieces[:, :1]) * (parts / n_cells)  # with the cell before
    sums += np.diff(shared, append=0.0)
    varies = np.ptp(pieces, axis=1, keepdims=True) > 0  # rounding must not bring a flat one to life
    return np.asarray(sums * (varies * n_cells / length))


def _take(x: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """Give pieces of the last axis, as (..., n_pieces, length); a view, if they adjoin."""
    if starts[-1] - starts[0] == length * (starts.size - 1):
        return x[..., starts[0] : starts[-1] + length].reshape(*x.shape[:-1], starts.size, length)
    return np.asarray(x[..., starts[:, None] + np.arange(length)])


def _put(x: np.ndarray, starts: np.ndarray, pieces: np.ndarray) -> None:
    length = pieces.shape[-1]
    if starts[-1] - starts[0] == length * (starts.size - 1):
        x[..., starts[0] : starts[-1] + length] = pieces.reshape(
            *x.shape[:-1], starts.size * length
        )
    else:
        x[..., starts[:, None] + np.arange(length)] = pieces
