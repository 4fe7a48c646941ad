"""Delay lines without a lag matrix.

References are stored sample by sample, padded at both ends. The regressor of sample ``t`` is
then the contiguous slice ``refs[t : t + n_taps]``, oldest first.
"""

from typing import NamedTuple

import numpy as np

from ..common.jit import kernel
from ..common.segments import reached

_COPY_BLOCK = 512  # samples, so that what is written stays in the cache


class Batch(NamedTuple):
    """Segments of equal length, ready for a kernel."""

    data: np.ndarray  # (n_epochs, n_channels, any length)
    rows: np.ndarray  # the primaries in ``data``
    start: int  # the sample of ``data`` at which the segments begin
    offsets: np.ndarray  # (n_epochs, n_rows), set aside while learning
    refs: (
        np.ndarray
    )  # (n_epochs, n_times + n_taps - 1, n_refs): the delay lines, centred and scaled
    weights: np.ndarray  # (n_epochs, n_times), the sample weights

    @property
    def n_epochs(self) -> int:
        """The number of segments."""
        return self.weights.shape[0]

    @property
    def n_times(self) -> int:
        """The length of each segment."""
        return self.weights.shape[1]

    @property
    def n_taps(self) -> int:
        """The length of each reference's delay line."""
        return self.refs.shape[1] - self.n_times + 1

    @property
    def n_weights(self) -> int:
        """The length of a regressor."""
        return self.n_taps * self.refs.shape[2]

    def epochs(self, which: slice) -> "Batch":
        """Select some of the segments."""
        return self._replace(
            data=self.data[which],
            offsets=self.offsets[which],
            refs=self.refs[which],
            weights=self.weights[which],
        )

    def samples(self, first: int, stop: int) -> "Batch":
        """Select a part of every segment."""
        return self._replace(
            start=self.start + first,
            refs=np.ascontiguousarray(self.refs[:, first : stop + self.n_taps - 1]),
            weights=np.ascontiguousarray(self.weights[:, first:stop]),
        )

    def channels(self, which: slice | np.ndarray) -> "Batch":
        """Select some of the primaries."""
        offsets = np.ascontiguousarray(self.offsets[:, which])
        return self._replace(rows=self.rows[which], offsets=offsets)


def tap_lags(n_taps: int, causal: bool) -> np.ndarray:
    """Give the lag of each tap in the order of the regressor; positive is the past."""
    oldest = n_taps - 1 if causal else n_taps // 2
    return oldest - np.arange(n_taps)


def delay_lines(
    data: np.ndarray,
    rows: np.ndarray,
    span: tuple[int, int],
    offsets: np.ndarray,
    scales: np.ndarray,
    n_taps: int,
    causal: bool,
) -> np.ndarray:
    """Centre, scale and interleave a span of these rows of the data; pad with the end samples."""
    past, n_times = tap_lags(n_taps, causal)[0], span[1] - span[0]
    lines = np.empty((len(data), n_times + n_taps - 1, rows.size))
    _interleave(data, rows, *span, np.ascontiguousarray(offsets), scales, past, lines)
    lines[:, :past] = lines[:, past, None]
    lines[:, past + n_times :] = lines[:, past + n_times - 1, None]
    return lines


@kernel
def _interleave(
    data: np.ndarray,
    rows: np.ndarray,
    start: int,
    stop: int,
    offsets: np.ndarray,
    scales: np.ndarray,
    past: int,
    lines: np.ndarray,
) -> None:
    for epoch in range(data.shape[0]):
        for first in range(start, stop, _COPY_BLOCK):
            for ref in range(rows.size):
                source = data[epoch, rows[ref], first : min(first + _COPY_BLOCK, stop)]
                target = lines[epoch, past + first - start :, ref]
                offset, scale = offsets[epoch, ref], scales[ref]
                for t in range(source.size):
                    target[t] = (source[t] - offset) * scale


def fill_gaps(lines: np.ndarray, n_taps: int) -> np.ndarray | None:
    """Zero what is not finite, and mark the samples whose regressors it reaches, if any."""
    finite = np.isfinite(lines)
    if finite.all():
        return None
    lines[~finite] = 0.0
    return reached(~finite.all(axis=2), n_taps)


@kernel
def extrapolate(lines: np.ndarray, past: int, earlier: np.ndarray, later: np.ndarray) -> None:
    """Replace the padding by linear prediction.

    Filters on smooth references have large taps of opposite signs, which would turn the kink
    of any simpler padding into a spike. ``earlier`` and ``later``, of shape
    (n_refs, (n_taps - 1) * n_refs), predict the sample before and after ``n_taps - 1`` others.
    """
    n_refs, width = earlier.shape
    order = width // n_refs
    for epoch in range(lines.shape[0]):
        line = lines[epoch].reshape(-1)
        for t in range(past - 1, -1, -1):
            known = line[(t + 1) * n_refs : (t + 1) * n_refs + width]
            for ref in range(n_refs):
                line[t * n_refs + ref] = dot(earlier[ref], known)
        for t in range(lines.shape[1] - (order - past), lines.shape[1]):
            known = line[t * n_refs - width : t * n_refs]
            for ref in range(n_refs):
                line[t * n_refs + ref] = dot(later[ref], known)


@kernel
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Multiply two vectors that are too short to repay a call to BLAS."""
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@kernel
def fill_regressors(line: np.ndarray, n_refs: int, first: int, step: int, tile: np.ndarray) -> None:
    """Copy the regressors of samples ``first, first + step, ...`` from a flattened line."""
    for i in range(tile.shape[0]):
        # An unsigned index needs no wrap-around check, which would stop vectorisation.
        base = np.uint64((first + step * i) * n_refs)
        for m in range(tile.shape[1]):
            tile[i, m] = line[base + np.uint64(m)]
