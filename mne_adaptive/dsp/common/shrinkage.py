"""Keeping of a noisy estimate only what stands out from its noise."""

import numpy as np
from scipy import special

from .jit import kernel

_MARGIN = 2.0  # times its noise, which a band's local power must pass


class Octaves:
    """An averaged waveform and its noise, band by band.

    ``replicas`` hold noise like the waveform's, and ``spread`` is its relative variance by time.
    """

    def __init__(self, waveform: np.ndarray, replicas: np.ndarray, spread: np.ndarray) -> None:
        self._bands, self._spread = _split(waveform), spread
        noise = [np.mean(_split(replica / np.sqrt(spread)) ** 2, axis=1) for replica in replicas]
        self._noise = np.mean(noise, axis=0)

    def shrunk(self) -> np.ndarray:
        """Give the waveform without the bands and times in which it is mostly noise."""
        return _shrink(self._bands, _MARGIN * self._noise, self._spread)

    def p_value(self, part: slice) -> float:
        """Bound the chance that noise would stand out this much in some band, within this part."""
        length = part.stop - part.start
        n_bands = min(int(np.log2(length)) + 1, len(self._bands))
        power = np.mean(self._bands[:n_bands, part] ** 2 / self._spread[part], axis=1)
        ratios = power / np.maximum(self._noise[:n_bands], 1e-12 * power.max() + 1e-300)
        # Coloured noise has fewer degrees of freedom than a band could hold.
        counts = np.maximum(
            np.array([[length], [self._spread.size]]) / 2 ** np.arange(3, n_bands + 3), 1
        )
        return float(n_bands * special.fdtrc(counts[0], 4 * counts[1], ratios).min())


def signs_for_replicas(count: int) -> np.ndarray:
    """Give four rows of signs, each of which cancels what neighbours share."""
    pairs = np.random.default_rng(0).choice([-1.0, 1.0], (4, (count + 1) // 2, 1))
    signs = (pairs * [1, -1]).reshape(4, -1)[:, :count]
    signs[:, count - count % 2 :] = 0.0
    return np.asarray(signs)


@kernel
def shrink_series(values: np.ndarray, variances: np.ndarray, memories: np.ndarray) -> np.ndarray:
    """Estimate the true values of a noisy series: its mean, its drift, and each step's own.

    The drift is followed over the number of steps in ``memories`` that predicts the series best.
    """
    weights = 1 / (variances + _true_variance(values, variances))
    mean, mass = np.sum(weights * values) / np.sum(weights), np.sum(weights)
    mean *= max(0.0, 1 - 2 / (mass * mean * mean + 1e-300))
    best, least = np.full(values.size, mean), np.inf
    for decay in np.exp(-1 / memories):
        guess = np.full(values.size, mean)
        if decay < 1:
            guess += _from_neighbours(values - mean, weights, decay)
        cost = np.sum(weights * (values - guess) ** 2)
        if cost < least - 2:
            best, least = guess, cost
    own = _true_variance(values - best, variances)
    return best + own / (own + variances) * (values - best)


@kernel
def _true_variance(values: np.ndarray, variances: np.ndarray) -> float:
    """Give the part of the values' mean square that their noise does not account for."""
    excess = np.median(values * values)
    for _ in range(6):
        weights = 1 / (variances + excess) ** 2
        mass = np.sum(weights)
        excess = max(0.0, np.sum(weights * (values * values - variances)) / mass)
    return max(0.0, excess - np.sqrt(2 / mass)) if excess < 3 * np.sqrt(2 / mass) else excess


@kernel
def _from_neighbours(values: np.ndarray, weights: np.ndarray, decay: float) -> np.ndarray:
    """Predict each value from the others, with a pull towards zero."""
    totals, masses = np.zeros(values.size), np.full(values.size, np.mean(weights))
    for order in (np.arange(values.size), np.arange(values.size)[::-1].copy()):
        total = mass = 0.0
        for i in order:
            totals[i] += total
            masses[i] += mass
            total, mass = decay * (total + weights[i] * values[i]), decay * (mass + weights[i])
    return totals / masses


@kernel
def _split(x: np.ndarray) -> np.ndarray:
    """Give bands an octave wide, from the fastest, that sum to ``x``."""
    bands = np.empty((max(1, int(np.log2(x.size)) - 1), x.size))
    for band in range(len(bands) - 1):
        smooth = _blur(_blur(x, 2**band), 2**band)
        bands[band], x = x - smooth, smooth
    bands[-1] = x
    return bands


@kernel
def _shrink(bands: np.ndarray, noise: np.ndarray, spread: np.ndarray) -> np.ndarray:
    out = np.zeros(bands.shape[1])
    for band in range(len(bands)):
        power = bands[band] ** 2
        for octave in range(max(band - 2, 0), band + 4):
            power = _blur(power, 2**octave)
        out += bands[band] * np.maximum(1 - noise[band] * spread / (power + 1e-300), 0.0)
    return out


@kernel
def _blur(x: np.ndarray, step: int) -> np.ndarray:
    """Filter by 1/4, 1/2, 1/4 at this spacing, mirroring the ends."""
    step = min(step, x.size - 1)
    line = np.concatenate((x[step:0:-1], x, x[::-1][1 : step + 1]))
    return 0.5 * x + 0.25 * (line[: x.size] + line[2 * step :])
