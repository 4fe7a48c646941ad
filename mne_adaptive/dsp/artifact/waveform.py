"""A stimulus artifact as a waveform: where it begins, where its spike ends, and its template."""

import numpy as np

from ..common.shrinkage import Octaves, signs_for_replicas
from ..common.sweeps import MIN_SWEEPS

_APART = 1.8  # the least ratio of two time constants


def n_quiet(waveform: np.ndarray, n_before: int) -> int:
    """Count the samples before an artifact begins; ``n_before`` lie before the stimulus."""
    if n_before >= 4:
        return n_before
    size = np.abs(waveform - waveform[0])
    noise = np.median(np.abs(np.diff(waveform)))
    return max(
        0, int(np.argmax(size > min(max(0.02 * size.max(), 5 * noise), 0.2 * size.max()))) - 1
    )


def starts_early(cuts: np.ndarray, n_before: int) -> bool:
    """Tell whether the artifact, or a filter's ringing, shows in the samples before time zero."""
    if n_before < 6:
        return False
    cuts = _of_one_polarity(cuts)
    before = cuts[:, : n_before - 1] - cuts[:, : n_before - 1].mean(axis=1, keepdims=True)
    bends = np.diff(before.mean(axis=0), 2)  # which an earlier stimulus's tail does not have
    usual = np.median(np.abs(bends[: bends.size // 2 + 1]))
    return bool(np.abs(bends).max() > max(12 * usual, 0.01 * np.ptp(cuts.mean(axis=0))))


def twice_the_spike(template: np.ndarray, n_before: int) -> int:
    """Give the sample that lies as far past an artifact's run of steep slopes as that is long."""
    steps = np.abs(np.diff(template[n_before:], prepend=0.0))
    steep = np.flatnonzero(steps >= 0.1 * steps.max())
    pauses = np.flatnonzero(np.diff(steep) > np.maximum(steep[:-1] - steep[0] + 1, 8))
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
    settles = scatter < 0.05 * np.ptp(template)
    level = template[:count].mean() if count else np.nan
    # A few samples give a poor level, and the filter's gain would multiply its error.
    if settles and not abs(template[late].mean() - level) > 3 * scatter / np.sqrt(max(count, 1)):
        level = template[late].mean()
    template -= np.nan_to_num(level)
    if len(sweeps) >= MIN_SWEEPS and template.any():
        deviations = sweeps - sweeps.mean(axis=0)
        deviations -= deviations.mean(axis=1, keepdims=True)
        shape = template - template.mean()
        deviations -= np.outer(deviations @ shape / (shape @ shape + 1e-300), shape)
        deviations = deviations[np.argsort(np.sum(deviations**2, axis=1))]  # in any order given
        replicas = signs_for_replicas(len(sweeps)) @ deviations / len(sweeps)
        if np.abs(shape).max() < 6 * np.sqrt(np.mean(replicas**2)):
            return np.zeros(template.size)
    elif settles and template.size >= 32:  # at least the white part of the noise is known
        size = np.median(np.abs(np.diff(template[late], 2))) / (0.6745 * np.sqrt(6))
        replicas = size * np.random.default_rng(0).standard_normal((4, template.size))
    else:
        return np.asarray(template)
    return _denoised(template, replicas, n_before)


def best_decays(
    target: np.ndarray, design: np.ndarray, constants: np.ndarray, count: int
) -> np.ndarray:
    """Give the ``count`` time constants whose columns explain the most of the target."""
    units = design / (np.linalg.norm(design, axis=0) + 1e-300)
    along = units.T @ target
    if count < 2:
        return np.asarray(constants[np.argsort(-(along**2))[:count]])
    cosines = units.T @ units
    explained = along[:, None] ** 2 + along**2 - 2 * cosines * np.outer(along, along)
    explained /= 1 - np.minimum(cosines**2, 1 - 1e-10)
    explained[constants[:, None] * _APART > constants] = -np.inf
    return np.asarray(constants[list(np.unravel_index(np.argmax(explained), explained.shape))])


def _denoised(template: np.ndarray, replicas: np.ndarray, n_before: int) -> np.ndarray:
    """Take the noise out around the spike: what neither decays smoothly nor stands out."""
    samples, start = (
        np.arange(template.size),
        twice_the_spike(template, min(n_before, template.size - 1)),
    )
    rest = np.where((samples < n_before - 1) | (samples >= start), template, 0.0)
    if (tail := rest[start:]).size >= 16:
        constants = np.geomspace(2, tail.size / 2, 100)
        coarse = np.unique(np.geomspace(1, tail.size, 400).astype(int)) - 1
        design, sizes = np.exp(-coarse[:, None] / constants), np.sqrt(np.gradient(coarse))
        constants = best_decays(tail[coarse] * sizes, design * sizes[:, None], constants, 2)
        decays = np.exp(-np.arange(tail.size)[:, None] / constants)
        tail -= decays @ np.linalg.lstsq(decays, tail, rcond=None)[0]
    noise = rest - Octaves(rest, replicas, np.ones(rest.size)).shrunk()
    return np.asarray(
        template - noise * np.clip(np.maximum(n_before - 1 - samples, samples - start) / 4, 0, 1)
    )


def faded(waveforms: np.ndarray) -> np.ndarray:
    """Bring waveforms to zero over their last tenth, so that subtracting them leaves no step."""
    left = np.arange(waveforms.shape[-1])[::-1] / max(waveforms.shape[-1] // 10, 1)
    return np.asarray(waveforms * np.sin(np.pi / 2 * np.minimum(left, 1)) ** 2)


def _of_one_polarity(sweeps: np.ndarray) -> np.ndarray:
    """Turn over the sweeps whose spike points the other way, if it clearly does."""
    centred = sweeps - np.median(sweeps, axis=1, keepdims=True)
    sizes = np.median(np.abs(centred), axis=0)
    peaks = centred[:, np.argmax(sizes)]
    if sizes.max() < 5 * np.median(sizes):
        return sweeps
    return np.asarray(sweeps * np.where(peaks * np.copysign(1, peaks.sum()) < 0, -1, 1)[:, None])
