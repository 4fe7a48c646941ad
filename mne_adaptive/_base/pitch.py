"""From the user's pitch to a comb of harmonics."""

from typing import Any

import numpy as np

from ..dsp.narrowband.harmonics import FEWEST_CYCLES, Comb
from .recording import Recording
from .validate import check_count, is_auto

_AUTO_HARMONICS, _MOST_HARMONICS = 16, 1024


def read_comb(recording: Recording, f0: Any, n_harmonics: Any, window: slice) -> Comb:
    """Make the comb of a pitch or a contour; outside the window there is no pitch."""
    pitch = np.full(recording.data.shape[2], np.nan)
    pitch[window] = _at_samples(f0, recording.times)[window] / recording.sfreq
    if np.isnan(pitch).all():
        raise ValueError("f0 gives no pitch within the window. Its times must be in seconds.")
    room = int(0.5 / np.nanmax(pitch) - 0.5)  # a harmonic needs its neighbours too
    count = min(room, _AUTO_HARMONICS)
    if not is_auto(n_harmonics):
        count = check_count("n_harmonics", n_harmonics, 1, '"auto" or ')
    if not 1 <= count <= min(room, _MOST_HARMONICS):
        raise ValueError(
            f"At {recording.sfreq:g} Hz, a pitch of {np.nanmax(pitch) * recording.sfreq:g} Hz "
            f"leaves room for {max(room, 0)} harmonics, and the limit is {_MOST_HARMONICS}. Check "
            "that f0 is in Hz, or lower n_harmonics."
        )
    return Comb(pitch, count)


def require_cycles(comb: Comb, learns: np.ndarray) -> None:
    """Refuse data too short to show what lies between the harmonics."""
    if (cycles := comb.cycles(learns)) < FEWEST_CYCLES:
        raise ValueError(
            f"Only {cycles:.1f} cycles of the pitch can be learnt from, and {FEWEST_CYCLES} are "
            "needed. Give longer data or a wider window, and check that f0 is in Hz."
        )


def _at_samples(f0: Any, times: np.ndarray) -> np.ndarray:
    forms = (
        f"f0 must be a pitch in Hz, one for each of the {times.size} samples, or a pair of rows "
        "(times, pitches) with rising times; NaN or 0 marks what is unvoiced"
    )
    try:
        given = np.array(f0, float)
    except (TypeError, ValueError):
        raise ValueError(f"{forms}. Got {type(f0).__name__}.") from None
    is_pair = given.ndim == 2 and len(given) == 2 and given.size > 2
    if not (np.all(np.diff(given[0]) > 0) if is_pair else given.shape in ((), times.shape)):
        raise ValueError(f"{forms}. Got shape {given.shape}.")
    pitches = given[1] if is_pair else given
    if np.any(pitches < 0) or np.isinf(pitches).any() or not np.any(pitches > 0):
        raise ValueError(f"{forms}. Got {f0!r}." if not given.ndim else f"{forms}.")
    pitches = np.where(pitches > 0, pitches, np.nan)
    if is_pair:
        return np.asarray(np.interp(times, given[0], pitches, np.nan, np.nan))
    return np.broadcast_to(pitches, times.shape)
