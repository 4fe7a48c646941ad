"""The mains' phase, and the way from samples to the amplitudes of its harmonics and back.

Frames are two hops long, and overlap by half. Within a hop the phase rises evenly, so a sinusoid
obeys s[t + 1] = 2 cos(step) s[t] - s[t - 1], and no wave is ever stored.
"""

import numpy as np

from ..common.jit import kernel

_LANES = 32  # hops whose recursions run side by side, as vectors
_RUN = 4  # samples for which a recursion stays in registers, as in _goertzel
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
        rising = np.sin(np.pi * (np.arange(hop + -hop % _RUN) + 0.5) / (2 * hop)) ** 2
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
            samples, lane = x[(first + j) * hop :], tile[j:]
            for t in range(hop):
                lane[t * _LANES] = samples[t]
        for k in range(len(phasors)):
            for i in range(_STATE_SIZE):
                state[i] = 0.0
            for j in range(count):
                state[_TWICE_COS + j] = 2 * phasors[k, first + j, 1].real
            for t in range(rising.size - _RUN, -1, -_RUN):
                run = tile[t * _LANES :]
                w0, w1, w2, w3 = rising[t], rising[t + 1], rising[t + 2], rising[t + 3]
                for j in range(_LANES):
                    x0, x1 = run[j], run[_LANES + j]
                    x2, x3 = run[2 * _LANES + j], run[3 * _LANES + j]
                    twice_cos = state[_TWICE_COS + j]
                    a = state[_A_EVEN + j], state[_A_ODD + j]
                    b = state[_B_EVEN + j], state[_B_ODD + j]
                    a = _goertzel(a, twice_cos, x0, x1, x2, x3)
                    b = _goertzel(b, twice_cos, w0 * x0, w1 * x1, w2 * x2, w3 * x3)
                    state[_A_EVEN + j], state[_A_ODD + j] = a
                    state[_B_EVEN + j], state[_B_ODD + j] = b
            for j in range(count):
                back, step = phasors[k, first + j, 0].conjugate(), phasors[k, first + j, 1]
                whole = back * (state[_A_EVEN + j] - step * state[_A_ODD + j])
                risen = back * (state[_B_EVEN + j] - step * state[_B_ODD + j])
                sums[k, first + j] += whole - risen
                sums[k, first + j + 1] += risen


@kernel
def _goertzel(
    state: tuple[float, float], twice_cos: float, x0: float, x1: float, x2: float, x3: float
) -> tuple[float, float]:
    """Run the recursion back through four samples."""
    even, odd = state
    odd = x3 - odd + twice_cos * even
    even = x2 - even + twice_cos * odd
    odd = x1 - odd + twice_cos * even
    return x0 - even + twice_cos * odd, odd


@kernel
def _subtract(x: np.ndarray, hop: int, envelopes: np.ndarray, phasors: np.ndarray) -> None:
    """Subtract A(t) + t B(t): the sinusoids of each envelope's level and of its slope."""
    tile, state = np.empty((hop + -hop % _RUN) * _LANES), np.empty(_STATE_SIZE)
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
            for t in range(0, hop, _RUN):
                run = tile[t * _LANES :]
                for j in range(_LANES):
                    twice_cos = state[_TWICE_COS + j]
                    a, next_a = state[_A_EVEN + j], state[_A_ODD + j]
                    b, next_b = state[_B_EVEN + j], state[_B_ODD + j]
                    for i in range(_RUN):
                        run[i * _LANES + j] += a + (t + i) * b
                        a, next_a = next_a, twice_cos * next_a - a
                        b, next_b = next_b, twice_cos * next_b - b
                    state[_A_EVEN + j], state[_A_ODD + j] = a, next_a
                    state[_B_EVEN + j], state[_B_ODD + j] = b, next_b
        for j in range(count):
            samples, lane = x[(first + j) * hop : (first + j + 1) * hop], tile[j:]
            for t in range(samples.size):
                samples[t] -= lane[t * _LANES]
