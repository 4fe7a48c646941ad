"""A test for a response that may be looked at after every sweep.

Each sweep is projected on the average of those before it, and a running product is multiplied by
``1 + tanh(projection)``. If noise is as likely as its negative, that factor has a mean of 1. The
product is then a martingale, and by Ville's inequality it ever reaches 1 / alpha with a chance of
at most alpha.
"""

import numpy as np
from scipy import fft, special

from ..common.smoothing import running_mean

# Of the projection. 1 is best for independent cosines and a known response; the rest hedge.
_SCALES = np.array([1.0, 0.5, 0.25, 0.1])
_MOST_COSINES = 256  # bounds the work for each sweep
_WARM_UP = 4  # sweeps that only teach, since the projection needs a noise spectrum
_LARGEST_CHANGE = 0.99  # under 1, so that no sweep can bring a product to zero
_CAPTURED = 5.0  # times the weight of a quiet sweep, which the mean weight never nears otherwise
_LEAST_RATIO = 1.2  # of the average's power to its noise; noise alone gives about 1


class SignMartingale:
    """The mean of one martingale for each scale and channel."""

    def __init__(self, n_channels: int, n_times: int) -> None:
        count = min(n_times - 1, _MOST_COSINES)
        self._sums, self._squares = np.zeros((2, n_channels, count))
        self._weights, self._count = np.zeros((n_channels, 1)), np.zeros((n_channels, 1))
        self._log_products = np.zeros((_SCALES.size, n_channels))
        self._log_maximum = 0.0

    @property
    def p_value(self) -> float:
        """The least p-value so far."""
        return float(np.exp(-self._log_maximum))

    def update(self, sweep: np.ndarray, weights: np.ndarray, n_skipped: np.ndarray) -> None:
        """Test a finite sweep (n_channels, n_times), then add it to the average.

        The weights, (n_channels,), must not depend on its sign. In each channel the test leaves
        out the ``n_skipped`` slowest cosines, which earlier sweeps alone may decide.
        """
        cosines = fft.dct(sweep, norm="ortho")[:, 1 : self._sums.shape[1] + 1]
        bins = np.arange(cosines.shape[1])
        for i in np.flatnonzero((self._count[:, 0] >= _WARM_UP) & (weights > 0)):
            # Scaled by their weights, all sweeps have about this noise.
            noise = running_mean(self._squares[i] / self._count[i], bins // 8 + 2)
            noise += 1e-12 * noise.max()
            mean = self._sums[i] / self._weights[i]
            ratio = running_mean(mean**2 * self._weights[i] / noise, bins // 4 + 3)
            wiener_gain = np.maximum(1 - _LEAST_RATIO / np.maximum(ratio, 1e-9), 0)
            wiener_gain[: n_skipped[i]] = 0.0
            projection = weights[i] * np.sum(mean * wiener_gain * cosines[i] / noise)
            self._log_products[:, i] += np.log1p(_LARGEST_CHANGE * np.tanh(_SCALES * projection))
        log_mean = special.logsumexp(self._log_products) - np.log(self._log_products.size)
        self._log_maximum = max(self._log_maximum, log_mean)
        self._sums += weights[:, None] * cosines
        self._squares += weights[:, None] * cosines**2
        self._weights += weights[:, None]
        self._count += weights[:, None] > 0

    def forget_if_captured(self, usual_weights: np.ndarray) -> None:
        """Start the average anew where dead sweeps have come to outweigh the others."""
        usual = usual_weights[:, None]
        kept = (self._weights <= _CAPTURED * usual * self._count) | (usual == 0)
        for part in (self._sums, self._squares, self._weights, self._count):
            part *= kept
