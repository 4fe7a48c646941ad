"""One channel's harmonics, measured against the phase that all channels share."""

from typing import NamedTuple

import numpy as np

from .carrier import Carrier
from .envelopes import SmoothingRate, choose_rate, may_hold_line, smooth
from .folded import follow_slowly, keeps_step, take_folded
from .lines import (
    CYCLES_A_HOP,
    FEW_SEGMENTS,
    LEAST_ODDS,
    SEGMENT_HOPS,
    Lines,
    Spectra,
    segment_indices,
)
from .other_lines import SLOW, fast_power, in_comb, is_steady, steady_tones
from .outliers import Limited, limit_outliers, pulse_limit

_MOST_ROUNDS = 4
_LEVEL_HOPS = 4  # over one hop, the level would follow a harmonic that folds to a few hertz
_CONVERGED = 0.3  # of a frame's noise


class Hum(NamedTuple):
    """The mains in one channel of one span."""

    orders: np.ndarray
    envelopes: np.ndarray  # (n_orders, n_frames + 2), complex
    crowded: bool = False  # whether a harmonic was left for being one of a comb of lines


class Supply(NamedTuple):
    """The fundamental's course through one span."""

    carrier: Carrier
    freq: float  # its mean, in cycles a sample
    wander: np.ndarray  # (n_frames,): its phase, less that of the mean frequency


def estimate_hum(x: np.ndarray, usable: np.ndarray, supply: Supply, lines: Lines) -> Hum:
    """Keep the harmonics that are there. Each round sees the transients better than the last."""
    hop, carrier, last, residual = lines.hop, supply.carrier, None, np.empty(x.size)
    for _ in range(_MOST_ROUNDS):
        amplitudes, weights, limited = measure_frames(
            x, usable, carrier, lines.orders, last, residual
        )
        followed = [
            _follow(amplitudes[i], weights, supply, lines, i) if worth else None
            for i, worth in enumerate(may_hold_line(amplitudes, weights))
        ]
        present = [envelope is not None for envelope in followed]
        envelopes = [envelope for envelope in followed if envelope is not None]
        hum = Hum(lines.orders[present], np.reshape(envelopes, (-1, weights.size + 2)) + 0j)
        if not envelopes:
            return hum
        if last is not None and (
            not limited.zeroed.any() or _has_converged(last, hum, amplitudes[present])
        ):
            break
        last = hum
    # A comb's other lines may lie where harmonics would fold to, so the lowest is judged first.
    combed = _combed(hum, residual, supply, hop)
    if lines.folded is not None and not combed[0]:
        found = take_folded(residual, weights, carrier, lines.folded, hum.orders[-1])
        if found:
            hum = Hum(np.r_[hum.orders, [*found]], np.vstack([hum.envelopes, *found.values()]))
            for slowly in (True, False):
                _leave(x, usable, carrier, hum, _LEVEL_HOPS, residual)
                _refit_in_turn(residual, weights, hum, supply, lines, slowly)
            there = hum.envelopes.any(axis=1)
            hum = Hum(hum.orders[there], hum.envelopes[there])
            combed = _combed(hum, residual, supply, hop) & (hum.orders <= lines.orders[-1])
    return Hum(hum.orders[~combed], hum.envelopes[~combed], bool(combed.any()))


def _refit_in_turn(
    residual: np.ndarray, weights: np.ndarray, hum: Hum, supply: Supply, lines: Lines, slowly: bool
) -> None:
    """Refit each envelope to what the others leave, and update the residual, all in place.

    A folded harmonic may lie beside a direct one, whose envelope took a part of it. That gives it
    back while it is followed ``slowly``.
    """
    for order, envelope in zip(hum.orders[:, None], hum.envelopes, strict=True):
        series = supply.carrier.demodulate(residual, order)[0] + envelope[1:-1]
        if order[0] > lines.orders[-1]:  # the medians of strong lines may have mimicked it
            new = follow_slowly(series, weights) if keeps_step(series * weights) else None
        elif slowly:
            new = follow_slowly(series, weights)
        else:
            new = _follow(
                series, weights, supply, lines, int(np.searchsorted(lines.orders, order[0]))
            )
        change = (0 if new is None else new) - envelope
        supply.carrier.subtract(residual, order, change[None])
        envelope += change


def _follow(
    series: np.ndarray, weights: np.ndarray, supply: Supply, lines: Lines, index: int
) -> np.ndarray | None:
    """Give the envelope of one harmonic without the other lines near it; None if it is absent."""
    order, shortest = lines.orders[index], lines.min_memory[index] / lines.hop

    def likeliest(series: np.ndarray, shortest: float) -> np.ndarray | None:
        rate, odds = choose_rate(series, weights, shortest)
        return smooth(series, weights, rate) if odds > LEAST_ODDS else None

    envelope = likeliest(series, shortest)
    if envelope is not None and order > 1:
        tones = steady_tones(series, envelope[1:-1], weights, order * supply.wander)
        if tones is not None:
            envelope = likeliest(series := series - tones, shortest)
        if envelope is not None and 2 * fast_power(envelope) > np.mean(np.abs(envelope) ** 2):
            envelope = likeliest(series, shortest := max(shortest, SLOW))  # it followed others
    if envelope is None or lines.memory is None:
        return envelope
    return smooth(series, weights, SmoothingRate.of(max(lines.memory / lines.hop, shortest)))


def _combed(hum: Hum, residual: np.ndarray, supply: Supply, hop: int) -> np.ndarray:
    """Mark the harmonics that belong to a comb of lines, as a repeated stimulus gives."""
    cuts = residual[segment_indices(residual.size, SEGMENT_HOPS * hop, FEW_SEGMENTS)]
    spectrum = Spectra.of([cuts], (hum.orders.max(initial=0) + 2) * supply.freq)
    combed = np.zeros(hum.orders.size, bool)
    for i, (order, envelope) in enumerate(zip(hum.orders, hum.envelopes, strict=True)):
        # What wanders with a fundamental that stands alone is the mains, whatever lies around it.
        if hum.orders[0] > 1 or i == 0 or combed[0] or is_steady(order * supply.wander):
            power = float(np.mean(np.abs(envelope) ** 2))
            combed[i] = in_comb(spectrum, order * supply.freq, power, supply.freq)
    return combed


def _frame_weights(powers: np.ndarray) -> np.ndarray:
    """Give weights of about 1 that make a frame count for less in a burst, and not in a gap."""
    powers = powers[1:] + powers[:-1]
    if not (whole := np.isfinite(powers)).any():
        return np.zeros(powers.size)
    weights = 1 / (powers + 0.2 * np.median(powers[whole]) + 1e-300)
    return np.asarray(weights / weights[whole].mean())


def measure_frames(
    x: np.ndarray,
    usable: np.ndarray,
    carrier: Carrier,
    orders: np.ndarray,
    known: Hum | None,
    residual: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, Limited]:
    """Demodulate what the ``known`` mains leaves, without outliers, and add that mains back.

    Gives the amplitudes, the frames' weights and what was zeroed, and fills ``residual``.
    """
    limited = _leave(x, usable, carrier, known, 1, residual)
    amplitudes = carrier.demodulate(residual, orders)
    if known is not None:
        amplitudes[np.searchsorted(orders, known.orders)] += known.envelopes[:, 1:-1]
    return amplitudes, _frame_weights(limited.powers[0]), limited


def _leave(
    x: np.ndarray,
    usable: np.ndarray,
    carrier: Carrier,
    known: Hum | None,
    n_hops: int,
    residual: np.ndarray,
) -> Limited:
    """Fill ``residual`` with ``x``, less the known mains, outliers and the level of ``n_hops``."""
    residual[:] = x
    if known is not None:
        carrier.subtract(residual, known.orders, known.envelopes)
    least = pulse_limit(residual, carrier.hop / CYCLES_A_HOP)
    return limit_outliers(residual[None], usable[None], n_hops * carrier.hop, least)


def _has_converged(last: Hum, new: Hum, amplitudes: np.ndarray) -> bool:
    """Tell whether a round changed the envelopes by far less than a frame's noise."""
    if not np.array_equal(last.orders, new.orders):
        return False
    noise = np.median(np.abs(amplitudes - new.envelopes[:, 1:-1]))
    return bool(np.sqrt(np.mean(np.abs(new.envelopes - last.envelopes) ** 2)) < _CONVERGED * noise)
