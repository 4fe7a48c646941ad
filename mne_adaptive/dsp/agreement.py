"""Whether a few averages share a waveform, and the level at which they begin to.

The cosine coefficients of steady noise are nearly independent, so flipping the sign of each gives
other noise of the same spectrum. That makes a null distribution from as few as two records.
"""

import numpy as np
from scipy import fft

from . import detection
from .correlation import shifted
from .weightings import running_mean

_RESAMPLES = 999
_MOST_COSINES, _MOST_REPLICATES = 256, 32
_TINY = np.finfo(float).tiny
_CREDIBLE = 0.002  # a p-value that is hardly chance


def replicates_p_value(replicates: np.ndarray, rng: np.random.Generator) -> float:
    """Test whether records of one response agree more than noise would."""
    cosines = _cosines(replicates)
    if len(cosines) > _MOST_REPLICATES:
        cosines = np.array(
            [part.mean(axis=0) for part in np.array_split(cosines, _MOST_REPLICATES)]
        )
    white = cosines / _size(np.sqrt(np.mean(cosines**2, axis=0)))
    power = np.mean(white**2, axis=1, keepdims=True)
    white /= np.maximum(power, 1e-3 * power.max()) + _TINY  # noisy records count for less
    sums = np.einsum("rpk,pk->rk", _signs(rng, white.shape), white)
    band_ends = np.unique(np.minimum(16 * 2 ** np.arange(5), white.shape[1])) - 1
    return _p_value(np.cumsum(sums**2, axis=1)[:, band_ends])


def neighbours_p_value(
    record: np.ndarray, guides: list[tuple[np.ndarray, np.ndarray]], rng: np.random.Generator
) -> float:
    """Test whether a record resembles any guide, delayed by any of the lags given with it."""
    cosines = _cosines(record[None])[0]
    flipped, scores = _signs(rng, cosines.shape) * cosines / _size(cosines), []
    for guide, lags in guides:
        delayed = _cosines(shifted(np.tile(guide, (lags.size, 1)), -lags))
        # Half whitened: more frequencies count, but those of the guide's own noise hardly do.
        scores.append(flipped @ (delayed / np.sqrt(_size(_cosines(guide[None])[0]))).T)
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
    """Give the smoothed magnitude at each frequency, which no sign changes."""
    power = running_mean(cosines**2, np.arange(cosines.size) // 3 + 4)
    return np.asarray(np.sqrt(power + 1e-12 * power.max() + _TINY))


def _signs(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    signs = 2 * rng.integers(2, size=(_RESAMPLES + 1, *shape), dtype=np.int8) - 1
    signs[0] = 1
    return signs


def _p_value(scores: np.ndarray) -> float:
    scores = scores[:, None] / (np.abs(scores).max() or 1.0)
    return float(detection.corrected_p_values(detection.standardise(scores, False))[0])
