"""Stretches in which a channel records nothing: lost packets, padding, rails, a dead electrode."""

import numpy as np

from .blocks import Grid, Ranges, runs

_SHORTEST = 6  # equal samples; fewer occur by chance even in finely quantised data
_NEIGHBOURS = 32  # samples on either side, which show how often a value repeats by chance
_CHANCE = 1e-9  # of a run so long, among such neighbours
_COARSE = 0.25  # of the neighbours repeat: the signal is then too slow or coarse to judge
_JUMP = 4  # usual ranges from a zero to both its neighbours, which no signal crosses at once
_LONG = 0.5  # seconds: longer than a clipped heartbeat, blink or stimulus artifact
_FAINT = 1 / 200  # of the usual range; a muscle at rest keeps more of its contraction's size
_OFTEN_FLAT = 0.25  # of the time: past this, the channel may be silent between pulses
_LONGEST_PULSE = 2.0  # seconds


def find_flats(
    x: np.ndarray, ranges: Ranges, grid: Grid, onsets: np.ndarray, most: int
) -> np.ndarray:
    """Give the start and stop of each stretch. What occurs over ``most`` times is not rare."""
    found = [np.empty((0, 2), int)]
    if ranges.longest_flat >= _SHORTEST:
        found.append(_held(x, ranges, grid, most))
    if ranges.largest > _JUMP * ranges.usual and _touches_zero(ranges):
        zeros = runs(x == 0)
        if not _is_pulsed(zeros, x.size, grid.sfreq):
            found.append(zeros[_jump(x, zeros) > _JUMP * ranges.usual])
    if ranges.smallest < _FAINT * ranges.usual:
        faint = (ranges.sizes < _FAINT * ranges.usual) & (ranges.sizes > 0)
        blocks = runs(faint)
        blocks = blocks[np.diff(blocks)[:, 0] >= grid.count(_LONG)]
        if len(blocks) <= most:  # the electrode died within the block before
            found.append(grid.edges[np.clip(blocks + np.array([-1, 1]), 0, faint.size)])
    flats = np.unique(np.concatenate(found), axis=0) if len(found) > 1 else found[0]
    if not flats.size:
        return flats
    searched = np.append(0, np.cumsum(~grid.ignored))
    flats = flats[searched[grid.holding(flats[:, 1] - 1) + 1] > searched[grid.holding(flats[:, 0])]]
    return flats[~_is_locked(flats[:, 0], onsets)]


def _held(x: np.ndarray, ranges: Ranges, grid: Grid, most: int) -> np.ndarray:
    """Find the runs of one value that neither chance, clipped peaks nor silence account for."""
    repeats = x[1:] == x[:-1]
    held = runs(repeats) + np.array([0, 1])
    held = held[np.diff(held)[:, 0] >= _SHORTEST]
    lengths = np.diff(held)[:, 0]
    if _is_pulsed(held, x.size, grid.sfreq):
        return held[:0]
    steps = np.arange(1, _NEIGHBOURS + 1)
    around = np.hstack([held[:, :1] - steps, held[:, 1:] + steps - 2])
    inside = (around >= 0) & (around < repeats.size)
    n_repeats = np.sum(repeats[np.where(inside, around, 0)] & inside, axis=1)
    chance = (n_repeats + 1) / (inside.sum(axis=1) + 2)
    unlikely = (chance < _COARSE) & ((lengths - 1) * np.log(chance) < np.log(_CHANCE))
    values = x[held[:, 0]]
    extreme = (values <= np.nanmin(ranges.lows)) | (values >= np.nanmax(ranges.highs))
    clipped = extreme & (lengths < _LONG * grid.sfreq)
    return np.asarray(held[unlikely & ~(clipped & (clipped.sum() > most))])


def _is_pulsed(flats: np.ndarray, n_times: int, sfreq: float) -> bool:
    """Tell whether these flat stretches are the silence between brief pulses."""
    live = np.diff(np.r_[0, flats.ravel(), n_times])[::2]
    brief = live.max() < min(_LONGEST_PULSE * sfreq, _OFTEN_FLAT * n_times)
    return bool(brief and live.sum() < (1 - _OFTEN_FLAT) * n_times)


def _touches_zero(ranges: Ranges) -> bool:
    jumps = ranges.sizes > _JUMP * ranges.usual
    return not (ranges.lows[jumps].all() and ranges.highs[jumps].all())


def _jump(x: np.ndarray, zeros: np.ndarray) -> np.ndarray:
    """Give the distance from each run of zeros to its nearer neighbour; 0 at a crossing."""
    before = x[np.where(zeros[:, 0] > 0, zeros[:, 0] - 1, zeros[:, 1] % x.size)]
    after = np.where(zeros[:, 1] < x.size, x[zeros[:, 1] % x.size], before)
    return np.where(np.sign(before) == np.sign(after), np.minimum(abs(before), abs(after)), 0.0)


def _is_locked(starts: np.ndarray, onsets: np.ndarray) -> np.ndarray:
    """Mark what follows most stimuli at one latency, as an amplifier's blanking does."""
    locked = np.zeros(starts.size, bool)
    if onsets.size:
        following = np.searchsorted(onsets, starts, "right")
        for nearest in (np.maximum(following - 1, 0), np.minimum(following, onsets.size - 1)):
            latencies = starts - onsets[nearest]
            ordered = np.sort(latencies)
            alike = np.searchsorted(ordered, latencies + 2) - np.searchsorted(
                ordered, latencies - 1
            )
            locked |= 2 * alike > onsets.size
    return locked
