"""The search for trouble in all the channels of a cleaner."""

from typing import NamedTuple

import numpy as np

from ..common.scratch import zeros_beside
from ..common.signals import Signals, Step
from ..common.threads import each
from .blocks import Grid, Ranges, runs
from .explained import TrialFit
from .flats import find_flats
from .steps import measure_steps
from .transients import RAISED, Stretch, find_transients, steps_across

# What is rare comes less often than the slowest heartbeats and, in the long run, than blinks.
_SLOWEST_BEAT, _BLINK_INTERVAL = 2.5, 10.0  # seconds
_FEW = 4  # that are rare in any recording that is long enough for the first limit


class Trouble(NamedTuple):
    """What was found."""

    marks: dict[int, np.ndarray]  # by row, of shape (n_epochs, n_times)
    steps: list[Step]


def find_trouble(
    signals: Signals,
    searched: np.ndarray,
    sfreq: float,
    onsets: np.ndarray,
    causal: bool,
    pops: bool = True,
) -> Trouble:
    """Look at the ``searched`` samples. ``onsets`` are the stimuli, counted through epochs.

    Without ``pops``, the only transients are steps and a glitch at the start.
    """
    grid = Grid.of(~searched, signals.spans, sfreq)
    duration = searched.size / sfreq
    most = int(min(duration / _SLOWEST_BEAT, _FEW + duration / _BLINK_INTERVAL))
    if onsets.size:  # what comes with half of the stimuli is their artifact or response
        most = min(most, (onsets.size - 1) // 2)
    flats, transients, raised = {}, {}, {}
    rows = np.append(signals.rows, signals.ref_rows)

    def search(row: int) -> None:
        x = signals.data[:, row].ravel()
        ranges = Ranges.of(x, grid)
        if not ranges.usual:
            return
        found = find_flats(x, ranges, grid, onsets, most)
        for first, last in grid.holding(found) if found.size else ():
            for values in (ranges.lows, ranges.highs, ranges.sizes):
                values[first : last + 1] = np.nan
        flats[row] = [Stretch(a, b, steps_across(ranges, grid, a, b)) for a, b in found.tolist()]
        sudden = find_transients(x, ranges, grid, most, causal)
        transients[row] = [one for one in sudden if pops or one.steps or one.start == 0]
        raised[row] = ranges.sizes > RAISED * ranges.scale

    each(search, rows, signals.n_jobs)
    if signals.ref_rows.size and any(transients.values()):
        _spare_explained(signals, grid, flats, transients, raised)
    trouble = Trouble({}, [])
    for row in filter(flats.__contains__, rows.tolist()):  # in order, whichever thread was first
        stretches = sorted(flats[row] + transients[row])
        for start, stop, _ in stretches:
            if row not in trouble.marks:
                trouble.marks[row] = zeros_beside(signals.data, signals.weights.shape, bool)
            trouble.marks[row].ravel()[start:stop] = True
        if jumps := [(start, stop) for start, stop, steps in stretches if steps]:
            x = np.where(searched & ~trouble.marks[row], signals.data[:, row], np.nan).ravel()
            trouble.steps.extend(measure_steps(x, row, jumps, grid))
    return trouble


def _spare_explained(
    signals: Signals,
    grid: Grid,
    flats: dict[int, list[Stretch]],
    transients: dict[int, list[Stretch]],
    raised: dict[int, np.ndarray],
) -> None:
    """Drop the transients that a reference shows, if more primaries gain by them than lose."""
    size = signals.weights.size
    sudden, troubled = _covered(transients, size), _covered(flats, size)
    troubled |= sudden | np.repeat(grid.ignored, np.diff(grid.edges))
    trial = TrialFit(signals.data, signals.rows, signals.ref_rows, troubled)
    for start, stop in runs(sudden).tolist():
        first, last = grid.holding(np.array([start, stop - 1]))
        showing = [row for row, marks in raised.items() if marks[first : last + 1].any()]
        # An amplifier's start-up shows in all channels, but is not the noise that they share.
        if start == 0 or not np.isin(signals.ref_rows, showing).any():
            continue
        spoilt = trial.spoilt_by(start, stop)
        if np.sum(np.isin(signals.rows, showing) & ~spoilt) >= max(spoilt.sum(), 1):
            for row in set(showing) - set(signals.rows[spoilt].tolist()):
                transients[row] = [one for one in transients[row] if not start <= one.start < stop]


def _covered(stretches: dict[int, list[Stretch]], size: int) -> np.ndarray:
    marks = np.zeros(size, bool)
    for own in stretches.values():
        for start, stop, _ in own:
            marks[start:stop] = True
    return marks
