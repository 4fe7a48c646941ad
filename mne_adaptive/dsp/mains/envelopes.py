"""The slowly changing amplitudes of harmonics: measured in frames, smoothed and played back."""

from typing import NamedTuple

import numpy as np

from ..common.jit import kernel

_MEMORIES = np.append(2.0 ** np.arange(0, 10.5, 0.75), np.inf)  # in frames
_WILD = 5.0  # standard deviations, past which a sample belongs to a transient
_SAMPLES_FOR_A_MEDIAN = 24


class Pace(NamedTuple):
    """How fast an envelope changes: the variances of its steps, over the noise's."""

    level: float
    slope: float

    @classmethod
    def of(cls, memory: float) -> "Pace":
        """Give the smooth pace that follows changes over so many frames."""
        return cls(0.0, max(memory, 0.5) ** -4.0)


def choose_pace(
    series: np.ndarray, weights: np.ndarray, shortest: float = 0.0
) -> tuple[Pace, float]:
    """Give the likeliest pace with at least this memory, and the log odds against no signal.

    Frames overlap by half, so every other one is used, and their noise is independent.
    """
    memories = _MEMORIES[shortest <= _MEMORIES]
    zeros = np.zeros(memories.size)
    paces = np.r_[np.c_[zeros, memories**-4.0], np.c_[memories**-2.0, zeros]]
    costs = _costs(series[::2].copy(), weights[::2].copy(), paces * [2, 8])
    costs[:-1][paces.any(axis=1)] += 1.0  # steady, unless the data say otherwise
    best = int(np.argmin(costs[:-1]))
    return Pace(*paces[best]), float(costs[-1] - costs[best])


@kernel
def _costs(series: np.ndarray, weights: np.ndarray, paces: np.ndarray) -> np.ndarray:
    """Give minus the log likelihood at each pace, then for no signal; the noise level is free."""
    count, energy = np.count_nonzero(weights), np.sum(weights * np.abs(series) ** 2)
    costs = np.full(len(paces) + 1, count * np.log(energy + 1e-300))
    roughness = np.sum(np.minimum(weights[1:], weights[:-1]) * np.abs(np.diff(series)) ** 2)
    prior = 1 + 4 * energy / (roughness + 1e-16 * energy + 1e-300)
    # One Kalman filter for each pace, side by side, so that they run as vectors.
    n_paces, steps, bends = len(paces), paces[:, 0].copy(), paces[:, 1].copy()
    level, slope = np.zeros((2, n_paces)), np.zeros((2, n_paces))
    p00, p01, p11 = np.full(n_paces, prior), np.zeros(n_paces), np.minimum(prior, 30 * bends**0.5)
    misfit, logs, product = np.zeros(n_paces), np.zeros(n_paces), np.ones(n_paces)
    for t in range(series.size):
        weight, real, imag = weights[t], series[t].real, series[t].imag
        for i in range(n_paces):
            spread = 1 + weight * p00[i]
            gain, off_real, off_imag = weight / spread, real - level[0, i], imag - level[1, i]
            misfit[i] += gain * (off_real**2 + off_imag**2)
            product[i] *= spread
            slope[0, i] += gain * p01[i] * off_real
            slope[1, i] += gain * p01[i] * off_imag
            level[0, i] += gain * p00[i] * off_real + slope[0, i]
            level[1, i] += gain * p00[i] * off_imag + slope[1, i]
            own, shared, rate = p00[i] / spread, p01[i] / spread, p11[i] - gain * p01[i] ** 2
            p00[i], p01[i], p11[i] = (
                own + 2 * shared + rate + steps[i],
                shared + rate,
                rate + bends[i],
            )
        if t % 8 == 7 or t == series.size - 1:  # a logarithm at every step would cost the most
            for i in range(n_paces):
                logs[i], product[i] = logs[i] + np.log(product[i]), 1.0
    costs[:-1] = count * np.log(misfit + 1e-20 * energy + 1e-300) + logs
    return costs


def smooth(series: np.ndarray, weights: np.ndarray, pace: Pace) -> np.ndarray:
    """Give the likeliest envelope, with one more frame at either end."""
    from scipy.linalg import solveh_banded

    series, weights = np.pad(series, 1), np.pad(weights, 1)
    mean = np.average(series, weights=weights) if weights.any() else 0.0
    if not any(pace) or np.count_nonzero(weights) < 3:
        return np.full(series.size, mean)
    stencil = np.array([1.0, -2.0, 1.0] if pace.slope else [1.0, -1.0]) / np.sqrt(sum(pace))
    bands, rows = np.zeros((stencil.size, series.size)), np.ones(series.size - stencil.size + 1)
    for lag in range(stencil.size):
        bands[lag, : series.size - lag] = np.convolve(
            rows, stencil[lag:] * stencil[: stencil.size - lag]
        )
    bands[0] += weights
    return np.asarray(
        mean + solveh_banded(bands, weights * (series - mean), lower=True, check_finite=False)
    )


@kernel
def demodulate(x: np.ndarray, carrier: np.ndarray, hop: int, orders: np.ndarray) -> np.ndarray:
    """Give the amplitude of these rising harmonics in Hann frames: (n_orders, n_frames).

    ``carrier`` holds the cosine and the sine of the fundamental's phase.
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
    """Give the sum of harmonics whose envelopes have a value at every multiple of ``hop``."""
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


@kernel
def tame(residual: np.ndarray, usable: np.ndarray, hop: int) -> tuple[np.ndarray, bool]:
    """Take the local level out, and put zero in place of transients and unusable samples.

    Gives the noise power of each hop, infinite where half of it is unusable, and whether any
    sample was replaced.
    """
    n_hops = max(residual.size // hop, 1)
    levels, sizes, picked = (
        np.full(n_hops, np.nan),
        np.zeros(n_hops),
        np.empty(_SAMPLES_FOR_A_MEDIAN),
    )
    for block in range(n_hops):
        count = 0
        for i in range(min(picked.size, hop)):
            # Unevenly spaced, so that no stimulus rate or harmonic keeps step with them.
            t = block * hop + (i if hop <= picked.size else int(hop * (i * 0.6180339887 % 1)))
            if t < residual.size and usable[t]:
                place, count = count, count + 1
                while place and picked[place - 1] > residual[t]:  # which keeps them sorted
                    picked[place], place = picked[place - 1], place - 1
                picked[place] = residual[t]
        if count > 2:
            levels[block] = (picked[count // 2] + picked[(count - 1) // 2]) / 2
            sizes[block] = (picked[count - 1 - count // 4] - picked[count // 4]) / 1.349
    known, powers, replaced = np.flatnonzero(np.isfinite(levels)), np.full(n_hops, np.inf), False
    if not known.size:
        residual[:] = 0.0
        return powers, False
    levels = np.interp(np.arange(-1, n_hops + 1), known, levels[known])
    for block in range(n_hops):
        stop = (block + 1) * hop if block < n_hops - 1 else residual.size
        x, good = residual[block * hop : stop], usable[block * hop : stop]
        limit = _WILD * sizes[max(block - 1, 0) : block + 2].max()
        before, level, after = levels[block : block + 3]
        energy, count = 0.0, 0
        for t in range(x.size):
            away = (t + 0.5) * (1 / hop) - 0.5
            local = level + away * (after - level if away > 0 else level - before)
            calm = good[t] & (abs(x[t] - local) <= limit)
            x[t] = x[t] - local if calm else 0.0
            energy += x[t] * x[t]
            count += calm
        replaced |= count < x.size
        if 2 * count > x.size:
            powers[block] = energy * x.size / count**2
    return powers, replaced
