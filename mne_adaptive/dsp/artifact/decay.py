"""An artifact with no reference: a spike that is taken as it is, and a tail that decays."""

from dataclasses import dataclass

import numpy as np

from .volterra import Fit, Noise, Structure
from .waveform import best_decays, n_quiet

_N_DECAYS = 48  # time constants on the first grid
_REFINEMENTS = 3  # of that grid, each four times finer
_SPIKE_SLOPE = 0.3  # of the steepest; the spike lasts at least until its last slope this steep
_DECAY_PENALTY = 3  # the parameters that the criterion charges for each exponential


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
        last_steep = np.flatnonzero(steps >= _SPIKE_SLOPE * steps.max())[-1]
        first = min(max(last_steep, onset) + 1, rows.size - 3)
        # The spike may end anywhere from there to halfway through the rest.
        extra = np.geomspace(1, max((rows.size - first) / 2, 1), 6)
        ends = np.unique(np.round(first - 1 + extra))
        fits = [self._fit_from(y, rows, noise, slice(onset, int(end))) for end in ends]
        _, waveform = min(fits, key=lambda fit: fit[0])
        return Fit(Structure(0.0, 0), np.inf, np.empty((0, 0)), waveform)

    def _fit_from(
        self, y: np.ndarray, rows: np.ndarray, noise: Noise, spike: slice
    ) -> tuple[float, np.ndarray]:
        """Give the Bayesian information criterion and the artifact, if the spike lies here."""
        end = spike.stop
        times = np.arange(y.size) - rows[end]
        impulses = np.eye(rows.size, end - spike.start, -spike.start)

        def decays(constants: np.ndarray) -> np.ndarray:
            return np.asarray(np.exp(-np.maximum(times, 0) / constants[:, None]) * (times >= 0))

        def regression(constants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Give the whitened target and decays, with the spike's samples projected out."""
            columns = np.column_stack([y[rows], decays(constants)[:, rows].T, impulses])
            white, spike_part = np.hsplit(noise.whiten(columns, 0.0)[0], [1 + constants.size])
            basis = np.linalg.qr(spike_part)[0]
            white = white - basis @ (basis.T @ white)
            return white[:, 0], white[:, 1:]

        grid = np.geomspace(1, 6 * (rows.size - end), _N_DECAYS)
        floor, best = 1e-12 * np.var(y[rows]) + 1e-300, (np.inf, grid[:0])
        for count in (0, 1, 2):
            constants, spacing = best_decays(*regression(grid), grid, count), grid[1] / grid[0]
            for _ in range(_REFINEMENTS if count else 0):
                finer = np.ravel(constants[:, None] * spacing ** np.linspace(-1.5, 1.5, 13))
                constants, spacing = (
                    best_decays(*regression(finer), finer, count),
                    spacing ** (1 / 4),
                )
            target, design = regression(constants)
            residual = target - design @ np.linalg.lstsq(design, target, rcond=None)[0]
            penalty = np.log(rows.size) * (end + _DECAY_PENALTY * count)
            cost = rows.size * np.log(np.mean(residual**2) + floor) + penalty
            best = min(best, (float(cost), constants), key=lambda pair: pair[0])
        target, design = regression(best[1])
        waveform = np.linalg.lstsq(design, target, rcond=None)[0] @ decays(best[1])
        waveform[rows[spike]] = y[rows[spike]] - np.mean(np.delete((y - waveform)[rows], spike))
        return best[0], waveform
