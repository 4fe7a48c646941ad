"""A stimulus artifact as a waveform: where it begins, where its spike ends, and its template."""

import numpy as np

from ..common.segments import row_blocks
from ..common.shrinkage import Octaves, signs_for_replicas
from ..common.signals import MEDIAN_ABS
from ..common.sweeps import MIN_SWEEPS

_LEAST_RATIO = 1.8  # of two time constants; closer exponentials are nearly collinear
_STEEP, _SHORTEST_PAUSE = 0.1, 8  # of the steepest slope, and samples without one that end a spike
_SETTLED = 0.05  # of the range: the most scatter at the end of a template that has died away
_LEAST_PEAK = 6  # times the noise of the average, which Gaussian noise all but never reaches
_CLEAR_POLARITY = 5  # times the median size; under it, the sign of a peak may be the noise's
_EARLY_CURVATURE = 12  # times the baseline's median, which is 8 deviations of Gaussian noise
_MEDIAN_CURVATURE = MEDIAN_ABS * np.sqrt(6)  # the median absolute second difference of white noise


def n_quiet(waveform: np.ndarray, n_before: int) -> int:
    """Count the samples before an artifact begins; ``n_before`` lie before the stimulus."""
    if n_before >= 4:
        return n_before
    size = np.abs(waveform - waveform[0])
    noise = np.median(np.abs(np.diff(waveform)))
    # Clear of the waveform's foot and of the noise, but well under its peak.
    threshold = min(max(0.02 * size.max(), 5 * noise), 0.2 * size.max())
    return max(0, int(np.argmax(size > threshold)) - 1)


def left_early(cuts: np.ndarray, artifact: np.ndarray, n_before: int) -> bool:
    """Tell whether subtracting an artifact leaves a spike, or ringing, before time zero."""
    if n_before < 6:
        return False
    average = cuts.mean(axis=0)
    # An earlier tail has no curvature. What only the estimate has is no early artifact either.
    curvature = np.abs(np.diff([average, average - artifact], 2)[:, : n_before - 3]).min(axis=0)
    usual = np.median(curvature[: curvature.size // 2 + 1])
    size = np.ptp(_of_one_polarity(cuts).mean(axis=0))
    return bool(curvature.max() > max(_EARLY_CURVATURE * usual, 0.01 * size))


def twice_the_spike(template: np.ndarray, n_before: int) -> int:
    """Give the sample that lies as far past an artifact's run of steep slopes as that is long."""
    steps = np.abs(np.diff(template[n_before:], prepend=0.0))
    steep = np.flatnonzero(steps >= _STEEP * steps.max())
    pauses = np.flatnonzero(np.diff(steep) > np.maximum(steep[:-1] - steep[0] + 1, _SHORTEST_PAUSE))
    peak = np.searchsorted(steep, np.argmax(steps))
    end = steep[next((pause for pause in pauses if pause >= peak), -1)]
    return n_before + int(2 * end - steep[0]) + 2


def template_from(sweeps: np.ndarray, n_before: int) -> np.ndarray:
    """Average finite sweeps to a template: of one polarity, from a level of zero, without noise.

    It is zero if the sweeps show that they hold no artifact.
    """
    sweeps = _of_one_polarity(sweeps)
    template, late = sweeps.mean(axis=0), slice(-max(sweeps.shape[1] // 6, 2), None)
    scatter, count = np.std(template[late]), n_quiet(template, n_before)
    settles = scatter < _SETTLED * np.ptp(template)
    level = template[:count].mean() if count else np.nan
    # A few samples give a poor level, and the filter's gain would multiply its error.
    if settles and not abs(template[late].mean() - level) > 3 * scatter / np.sqrt(max(count, 1)):
        level = template[late].mean()
    template -= np.nan_to_num(level)
    if len(sweeps) >= MIN_SWEEPS and template.any():
        deviations = sweeps  # which are a copy
        deviations -= sweeps.mean(axis=0)
        deviations -= deviations.mean(axis=1, keepdims=True)
        shape = template - template.mean()
        for part in row_blocks(*deviations.shape):
            deviations[part] -= np.outer(deviations[part] @ shape / (shape @ shape + 1e-300), shape)
        # Averages with flipped signs hold the noise alone, in whatever order the sweeps are given.
        ranks = np.argsort(np.argsort(np.einsum("ij,ij->i", deviations, deviations)))
        replicas = signs_for_replicas(len(sweeps))[:, ranks] @ deviations / len(sweeps)
        if np.abs(shape).max() < _LEAST_PEAK * np.sqrt(np.mean(replicas**2)):
            return np.zeros(template.size)
    elif settles and template.size >= 32:  # at least the white part of the noise is known
        size = np.median(np.abs(np.diff(template[late], 2))) / _MEDIAN_CURVATURE
        replicas = size * np.random.default_rng(0).standard_normal((4, template.size))
    else:
        return np.asarray(template)
    return _denoised(template, replicas, n_before)


def best_decays(
    target: np.ndarray, design: np.ndarray, constants: np.ndarray, count: int
) -> np.ndarray:
    """Give the ``count`` time constants whose columns explain the most of the target."""
    units = design / (np.linalg.norm(design, axis=0) + 1e-300)
    projections = units.T @ target
    if count < 2:
        return np.asarray(constants[np.argsort(-(projections**2))[:count]])
    cosines = units.T @ units
    explained = (
        projections[:, None] ** 2
        + projections**2
        - 2 * cosines * np.outer(projections, projections)
    )
    explained /= 1 - np.minimum(cosines**2, 1 - 1e-10)
    explained[constants[:, None] * _LEAST_RATIO > constants] = -np.inf
    return np.asarray(constants[list(np.unravel_index(np.argmax(explained), explained.shape))])


def _denoised(template: np.ndarray, replicas: np.ndarray, n_before: int) -> np.ndarray:
    """Take the noise out around the spike: what neither decays smoothly nor stands out."""
    samples = np.arange(template.size)
    start = twice_the_spike(template, min(n_before, template.size - 1))
    rest = np.where((samples < n_before - 1) | (samples >= start), template, 0.0)
    if (tail := rest[start:]).size >= 16:
        constants = np.geomspace(2, tail.size / 2, 100)
        coarse = np.unique(np.geomspace(1, tail.size, 400).astype(int)) - 1
        design, sizes = np.exp(-coarse[:, None] / constants), np.sqrt(np.gradient(coarse))
        constants = best_decays(tail[coarse] * sizes, design * sizes[:, None], constants, 2)
        decays = np.exp(-np.arange(tail.size)[:, None] / constants)
        tail -= decays @ np.linalg.lstsq(decays, tail, rcond=None)[0]
    noise = rest - Octaves(rest, replicas, np.ones(rest.size)).shrunk()
    from_spike = np.maximum(n_before - 1 - samples, samples - start)
    return np.asarray(template - noise * np.clip(from_spike / 4, 0, 1))  # a ramp leaves no step


def faded(waveforms: np.ndarray) -> np.ndarray:
    """Bring waveforms to zero over their last tenth, so that subtracting them leaves no step."""
    left = np.arange(waveforms.shape[-1])[::-1] / max(waveforms.shape[-1] // 10, 1)
    return np.asarray(waveforms * np.sin(np.pi / 2 * np.minimum(left, 1)) ** 2)


def _of_one_polarity(sweeps: np.ndarray) -> np.ndarray:
    """Copy the sweeps, and turn over those whose spike points the other way, if it clearly does."""
    levels, out = np.median(sweeps, axis=1), np.empty(sweeps.shape)
    np.abs(np.subtract(sweeps, levels[:, None], out=out), out=out)
    sizes = np.median(out, axis=0, overwrite_input=True)
    peaks = sweeps[:, np.argmax(sizes)] - levels
    is_clear = sizes.max() >= _CLEAR_POLARITY * np.median(sizes)
    turned = is_clear & (peaks * np.copysign(1, peaks.sum()) < 0)
    return np.asarray(np.multiply(sweeps, np.where(turned, -1, 1)[:, None], out=out))
