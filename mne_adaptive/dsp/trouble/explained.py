"""Whether the references explain a transient, as they do a blink.

Some filter maps any transient in a reference onto one in a primary. The test is whether that
filter also suits the rest of the data.
"""

import numpy as np

from ..common.segments import reached

_REACH = 2  # samples that the trial filter reaches both ways
_MOST_REFS = 16  # with more, it has a single tap
_N_PIECES, _PIECE = 32, 128  # of the rest; so few samples that a transient outweighs them
_SPOILT = 2  # times the power that is left in the rest; a blink's filter leaves less
_RIDGE = 1e-9  # of each regressor's power


class TrialFit:
    """A short least-squares filter from the references, on pieces free of trouble."""

    def __init__(
        self, data: np.ndarray, rows: np.ndarray, ref_rows: np.ndarray, troubled: np.ndarray
    ) -> None:
        self._data, self._rows, self._ref_rows = data, rows, ref_rows
        self._reach = _REACH if ref_rows.size <= _MOST_REFS else 0
        n_times = data.shape[2]
        length = min(_PIECE, n_times)
        free = np.argwhere(~reached(troubled.reshape(-1, n_times), length)[:, ::length])
        starts = (free @ [n_times, length])[:: len(free) // _N_PIECES + 1]
        size = ref_rows.size * (2 * self._reach + 1)
        self._rest = [np.zeros((size, size)), np.zeros((size, rows.size)), np.zeros(rows.size)]
        for start in starts:
            for total, part in zip(self._rest, self._moments(start, start + length), strict=True):
                total += part

    def spoilt_by(self, start: int, stop: int) -> np.ndarray:
        """Mark the primaries whose filter would fit the rest far worse if it learnt from this."""
        gram, cross, _ = self._moments(start, stop)
        with_it = self._left(self._rest[0] + gram, self._rest[1] + cross)
        least = self._left(*self._rest[:2]) + np.sqrt(_RIDGE) * self._rest[2]
        return np.asarray(with_it > _SPOILT * least)

    def _left(self, gram: np.ndarray, cross: np.ndarray) -> np.ndarray:
        """Give the energy that the solution of these normal equations leaves in the rest."""
        scales = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1.0))[:, None]
        scaled = gram / scales / scales.T + _RIDGE * np.eye(len(gram))
        weights = np.linalg.solve(scaled, cross / scales) / scales
        gram, cross, power = self._rest
        return np.asarray(power - np.sum(weights * (2 * cross - gram @ weights), axis=0))

    def _moments(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        epoch, first = divmod(start, self._data.shape[2])
        piece = np.ma.masked_invalid(self._data[epoch, :, first : first + stop - start])
        piece = (piece - piece.mean(axis=1, keepdims=True)).filled(0.0)
        count = max(piece.shape[1] - 2 * self._reach, 0)
        lags = range(2 * self._reach + 1)
        regressors = np.vstack([piece[self._ref_rows, lag : lag + count] for lag in lags])
        primaries = piece[self._rows, self._reach : self._reach + count]
        return regressors @ regressors.T, regressors @ primaries.T, np.sum(primaries**2, axis=1)
