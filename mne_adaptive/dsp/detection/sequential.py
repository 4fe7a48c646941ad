"""A test for a response that may be looked at after every sweep.

Each sweep is projected on the average of those before it, and that projection's sign is bet on.
If noise is as likely as its negative, every bet is fair, and by Ville's inequality the wealth ever
reaches 1 / alpha with a chance of at most alpha.
"""

import numpy as np
from scipy import fft, special

from ..common.smoothing import running_mean

_STAKES = np.array([1.0, 0.5, 0.25, 0.1])  # shares of the best stake for independent cosines
_MOST_COSINES, _FIRST_BET = 256, 4
_BOLDEST = 0.99


class Bettor:
    """The wealth of some stakes in each channel, and what they have learnt."""

    def __init__(self, n_channels: int, n_times: int) -> None:
        count = min(n_times - 1, _MOST_COSINES)
        self._sums, self._squares = np.zeros((2, n_channels, count))
        self._weights, self._count = np.zeros((n_channels, 1)), np.zeros((n_channels, 1))
        self._wealth = np.zeros((_STAKES.size, n_channels))  # logarithms
        self._best = 0.0

    @property
    def p_value(self) -> float:
        """The least p-value so far."""
        return float(np.exp(-self._best))

    def see(self, sweep: np.ndarray, weights: np.ndarray) -> None:
        """Bet on a finite sweep, then learn from it. The weights must not depend on its sign."""
        cosines = fft.dct(sweep, norm="ortho")[:, 1 : self._sums.shape[1] + 1]
        for i in np.flatnonzero((self._count[:, 0] >= _FIRST_BET) & (weights > 0)):
            # Scaled by their weights, all sweeps have about this noise.
            noise = running_mean(
                self._squares[i] / self._count[i], np.arange(cosines.shape[1]) // 8 + 2
            )
            noise += 1e-12 * noise.max()
            mean = self._sums[i] / self._weights[i]
            ratio = running_mean(mean**2 * self._weights[i] / noise, np.arange(noise.size) // 4 + 3)
            trusted = mean * np.maximum(1 - 1.2 / np.maximum(ratio, 1e-9), 0)
            evidence = weights[i] * np.sum(trusted * cosines[i] / noise)
            self._wealth[:, i] += np.log1p(_BOLDEST * np.tanh(_STAKES * evidence))
        self._best = max(self._best, special.logsumexp(self._wealth) - np.log(self._wealth.size))
        self._sums += weights[:, None] * cosines
        self._squares += weights[:, None] * cosines**2
        self._weights += weights[:, None]
        self._count += weights[:, None] > 0
