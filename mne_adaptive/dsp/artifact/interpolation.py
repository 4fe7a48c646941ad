"""Removing an artifact with no reference: the spike is interpolated, and a tail subtracted."""

from dataclasses import replace

import numpy as np

from ..common.segments import row_blocks
from .decay import Tail, TailFit
from .estimation import Artifacts, Trials
from .placement import Stimuli, filled
from .spike import Search, Spike, curvature, find_spikes
from .volterra import Fit, Structure

_NO_FILTER = Structure(0.0, 0)
_MOST_COMPONENTS = 2  # whose tails are fitted: the current, and its square or the timing
_LEAST_DEPARTURE = 4.5  # times the noise, which Gaussian noise passes once in 150,000
_LEVEL = 8  # samples that give the level before a window
_CLEAR_PULSE = 40  # times the median curvature, so that half of it is far above the noise too
_LIKE_THE_FIRST = 0.5  # of its curvature: a later pulse, since no response curves so much


def estimate(trials: Trials, search: Search, per_sweep: bool | None) -> Artifacts | None:
    """Give the average's artifact and, with a window, how the sweeps' tails depart from it.

    None means that the sweeps hold no spike.
    """
    if trials.quiet.start == 0:  # the baseline, whose end may hold a late trigger's spike
        trials = replace(trials, quiet=slice(0, max(search.span.start, trials.quiet.stop // 2, 2)))
    count, average = len(trials.sweeps), trials.sweeps.mean(axis=0)
    error = float(np.sqrt(np.mean(trials.variances) / count))
    main = _artifact(average, trials, search, error)
    matters = per_sweep is not False and count > 1 and (search.window or not main.any())
    varies = matters and find_spikes(trials.sweeps - average, search)
    if not main.any() and not varies:
        return None
    scores: np.ndarray | None = np.ones((count, 1))
    waveforms = [main]
    if search.window and per_sweep:
        scores, errors = None, np.sqrt(trials.variances)
        own = [_artifact(y, trials, search, e) for y, e in zip(trials.sweeps, errors, strict=True)]
        waveforms = [one if one.any() or varies else main for one in own]
    elif search.window and varies:
        more_scores, components = trials.principal_components(average)
        more_scores = more_scores[:, :_MOST_COMPONENTS]
        scores = np.hstack([np.ones((count, 1)), more_scores - more_scores.mean(axis=0)])
        waveforms += [_artifact(y, trials, search, error) for y in components[:_MOST_COMPONENTS]]
    return Artifacts(
        Fit(_NO_FILTER, np.inf, np.empty((0, 0)), main), scores, np.array(waveforms), error
    )


def interpolate_sweeps(
    before: np.ndarray,
    after: np.ndarray,
    stimuli: Stimuli,
    rows: np.ndarray,
    search: Search,
    always: bool,
) -> bool:
    """Interpolate each sweep of ``after`` in place, where the spikes of ``before`` differ.

    That takes in what timing, polarity and clipping leave once an average has been subtracted.
    ``always`` does so for a spike that is the same in all. Tell whether one stimulus falls within
    another's spike, whose ends are then no sound points to interpolate between.
    """
    learnable = stimuli.learnable(before, rows)
    sweeps = filled(stimuli.cut(before, learnable), rows)
    sweeps -= (average := sweeps.mean(axis=0))
    varying = find_spikes(sweeps, search)
    del sweeps  # as large as the channel
    if not (varying or always or stimuli.continuous):
        return False
    spikes = varying or find_spikes(average[None], search)
    for spike in spikes if varying or always else []:
        _interpolate(after, stimuli.until(max(spike.reach, rows[-1] + 1)), spike, rows, learnable)
    if not spikes or not stimuli.continuous:
        return False
    return bool(np.any(np.diff(stimuli.onsets) <= spikes[-1].stop - spikes[0].start))


def _interpolate(
    channel: np.ndarray, stimuli: Stimuli, spike: Spike, rows: np.ndarray, learnable: np.ndarray
) -> None:
    """Remove one spike from each frame's departure from the average, in place."""
    anywhere = replace(stimuli, usable=np.ones(channel.size, bool))
    cuts, part = anywhere.cut(channel), slice(spike.first, spike.last)
    seen = np.isfinite(cuts[:, rows]).any(axis=1)
    cuts, starts = cuts[seen], stimuli.onsets[seen] + stimuli.first
    known = np.isfinite(cuts[:, part])
    average = filled(cuts, rows)[learnable[seen]].mean(axis=0)
    for block in row_blocks(*cuts.shape):
        cleaned = average + spike.removed(cuts[block] - average)
        samples = starts[block, None] + np.arange(stimuli.length)[part]
        channel.flat[samples[known[block]]] = cleaned[:, part][known[block]]


def pulse_left(before: np.ndarray, after: np.ndarray, stimuli: Stimuli, search: Search) -> int:
    """Give the frame's sample at which a pulse like the removed one is left, or else 0."""
    rows, learnable = search.rows, stimuli.learnable(before, search.rows)
    old, new = (filled(stimuli.cut(x, learnable), rows).mean(axis=0)[None] for x in (before, after))
    removed, left = curvature(old)[rows].max(), curvature(new)
    at = int(rows[-1] + np.argmax(left[rows[-1] :]))
    if removed < _CLEAR_PULSE * np.median(left) or left[at] < _LIKE_THE_FIRST * removed:
        return 0
    return at if find_spikes(new, replace(search, zero=at)) else 0


def _artifact(y: np.ndarray, trials: Trials, search: Search, error: float) -> np.ndarray:
    """Give the artifact in one waveform, whose noise has the size ``error``."""
    spikes, tails = find_spikes(y[None], search), np.zeros(y.size)
    if spikes and search.window:
        fit = TailFit(y, trials.rows, trials.correlation, error, _baseline_end(spikes[0], trials))
        if tail := fit.after(max(spikes[-1].fallen, search.window.start)):
            spikes, tails = _with_tails(y, spikes, tail)
        else:
            spikes = _widened(y, spikes, search.window, _LEAST_DEPARTURE * error)
    cleaned = (y - tails)[None]
    for spike in spikes:
        cleaned = spike.removed(cleaned)
    return np.asarray(y - cleaned[0])


def _baseline_end(spike: Spike, trials: Trials) -> int:
    """Give the sample at which the ringing begins, or the spike if that leaves no baseline."""
    return spike.first if spike.first - trials.rows[0] >= 4 else spike.start


def _with_tails(y: np.ndarray, spikes: list[Spike], tail: Tail) -> tuple[list[Spike], np.ndarray]:
    """Share out the tail that follows the last pulse among all, in proportion to their sizes."""
    last = spikes[-1]
    shapes = [y[spike.start :][: last.fallen - last.start] - y[spike.start] for spike in spikes]
    shares = np.array([np.copysign(np.ptp(shape), shape @ shapes[-1]) for shape in shapes])
    lags = last.start - np.array([spike.start for spike in spikes])
    total = shares @ np.exp(-lags[:, None] / tail.constants)
    if not np.all(total > shares[-1] / 2):  # opposite tails cancel, which hides their size
        shares = 1.0 * (lags == 0)
        total = np.ones(tail.constants.size)
    tails, ended = np.zeros(y.size), []
    limits = [spike.start - 1 for spike in spikes[1:]] + [y.size]
    for spike, share, lag, limit in zip(spikes, shares, lags, limits, strict=True):
        start = tail.start - int(lag)
        tails += Tail(start, tail.constants, tail.sizes * share / total).waveform(y.size)
        ended.append(spike._replace(stop=min(max(start, spike.fallen), limit)))
    return ended, tails


def _widened(y: np.ndarray, spikes: list[Spike], window: slice, least: float) -> list[Spike]:
    """Take in what else the window holds, but for a rise at its end, which may be a response."""
    start, stop = spikes[0].start, spikes[-1].stop
    quiet = min(start, window.start) or start
    away = np.abs(y - np.median(y[max(quiet - _LEVEL, 0) : quiet] if quiet else y))
    early = quiet + np.flatnonzero(away[quiet:start] > least)
    rest = away[stop : window.stop + 1]
    late = stop + np.flatnonzero(rest - np.minimum.accumulate(rest[::-1])[::-1] > least)
    spikes = [spikes[0]._replace(start=int(early.min(initial=start))), *spikes[1:]]
    return [*spikes[:-1], spikes[-1]._replace(stop=int(late.max(initial=stop - 1)) + 1)]
