"""Keeping transients, such as a stimulus artifact, out of the estimate of the mains."""

from typing import NamedTuple

import numpy as np

from ..common.jit import kernel

_OUTLIER = 5.0  # standard deviations, past which a sample belongs to a transient
_SAMPLES_FOR_A_MEDIAN = 24  # of each hop; sorting them all would cost too much
_PAIRS = 32  # of cycles that are searched for pulses, a quarter of which must show them
_SHORTEST_PULSED = 6  # samples a period; in fewer, a pulse in each is too common for an outlier
_IQR = 1.349  # of unit Gaussian noise
_GOLDEN_RATIO = 0.6180339887  # its multiples spread evenly, and never repeat


class Limited(NamedTuple):
    """What ``limit_outliers`` left in each hop, as (n_rows, n_hops)."""

    powers: np.ndarray  # the variance of its mean times its length; infinite if half is zeroed
    zeroed: np.ndarray  # the share of its samples


def pulse_limit(x: np.ndarray, period: float) -> float:
    """Give a size that holds the pulses which come once a period, or 0 if there are none.

    A stimulator's pulses would otherwise pass for outliers.
    """
    if (length := int(np.ceil(period))) < _SHORTEST_PULSED:
        return 0.0
    starts = np.linspace(0, max(x.size - 2 * length, 0), _PAIRS).astype(int)
    pairs = x.take(starts[:, None] + np.arange(2 * length), mode="clip")
    pairs = pairs[np.isfinite(pairs).all(axis=1)]
    sizes = np.abs(pairs - np.sort(pairs)[:, length, None])
    spreads, cycles = np.sort(sizes)[:, length] * 2 / _IQR, sizes.reshape(-1, 2, length)
    peaks, lags = cycles.max(axis=2), np.diff(cycles.argmax(axis=2))[:, 0]
    pulsed = (peaks.min(axis=1) > _OUTLIER * spreads) & (np.abs(lags) <= 1 + 0.05 * period)
    return 2 * float(np.quantile(peaks[pulsed], 0.9)) if 4 * pulsed.sum() > _PAIRS else 0.0


def limit_outliers(x: np.ndarray, usable: np.ndarray, hop: int, least: float = 0.0) -> Limited:
    """Subtract the local median in place, and zero the outliers and the unusable samples.

    Takes (n_rows, n_times). Nothing within ``least`` of the median is an outlier.
    """
    usable = np.require(usable, requirements=["C", "W"])
    levels, stds = _medians_and_stds(x, usable, hop)
    stds[:, 1:] = np.maximum(stds[:, 1:], stds[:, :-1])
    stds[:, :-1] = np.maximum(stds[:, :-1], stds[:, 1:])  # now the largest of three hops
    limits = np.maximum(_OUTLIER * stds, least)
    found = Limited(np.full(levels.shape, np.inf), np.empty(levels.shape))
    away = (np.arange(2 * hop) + 0.5) / hop - 0.5  # from a hop's middle; the last may be longer
    _zero_outliers(x, usable, away, levels, limits, found.powers, found.zeroed)
    return found


def _medians_and_stds(x: np.ndarray, usable: np.ndarray, hop: int) -> tuple[np.ndarray, np.ndarray]:
    """Judge each hop by a few of its samples. A row with too few has the median NaN."""
    offsets, hops = np.arange(min(hop, _SAMPLES_FOR_A_MEDIAN)), np.arange(max(x.shape[1] // hop, 1))
    if hop > offsets.size:  # unevenly, so that no stimulus rate or harmonic keeps step with them
        offsets = (hop * (offsets * _GOLDEN_RATIO % 1)).astype(int)
    offsets = offsets[offsets < x.shape[1]]
    picked = np.empty((len(x), hops.size, offsets.size))
    _pick(x, usable, hop, offsets, picked)
    picked.sort()
    levels, stds = np.full(picked.shape[:2], np.nan), np.zeros(picked.shape[:2])
    _read_quartiles(picked, levels, stds)
    known = ~np.isnan(levels)
    for row in np.flatnonzero(known.any(axis=1) & ~known.all(axis=1)):
        levels[row] = np.interp(hops, hops[known[row]], levels[row, known[row]])
    return levels, stds


@kernel
def _pick(
    rows: np.ndarray, usable: np.ndarray, hop: int, offsets: np.ndarray, picked: np.ndarray
) -> None:
    """Copy some samples of each hop. The unusable ones become infinite, and so sort last."""
    for row in range(len(rows)):
        for block in range(picked.shape[1]):
            x, good, out = rows[row, block * hop :], usable[row, block * hop :], picked[row, block]
            for i in range(offsets.size):
                t = np.uint64(offsets[i])  # which needs no check for a negative index
                out[i] = x[t] if good[t] & (abs(x[t]) < np.inf) else np.inf


@kernel
def _read_quartiles(ranked: np.ndarray, levels: np.ndarray, stds: np.ndarray) -> None:
    """Write the median and the spread of each hop that has three finite samples."""
    for row in range(len(ranked)):
        for block in range(ranked.shape[1]):
            x, count = ranked[row, block], ranked.shape[2]
            while count and x[count - 1] == np.inf:
                count -= 1
            if count > 2:
                levels[row, block] = (x[(count - 1) // 2] + x[count // 2]) / 2
                stds[row, block] = (x[count - 1 - count // 4] - x[count // 4]) / _IQR


@kernel
def _zero_outliers(
    rows: np.ndarray,
    usable: np.ndarray,
    away: np.ndarray,
    levels: np.ndarray,
    limits: np.ndarray,
    powers: np.ndarray,
    zeroed: np.ndarray,
) -> None:
    hop, last = away.size // 2, levels.shape[1] - 1
    for row in range(len(rows)):
        for block in range(last + 1):
            start, stop = block * hop, (block + 1) * hop if block < last else rows.shape[1]
            x, good = rows[row, start:stop], usable[row, start:stop]
            level, limit = levels[row, block], limits[row, block]
            before = level - levels[row, block - 1] if block else 0.0
            after = levels[row, block + 1] - level if block < last else 0.0
            energy = count = 0.0
            for t in range(x.size):
                centred = x[t] - level - away[t] * (after if away[t] > 0 else before)
                inlier = good[t] & (abs(centred) <= limit)  # which NaN is not
                x[t] = centred = centred if inlier else 0.0
                energy += centred * centred
                count += 1.0 if inlier else 0.0
            zeroed[row, block] = (x.size - count) / x.size
            if 2 * count > x.size:
                powers[row, block] = energy * x.size / (count * count)
