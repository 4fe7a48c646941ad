"""Telling a harmonic of the mains from the lines of a response or a stimulator.

A harmonic keeps step with the mains' phase, so its envelope hardly turns. Another line keeps
step with its own clock. Envelopes and weights are (n_frames,).
"""

import numpy as np
from scipy import fft

from .lines import Spectra

SLOW = 10  # frames: a second at 50 Hz, over which a harmonic's envelope holds its phase
_MOST_TONES = 4  # that are set aside around one harmonic
_NOTABLE = 0.2  # the share of an envelope's power, or of its changes, that a tone must have
_PURE = 0.9  # the share of the changes that a close tone must explain; a ramp reaches 0.83
_STEADY = 0.995  # the coherence with a sinusoid: 0.07 radians, which a supply soon wanders
_BY_CHANCE = 25  # over the number of frames: a share that no tone in noise reaches
_PADDING = 8  # places a peak within a thousandth of a bin, with a parabola
_CROWDING = 0.3  # of a line's power, which its neighbours in a comb must reach
_COMB_SPACING = 0.04, 0.9  # of the fundamental: resolved from the line, and from the next one


def fast_power(envelope: np.ndarray) -> float:
    """Give the power that an envelope loses when it is averaged over ``SLOW`` frames."""
    blocks = envelope[: envelope.size // SLOW * SLOW].reshape(-1, SLOW)
    return float(blocks.var(axis=1).mean())


def steady_tones(
    series: np.ndarray, envelope: np.ndarray, weights: np.ndarray, wander: np.ndarray
) -> np.ndarray | None:
    """Give the part of a harmonic's ``series`` that is sinusoids of fixed frequency, if any.

    ``envelope`` is the smoothed series, and ``wander`` the harmonic's phase about its mean
    frequency. Only tones that the envelope follows, and so would remove, are sought.
    """
    shares, tones = weights / weights.sum(), None
    total = shares @ np.abs(envelope) ** 2
    for _ in range(_MOST_TONES):
        envelope = envelope - shares @ envelope
        changes = shares @ np.abs(envelope) ** 2
        if changes <= _NOTABLE * total and fast_power(envelope) <= _NOTABLE * changes:
            break
        tone, turns = _strongest_tone(envelope, shares, wander)
        varying = tone - shares @ tone
        norm = shares @ np.abs(varying) ** 2 + 1e-300
        followed = np.vdot(varying, shares * envelope) / norm
        explained = abs(followed) ** 2 * norm / (changes + 1e-300)
        if abs(turns) * SLOW > 0.5:  # too far off to be a change of the harmonic itself
            if explained < max(_NOTABLE, _BY_CHANCE / series.size):
                break
        elif explained < _PURE or changes <= _NOTABLE * total:
            break
        found = tone * np.vdot(varying, shares * series) / norm
        tones = found if tones is None else tones + found
        series, envelope = series - found, envelope - followed * tone
    return tones


def _strongest_tone(
    changes: np.ndarray, shares: np.ndarray, wander: np.ndarray
) -> tuple[np.ndarray, float]:
    """Give the tone that fits best beside a constant, and its turns a frame."""
    size, unwound = fft.next_fast_len(_PADDING * changes.size), np.exp(1j * wander)
    power, overlap = np.abs(fft.fft([shares * unwound * changes, shares * unwound], size)) ** 2
    power /= np.maximum(1 - overlap, 1e-3)
    peak = int(power.argmax())
    before, top, after = power.take([peak - 1, peak, peak + 1], mode="wrap")
    place = peak + 0.5 * (after - before) / max(2 * top - before - after, 1e-300)
    turns = (place / size + 0.5) % 1 - 0.5
    return np.exp(2j * np.pi * turns * np.arange(changes.size)) / unwound, float(turns)


def is_steady(wander: np.ndarray) -> bool:
    """Tell whether a line with this wander of phase could as well come from a quartz clock."""
    return bool(abs(np.exp(1j * wander).mean()) ** 2 > _STEADY)


def in_comb(spectrum: Spectra, place: float, power: float, freq: float) -> bool:
    """Tell whether a line is one of a row at the multiples of some rate, as a stimulus gives.

    ``spectrum`` is of one channel without the harmonics of ``freq``. The line lies at ``place``,
    and ``power`` is its squared amplitude.
    """
    freqs, (residual,), (closest, widest) = spectrum.freqs, spectrum.power, _COMB_SPACING
    offsets = (freqs - place) / freq
    sides = [residual[(way * offsets > closest) & (way * offsets < widest)] for way in (-1, 1)]
    least = _CROWDING * power * (spectrum.n_times / 4) ** 2
    if not all(side.size and side.max() > least for side in sides):
        return False
    floor = spectrum.least_height * max(np.quantile(side, 0.25) for side in sides)
    rates = place / np.arange(np.ceil(place / (widest * freq)), place / (closest * freq))
    below, above, *further = np.interp(place + np.outer([-1, 1, -2, 2], rates), freqs, residual)
    # The next lines but one tell a comb from two sidebands, unless they were taken as harmonics.
    goes_on = (np.maximum(*further) > floor) | np.isclose(2 * rates, freq)
    return bool(np.any((np.minimum(below, above) > max(least, floor)) & goes_on))
