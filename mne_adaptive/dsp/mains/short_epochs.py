"""The mains in sweeps that are too short to follow it: each has its own phase."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .lines import Lines
from .outliers import limit_outliers

FEWEST_CYCLES = 0.5  # in less, the mains looks like drift
_FALSE_ALARM_RATE = 1e-4  # the chance of taking noise for a line
_CYCLES_FOR_HARMONICS, _CYCLES_FOR_NEIGHBOURS = 1.9, 3.0
_CYCLES_FOR_DRIFTS = 8.0, 40.0, 90.0  # from which an amplitude may slope, bend, and bend back
_FEWEST_FOR_RING = 12  # sweeps, to show that amplitudes lie on a circle
_LEAST_USABLE = 0.75  # of a sweep; the rest is filled in from the fit
_MOST_ROUNDS = 5  # of fitting a sweep and putting the fit in place of its outliers
_BY_CHANCE = 9  # in power: three standard errors of the sweeps' mean amplitude


class SweepHum(NamedTuple):
    """The mains in one channel's sweeps."""

    amplitudes: np.ndarray  # (n_sweeps, n_waves)
    waves: np.ndarray  # (n_waves, n_times), real, and the same for all channels
    orders: np.ndarray
    locked: bool  # whether it has the same phase in all, and so lies in their average

    @property
    def waveforms(self) -> np.ndarray:
        """The mains in each sweep, (n_sweeps, n_times)."""
        used = self.amplitudes.any(axis=0)
        return np.asarray(self.amplitudes[:, used] @ self.waves[used])


class SweepFit:
    """Least-squares amplitudes of harmonics, and of the frequencies beside them."""

    def __init__(self, n_times: int, lines: Lines) -> None:
        cycles, self._samples = n_times * lines.freq, np.arange(n_times) - (n_times - 1) / 2
        orders = (
            lines.orders if cycles >= _CYCLES_FOR_HARMONICS else lines.orders[lines.orders == 1]
        )
        self.orders, ramp = orders, 2 * self._samples / n_times
        waves = self._waves(orders * lines.freq)
        self._drifts = int(np.searchsorted(_CYCLES_FOR_DRIFTS, cycles, "right"))
        # Polynomials that are nearly orthogonal under the window let each amplitude drift.
        shapes = [special.eval_gegenbauer(degree, 1.0, ramp) for degree in range(1 + self._drifts)]
        self.waves = np.vstack([waves * shape for shape in shapes])
        self._window = np.cos(np.pi * self._samples / n_times) if cycles >= 6 else np.ones(n_times)
        slow = [np.ones(n_times), ramp][: 1 + (cycles >= _CYCLES_FOR_HARMONICS)]
        self._design = np.vstack([self.waves.real, -self.waves.imag, *slow])
        root = np.sqrt(self._window)
        self._inverse = np.linalg.pinv(self._design * root, rcond=1e-6) * root[:, None]
        n = len(self.waves)  # sweeps @ _analysis gives their n complex amplitudes
        self._analysis = self._inverse[:, :n] + 1j * self._inverse[:, n : 2 * n]
        self._side_filters = None
        if cycles >= _CYCLES_FOR_NEIGHBOURS:
            steps = np.arange(1.5 + self._drifts, min(cycles / 2, 10) + 0.01)
            self._side_filters = self._orthogonal_filters(
                orders[:, None] * lines.freq + np.r_[-steps, steps] / n_times
            )

    def estimate(self, sweeps: np.ndarray, usable: np.ndarray) -> SweepHum:
        """Give the mains in (n_sweeps, n_times).

        All sweeps count as one condition. If each condition kept its own average at the lines,
        while its sweeps lost their noise there, that average would mark every one of them.
        """
        whole = usable.mean(axis=1) > _LEAST_USABLE
        n_waves = len(self.waves)
        amplitudes, waves = np.zeros((len(sweeps), 2 * n_waves)), self._design[: 2 * n_waves]
        if not whole.any() or not self.orders.size:
            return SweepHum(amplitudes, waves, self.orders[:0], False)
        cleaned = self._without_outliers(sweeps[whole], usable[whole])
        average = cleaned.mean(axis=0)
        kept = np.zeros((len(cleaned), n_waves), complex)
        present = np.zeros(self.orders.size, bool)
        if len(cleaned) > 1:
            kept, present = self._unlocked_amplitudes(cleaned - average)
        common, locked = self._locked_amplitudes(average, kept)
        kept += common
        amplitudes[whole] = np.hstack([kept.real, kept.imag])
        return SweepHum(
            amplitudes, waves, self.orders[present | (common[: self.orders.size] != 0)], locked
        )

    def _waves(self, freqs: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(2j * np.pi * freqs[..., None] * self._samples))

    def _orthogonal_filters(self, freqs: np.ndarray) -> np.ndarray:
        """Give (n_times, *freqs.shape) filters, blind to the fitted waves and of unit norm."""
        filters = self._waves(np.minimum(freqs, 0.5)).conj() * self._window
        filters = filters - filters @ self._design.T @ self._inverse.T
        filters /= np.linalg.norm(filters, axis=2, keepdims=True)
        return np.ascontiguousarray(np.moveaxis(filters, 2, 0))

    def _noise(self, sweeps: np.ndarray) -> np.ndarray:
        """Give the noise in each wave's amplitude, from the frequencies beside it."""
        assert self._side_filters is not None
        n_times, n_orders, n_sides = self._side_filters.shape
        outputs = _times_complex(sweeps, self._side_filters.reshape(n_times, -1))
        powers = np.mean(np.abs(outputs) ** 2, axis=0).reshape(n_orders, n_sides)
        density = np.tile(powers.mean(axis=1), 1 + self._drifts)
        return np.asarray(density * np.sum(np.abs(self._analysis) ** 2, axis=0))

    def _without_outliers(self, sweeps: np.ndarray, usable: np.ndarray) -> np.ndarray:
        """Put the fit in place of transients, such as a stimulus artifact, and of gaps."""
        origins = sweeps[np.arange(len(sweeps)), usable.argmax(axis=1), None]
        sweeps = np.subtract(sweeps, origins, order="C")  # keeps the digits on a large offset
        rough = sweeps.copy()
        limit_outliers(rough, usable, rough.shape[1])
        cleaned, rows = rough, np.arange(len(sweeps))
        for _ in range(_MOST_ROUNDS):  # each takes only the sweeps in which the last saw outliers
            fitted = rough @ self._inverse @ self._design
            rough = sweeps - fitted
            replaced = limit_outliers(rough, usable, rough.shape[1]).zeroed[:, 0] > 0
            rough += fitted  # the level is lost, and no amplitude depends on it
            cleaned[rows] = rough
            rows, rough, sweeps, usable = (x[replaced] for x in (rows, rough, sweeps, usable))
            if not rows.size:
                break
        return cleaned

    def _unlocked_amplitudes(self, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the amplitudes whose phase differs between sweeps, and the harmonics with such."""
        amplitudes, n_orders = _times_complex(deviations, self._analysis), self.orders.size
        count = len(deviations) - 1  # degrees of freedom
        power = np.mean(np.abs(amplitudes) ** 2, axis=0) + 1e-300
        # A line's amplitudes lie on a ring, with kurtosis 1; complex noise has 2. That also
        # splits the power into line and noise (the M2M4 estimator).
        kurtosis = np.mean((np.abs(amplitudes) ** 2 / power) ** 2, axis=0)
        is_ring = (kurtosis < 2 - min(7 / np.sqrt(count), 0.85)) & (count >= _FEWEST_FOR_RING)
        is_ring[n_orders:] = False
        noise = np.where(is_ring, power * (1 - np.sqrt(np.maximum(2 - kurtosis, 0))), power)
        if self._side_filters is not None:
            beside = self._noise(deviations) + 1e-300
            ratio = power / beside / 1.5  # an F test, with a margin for coloured noise
            chance = special.fdtrc(2 * count, count * self._side_filters.shape[2], ratio)
            noise = np.where(chance < _FALSE_ALARM_RATE, beside, noise)
        gains = np.maximum(1 - noise / power, 0)  # Wiener's
        gains *= np.tile(gains[:n_orders] > 0, 1 + self._drifts)
        # A ring's centre is the response, and what lies between it and the mean is mains.
        if (rings := is_ring & (gains > 0.5)).any():
            away = amplitudes[:, rings].T.copy()
            for _ in range(30):  # a least-squares circle, by fixed-point iteration
                radii = np.abs(away)
                away -= np.mean(away * (1 - radii.mean(axis=1)[:, None] / (radii + 1e-300)), 1)[
                    :, None
                ]
            amplitudes[:, rings] = away.T
        return amplitudes * gains, gains[:n_orders] > 0

    def _locked_amplitudes(
        self, average: np.ndarray, unlocked: np.ndarray
    ) -> tuple[np.ndarray, bool]:
        """Give the mains in the average: all its lines if it is locked, else what chance left."""
        amplitudes = average @ self._analysis - unlocked.mean(axis=0)
        if self._side_filters is None:
            return 0 * amplitudes, False
        ratios = np.abs(amplitudes) ** 2 / (self._noise(average[None]) + 1e-300)
        found = special.fdtrc(2, 2 * self._side_filters.shape[2], ratios) < 10 * _FALSE_ALARM_RATE
        powers = np.mean(np.abs(unlocked) ** 2, axis=0)
        by_chance = np.abs(amplitudes) ** 2 < _BY_CHANCE * powers / len(unlocked)
        if locked := bool(found[0] and not by_chance[0]):
            by_chance |= np.tile(found[: self.orders.size], 1 + self._drifts)
        return np.where(found & by_chance, amplitudes, 0), locked


def _times_complex(real: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Give ``real @ matrix`` for half the work of making both complex."""
    return np.asarray(real @ np.ascontiguousarray(matrix).view(float)).view(complex)


def explained_power(channels: list[np.ndarray], lines: Lines, freq: float) -> float:
    """Give how far the first harmonics of this frequency lower the channels' power, as a log."""
    n_times = channels[0].shape[1]
    samples, root = np.arange(n_times) / n_times - 0.5, np.hanning(n_times + 2)[1:-1] ** 0.25
    several = n_times * lines.freq >= _CYCLES_FOR_HARMONICS
    waves = np.exp(
        2j * np.pi * freq * n_times * lines.orders[: 5 if several else 1, None] * samples
    )
    design = np.vstack([waves.real, waves.imag, samples**0, samples][: 3 + several])
    basis, total = np.linalg.qr((design * root).T)[0], 0.0
    for x in channels:
        x = x * root
        total -= np.log(max(1 - np.sum((x @ basis) ** 2) / (np.vdot(x, x) + 1e-300), 1e-13))
    return total


def best_frequency(channels: list[np.ndarray], lines: Lines, start: float) -> float:
    """Refine the fundamental by least squares."""
    from scipy.optimize import minimize_scalar  # slow to import

    cycles = channels[0].shape[1] * lines.freq
    if cycles < _CYCLES_FOR_HARMONICS:
        return lines.freq
    middle, reach = (start, 0.25 / cycles) if cycles > 12 else (lines.freq, 0.02)
    freqs = middle + lines.freq * np.linspace(-reach, reach, 9)
    best = int(np.clip(np.argmax([explained_power(channels, lines, freq) for freq in freqs]), 1, 7))
    found = minimize_scalar(
        lambda freq: -explained_power(channels, lines, freq),
        bounds=freqs[[best - 1, best + 1]],
        options={"xatol": 1e-6 * lines.freq},
    )
    return float(found.x)
