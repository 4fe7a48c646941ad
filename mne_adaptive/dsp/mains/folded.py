"""Harmonics past the Nyquist frequency, which a weak anti-alias filter lets fold back.

They may land anywhere, on a rhythm of the brain too. So one counts only if it keeps step with the
mains' phase throughout, and it is followed slowly.
"""

import numpy as np
from scipy import fft

from .carrier import Carrier
from .envelopes import choose_rate, smooth
from .lines import aliased
from .other_lines import SLOW

_FEWEST_FRAMES = 64  # in fewer, a rhythm's peak is as narrow as a line
_BACKGROUND = np.r_[-16:-1, 2:17]  # bins of the envelope's spectrum
_LEAST_RATIO = 25  # to their median, which noise reaches less than once in a million
_FLANKS, _FLANK_RATIOS = [-3, -2, -1, 1, 2, 3], [4, 4, 1, 1, 4, 4]  # a sharp peak's least fall
_REACH = 3  # times the highest harmonic found; a lone line far beyond is something else
_EDGES = 0.5, 0.1  # cycles a hop that a line must keep from zero and from the Nyquist frequency
_SCREENED_FRAMES = 300  # in which all orders are tried; a line too weak for that does no harm


def visible(orders: np.ndarray, freq: float, hop: int) -> np.ndarray:
    """Give the orders that fold to where a frame can measure them."""
    places = aliased(orders * freq)
    return np.asarray(orders[(places * hop > _EDGES[0]) & ((0.5 - places) * hop > _EDGES[1])])


def take_folded(
    residual: np.ndarray,
    weights: np.ndarray,
    carrier: Carrier,
    orders: np.ndarray,
    highest: int,
) -> dict[int, np.ndarray]:
    """Subtract in place those of ``orders`` that are there, and give their envelopes.

    ``highest`` is the highest harmonic found so far. They are taken one at a time, since
    several orders may fold to one place.
    """
    found: dict[int, np.ndarray] = {}
    if weights.size < _FEWEST_FRAMES:
        return found
    count = min(weights.size, _SCREENED_FRAMES)
    sums = np.cumsum(np.r_[0, weights])
    first = int(np.argmax(sums[count:] - sums[:-count]))  # the best stretch
    part = slice(first * carrier.hop, (first + count + 1) * carrier.hop)
    while (tried := orders[orders <= _REACH * highest]).size:
        orders = orders[tried.size :]
        screened = carrier.demodulate(residual[part], tried, first)
        for order in tried[keeps_step(screened * weights[first : first + count])]:
            one = np.array([order])
            series = carrier.demodulate(residual, one)[0]
            if keeps_step(series * weights):
                envelope = follow_slowly(series, weights)
                carrier.subtract(residual, one, envelope[None])
                found[order], highest = envelope, max(highest, order)
    return found


def follow_slowly(series: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Give the likeliest envelope that is too slow to take a rhythm or another line along."""
    return smooth(series, weights, choose_rate(series, weights, SLOW)[0])


def keeps_step(series: np.ndarray) -> np.ndarray:
    """Mark the series, (..., n_frames), whose spectrum has a sharp peak at zero."""
    power = np.abs(fft.fft(series)) ** 2
    background = _LEAST_RATIO * np.median(power[..., _BACKGROUND], axis=-1)
    flanks = np.max(power[..., _FLANKS] * _FLANK_RATIOS, axis=-1)
    return np.asarray(power[..., 0] > np.maximum(background, flanks))
