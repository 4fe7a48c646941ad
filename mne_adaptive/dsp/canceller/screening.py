"""What a canceller learns from: the data without drift, and without blocks that nothing explains.

Least squares gives one electrode pop the say over a whole recording. A blink is as large, but
the filters from the other blinks predict it, and so it still teaches.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..common.signals import Signals, pool
from ..filters.moments import Moments, block_moments
from .drift import Drift, choose_cutoff
from .framing import Framing
from .held_out import MIN_BLOCKS
from .trends import Spline

_BURST = 8.0  # times the median energy between knots; without one, no block is tested
_BLOCKS, _MIN_BLOCK = 256, 32  # at most, and samples in each
_WEIGHTS = 5  # enough to tell a coupling from a pop
_OUTLYING = 25.0  # times the median block's error, and at least ...
_TELLING = 0.5  # ... this share of what all ordinary blocks leave together
_UNEXPLAINED = 0.5  # of a block's own power
_OVERWHELMING = 10.0  # times all ordinary blocks' power: an error that counts, however explained
_EVENT = 0.02  # of a recording, to either side: blocks so near may hold the same trouble
_CENTRED = 2048  # samples, whose median is then exact to 3% of the noise
_RINGING = 24  # knots, over which the fastest spline swings about a step
_STEADY = 0.05  # of a channel's energy, in its changes between knots: it lies under 0.3 Hz
_ROUNDS = 3  # a glitch of volts hides lesser trouble
_MOST_DROPPED = 0.1  # of the blocks; what happens more often is part of the signal


class Screened(NamedTuple):
    """Signals to learn from, and the spline of their drift if they have any."""

    signals: Signals
    drift: Drift | None = None
    spline: Spline | None = None


def screen(signals: Signals, drift: Drift, causal: bool = False) -> Screened:
    """Look for drift and outlying blocks. Where no drift shows, the given cutoff stands."""
    # Kept with the signals, as their levels are, so that fit_transform looks only once.
    cache, key = vars(signals).setdefault("_screenings", {}), (drift.step, causal)
    if key in cache:
        weights, cutoff = cache[key]
        if weights is not signals.weights:
            signals = replace(signals, weights=weights)
        return as_fitted(signals, replace(drift, cutoff=cutoff or drift.cutoff), causal)
    screened, spline = _without_drift(signals, drift, causal)
    for _ in range(_ROUNDS):
        tested, slow = screened.signals, signals.continuous and _is_mostly_slow(spline)
        if slow:  # the two sides of a step would vouch for each other
            tested = replace(signals, data=spline.residuals(spline.fit(drift.fastest)))
        suspect = slow or screened.spline is not None or _has_burst(spline)
        if not suspect or (marks := _outlying_samples(tested)) is None:
            break
        if slow:
            marks = ndimage.maximum_filter1d(marks, _RINGING * drift.step)
        signals = replace(signals, weights=signals.weights * ~marks)
        screened, spline = _without_drift(signals, drift, causal)
    if not drift.cutoff and screened.drift is not None:
        cache[key] = signals.weights, screened.drift.cutoff
    return screened


def as_fitted(signals: Signals, drift: Drift | None, causal: bool) -> Screened:
    """Take the drift out at the fitted cutoff, whatever the data show."""
    if drift is None or not drift.cutoff:
        return Screened(signals, drift)
    return _above_cutoff(Spline(signals, drift.step), drift, causal)


def reference_scales(signals: Signals) -> np.ndarray:
    """Give one over each reference's size; a flat one may wake up as large as the primaries."""
    sizes = pool(signals.ref_levels)[1]
    return 1 / np.where(sizes > 0, sizes, pool(signals.levels)[1].max() or 1.0)


def _without_drift(signals: Signals, drift: Drift, causal: bool) -> tuple[Screened, Spline]:
    spline = Spline(signals, drift.step)
    if cutoff := choose_cutoff(spline, reference_scales(signals)) or drift.cutoff:
        return _above_cutoff(spline, replace(drift, cutoff=cutoff), causal), spline
    return Screened(signals, drift), spline


def _above_cutoff(spline: Spline, drift: Drift, causal: bool) -> Screened:
    signals = spline.signals
    fast = (
        drift.split_causally(signals)[0] if causal else spline.residuals(spline.fit(drift.cutoff))
    )
    return Screened(replace(signals, data=fast), drift, spline)


def _is_mostly_slow(spline: Spline) -> bool:
    """Tell whether some channel barely changes from one knot to the next, for its size."""
    energy = spline.energy.sum(axis=1)
    changes = np.sum(np.diff(spline.sums, axis=1) ** 2, axis=1) / spline.step
    held = np.sum(spline.sums**2, axis=1) / spline.step
    return bool(np.any((held > energy / 2) & (changes < _STEADY * held)))


def _has_burst(spline: Spline) -> bool:
    """Tell at little cost whether any channel is at times far larger than usual."""
    energy, mass = spline.energy, spline.mass
    some = np.flatnonzero(mass > spline.step / 2)[:: 1 + mass.size // _BLOCKS]
    return bool(some.size and np.any(energy.max(axis=1) > _BURST * np.median(energy[:, some], 1)))


def _outlying_samples(signals: Signals) -> np.ndarray | None:
    """Mark the blocks that neither the other blocks' filters predict, nor the typical block's."""
    n_taps = max(_WEIGHTS // signals.ref_rows.size, 1)
    framing = Framing(n_taps, False, reference_scales(signals), False)
    batches = [
        framing.frame(signals, i, *_centres(signals, i)).batch for i in range(len(signals.spans))
    ]
    length, tables, n_blocks = max(signals.weights.size // _BLOCKS, _MIN_BLOCK), [], 0
    for batch in batches:
        edges = np.linspace(0, batch.n_times, max(batch.n_times // length, 1) + 1).astype(np.int64)
        epochs, parts = np.divmod(np.arange(batch.n_epochs * (edges.size - 1)), edges.size - 1)
        blocks = n_blocks + np.arange(epochs.size)
        tables.append(np.column_stack([epochs, edges[parts], edges[parts + 1], blocks]))
        n_blocks += epochs.size
    moments = block_moments(batches, tables, n_blocks, signals.n_jobs)
    if (used := np.flatnonzero(moments.mass)).size < 2 * MIN_BLOCKS:
        return None
    reach = int(_EVENT * used.size) if signals.continuous else 0
    outlying = used[_outlying_blocks(Moments(*(field[used] for field in moments)), reach)]
    if not outlying.size:
        return None
    marks = np.zeros(signals.weights.shape, bool)
    for batch, table in zip(batches, tables, strict=True):
        for epoch, start, stop, _ in table[np.isin(table[:, 3], outlying)]:
            marks[epoch, batch.start + start : batch.start + stop] = True
    return np.asarray(ndimage.maximum_filter1d(marks, length))  # the flanks of a pop go with it


def _centres(signals: Signals, span: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the offsets of references and primaries; a mean would put a glitch into every block."""
    start, stop = signals.spans[span]
    learnt = start + np.flatnonzero(signals.weights[0, start:stop])
    means = signals.ref_levels[span].mean, signals.levels[span].mean
    if not signals.continuous or not learnt.size:
        return means
    medians = np.median(signals.data[..., learnt[:: 1 + learnt.size // _CENTRED]], axis=2)
    refs, own = medians[:, signals.ref_rows], medians[:, signals.rows]
    return np.where(np.isfinite(refs), refs, means[0]), np.where(np.isfinite(own), own, means[1])


def _outlying_blocks(blocks: Moments, reach: int) -> np.ndarray:
    """Give the indices of the outliers; blocks within ``reach`` cannot vouch for each other."""
    n_blocks = blocks.mass.size

    def beyond_reach(field: np.ndarray) -> np.ndarray:
        sums = np.zeros_like(field)
        sums[reach + 1 :] = np.cumsum(field[: -reach - 1], axis=0)
        sums[: -reach - 1] += np.cumsum(field[:reach:-1], axis=0)[::-1]
        return sums

    others = blocks._replace(gram=beyond_reach(blocks.gram), cross=beyond_reach(blocks.cross))
    # In the typical filters no block counts for more than the median one, in any channel.
    sizes = np.column_stack([np.einsum("bii->b", blocks.gram), blocks.power])
    typical = np.median(sizes, axis=0)
    shares = 1 / np.max(sizes / np.where(typical > 0, typical, np.inf), axis=1, initial=1.0)
    bounded = Moments(*(np.tensordot(shares, field, 1) for field in blocks))
    errors = blocks.power - np.maximum(*(blocks.removed(x.solve()) for x in (others, bounded)))
    usual = np.median(errors, axis=0)
    excess = errors / np.where(usual > 0, usual, np.inf)
    bound = np.minimum(_UNEXPLAINED * blocks.power, _OVERWHELMING * n_blocks * typical[1:])
    excess = np.max(excess * (errors > bound), axis=1)
    worst = np.argsort(-excess)[: int(_MOST_DROPPED * n_blocks)]
    return worst[excess[worst] > max(_OUTLYING, _TELLING * n_blocks)]
