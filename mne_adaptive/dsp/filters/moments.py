"""Weighted second moments of regressors and primaries, and least squares on them."""

from typing import NamedTuple

import numpy as np

from ..common.jit import kernel
from ..common.threads import share_out
from .regressors import Batch, fill_regressors

# Relative to the references' power: it makes flat and duplicated references harmless.
RIDGE = 1e-9
_FLAT_POWER = 1e-12  # references are scaled to unit power, so less than this is a flat one
_TILE = 128  # samples in one matrix product
_FEW_ROWS = 4  # primaries and references, which do not repay copying the regressors for BLAS
_RUN = 8  # samples that are added at once without BLAS; it divides the tile


class Moments(NamedTuple):
    """Weighted sums over samples; a leading axis, if any, counts blocks."""

    gram: np.ndarray  # (n_weights, n_weights): the correlation matrix R, not divided by mass
    cross: np.ndarray  # (n_weights, n_channels): the cross-correlation p, likewise
    power: np.ndarray  # (n_channels,)
    mass: np.ndarray  # (): the sum of the sample weights

    def total(self) -> "Moments":
        """Add up the blocks."""
        return Moments(*(field.sum(axis=0) for field in self))

    def solve(self) -> np.ndarray:
        """Solve the normal equations ``R w = p``; w has shape (n_weights, n_channels)."""
        return np.linalg.solve(regularised(self.gram), self.cross)

    def removed(self, weights: np.ndarray) -> np.ndarray:
        """Give the energy that these weights take from each channel: ``2 w'p - w'R w``."""
        return np.sum(weights * (2 * self.cross - self.gram @ weights), axis=-2)


class Solution(NamedTuple):
    """Least-squares filters and the evidence behind them: where a tracker starts."""

    weights: np.ndarray  # (n_channels, n_weights)
    gram: np.ndarray  # per unit of mass, regularised
    mass: float
    errors: np.ndarray  # the RMS that the filters leave in each channel
    n_refs: int = 1

    @property
    def tap_power(self) -> float:
        """The mean power of a tap; a flat reference is taken to come back at its usual one."""
        power = float(np.trace(self.gram)) / len(self.gram)
        return power if power > _FLAT_POWER else 1.0

    def channels(self, which: slice) -> "Solution":
        """Select some of the primaries."""
        return self._replace(weights=self.weights[which], errors=self.errors[which])

    def with_prior(self, prior: "Solution", share: float) -> "Solution":
        """Add a ``share`` of the prior's normal equations, to decide what these leave open."""
        gram = self.gram + share * prior.gram
        change = np.linalg.solve(gram, share * prior.gram @ (prior.weights - self.weights).T)
        return self._replace(weights=np.ascontiguousarray(self.weights + change.T), gram=gram)


def regularised(gram: np.ndarray) -> np.ndarray:
    """Add the ridge. References have about unit power, which sets it where they are flat."""
    size = gram.shape[-1]
    power = np.trace(gram, axis1=-2, axis2=-1) / size
    return gram + (RIDGE * np.maximum(power, _FLAT_POWER))[..., None, None] * np.eye(size)


def block_moments(
    batches: list[Batch], pieces: list[np.ndarray], n_blocks: int, n_jobs: int = 1
) -> Moments:
    """Sum over pieces, which are rows of (epoch, start, stop, block), one table a batch."""
    size, n_channels = batches[0].n_weights, batches[0].rows.size
    moments = Moments(
        np.zeros((n_blocks, size, size)),
        np.zeros((n_blocks, size, n_channels)),
        np.zeros((n_blocks, n_channels)),
        np.zeros(n_blocks),
    )
    n_rows = n_channels + batches[0].refs.shape[2]
    shapes = (_TILE, size), (n_rows, _TILE), (n_rows, size)

    def sum_blocks(part: slice) -> None:
        for batch, table in zip(batches, pieces, strict=True):
            own = table[(table[:, 3] >= part.start) & (table[:, 3] < part.stop)]
            _add_products(batch, own, moments, *(np.zeros(shape) for shape in shapes))
            _add_steps(batch.refs, batch.weights, own, moments.gram)
        _complete_grams(moments.gram[part], batches[0].refs.shape[2])

    share_out(sum_blocks, n_blocks, n_jobs)
    return moments


def whole_segments(batch: Batch, blocks: np.ndarray | int = 0) -> np.ndarray:
    """Make the table of pieces in which each segment is one piece."""
    table = np.zeros((batch.n_epochs, 4), np.int64)
    table[:, 0], table[:, 2], table[:, 3] = np.arange(batch.n_epochs), batch.n_times, blocks
    return table


def total_moments(batches: list[Batch]) -> Moments:
    """Sum over everything."""
    return block_moments(batches, [whole_segments(batch) for batch in batches], 1).total()


def least_squares(
    batches: list[Batch], incomplete: np.ndarray, moments: Moments | None = None
) -> Solution:
    """Solve for every channel; the ``incomplete`` ones leave out their own missing samples."""
    moments = total_moments(batches) if moments is None else moments
    weights = np.ascontiguousarray(moments.solve().T)
    left = (moments.power - moments.removed(weights.T)) / moments.mass
    for channel in incomplete:
        alone = [without_gaps(batch.channels(slice(channel, channel + 1))) for batch in batches]
        own = total_moments(alone)
        solved = own.solve()
        weights[channel] = solved[:, 0]
        left[channel] = (own.power - own.removed(solved))[0] / (own.mass or 1.0)
    mass, errors = float(moments.mass), np.sqrt(np.maximum(left, 0.0))
    gram = regularised(moments.gram / mass)
    return Solution(weights, gram, mass, errors, batches[0].refs.shape[2])


def without_gaps(batch: Batch, channels: slice | np.ndarray = slice(None)) -> Batch:
    """Stop learning wherever one of these primaries is not finite."""
    weights = batch.weights.copy()
    for row in batch.rows[channels]:
        weights[~np.isfinite(batch.data[:, row, batch.start : batch.start + batch.n_times])] = 0
    return batch._replace(weights=weights)


@kernel
def _add_products(
    batch: Batch,
    pieces: np.ndarray,
    moments: Moments,
    regressors: np.ndarray,
    targets: np.ndarray,
    product: np.ndarray,
) -> None:
    """Add the cross moments and the first rows of the Gram matrix; the last three are scratch."""
    n_refs, n_channels, size = batch.refs.shape[2], batch.rows.size, moments.gram.shape[1]
    for piece in range(pieces.shape[0]):
        epoch, stop, block = pieces[piece, 0], pieces[piece, 2], pieces[piece, 3]
        line, gram = batch.refs[epoch].reshape(-1), moments.gram[block]
        for first in range(pieces[piece, 1], stop, _TILE):
            weights = batch.weights[epoch, first : min(first + _TILE, stop)]
            count, mass = weights.size, 0.0
            for i in range(count):
                mass += weights[i]
            if mass == 0:
                continue
            moments.mass[block] += mass
            for i in range(count, _TILE):
                for channel in range(n_channels + n_refs):
                    targets[channel, i] = 0.0
            for channel in range(n_channels):
                x = batch.data[epoch, batch.rows[channel], batch.start + first :]
                offset, power = batch.offsets[epoch, channel], 0.0
                for i in range(count):
                    centred = x[i] - offset if abs(x[i]) < np.inf else 0.0
                    targets[channel, i] = weights[i] * centred
                    power += weights[i] * centred * centred
                moments.power[block, channel] += power
            for ref in range(n_refs):
                for i in range(count):
                    targets[n_channels + ref, i] = weights[i] * line[(first + i) * n_refs + ref]
            if len(targets) <= _FEW_ROWS:
                _correlate(targets, line[first * n_refs :], n_refs, count, product)
            else:
                fill_regressors(line, n_refs, first, 1, regressors[:count])
                np.dot(targets, regressors, product)  # earlier tiles' last rows meet zeros
            for m in range(size):
                for channel in range(n_channels):
                    moments.cross[block, m, channel] += product[channel, m]
                for ref in range(n_refs):
                    gram[ref, m] += product[n_channels + ref, m]


@kernel
def _correlate(
    targets: np.ndarray, line: np.ndarray, n_refs: int, count: int, product: np.ndarray
) -> None:
    """Multiply the targets, which are zero past ``count``, by regressors read from the line."""
    for row in range(len(targets)):
        target, out = targets[row], product[row]
        for m in range(out.size):
            out[m] = 0.0
        for first in range(0, count, _RUN):
            for m in range(out.size):
                total = out[m]
                for i in range(_RUN):
                    sample = min(first + i, count - 1)
                    total += target[first + i] * line[np.uint64(sample * n_refs) + np.uint64(m)]
                out[m] = total


@kernel
def _add_steps(
    refs: np.ndarray, weights: np.ndarray, pieces: np.ndarray, grams: np.ndarray
) -> None:
    """Add the steps down the Gram matrix's diagonals.

    A step shifts both factors by one sample, so the entry changes only by terms from where the
    weight changes. That saves a factor of ``n_taps``.
    """
    n_refs, size = refs.shape[2], grams.shape[1]
    for piece in range(pieces.shape[0]):
        epoch, stop, gram = pieces[piece, 0], pieces[piece, 2], grams[pieces[piece, 3]]
        line, previous = refs[epoch].reshape(-1), 0.0
        for t in range(pieces[piece, 1], stop + 1):
            weight = weights[epoch, t] if t < stop else 0.0
            if weight != previous:
                shifted = line[t * n_refs :]
                for i in range(size - n_refs):
                    row, later = gram[n_refs + i, n_refs + i :], shifted[i:]
                    factor = (previous - weight) * later[0]
                    for j in range(row.size):
                        row[j] += factor * later[j]
                previous = weight


@kernel
def _complete_grams(grams: np.ndarray, n_refs: int) -> None:
    """Sum the steps down each diagonal, and mirror the result."""
    for block in range(grams.shape[0]):
        gram = grams[block]
        for i in range(gram.shape[0]):
            for j in range(i, gram.shape[0]):
                if i >= n_refs:
                    gram[i, j] += gram[i - n_refs, j - n_refs]
                gram[j, i] = gram[i, j]
