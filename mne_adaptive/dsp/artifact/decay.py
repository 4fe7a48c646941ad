"""An artifact with no reference: a spike that is taken as it is, and a tail that decays."""

from dataclasses import dataclass

import numpy as np

from .volterra import Fit, Noise, Structure
from .waveform import best_decays, n_quiet

_N_DECAYS = 48


@dataclass(frozen=True)
class TailModel:
    """Up to two exponentials, which begin where the spike has ended."""

    n_before: int  # the fitted samples before the stimulus

    def fit(
        self, y: np.ndarray, rows: np.ndarray, noise: Noise, start: Structure | None, widen: bool
    ) -> Fit:
        """Fit the samples ``rows`` of a waveform, as ``VolterraModel.fit`` does."""
        steps = np.abs(np.diff(y[rows]))
        onset = min(n_quiet(y[rows], self.n_before), rows.size - 4)
        first = min(max(np.flatnonzero(steps >= 0.3 * steps.max())[-1], onset) + 1, rows.size - 3)
        ends = np.unique(np.round(first - 1 + np.geomspace(1, max((rows.size - first) / 2, 1), 6)))
        fits = [self._fit_from(y, rows, noise, slice(onset, int(end))) for end in ends]
        _, waveform = min(fits, key=lambda fit: fit[0])
        return Fit(Structure(0.0, 0), np.inf, np.empty((0, 0)), waveform)

    def _fit_from(
        self, y: np.ndarray, rows: np.ndarray, noise: Noise, spike: slice
    ) -> tuple[float, np.ndarray]:
        """Give the Bayesian information criterion and the artifact, if the spike lies here."""
        end = spike.stop
        times = np.arange(y.size) - rows[end]
        free = np.eye(rows.size, end - spike.start, -spike.start)

        def decays(constants: np.ndarray) -> np.ndarray:
            return np.asarray(np.exp(-np.maximum(times, 0) / constants[:, None]) * (times >= 0))

        def tried(constants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            white = noise.whiten(
                np.column_stack([y[rows], decays(constants)[:, rows].T, free]), 0.0
            )[0]
            taken = np.linalg.qr(white[:, 1 + constants.size :])[0]
            white = white[:, : 1 + constants.size] - taken @ (
                taken.T @ white[:, : 1 + constants.size]
            )
            return white[:, 0], white[:, 1:]

        grid = np.geomspace(1, 6 * (rows.size - end), _N_DECAYS)
        floor, best = 1e-12 * np.var(y[rows]) + 1e-300, (np.inf, grid[:0])
        for count in (0, 1, 2):
            constants, spacing = best_decays(*tried(grid), grid, count), grid[1] / grid[0]
            for _ in range(3 * bool(count)):
                finer = np.ravel(constants[:, None] * spacing ** np.linspace(-1.5, 1.5, 13))
                constants, spacing = best_decays(*tried(finer), finer, count), spacing ** (1 / 4)
            target, design = tried(constants)
            left = target - design @ np.linalg.lstsq(design, target, rcond=None)[0]
            cost = rows.size * np.log(np.mean(left**2) + floor) + np.log(rows.size) * (
                end + 3 * count
            )
            best = min(best, (float(cost), constants), key=lambda pair: pair[0])
        target, design = tried(best[1])
        waveform = np.linalg.lstsq(design, target, rcond=None)[0] @ decays(best[1])
        waveform[rows[spike]] = y[rows[spike]] - np.mean(np.delete((y - waveform)[rows], spike))
        return best[0], waveform
