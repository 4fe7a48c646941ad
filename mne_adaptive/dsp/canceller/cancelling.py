"""Cleaning signals with a fitted canceller."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..common.scratch import zeros_beside
from ..common.signals import Signals
from ..common.threads import Progress, count_parts, share_out
from ..filters.block_update import GROUP
from ..filters.moments import Solution, least_squares, without_gaps
from ..filters.passes import located, share_gains, subtract
from ..filters.regressors import Batch, delay_lines, fill_gaps
from ..filters.rules import Rule, Tracker
from ..filters.state import Pass
from .drift import choose_ref_cutoff
from .fitting import Canceller
from .framing import Frame
from .held_out import n_learnt
from .screening import Screened, as_fitted, screen

_SHORT_EPOCH = 1000  # samples; up to here an epoch starts from the fitted state
_SAMPLES_PER_WEIGHT = 10  # that a segment needs to warm up on itself
_AMPLE_PER_WEIGHT = 1000  # samples; least squares then adds 0.1% to the least possible error
_AMPLE_SHARE = 0.25  # of the fitted samples: the weights then err twice as much as the fit's
_WARM_UP = 4  # memories; what lies further has under 2% of the weight
_DECAY_STEPS = 4  # in a memory: weights that change seldom keep the Gram matrix cheap
_FITTED_SHARE = 1e-4  # so small that the fit decides only what a warm-up leaves open
_SPIKE_MARGIN = 10  # times the largest output that the fitted filters could give


class _Task(NamedTuple):
    """Some segments, with the solution that each pass over them starts from."""

    batch: Batch
    first_epoch: int
    starts: tuple[Solution, ...]  # forward, then backward if there is such a pass


class Frames(list[Frame]):
    """The frame of each span, with the screened signals that they are cut from."""

    def __init__(self, screened: Screened) -> None:
        super().__init__()
        self.signals, self.drift, self.spline = screened


def frame(canceller: Canceller, signals: Signals) -> Frames:
    """Screen the signals, and frame each span about the offsets that suit its length."""
    if canceller.drift is not None and _judges_afresh(canceller, signals):
        frames = Frames(screen(signals, canceller.drift))
    else:
        frames = Frames(as_fitted(signals, canceller.drift, canceller.framing.causal))
    signals, fitted = frames.signals, canceller.offsets
    for span, (start, stop) in enumerate(signals.spans):
        if canceller.framing.causal:
            first = signals.data[:, :, start]
            offsets = fitted.from_start(first[:, signals.ref_rows], first[:, signals.rows])
        else:
            offsets = signals.ref_levels[span].mean, signals.levels[span].mean
            if not _is_long(canceller, stop - start, signals.continuous):
                offsets = fitted.from_means(*offsets)
        frames.append(canceller.framing.frame(signals, span, *offsets))
    return frames


def can_relearn(canceller: Canceller, signals: Signals) -> bool:
    """Tell whether some segment is long enough to replace the fitted filters by its own."""
    longest = max(stop - start for start, stop in signals.spans)
    return canceller.rule.adapts and _is_long(canceller, longest, signals.continuous)


def cancel(
    canceller: Canceller,
    signals: Signals,
    frames: Frames,
    out: np.ndarray,
    progress: Progress = lambda count: None,
    forward_only: bool = False,
) -> None:
    """Write the cleaned primaries to their rows of ``out``, which may be the data.

    ``forward_only`` makes one pass from the fitted filters, even offline.
    """
    fast, drift, framing = frames.signals, frames.drift, canceller.framing
    if drift is None or frames.spline is None:
        _subtract(canceller, fast, frames, out, progress, forward_only)
        return
    weights, signals = canceller.solution.weights, frames.spline.signals
    if _judges_afresh(canceller, signals) and not forward_only:
        own = least_squares([batch for batch, _ in frames], np.flatnonzero(fast.missing))
        weights = canceller.rule.steady_state(own).weights
        drift = replace(
            drift, ref_cutoff=choose_ref_cutoff(frames.spline, framing.dc_gains(weights))
        )
    refs = drift.split_causally(signals)[1] if framing.causal else drift.shared_references(signals)
    cleaned = zeros_beside(fast.data, fast.data.shape)
    _subtract(canceller, fast, frames, cleaned, progress, forward_only)
    solution = canceller.solution._replace(weights=weights)
    with np.errstate(invalid="ignore"):
        refs -= fast.data[:, fast.ref_rows]
    rows, centre = np.arange(refs.shape[1]), np.zeros(refs.shape[:2])
    for span in signals.spans:
        lines = delay_lines(
            refs, rows, span, centre, framing.scales, framing.n_taps, framing.causal
        )
        subtract_slow(solution, lines, signals.rows, *span, cleaned)
    restore_drift(signals, fast.data, cleaned, out)


def restore_drift(signals: Signals, fast: np.ndarray, cleaned: np.ndarray, out: np.ndarray) -> None:
    """Take from the primaries what cleaning took from their fast part."""
    for row in signals.rows:
        known = np.isfinite(fast[:, row])
        noise = np.subtract(fast[:, row], cleaned[:, row], np.zeros(known.shape), where=known)
        np.subtract(signals.data[:, row], noise, out[:, row])


def subtract_slow(
    solution: Solution, lines: np.ndarray, rows: np.ndarray, start: int, stop: int, out: np.ndarray
) -> None:
    """Subtract from a span of ``out`` what fixed filters make of the references' slow part."""
    gaps = fill_gaps(lines, lines.shape[1] - (stop - start) + 1)
    offsets, weights = np.zeros((len(out), rows.size)), np.zeros((len(out), stop - start))
    batch = Batch(out, rows, start, offsets, lines, weights)
    place = _places(batch, weights > 0 if gaps is None else gaps)
    untouched = out[place]
    Rule().start(solution).run(batch, Pass(out), np.full(rows.size, np.inf))
    out[place] = untouched


def _judges_afresh(canceller: Canceller, signals: Signals) -> bool:
    return not canceller.framing.causal and can_relearn(canceller, signals)


def _subtract(
    canceller: Canceller,
    signals: Signals,
    frames: Frames,
    out: np.ndarray,
    progress: Progress,
    forward_only: bool,
) -> None:
    if forward_only:
        tasks = [_Task(batch, 0, (canceller.solution,)) for batch, _ in frames]
    else:
        tasks = [task for batch, _ in frames for task in _plan(canceller, signals, batch)]
    rule = canceller.rule
    if not canceller.framing.causal and np.isinf(rule.memory):
        rule = Rule()
    limits = canceller.limits
    if rule.can_diverge:  # a spike in a reference passes through even the soundest filter
        peak = max(np.abs(batch.refs).max() for batch, _ in frames)
        limits = limits + _SPIKE_MARGIN * peak * np.abs(canceller.solution.weights).sum(axis=1)
    if rule.can_diverge and np.may_share_memory(out, signals.data):  # a dry run
        _run_in_threads(tasks, rule, Pass(out, 0.0), limits, signals.n_jobs, progress)
    places = [_places(batch, gaps) for batch, gaps in frames if gaps is not None]
    untouched = [signals.data[place] for place in places]
    _run_in_threads(tasks, rule, Pass(out), limits, signals.n_jobs, progress)
    for place, values in zip(places, untouched, strict=True):
        out[place] = values


def _places(batch: Batch, marks: np.ndarray) -> tuple[np.ndarray, ...]:
    epochs, samples = np.nonzero(marks)
    return epochs[:, None], batch.rows, batch.start + samples[:, None]


def _is_long(canceller: Canceller, n_samples: int, continuous: bool) -> bool:
    """Tell whether so many samples know a segment's coupling as well as the fit does."""
    memory, size = canceller.rule.memory, canceller.framing.n_weights
    if continuous:
        needed = min(memory, _AMPLE_SHARE * canceller.solution.mass, _AMPLE_PER_WEIGHT * size)
    else:
        needed = max(memory, _SHORT_EPOCH)
    return n_samples >= max(needed, _SAMPLES_PER_WEIGHT * size)


def _plan(canceller: Canceller, signals: Signals, batch: Batch) -> list[_Task]:
    """Choose where each pass starts: from the fit, or from a long segment's own solution."""
    rule, fitted, causal = canceller.rule, canceller.solution, canceller.framing.causal
    from_fit = (fitted,) * (1 if causal or np.isinf(rule.memory) else 2)
    if causal or not rule.adapts or not _is_long(canceller, batch.n_times, signals.continuous):
        return [_Task(batch, 0, from_fit)]
    tasks, incomplete = [], np.flatnonzero(signals.missing)
    for epoch in range(batch.n_epochs):
        segment = batch.epochs(slice(epoch, epoch + 1))
        if not _is_long(canceller, n_learnt([segment]), signals.continuous):
            starts = from_fit
        elif np.isinf(rule.memory):
            starts = (rule.steady_state(least_squares([segment], incomplete)),)
        else:
            ends = (_warm_up(segment, rule.memory, last, incomplete) for last in (False, True))
            own = (rule.steady_state(end) for end in ends)
            starts = tuple(solution.with_prior(fitted, _FITTED_SHARE) for solution in own)
        tasks.append(_Task(segment, epoch, starts))
    return tasks


def _warm_up(segment: Batch, memory: float, last: bool, incomplete: np.ndarray) -> Solution:
    """Solve at one end of a segment; a primary with gaps ends where its own samples do."""
    solution = least_squares([_warm_up_data(segment, memory, last)], incomplete[:0])
    for channel in incomplete:
        alone = without_gaps(segment.channels(slice(channel, channel + 1)))
        if alone.weights.any():
            own = least_squares([_warm_up_data(alone, memory, last)], incomplete[:0])
            solution.weights[channel], solution.errors[channel] = own.weights[0], own.errors[0]
    return solution


def _warm_up_data(segment: Batch, memory: float, last: bool) -> Batch:
    """Select one end of a segment, weighted as a tracker arriving from the middle would."""
    memory = max(memory, _SAMPLES_PER_WEIGHT * segment.n_weights / _WARM_UP)
    inwards = np.flatnonzero(segment.weights[0] > 0)[:: -1 if last else 1]
    learnt = inwards[: int(_WARM_UP * memory)]
    first = int(learnt.min())
    end = segment.samples(first, int(learnt.max()) + 1)
    weights = end.weights.copy()
    steps = np.arange(learnt.size) * _DECAY_STEPS // memory
    weights[0, learnt - first] *= np.exp(-steps / _DECAY_STEPS)
    return end._replace(weights=weights)


def _run_in_threads(
    tasks: list[_Task], rule: Rule, run: Pass, limits: np.ndarray, n_jobs: int, progress: Progress
) -> None:
    """Share the channels among threads, in whole groups so that not even rounding differs."""

    def trackers(task: _Task, channels: slice) -> list[Tracker]:
        ends = zip(task.starts, (False, True), strict=False)
        return [rule.start(start.channels(channels), backward) for start, backward in ends]

    def work(channels: slice) -> None:
        for task, shared in zip(tasks, shared_gains, strict=True):
            batch, first = task.batch.channels(channels), task.first_epoch
            part = run._replace(out=run.out[first : first + batch.n_epochs])
            with located(epoch=first):
                subtract(batch, trackers(task, channels), part, limits[channels], progress, shared)

    n_threads = count_parts(limits.size, n_jobs, GROUP)
    shared_gains = [
        share_gains(task.batch, trackers(task, slice(0)), run, n_threads) if n_threads > 1 else []
        for task in tasks
    ]
    share_out(work, limits.size, n_jobs, GROUP)
