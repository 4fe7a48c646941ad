"""The slow part of signals: by a smoothing spline offline, and by a tracker causally.

Both leave out the samples without weight and follow a straight line exactly. So neither rings at
a bad span or at the end of a segment, as a high-pass filter would. Cutoffs are in cycles a sample.
"""

import numpy as np
from scipy import linalg

from ..common.jit import kernel
from ..common.scratch import working_copy
from ..common.signals import Signals

_RIDGE = 1e-6  # of a knot's full weight; it only decides where nothing is learnt


class Spline:
    """Fits lines between knots ``step`` samples apart, with a penalty on bending (Whittaker).

    Values at the knots have shape (n_rows, n_knots), with the spans and then their epochs in a
    row, and are taken about each segment's mean. The rows are the primaries, then the references.
    """

    def __init__(self, signals: Signals, step: int) -> None:
        self.signals, self.step = signals, step
        self.rows = np.append(signals.rows, signals.ref_rows)
        levels = zip(signals.levels, signals.ref_levels, strict=True)
        self.means = [np.hstack([own.mean, refs.mean]) for own, refs in levels]
        self.counts = [(stop - start - 1) // step + 2 for start, stop in signals.spans]
        self.sums, self.energy = self._sum(signals.data, self.rows, self.means, signals.weights)
        self.gram = self._gram(signals.weights)
        self.mass = self.gram[0] + self.gram[1] + np.roll(self.gram[1], 1)

    def fit(self, cutoff: float) -> np.ndarray:
        """Give the values at the knots of what lies below the cutoff."""
        n_epochs, signals = len(self.signals.data), self.signals
        bends = np.concatenate([np.tile(np.arange(n) < n - 2, n_epochs) for n in self.counts])
        first, second, third = (np.roll(1.0 * bends, shift) for shift in range(3))
        penalty = np.array([first + 4 * second + third, -2 * (first + second), first])
        penalty *= self.step / (2 * np.pi * cutoff * self.step) ** 4
        penalty[0] += _RIDGE * self.step

        def solve(gram: np.ndarray, sums: np.ndarray) -> np.ndarray:
            return linalg.solveh_banded(gram + penalty, sums.T, lower=True, check_finite=False).T

        values = solve(self.gram, self.sums)
        for i in np.flatnonzero(np.append(signals.missing, signals.ref_missing)):
            weights = signals.weights * np.isfinite(signals.data[:, self.rows[i]])
            values[i] = solve(self._gram(weights), self.sums[i])
        return values

    def weighted(self, values: np.ndarray) -> np.ndarray:
        """Mix the values so that their products add up as those of the learnt samples would."""
        ridge = np.array([[_RIDGE * self.step], [0]])
        factor = linalg.cholesky_banded(self.gram[:2] + ridge, lower=True)
        return np.asarray(factor[0] * values + factor[1] * np.roll(values, -1, axis=1))

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """Give a copy of the data, less each segment's mean and these values."""
        data, first = working_copy(self.signals.data), 0
        for span, means, count in zip(self.signals.spans, self.means, self.counts, strict=True):
            own = values[:, first : first + len(data) * count].reshape(len(values), -1, count)
            _subtract_lines(data, self.rows, *span, self.step, own + means.T[..., None])
            first += len(data) * count
        return data

    def _sum(
        self, data: np.ndarray, rows: np.ndarray, means: list[np.ndarray], weights: np.ndarray
    ) -> np.ndarray:
        parts = [
            _knot_sums(data, rows, own, weights, *span, self.step).reshape(2, rows.size, -1)
            for span, own in zip(self.signals.spans, means, strict=True)
        ]
        return np.concatenate(parts, axis=2)

    def _gram(self, weights: np.ndarray) -> np.ndarray:
        """Give the three lower bands of the knots' Gram matrix."""
        after, parts = np.arange(self.step) / self.step, []
        shapes = np.array([(1 - after) ** 2, (1 - after) * after, after**2]).T
        for (start, stop), count in zip(self.signals.spans, self.counts, strict=True):
            padded = np.zeros((len(weights), count * self.step))
            padded[:, : stop - start] = weights[:, start:stop]
            parts.append(padded.reshape(-1, self.step) @ shapes)
        left, both, right = np.concatenate(parts).T
        return np.array([left + np.roll(right, 1), both, 0 * both])


def _knot_sums(
    data: np.ndarray,
    rows: np.ndarray,
    means: np.ndarray,
    weights: np.ndarray,
    start: int,
    stop: int,
    step: int,
) -> np.ndarray:
    """Give the weighted sum under each knot's triangle, and the energy up to the next knot."""
    count = (stop - start - 1) // step + 2
    sums = np.zeros((2, rows.size, data.shape[0], count))
    _add_knot_sums(data, rows, means, weights, start, stop, np.arange(step) / step, sums)
    return sums


@kernel
def _add_knot_sums(
    data: np.ndarray,
    rows: np.ndarray,
    means: np.ndarray,
    weights: np.ndarray,
    start: int,
    stop: int,
    after: np.ndarray,
    sums: np.ndarray,
) -> None:
    step, count = after.size, sums.shape[3]
    for epoch in range(data.shape[0]):
        for row in range(rows.size):
            mean = means[epoch, row]
            for knot in range(count - 1):
                first = start + knot * step
                x = data[epoch, rows[row], first : min(first + step, stop)]
                weight = weights[epoch, first:]
                total = later = energy = 0.0
                for t in range(x.size):
                    centred = x[t] - mean if abs(x[t]) < np.inf else 0.0
                    total += weight[t] * centred
                    later += weight[t] * centred * after[t]
                    energy += weight[t] * centred * centred
                sums[0, row, epoch, knot] += total - later
                sums[0, row, epoch, knot + 1] = later
                sums[1, row, epoch, knot] = energy


@kernel
def _subtract_lines(
    data: np.ndarray, rows: np.ndarray, start: int, stop: int, step: int, values: np.ndarray
) -> None:
    for epoch in range(data.shape[0]):
        for row in range(rows.size):
            for knot in range(values.shape[2] - 1):
                first, level = start + knot * step, values[row, epoch, knot]
                slope = (values[row, epoch, knot + 1] - level) / step
                x = data[epoch, rows[row], first : min(first + step, stop)]
                for t in range(x.size):
                    x[t] -= level + slope * t


@kernel
def subtract_tracked(
    data: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    start: int,
    stop: int,
    cutoff: float,
    sloping: bool,
    state: np.ndarray,
) -> None:
    """Take from these rows the level that their past predicts, by an alpha-beta filter.

    It starts as the mean of all samples so far, or as a ``sloping`` line through them, and settles
    into a second-order Butterworth high-pass. ``state``, (n_epochs, n_rows, 4), holds the level,
    the slope, the count of samples and the length of the current pause, and is advanced.
    """
    omega = 2 * np.pi * cutoff
    for epoch in range(data.shape[0]):
        weight = weights[epoch, start:stop]
        for row in range(rows.size):
            x, own = data[epoch, rows[row], start:stop], state[epoch, row]
            level, slope, count, pause = own[0], own[1], own[2], own[3]
            for t in range(x.size):
                finite = abs(x[t]) < np.inf
                if count == 0 and finite:
                    level = x[t]
                x[t] -= level
                if finite and weight[t] > 0:
                    count, pause = count + 1, 0.0
                    growing = 2 / ((count + 1) * (count + 2))
                    alpha = (2 * count + 1) * growing if sloping else 1 / count
                    slope += max(3 * growing * sloping, omega * omega) * x[t]
                    level += slope + max(alpha, np.sqrt(2) * omega) * x[t]
                elif pause * omega < 1:  # following the slope for longer would be unstable
                    level, pause = level + slope, pause + 1
            own[0], own[1], own[2], own[3] = level, slope, count, pause
