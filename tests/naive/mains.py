"""The mains kernels, with complex exponentials and whole covariance matrices."""

import numpy as np


def harmonics(phase, orders):
    return np.exp(1j * np.outer(orders, phase))


def demodulate(x, phase, hop, orders):
    window = np.hanning(4 * hop + 1)[1::2]  # taken halfway between samples
    frames = []
    for start in range(0, x.size - 2 * hop + 1, hop):
        part = slice(start, start + 2 * hop)
        frames.append(2 * np.average(x[part] / harmonics(phase[part], orders), 1, window))
    return np.transpose(frames)


def synthesise(envelopes, phase, hop, orders):
    """Past the last knot, each envelope keeps its slope."""
    envelopes = np.column_stack([envelopes, 2 * envelopes[:, -1] - envelopes[:, -2]])
    times, knots = np.arange(phase.size) + 0.5, hop * np.arange(envelopes.shape[1])
    amplitudes = [np.interp(times, knots, envelope) for envelope in envelopes]
    return np.sum(amplitudes * harmonics(phase, orders), axis=0).real


def negative_log_likelihood(series, weights, covariance):
    """Of a complex Gaussian signal in noise of variance 1 / weights, at the likeliest scale."""
    seen = weights > 0
    root = np.sqrt(weights[seen])
    total = root[:, None] * covariance[np.ix_(seen, seen)] * root + np.eye(root.size)
    y = root * series[seen]
    return y.size * np.log(np.vdot(y, np.linalg.solve(total, y)).real) + np.linalg.slogdet(total)[1]


def trend_covariance(series, weights, level_noise, slope_noise):
    """Of a level and a slope that each take a random step after every frame."""
    energy = weights @ np.abs(series) ** 2
    prior = 1 + 4 * energy / (np.minimum(weights[1:], weights[:-1]) @ np.abs(np.diff(series)) ** 2)
    since = np.subtract.outer(np.arange(series.size), np.arange(series.size))
    steps, ramps = 1.0 * (since >= 0), np.maximum(since, 0)
    levels = np.r_[prior, np.full(series.size - 1, level_noise)]
    slopes = np.r_[min(prior, 30 * slope_noise**0.5), np.full(series.size - 1, slope_noise)]
    return steps * levels @ steps.T + ramps * slopes @ ramps.T


def smooth(series, weights, order, variance):
    """Minimise the weighted errors plus the differences of this order, over their variance."""
    series, weights = np.pad(series, 1), np.pad(weights, 1)
    differences = np.diff(np.eye(series.size), order, axis=0)
    penalty = differences.T @ differences / variance
    return np.linalg.solve(np.diag(weights) + penalty, weights * series)


def limit_outliers(x, usable, hop):
    """Give the samples about their local median, with outliers zeroed, and each hop's power."""
    n_hops = max(x.size // hop, 1)
    hop_of = np.minimum(np.arange(x.size) // hop, n_hops - 1)
    golden = (np.sqrt(5) - 1) / 2
    offsets = np.arange(hop) if hop <= 24 else (np.arange(24) * golden % 1 * hop).astype(int)
    medians, stds = {}, np.zeros(n_hops)
    for i in range(n_hops):
        picked = sorted(x[t] for t in i * hop + offsets if t < x.size and usable[t])
        if len(picked) > 2:
            quarter = len(picked) // 4
            medians[(i + 0.5) * hop] = np.median(picked)
            stds[i] = (picked[-1 - quarter] - picked[quarter]) / 1.349
    centred = x - np.interp(np.arange(x.size) + 0.5, list(medians), list(medians.values()))
    limits = np.array([5 * stds[max(i - 1, 0) : i + 2].max() for i in range(n_hops)])
    kept = usable & (np.abs(centred) <= limits[hop_of])
    powers = np.full(n_hops, np.inf)
    for i in range(n_hops):
        if (share := kept[hop_of == i].mean()) > 0.5:
            powers[i] = np.mean(centred[kept & (hop_of == i)] ** 2) / share
    return np.where(kept, centred, 0.0), powers
