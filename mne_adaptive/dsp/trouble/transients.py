"""Pops, glitches and steps: abrupt, and far larger than anything that recurs in the channel."""

from typing import NamedTuple

import numpy as np

from .blocks import BUSY_SHARE, Grid, Ranges, runs

LARGE = 12  # usual ranges, or about 30 standard deviations
RAISED = 3  # usual ranges, which steady noise hardly ever reaches
_ABOVE_RECURRING = 4  # times; ectopic beats and the largest blinks stay under this
_GIGANTIC = 1000  # usual ranges: no signal is so large, whatever its shape
_ABRUPT = 0.5  # of its whole range within one block; blinks rise more slowly
_MOST_SWINGS = 8  # times its range, travelled up and down; a burst or a tone travels further
_PAUSE = 3  # blocks; a shorter lull does not end a transient
_RINGING = 6  # samples for which an anti-alias filter rings on either side of a jump
_NEAR = 8  # blocks, whose median is the level beside a stretch
_HIDDEN_TAIL = 2  # times its visible fall: an exponential is then 40 dB under the noise
_LONGEST_HIDDEN_TAIL = 0.5  # seconds
_LONGEST_TAIL = 3.0  # seconds; a level that is not back by then has stepped


class Stretch(NamedTuple):
    """Some troubled samples of a channel."""

    start: int
    stop: int
    steps: bool  # whether the level stays changed


def find_transients(
    x: np.ndarray, ranges: Ranges, grid: Grid, most: int, causal: bool
) -> list[Stretch]:
    """Find up to ``most``. Causally, none starts before the sample that gives it away."""
    if not most or ranges.largest <= LARGE * ranges.scale:
        return []
    if not np.any(ranges.sizes > LARGE * ranges.scale):  # outside the flat stretches
        return []
    raised = runs(ranges.sizes > RAISED * ranges.scale)
    apart = raised[1:, 0] - raised[:-1, 1] > _PAUSE
    apart |= grid.segments[raised[1:, 0]] != grid.segments[raised[:-1, 1] - 1]
    events = np.column_stack([raised[np.r_[True, apart], 0], raised[np.r_[apart, True], 1]])
    peaks = np.fmax.reduceat(ranges.sizes, events[:, 0])
    recurring = np.sort(peaks)[-most - 1] if peaks.size > most else 0.0
    least = max(LARGE * ranges.scale, _ABOVE_RECURRING * recurring)
    levels, found = (ranges.lows + ranges.highs) / 2, []
    for first, stop in events[peaks > least].tolist():
        if np.isnan(levels[first:stop]).all() or not _is_glitch(x, ranges, grid, first, stop):
            continue
        begin, end = grid.segment(first)[0], grid.segment(stop - 1)[1]
        start = int(grid.edges[max(first - 2, begin)])
        if first > begin:
            rise = _departure(x[start : grid.edges[stop]], ranges)
            start += rise if causal else max(rise - _RINGING, 0)
        before = _known(levels[begin:first])[-_NEAR:]
        tail, steps = _tail(before, levels[stop:end], ranges.scale, grid.count(_LONGEST_TAIL))
        if not steps:  # a tail goes on under the noise, at the pace at which it fell
            fall = tail + int(np.argmax(ranges.sizes[first:stop][::-1] > LARGE * ranges.scale))
            tail += min(round(_HIDDEN_TAIL * fall), grid.count(_LONGEST_HIDDEN_TAIL))
        stop = min(stop + tail + 1, end)
        levels[first:stop] = np.nan
        last = int(grid.edges[stop])
        if not (tail or steps) and stop < end:  # it ended at once
            last -= max(_departure(x[start:last][::-1], ranges) - _RINGING, 0)
        found.append(Stretch(start, last, steps))
    return found


def steps_across(ranges: Ranges, grid: Grid, start: int, stop: int) -> bool:
    """Tell whether a channel comes back from a long stretch at another level."""
    first, last = grid.holding(np.array([start, stop]))
    begin, end = grid.segment(first)
    if last - first < _NEAR or last >= end:
        return False
    before, after = (
        _known(ranges.lows[part] + ranges.highs[part]) / 2
        for part in (slice(begin, first), slice(last, end))
    )
    if not (before.size and after.size):
        return False
    return bool(abs(np.median(before[-_NEAR:]) - np.median(after[:_NEAR])) > LARGE * ranges.scale)


def _is_glitch(x: np.ndarray, ranges: Ranges, grid: Grid, first: int, stop: int) -> bool:
    """Tell a glitch from a blink, which is slower, and from a burst, which oscillates."""
    peak = np.nanmax(ranges.sizes[first:stop])
    if peak > _GIGANTIC * ranges.scale and stop - first < BUSY_SHARE * ranges.sizes.size:
        return True
    whole = np.nanmax(ranges.highs[first:stop]) - np.nanmin(ranges.lows[first:stop])
    start, end = grid.edges[first], grid.edges[stop]
    beside = np.r_[x[max(2 * start - end, 0) : start], x[end : 2 * end - start]]
    travelled = np.abs(np.diff(_known(x[start:end]))).sum()
    if (steps := np.abs(np.diff(_known(beside)))).size:  # less what the noise travels
        travelled -= (end - start) * np.median(steps)
    return bool(peak > _ABRUPT * whole and travelled < _MOST_SWINGS * whole)


def _departure(x: np.ndarray, ranges: Ranges) -> int:
    """Give the first sample that lies far from where ``x`` starts, or 0 if none does."""
    return int(np.argmax(np.abs(x - x[0]) > RAISED * ranges.scale))


def _tail(before: np.ndarray, after: np.ndarray, usual: float, longest: int) -> tuple[int, bool]:
    """Count the blocks until the level is back, and tell whether it never is."""
    level = before if before.size else _known(after[: 2 * longest])[-longest:]
    if not level.size or not after.size:
        return 0, False
    distance = np.abs(after[:longest] - np.median(level))
    far = bool(np.any(distance[:2] > RAISED * usual))
    back = np.flatnonzero(distance[: None if far else _NEAR] < usual / 2)
    return (int(back[0]), False) if back.size else (0, far and bool(before.size))


def _known(values: np.ndarray) -> np.ndarray:
    return np.asarray(values[np.isfinite(values)])
