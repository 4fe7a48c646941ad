"""Where the waves of a brainstem response are expected."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.validate import check_option, check_positive
from ..dsp.abr.waves import Pattern

WAVES = "I", "II", "III", "IV", "V"
_MOST_WAVES = 7  # I to VII; every way to label the peaks is rated
# Madhavan (1985, table 6.2): from the stimulus to wave I, and from each wave to the next.
HUMAN_INTERVALS = 1.653e-3, 1.015e-3, 1.018e-3, 1.075e-3, 0.898e-3
HUMAN_SPREADS = 0.198e-3, 0.090e-3, 0.110e-3, 0.080e-3, 0.118e-3


@dataclass(frozen=True)
class WaveNorms:
    """Norms for :func:`find_waves` and :func:`track_waves`. They guide the naming, and no more.

    Parameters
    ----------
    latencies : dict
        Each wave's usual latency at a high level, in seconds, by name; up to seven waves.
    spread : float | list of float | None
        The standard deviation of each interval between neighbours; by default a fifth of it.
    shifts : tuple of float | None
        How much earlier (negative) and later all waves may be together, in seconds. The default
        is from -0.6 to 2.5 usual intervals.
    slope : float | None
        The usual delay for each dB less, in seconds; by default a fortieth of an interval.
    sizes : list of float | None
        Each wave's usual size, with 1 as the largest; by default all alike. If the first is 0.8 or
        more, that wave is taken to be the first large peak, however late it comes.
    """

    latencies: Mapping[str, float]
    spread: float | Sequence[float] | None = None
    shifts: tuple[float, float] | None = None
    slope: float | None = None
    sizes: Sequence[float] | None = None


_NORMS = {
    # Wider than Madhavan's spreads, which are of normal ears at one level.
    "human": WaveNorms(
        dict(zip(WAVES, np.cumsum(HUMAN_INTERVALS).tolist(), strict=True)),
        0.2e-3,
        (-0.5e-3, 3.5e-3),
        4e-5,
        (0.4, 0.2, 0.55, 0.2, 1.0),
    ),
    # Round values that cover the recordings of four laboratories.
    "mouse": WaveNorms(
        dict(zip(WAVES, (1.3e-3, 2.25e-3, 3.1e-3, 4.2e-3, 5.35e-3), strict=True)),
        (0.25e-3, 0.2e-3, 0.27e-3, 0.27e-3),
        (-0.5e-3, 1.5e-3),
        1e-5,
        (0.8, 0.8, 0.6, 0.6, 0.4),
    ),
}


def read_norms(norms: Any) -> tuple[list[str], Pattern]:
    """Give the waves' names in the order of their latencies, and the norms as arrays."""
    if not isinstance(norms, WaveNorms):
        own = isinstance(norms, Mapping)
        norms = WaveNorms(norms) if own else _NORMS[check_option("norms", norms, _NORMS)]
    meaning = "a time in seconds (WaveNorms takes spreads too)"
    given = {
        name: check_positive(f"Wave {name}", at, meaning) for name, at in norms.latencies.items()
    }
    latencies = np.array(list(given.values()))
    if not 1 <= latencies.size <= _MOST_WAVES or np.any(np.diff(latencies) <= 0):
        raise ValueError(f"norms must hold 1 to {_MOST_WAVES} waves, with rising latencies.")
    usual = Pattern(latencies, latencies, latencies, 0, 0, 0).interval
    try:
        spreads = np.diff(latencies) / 5 if norms.spread is None else norms.spread
        spreads = np.broadcast_to(np.array(spreads, float), latencies.size - 1)
        sizes = np.broadcast_to(0.6 if norms.sizes is None else norms.sizes, latencies.size)
        earliest, latest = (-0.6 * usual, 2.5 * usual) if norms.shifts is None else norms.shifts
        slope = usual / 40 if norms.slope is None else norms.slope
        valid = np.all(spreads > 0) and np.all(sizes > 0) and earliest < latest and slope >= 0
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise ValueError(
            "In norms, spread and sizes must be positive, one for each interval and wave; shifts "
            "a rising pair of times; and slope not negative."
        )
    return list(given), Pattern(latencies, spreads, sizes, earliest, latest, slope)
