"""The mains' phase, and the way from samples to the amplitudes of its harmonics and back.

Frames are two hops long, and overlap by half. Within a hop the phase rises evenly, so a sinusoid
obeys s[t + 1] = 2 cos(step) s[t] - s[t - 1], and no wave is ever stored.
"""

import numpy as np

from ..common.jit import kernel

_LANES = 32  # hops whose recursions run side by side, as vectors
# Where the recursions' terms lie in one array. Only fixed places let the compiler use vectors.
_TWICE_COS, _A_EVEN, _A_ODD, _B_EVEN, _B_ODD, _STATE_SIZE = range(0, 6 * _LANES, _LANES)


class Carrier:
    """The fundamental's phase through one span.

    ``knots`` holds it half a sample before each multiple of ``hop``, up to the first past the end.
    """

    def __init__(self, knots: np.ndarray, hop: int) -> None:
        self.knots, self.hop = knots, hop
        self._phasors: dict[int, np.ndarray] = {}  # by order; all channels share them

    @classmethod
    def steady(cls, freq: float, hop: int, n_times: int) -> "Carrier":
        """Give the phase of a frequency in cycles a sample."""
        return cls(2 * np.pi * freq * (hop * np.arange(n_times // hop + 2) - 0.5), hop)

    def shifted(self, phases: np.ndarray) -> "Carrier":
        """Add a phase that is known at each frame, and at one more at either end."""
        return Carrier(self.knots + np.append(phases, 2 * phases[-1] - phases[-2]), self.hop)

    def phase(self, samples: np.ndarray) -> np.ndarray:
        """Give the phase at some samples."""
        return np.interp(samples + 0.5, self.hop * np.arange(self.knots.size), self.knots)

    def demodulate(self, x: np.ndarray, orders: np.ndarray, first_hop: int = 0) -> np.ndarray:
        """Give the complex amplitudes of harmonics in Hann frames: (n_orders, n_frames)."""
        hop, n_hops = self.hop, x.size // self.hop
        rising = np.sin(np.pi * (np.arange(hop + hop % 2) + 0.5) / (2 * hop)) ** 2
        sums = np.zeros((orders.size, n_hops + 1), complex)
        phasors = self._phasors_of(orders, slice(first_hop, first_hop + n_hops))
        _correlate(np.ascontiguousarray(x), hop, rising, phasors, sums)
        return sums[:, 1:-1] * (2 / hop)

    def subtract(self, x: np.ndarray, orders: np.ndarray, envelopes: np.ndarray) -> None:
        """Subtract Re sum_k a_k(t) exp(i k phase(t)) from a contiguous ``x``, in place.

        ``envelopes``, (n_orders, n_frames + 2), holds a_k at the knots; between, it is linear.
        """
        phasors = self._phasors_of(orders, slice(None))
        _subtract(x, self.hop, np.ascontiguousarray(envelopes, complex), phasors)

    def _phasors_of(self, orders: np.ndarray, hops: slice) -> np.ndarray:
        """Give exp(i k phase) at each hop's start, and its step: (n_orders, n_hops, 2)."""
        for order in set(orders) - set(self._phasors):
            steps = np.diff(self.knots) / self.hop
            angles = np.column_stack([self.knots[:-1] + steps / 2, steps])
            self._phasors[order] = np.exp(1j * order * angles)
        rows = [self._phasors[order][hops] for order in orders]
        return np.array(rows) if rows else np.empty((0, 0, 2), complex)


@kernel
def _correlate(
    x: np.ndarray, hop: int, rising: np.ndarray, phasors: np.ndarray, sums: np.ndarray
) -> None:
    """Add each hop's part to the two frames that hold it, by Goertzel's recursion.

    A runs on the samples, and B on the samples under the rising half of the window. The falling
    half is their difference.
    """
    tile, state = np.empty(rising.size * _LANES), np.empty(_STATE_SIZE)
    for i in range(tile.size):
        tile[i] = 0.0
    for first in range(0, x.size // hop, _LANES):
        count = min(_LANES, x.size // hop - first)
        for j in range(count):
            samples = x[(first + j) * hop :]
            for t in range(hop):
                tile[t * _LANES + j] = samples[t]
        for k in range(len(phasors)):
            for i in range(_STATE_SIZE):
                state[i] = 0.0
            for j in range(count):
                state[_TWICE_COS + j] = 2 * phasors[k, first + j, 1].real
            for t in range(rising.size - 2, -1, -2):
                pair, early, late = tile[t * _LANES :], rising[t], rising[t + 1]
                for j in range(_LANES):
                    even, odd, twice_cos = pair[j], pair[_LANES + j], state[_TWICE_COS + j]
                    a = odd - state[_A_ODD + j] + twice_cos * state[_A_EVEN + j]
                    b = late * odd - state[_B_ODD + j] + twice_cos * state[_B_EVEN + j]
                    state[_A_ODD + j], state[_B_ODD + j] = a, b
                    state[_A_EVEN + j] = even - state[_A_EVEN + j] + twice_cos * a
                    state[_B_EVEN + j] = early * even - state[_B_EVEN + j] + twice_cos * b
            for j in range(count):
                back, step = phasors[k, first + j, 0].conjugate(), phasors[k, first + j, 1]
                whole = back * (state[_A_EVEN + j] - step * state[_A_ODD + j])
                risen = back * (state[_B_EVEN + j] - step * state[_B_ODD + j])
                sums[k, first + j] += whole - risen
                sums[k, first + j + 1] += risen


@kernel
def _subtract(x: np.ndarray, hop: int, envelopes: np.ndarray, phasors: np.ndarray) -> None:
    """Subtract A(t) + t B(t): the sinusoids of each envelope's level and of its slope."""
    tile, state = np.empty((hop + hop % 2) * _LANES), np.empty(_STATE_SIZE)
    n_hops, per_hop = (x.size + hop - 1) // hop, 1 / hop
    for i in range(_STATE_SIZE):
        state[i] = 0.0
    for first in range(0, n_hops, _LANES):
        count = min(_LANES, n_hops - first)
        for i in range(tile.size):
            tile[i] = 0.0
        for k in range(len(phasors)):
            for j in range(count):
                knot = min(first + j, envelopes.shape[1] - 2)  # past the last, the slope holds
                change = envelopes[k, knot + 1] - envelopes[k, knot]
                start, step = phasors[k, first + j, 0], phasors[k, first + j, 1]
                level = start * (envelopes[k, knot] + change * (first + j - knot + per_hop / 2))
                slope = start * change * per_hop
                state[_TWICE_COS + j] = 2 * step.real
                state[_A_EVEN + j], state[_A_ODD + j] = level.real, (level * step).real
                state[_B_EVEN + j], state[_B_ODD + j] = slope.real, (slope * step).real
            for t in range(0, hop, 2):
                pair = tile[t * _LANES :]
                for j in range(_LANES):
                    a, b, twice_cos = state[_A_ODD + j], state[_B_ODD + j], state[_TWICE_COS + j]
                    pair[j] += state[_A_EVEN + j] + t * state[_B_EVEN + j]
                    pair[_LANES + j] += a + (t + 1) * b
                    state[_A_EVEN + j] = twice_cos * a - state[_A_EVEN + j]
                    state[_B_EVEN + j] = twice_cos * b - state[_B_EVEN + j]
                    state[_A_ODD + j] = twice_cos * state[_A_EVEN + j] - a
                    state[_B_ODD + j] = twice_cos * state[_B_EVEN + j] - b
        for j in range(count):
            samples = x[(first + j) * hop : (first + j + 1) * hop]
            for t in range(samples.size):
                samples[t] -= tile[t * _LANES + j]
