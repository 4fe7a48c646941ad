"""Whether a few averages share a waveform, and the level at which they begin to.

The cosine coefficients of steady noise are nearly independent, so drawing them anew gives other
noise of the same spectrum. That makes a null distribution from as few as two records.
"""

import numpy as np
from scipy import fft

from ..common.smoothing import running_mean
from ..delay.correlation import shifted
from . import statistics

_RESAMPLES = 999
_MOST_COSINES, _MOST_REPLICATES = 256, 32
_DEPTHS = np.array([0.3, 0.03, 0.003])  # of power
_TINY = 1e-200
_CREDIBLE = 0.002  # a p-value that is hardly chance


def replicates_p_value(replicates: np.ndarray, rng: np.random.Generator) -> float:
    """Test whether records of one response agree more than noise would."""
    cosines = _cosines(replicates)
    if len(cosines) > _MOST_REPLICATES:
        cosines = np.array([x.mean(axis=0) for x in np.array_split(cosines, _MOST_REPLICATES)])
    size = _size(np.sqrt(np.mean(cosines**2, axis=0)))
    levels = np.sqrt(np.mean((cosines / size) ** 2, axis=1))
    if np.count_nonzero(levels) < 2:
        return 1.0
    white, says = (cosines / size)[levels > 0] / levels[levels > 0, None], 1 / levels[levels > 0]
    # Noise points in any direction among the records, so the mean's share of it follows a beta law.
    power = np.sum(white**2, axis=0)
    shared = power * rng.beta(0.5, (len(white) - 1) / 2, (_RESAMPLES + 1, power.size))
    shared[0] = (says @ white) ** 2 / (says @ says)
    bands = _bands(size)
    return _p_value(
        np.log(shared @ bands.T + _TINY) - np.log(np.maximum(power - shared, 0) @ bands.T + _TINY)
    )


def neighbours_p_value(
    record: np.ndarray, guides: list[tuple[np.ndarray, np.ndarray]], rng: np.random.Generator
) -> float:
    """Test whether a record resembles any guide, delayed by any of the lags given with it."""
    cosines = _cosines(record[None])[0]
    # Smoothed less than for whitening: a steep spectrum has fewer frequencies that count.
    spectrum = running_mean(cosines**2, np.arange(cosines.size) // 8 + 2)
    draws = np.sqrt(spectrum) * rng.standard_normal((_RESAMPLES + 1, cosines.size))
    draws[0] = cosines
    white, scores = draws / _size(draws), []
    for guide, lags in guides:
        size = _size(_cosines(guide[None])[0])
        delayed = _cosines(shifted(np.tile(guide, (lags.size, 1)), -lags)) / size
        for band in _bands(size):
            norms = np.sqrt(np.outer(white**2 @ band, delayed**2 @ band)) + _TINY
            scores.append(np.arctanh(0.999999 * (white @ (delayed * band).T) / norms))
    return _p_value(np.hstack(scores))


def first_responding(p_values: np.ndarray, sizes: np.ndarray, alpha: float) -> int:
    """Give the place in rising levels that best divides silent ones from responding ones.

    A lone level may be a response above a spoilt one, or chance below the threshold. It is
    believed only if it is clear, and no larger than the next responses.
    """
    responds = p_values <= alpha
    above = [sizes[i + 1 :][responds[i + 1 :]][:2] for i in range(sizes.size)]
    in_order = np.array(
        [size <= 1.1 * np.max(rest, initial=0) for size, rest in zip(sizes, above, strict=True)]
    )
    missed = responds * np.where((p_values <= _CREDIBLE) & in_order, 1.1, 0.9)
    costs = [missed[:cut].sum() + np.sum(~responds[cut:]) for cut in range(sizes.size + 1)]
    return int(np.argmin(costs))


def _cosines(records: np.ndarray) -> np.ndarray:
    """Transform records less their straight lines, which drift would make alike."""
    ramp = np.linspace(-1, 1, records.shape[1])
    records = records - records[:, :1]
    records = records - np.outer(records @ ramp, ramp / (ramp @ ramp))
    return np.asarray(fft.dct(records, norm="ortho")[:, 2 : _MOST_COSINES + 2])


def _size(cosines: np.ndarray) -> np.ndarray:
    """Give the smoothed magnitude at each frequency."""
    power = running_mean(cosines**2, np.arange(cosines.shape[-1]) // 3 + 4)
    return np.asarray(np.sqrt(power + 1e-12 * power.max(axis=-1, keepdims=True) + _TINY))


def _bands(size: np.ndarray) -> np.ndarray:
    """Weigh the frequencies that lie within each of some depths under the strongest."""
    power = (size / size.max()) ** 2
    return np.asarray(power / (power + _DEPTHS[:, None]))


def _p_value(scores: np.ndarray) -> float:
    return float(statistics.corrected_p_values(statistics.standardise(scores[:, None], False))[0])
