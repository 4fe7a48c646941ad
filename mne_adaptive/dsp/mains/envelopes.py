"""The slow complex amplitudes of harmonics: demodulated in frames, smoothed and synthesised.

Frames are two hops long, and overlap by half.
"""

from typing import NamedTuple

import numpy as np

from ..common.jit import kernel

_MEMORIES = np.append(2.0 ** np.arange(0, 10.5, 0.75), np.inf)  # in frames
_OUTLIER = 5.0  # standard deviations, past which a sample belongs to a transient
_SAMPLES_FOR_A_MEDIAN = 24  # of each hop; sorting them all would cost too much
_PAIRS = 32  # of cycles that are searched for pulses, a quarter of which must show them
_SHORTEST_PULSED = 6  # samples a period; in fewer, a pulse in each is too common for an outlier
_IQR = 1.349  # of unit Gaussian noise
_GOLDEN_RATIO = 0.6180339887  # its multiples spread evenly, and never repeat


class SmoothingRate(NamedTuple):
    """The variances of an envelope's random steps in level and slope, over the noise's."""

    level: float
    slope: float

    @classmethod
    def of(cls, memory: float) -> "SmoothingRate":
        """Give the integrated random walk that follows changes over ``memory`` frames."""
        return cls(0.0, max(memory, 0.5) ** -4.0)


def choose_rate(
    series: np.ndarray, weights: np.ndarray, shortest: float = 0.0
) -> tuple[SmoothingRate, float]:
    """Give the likeliest rate, and its log-likelihood ratio against no signal.

    ``series`` and ``weights`` are (n_frames,); the memory is at least ``shortest`` frames. Only
    every other frame is used, so that their noise is independent.
    """
    memories = _MEMORIES[shortest <= _MEMORIES]
    zeros = np.zeros(memories.size)
    rates = np.r_[np.c_[zeros, memories**-4.0], np.c_[memories**-2.0, zeros]]
    doubled = rates * [2, 8]  # for steps of two frames
    costs = _negative_log_likelihoods(series[::2].copy(), weights[::2].copy(), doubled)
    costs[:-1][rates.any(axis=1)] += 1.0  # steady, unless the data say otherwise
    best = int(np.argmin(costs[:-1]))
    return SmoothingRate(*rates[best]), float(costs[-1] - costs[best])


@kernel
def _negative_log_likelihoods(
    series: np.ndarray, weights: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """Give minus the log likelihood at each of (n_rates, 2) rates, then for no signal.

    It comes from the innovations of a Kalman filter of level and slope (a local linear trend),
    with covariance ``p00, p01, p11``. The noise has variance 1 / weight, times a fitted scale.
    """
    count, energy = np.count_nonzero(weights), np.sum(weights * np.abs(series) ** 2)
    costs = np.full(len(rates) + 1, count * np.log(energy + 1e-300))
    roughness = np.sum(np.minimum(weights[1:], weights[:-1]) * np.abs(np.diff(series)) ** 2)
    prior = 1 + 4 * energy / (roughness + 1e-16 * energy + 1e-300)
    # One Kalman filter for each rate, side by side, so that they run as vectors.
    n_rates, level_noise, slope_noise = len(rates), rates[:, 0].copy(), rates[:, 1].copy()
    level, slope = np.zeros((2, n_rates)), np.zeros((2, n_rates))
    p00, p01, p11 = (
        np.full(n_rates, prior),
        np.zeros(n_rates),
        np.minimum(prior, 30 * slope_noise**0.5),
    )
    squares, logs, product = np.zeros(n_rates), np.zeros(n_rates), np.ones(n_rates)
    for t in range(series.size):
        weight, real, imag = weights[t], series[t].real, series[t].imag
        for i in range(n_rates):
            variance = 1 + weight * p00[i]
            gain, error_real, error_imag = weight / variance, real - level[0, i], imag - level[1, i]
            squares[i] += gain * (error_real**2 + error_imag**2)
            product[i] *= variance
            slope[0, i] += gain * p01[i] * error_real
            slope[1, i] += gain * p01[i] * error_imag
            level[0, i] += gain * p00[i] * error_real + slope[0, i]
            level[1, i] += gain * p00[i] * error_imag + slope[1, i]
            q00, q01, q11 = p00[i] / variance, p01[i] / variance, p11[i] - gain * p01[i] ** 2
            p00[i] = q00 + 2 * q01 + q11 + level_noise[i]
            p01[i] = q01 + q11
            p11[i] = q11 + slope_noise[i]
        if t % 8 == 7 or t == series.size - 1:  # a logarithm at every step would cost the most
            for i in range(n_rates):
                logs[i], product[i] = logs[i] + np.log(product[i]), 1.0
    costs[:-1] = count * np.log(squares + 1e-20 * energy + 1e-300) + logs
    return costs


def smooth(series: np.ndarray, weights: np.ndarray, rate: SmoothingRate) -> np.ndarray:
    """Whittaker's smoother: least squares with a penalty on first or second differences.

    Takes (..., n_frames), with weights (n_frames,), and gives one more frame at either end.
    """
    from scipy.linalg import solveh_banded

    size, mean = weights.size + 2, (series @ weights / (weights.sum() + 1e-300))[..., None]
    if not any(rate) or np.count_nonzero(weights) < 3:
        return np.repeat(mean, size, axis=-1)
    stencil = np.array([1.0, -2.0, 1.0] if rate.slope else [1.0, -1.0]) / np.sqrt(sum(rate))
    bands, n_rows = np.zeros((stencil.size, size)), size - stencil.size + 1
    for lag in range(stencil.size):
        for tap in range(stencil.size - lag):
            bands[lag, tap : tap + n_rows] += stencil[tap] * stencil[tap + lag]
    bands[0, 1:-1] += weights
    # A complex right side would make LAPACK factor the matrix in complex numbers too.
    weighted, sides = weights * (series - mean), np.zeros((2, *series.shape[:-1], size))
    sides[..., 1:-1] = weighted.real, weighted.imag
    solved = solveh_banded(bands, sides.reshape(-1, size).T, lower=True, check_finite=False)
    real, imag = solved.T.reshape(sides.shape)
    return np.asarray(mean + (real + 1j * imag if np.iscomplexobj(series) else real))


@kernel
def demodulate(x: np.ndarray, carrier: np.ndarray, hop: int, orders: np.ndarray) -> np.ndarray:
    """Give the complex amplitudes of harmonics in Hann frames: (n_orders, n_frames).

    ``carrier``, (2, n_times), is the cosine and the sine of the fundamental's phase. ``orders``
    must rise, since each harmonic is mixed down from the one before.
    """
    size = 2 * hop
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2 / hop
    out = np.empty((orders.size, max(x.size // hop - 1, 0)), np.complex128)
    real, imag = np.empty(size), np.empty(size)
    for frame in range(out.shape[1]):
        part = slice(frame * hop, frame * hop + size)
        samples, cos, sin, level, order = x[part], carrier[0, part], carrier[1, part], 0.0, 0
        for t in range(size):
            level += window[t] * samples[t]
        for t in range(size):
            real[t], imag[t] = 2 * window[t] * (samples[t] - level), 0.0
        for i in range(orders.size):
            total_real = total_imag = 0.0
            while order < orders[i]:
                order, total_real, total_imag = order + 1, 0.0, 0.0
                for t in range(size):
                    a, b = real[t] * cos[t] + imag[t] * sin[t], imag[t] * cos[t] - real[t] * sin[t]
                    real[t], imag[t] = a, b
                    total_real += a
                    total_imag += b
            out[i, frame] = complex(total_real, total_imag)
    return out


@kernel
def synthesise(
    envelopes: np.ndarray, carrier: np.ndarray, hop: int, orders: np.ndarray
) -> np.ndarray:
    """Give Re sum_k a_k(t) exp(i k phase(t)), of shape (n_times,).

    ``envelopes``, (n_orders, n_knots), holds a_k at each multiple of ``hop``; between, it is
    linear. The rest is as in ``demodulate``.
    """
    out, real, imag = np.zeros(carrier.shape[1]), np.empty(hop), np.empty(hop)
    for start in range(0, out.size, hop):
        knot, part, order = min(start // hop, envelopes.shape[1] - 2), slice(start, start + hop), 0
        total, cos, sin = out[part], carrier[0, part], carrier[1, part]
        real[:], imag[:] = 1.0, 0.0
        for i in range(orders.size):
            while order < orders[i]:
                order += 1
                for t in range(total.size):
                    real[t], imag[t] = (
                        real[t] * cos[t] - imag[t] * sin[t],
                        imag[t] * cos[t] + real[t] * sin[t],
                    )
            step = (envelopes[i, knot + 1] - envelopes[i, knot]) / hop
            first = envelopes[i, knot] + step * (start - knot * hop + 0.5)
            for t in range(total.size):
                total[t] += (first.real + step.real * t) * real[t] - (
                    first.imag + step.imag * t
                ) * imag[t]
    return out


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


@kernel
def limit_outliers(
    residual: np.ndarray, usable: np.ndarray, hop: int, least: float = 0.0
) -> tuple[np.ndarray, bool]:
    """Subtract the local median in place, and zero the outliers and the unusable samples.

    Gives the variance of each hop's mean times its length, infinite where half of it is zeroed,
    and whether any sample was. Nothing within ``least`` of the median is an outlier.
    """
    n_hops = max(residual.size // hop, 1)
    levels, stds = np.full(n_hops, np.nan), np.zeros(n_hops)
    picked = np.empty(_SAMPLES_FOR_A_MEDIAN)
    for block in range(n_hops):
        count = 0
        for i in range(min(picked.size, hop)):
            # Unevenly spaced, so that no stimulus rate or harmonic keeps step with them.
            t = block * hop + (i if hop <= picked.size else int(hop * (i * _GOLDEN_RATIO % 1)))
            if t < residual.size and usable[t]:
                place, count = count, count + 1
                while place and picked[place - 1] > residual[t]:  # which keeps them sorted
                    picked[place], place = picked[place - 1], place - 1
                picked[place] = residual[t]
        if count > 2:
            levels[block] = (picked[count // 2] + picked[(count - 1) // 2]) / 2
            stds[block] = (picked[count - 1 - count // 4] - picked[count // 4]) / _IQR
    known, powers, replaced = np.flatnonzero(np.isfinite(levels)), np.full(n_hops, np.inf), False
    if not known.size:
        residual[:] = 0.0
        return powers, False
    levels = np.interp(np.arange(-1, n_hops + 1), known, levels[known])
    for block in range(n_hops):
        stop = (block + 1) * hop if block < n_hops - 1 else residual.size
        x, good = residual[block * hop : stop], usable[block * hop : stop]
        limit = max(_OUTLIER * stds[max(block - 1, 0) : block + 2].max(), least)
        before, level, after = levels[block : block + 3]
        energy, count = 0.0, 0
        for t in range(x.size):
            away = (t + 0.5) * (1 / hop) - 0.5
            local = level + away * (after - level if away > 0 else level - before)
            inlier = good[t] & (abs(x[t] - local) <= limit)
            x[t] = x[t] - local if inlier else 0.0
            energy += x[t] * x[t]
            count += inlier
        replaced |= count < x.size
        if 2 * count > x.size:
            powers[block] = energy * x.size / count**2
    return powers, replaced
