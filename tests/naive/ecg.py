"""The heartbeat kernels, by exhaustive search and by direct least squares."""

from itertools import combinations

import numpy as np


def best_sequence(at, evidence, interval, refractory):
    """Score every subset of the candidates; give the indices of the best."""

    def score(chosen):
        times, gaps = at[chosen], np.diff(at[chosen])
        if np.any(gaps < refractory):
            return -np.inf
        late_start = 4.0 * (times[0] > 1.5 * interval)
        rhythm = 1 - np.minimum(10 * np.log(gaps / interval) ** 2, 4.0)
        return evidence[chosen].sum() + rhythm.sum() - late_start

    sizes = range(1, at.size + 1)
    return max((list(c) for n in sizes for c in combinations(range(at.size), n)), key=score)


def usable_samples(channel, weights):
    usable = (weights > 0) & np.isfinite(channel)
    origin = channel[usable][0] if usable.any() else 0.0
    return np.where(usable, channel - origin, 0.0), np.where(usable, weights, 0.0)


def span_sums(spans, *channels):
    return [[x[start:stop].sum() for start, stop in spans] for x in channels]


def normal_equations(residual, usable, first, taps, limits, waves, shift, n_times):
    """Regress one beat, and its control, on the waves; the first two waves are nuisances."""
    samples = np.arange(residual.size)
    inside = (samples >= limits[0]) & (samples < limits[1])
    interpolated = np.correlate(np.pad(residual * inside, (2, 3)), taps, "valid")
    earlier = np.roll(residual.reshape(-1, n_times), shift, axis=1).ravel()
    kept = samples[inside & usable & (samples >= first) & (samples < first + waves.shape[1])]
    design, targets = waves.T[kept - first], np.column_stack([interpolated[kept], earlier[kept]])

    def unexplained(y, regressors):
        return y - regressors @ np.linalg.lstsq(regressors, y, rcond=None)[0]

    detrended = unexplained(design[:, 2:], design[:, :2])
    noise = np.sum(unexplained(targets, design) ** 2, axis=0) / (kept.size - len(waves))
    return detrended.T @ detrended, targets.T @ detrended, noise


def shrunk_coefficients(waves, beats, controls, noise, shrink):
    """Fit and subtract one wave at a time. ``waves`` is (n_beats, n_waves, n_times)."""
    beats, coefficients = beats.copy(), np.zeros(waves.shape[:2])
    for j, wave in enumerate(waves.transpose(1, 0, 2)):
        energy = np.sum(wave**2, axis=1)
        visible = energy > 0.02
        if visible.sum() < 3:
            continue
        values, chance = (np.sum(wave * x, 1)[visible] / energy[visible] for x in (beats, controls))
        white, white_in_control = noise[:, visible] / energy[visible]
        variances = white * max(np.mean(chance**2 / white_in_control), 0.1)
        unit = np.sqrt(np.mean(values**2 + variances))
        coefficients[visible, j] = unit * shrink(values / unit, variances / unit**2)
        beats -= coefficients[:, j, None] * wave
    return coefficients
