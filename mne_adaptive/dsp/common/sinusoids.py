"""Sinusoids in sweeps by least squares, and narrow bands around them without phase shift.

Frequencies are in radians a sample. The sweeps share them, and each has its own amplitudes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, special

_LEVEL = 0.01  # the chance of finding a line anywhere in noise
_STIFFEST = 1e12  # past this a band's equations lose their digits
_CANDIDATES = 12  # peaks that are tested for a line, which bounds the work
_LEAST_REACH = 16  # half bins, so that a short spectrum still gives a median
_SAFETY = 4  # standard deviations by which a band's benefit must exceed zero
_ROUGH_STEPS, _FINAL_STEPS = 2, 12  # of Gauss-Newton: while lines are still sought, and after


class Stretch(NamedTuple):
    """Finite sweeps, (n_sweeps, n_times), less their weighted means, the ``levels``."""

    x: np.ndarray
    weights: np.ndarray
    levels: np.ndarray

    @classmethod
    def of(cls, sweeps: np.ndarray, weights: np.ndarray) -> "Stretch":
        """Take each sweep's level out, and put zero for what is not finite."""
        finite = np.isfinite(sweeps)
        weights = weights * finite
        origin = np.take_along_axis(sweeps, np.argmax(weights > 0, axis=1)[:, None], 1)
        origin = np.where(np.isfinite(origin), origin, 0.0)  # keeps the digits on a large offset
        x = np.where(finite, sweeps, origin) - origin
        mass = weights.sum(axis=1, keepdims=True) + 1e-300
        mean = np.sum(weights * x, axis=1, keepdims=True) / mass
        return cls((x - mean) * finite, weights, origin + mean)

    def project(self, x: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Give each sweep's weighted least-squares coefficients of some rows and, last, a level."""
        basis = np.vstack([basis, np.ones(basis.shape[1])])
        weights = self.weights[:1] if np.all(self.weights == self.weights[0]) else self.weights
        grams = np.array([(basis * row) @ basis.T for row in weights])
        inverses = np.linalg.pinv(grams, 1e-12, hermitian=True)
        return np.asarray((inverses @ ((x * self.weights) @ basis.T)[..., None])[..., 0])


@dataclass(frozen=True)
class Spectrum:
    """The mean periodogram of some sweeps, at half bins."""

    stretch: Stretch
    x: np.ndarray

    @cached_property
    def power(self) -> np.ndarray:
        """Scaled so that white noise gives its variance."""
        weights = self.stretch.weights
        power = np.sum(np.abs(fft.rfft(self.x * weights, 2 * self.x.shape[1])) ** 2, axis=0)
        return np.asarray(power / (np.sum(weights**2) + 1e-300))

    @property
    def reach(self) -> int:
        """The half bins on either side of a line that show its background."""
        return max(_LEAST_REACH, self.power.size // 100)

    @property
    def n_sweeps(self) -> int:
        """The number of sweeps with any weight."""
        return max(int(np.count_nonzero(self.stretch.weights.any(axis=1))), 1)

    def place(self, freq: float) -> int:
        """Give the half bin of a frequency."""
        return round(freq / np.pi * (self.power.size - 1))

    def reach_at(self, place: int) -> int:
        """Narrow the reach at low frequencies, where a band-pass alone makes a peak."""
        return max(min(self.reach, place // 2), 1)

    def floor(self, place: int) -> float:
        """Give the background on a line's higher side; infinite where none lies below it."""
        power, reach = self.power, self.reach_at(place)
        below, above = power[max(place - 2 - reach, 1) : max(place - 2, 1)], power[place + 3 :]
        if not below.size:
            return np.inf
        median = max(np.median(side) for side in (below, above[:reach]) if side.size)
        # A mean of periodograms is gamma-distributed, which turns its median into its mean.
        mean = median * self.n_sweeps / special.gammaincinv(self.n_sweeps, 0.5)
        return float(mean + 1e-24 * np.mean(self.stretch.x**2) + 1e-300)

    def best_line(self, near: float, anywhere: bool) -> float:
        """Give the peak beside a frequency, unless there is a stronger line elsewhere."""
        power, reach, median = self.power, self.reach, np.median(self.power)
        low = max(self.place(near) - reach // 2, 1)
        places = [low + int(np.argmax(power[low : min(low + reach + 1, power.size - 1)]))]
        if anywhere:
            blocks = np.pad(power, (0, -power.size % reach), "reflect").reshape(-1, reach)
            ratios = blocks.max(axis=1) / (np.maximum(np.median(blocks, axis=1), median) + 1e-300)
            best = np.argsort(-ratios, kind="stable")[:_CANDIDATES]
            peaks = best * reach + blocks[best].argmax(axis=1)
            places += np.clip(peaks, 1, power.size - 2).tolist()
        step = np.pi / (power.size - 1)
        if lines := [at for at in places if self.stands_out(step * at)]:
            return float(step * max(lines, key=lambda at: power[at]))
        return float(step * max(places, key=lambda at: power[at] / max(self.floor(at), median)))

    def stands_out(self, freq: float, level: float = _LEVEL) -> bool:
        """F-test a line against its background, with Bonferroni's bound over all frequencies."""
        place, count = self.place(freq), self.n_sweeps
        ratio = self.power[max(place - 1, 0) : place + 2].max() / self.floor(place)
        floor_dof = 1.5 * count * self.reach_at(place)
        return bool(special.fdtrc(2 * count, floor_dof, ratio) * self.power.size < level)

    def best_width(self, freq: float) -> float:
        """Give the half width of the band that leaves the least error, if a steady line is gone."""
        place, reach = self.place(freq), self.reach
        noise, near = self.floor(place), np.arange(max(place - reach, 1), place + reach + 1)
        near = near[near < self.power.size]
        widths = 2.0 ** np.arange(-1, np.log2(reach / 2), 0.5)
        gains = 1 / (1 + ((near - place) / widths[:, None]) ** 2)
        # The fall in squared error, by Mallows' Cp, and a margin for its scatter.
        saved = (gains * (2 - gains)) @ (self.power[near] / noise) - 2 * gains.sum(axis=1)
        margin = _SAFETY * np.sqrt(2 * np.sum(gains**2, axis=1) / self.n_sweeps)
        best = int(np.argmax(saved - margin))
        return float(np.pi * widths[best] / (self.power.size - 1) * (saved[best] > margin[best]))


def waves(freqs: np.ndarray, n_times: int) -> np.ndarray:
    """Give the cosines of some frequencies, then their sines, about the middle of a sweep."""
    phases = freqs[:, None] * (np.arange(n_times) - (n_times - 1) / 2)
    return np.vstack([np.cos(phases), np.sin(phases)])


def steady_lines(stretch: Stretch, freqs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the fitted sinusoids, (n_components, n_sweeps, n_times), and what they leave."""
    basis = waves(freqs, stretch.x.shape[1])
    amplitudes = stretch.project(stretch.x, basis)
    pairs = amplitudes[:, :-1].reshape(
        len(amplitudes), 2, -1
    )  # (n_sweeps, cosine or sine, n_components)
    lines = np.einsum("skc,kct->cst", pairs, basis.reshape(2, freqs.size, -1))
    return lines, stretch.x - lines.sum(axis=0) - amplitudes[:, -1:]


def refined(stretch: Stretch, freqs: np.ndarray, anywhere: bool) -> np.ndarray:
    """Give the least-squares frequencies. With ``anywhere``, one that misses a line moves on."""
    freqs = freqs.copy()
    for _ in range(2):
        for component in range(freqs.size):
            others, left = np.arange(freqs.size) != component, stretch.x
            if others.any():  # they settle alone first, in case this one shares a line with one
                freqs[others] = _gauss_newton(stretch, freqs[others], _ROUGH_STEPS)
                left = steady_lines(stretch, freqs[others])[1]
            freqs[component] = Spectrum(stretch, left).best_line(freqs[component], anywhere)
            freqs = _gauss_newton(stretch, freqs, _ROUGH_STEPS)
    return _gauss_newton(stretch, freqs, _FINAL_STEPS)


def _gauss_newton(stretch: Stretch, freqs: np.ndarray, n_steps: int) -> np.ndarray:
    """Take Gauss-Newton steps, with the amplitudes projected out (variable projection)."""
    n_times, count = stretch.x.shape[1], freqs.size
    times, half_bin = np.arange(n_times) - (n_times - 1) / 2, np.pi / n_times
    for _ in range(n_steps):
        basis = waves(freqs, n_times)
        amplitudes, full = stretch.project(stretch.x, basis), np.vstack([basis, np.ones(n_times)])
        jacobian = np.empty((count, *stretch.x.shape))
        for i in range(count):
            of_cosine, of_sine = amplitudes[:, i, None], amplitudes[:, count + i, None]
            slope = times * (of_sine * basis[i] - of_cosine * basis[count + i])
            jacobian[i] = slope - stretch.project(slope, basis) @ full
        weighted = (jacobian * stretch.weights).reshape(count, -1)
        inverse = np.linalg.pinv(weighted @ jacobian.reshape(count, -1).T, 1e-14, hermitian=True)
        move = inverse @ (weighted @ (stretch.x - amplitudes @ full).ravel())
        freqs = np.clip(freqs + np.clip(move, -half_bin, half_bin), half_bin, np.pi - half_bin)
        if np.abs(move).max() < 1e-9 * half_bin:
            break
    return freqs


def band(x: np.ndarray, weights: np.ndarray, freqs: np.ndarray, width: float) -> np.ndarray:
    """Give what lies within ``width`` of a frequency, which may differ from sample to sample.

    This is the notch as a least-squares problem (Vold and Leuridan 1993): the signal that is near
    the data and that the notch's zeros nearly cancel. It has no phase shift and no transient.
    """
    freqs = np.broadcast_to(freqs, x.shape)[:, 1:-1]
    stiffness = 1 / np.maximum((2 * width * np.sin(freqs)) ** 2 + width**4, 1 / _STIFFEST)
    taps, bands = (1.0, -2 * np.cos(freqs), 1.0), np.zeros((3, *x.shape))
    for lag in range(3):
        for tap in range(3 - lag):
            bands[lag, :, tap : tap + freqs.shape[1]] += stiffness * taps[tap] * taps[tap + lag]
    bands[0] += weights + 1e-14 * stiffness.max(initial=1.0)
    solved = linalg.solveh_banded(bands.reshape(3, -1), (weights * x).ravel(), lower=True)
    return np.asarray(solved.reshape(x.shape))
