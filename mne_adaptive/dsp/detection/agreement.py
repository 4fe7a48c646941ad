"""Whether a few averages share a waveform, and the level at which they begin to.

The cosine coefficients of steady noise are nearly independent, so drawing them anew gives other
noise of the same spectrum. That makes a null distribution from as few as two records.
"""

import numpy as np
from scipy import fft

from ..common.smoothing import running_mean
from ..delay.correlation import shifted
from . import statistics

_RESAMPLES = 999  # so the least p-value is 0.001
_MOST_COSINES, _MOST_REPLICATES = 256, 32  # these bound the work
_DYNAMIC_RANGES = np.array([0.3, 0.03, 0.003])  # about 5, 15 and 25 dB under the strongest power
_TINY = 1e-200
_CREDIBLE = 0.002  # a p-value that is hardly chance: at most one resample did as well
_SIZE_TOLERANCE = 1.1  # a response may exceed those at louder levels by this factor, for noise
# The cost of calling a responding level silent; the opposite mistake costs 1, so these break ties.
_CREDIBLE_COST, _DOUBTFUL_COST = 1.1, 0.9


def replicates_p_value(replicates: np.ndarray, rng: np.random.Generator) -> float:
    """Test whether replicates, (n_replicates, n_times), agree more than noise would."""
    cosines = _cosines(replicates)
    if len(cosines) > _MOST_REPLICATES:
        cosines = np.array([x.mean(axis=0) for x in np.array_split(cosines, _MOST_REPLICATES)])
    size = _amplitude_spectrum(np.sqrt(np.mean(cosines**2, axis=0)))
    levels = np.sqrt(np.mean((cosines / size) ** 2, axis=1))
    if np.count_nonzero(levels) < 2:
        return 1.0
    live = levels > 0
    white = (cosines / size)[live] / levels[live, None]
    weights = 1 / levels[live]
    # Noise points in any direction among the records, so the mean's share of it follows a beta law.
    power = np.sum(white**2, axis=0)
    shared = power * rng.beta(0.5, (len(white) - 1) / 2, (_RESAMPLES + 1, power.size))
    shared[0] = (weights @ white) ** 2 / (weights @ weights)
    bands = _band_weights(size)
    explained = shared @ bands.T + _TINY
    residual = np.maximum(power - shared, 0) @ bands.T + _TINY
    return _p_value(np.log(explained) - np.log(residual))


def neighbours_p_value(
    record: np.ndarray, neighbours: list[tuple[np.ndarray, np.ndarray]], rng: np.random.Generator
) -> float:
    """Test whether a record correlates with a neighbouring level's, at any of that one's lags."""
    cosines = _cosines(record[None])[0]
    # Smoothed less than for whitening: a steep spectrum has fewer frequencies that count.
    spectrum = running_mean(cosines**2, np.arange(cosines.size) // 8 + 2)
    draws = np.sqrt(spectrum) * rng.standard_normal((_RESAMPLES + 1, cosines.size))
    draws[0] = cosines
    white, scores = draws / _amplitude_spectrum(draws), []
    for neighbour, lags in neighbours:
        size = _amplitude_spectrum(_cosines(neighbour[None])[0])
        delayed = _cosines(shifted(np.tile(neighbour, (lags.size, 1)), -lags)) / size
        for band in _band_weights(size):
            norms = np.sqrt(np.outer(white**2 @ band, delayed**2 @ band)) + _TINY
            scores.append(np.arctanh(0.999999 * (white @ (delayed * band).T) / norms))  # Fisher's z
    return _p_value(np.hstack(scores))


def first_responding(p_values: np.ndarray, sizes: np.ndarray, alpha: float) -> int:
    """Give the place in rising levels that best divides silent ones from responding ones.

    A lone level may be a response above a spoilt one, or chance below the threshold. It is
    believed only if it is clear, and no larger than the next responses.
    """
    responds = p_values <= alpha
    above = [sizes[i + 1 :][responds[i + 1 :]][:2] for i in range(sizes.size)]
    in_order = np.array(
        [
            size <= _SIZE_TOLERANCE * np.max(rest, initial=0)
            for size, rest in zip(sizes, above, strict=True)
        ]
    )
    missed = responds * np.where((p_values <= _CREDIBLE) & in_order, _CREDIBLE_COST, _DOUBTFUL_COST)
    costs = [missed[:cut].sum() + np.sum(~responds[cut:]) for cut in range(sizes.size + 1)]
    return int(np.argmin(costs))


def _cosines(records: np.ndarray) -> np.ndarray:
    """Transform records less their straight lines, which drift would make alike."""
    ramp = np.linspace(-1, 1, records.shape[1])
    records = records - records[:, :1]
    records = records - np.outer(records @ ramp, ramp / (ramp @ ramp))
    return np.asarray(fft.dct(records, norm="ortho")[:, 2 : _MOST_COSINES + 2])


def _amplitude_spectrum(cosines: np.ndarray) -> np.ndarray:
    """Give the smoothed magnitude at each frequency."""
    power = running_mean(cosines**2, np.arange(cosines.shape[-1]) // 3 + 4)
    return np.asarray(np.sqrt(power + 1e-12 * power.max(axis=-1, keepdims=True) + _TINY))


def _band_weights(size: np.ndarray) -> np.ndarray:
    """Give (n_ranges, n_cosines): near 1 within each dynamic range, and near 0 under it."""
    power = (size / size.max()) ** 2
    return np.asarray(power / (power + _DYNAMIC_RANGES[:, None]))


def _p_value(scores: np.ndarray) -> float:
    return float(statistics.corrected_p_values(statistics.standardise(scores[:, None], False))[0])
