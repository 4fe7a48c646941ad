"""Fitting a canceller: its size, its memory, and the filters from which it starts."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..common.signals import Signals
from ..filters.moments import Solution, least_squares
from ..filters.regressors import Batch, tap_lags
from ..filters.rules import Rule
from .drift import Drift, choose_ref_cutoff
from .framing import Framing
from .held_out import Blocks, count_blocks, n_learnt, shortest_block, split
from .offsets import FittedOffsets
from .screening import Screened, reference_scales, screen
from .selection import choose_memory, choose_taps, coupled_channels, predicted_channels

MAX_WEIGHTS = 1024  # taps times references
_FIRST_TAPS, _FIRST_WEIGHTS = 33, 66  # tried at first; doubled while the longest wins
_NEARLY_ALL = 0.8  # of the taps tried: a best length past this may have been cut short
_MAX_AUTO_WEIGHTS = 260  # the search's cost grows with the cube of this
_SAMPLES_PER_WEIGHT = 20  # least squares then adds about 5% to the least possible error
_MEMORY_PER_WEIGHT = 4  # samples: the fewest in a held-out block, or in a memory if taps are chosen
_MIN_BLOCK = 32  # samples, however few the weights
_RUN_PER_TAP = 4  # samples: the taps then take at most a quarter of a run from learning
_DIVERGED = 1e3  # times what a primary plausibly reaches
_COARSE_BLOCKS, _FINE_BLOCKS = 16, 256  # at most: for fixed filters, and to resolve a drift

MakeRule = Callable[[float, int], Rule]  # from a memory in samples and a number of weights


class TooFewSamplesError(ValueError):
    """Fewer samples may be learnt from than there are weights to learn."""

    def __init__(self, n_samples: int, n_weights: int, excluded: bool, unweighted: bool) -> None:
        super().__init__(n_samples, n_weights, excluded, unweighted)
        self.n_samples, self.n_weights = n_samples, n_weights
        self.excluded, self.unweighted = excluded, unweighted  # whether there are such samples


@dataclass(frozen=True)
class Canceller:
    """All that fitting learns."""

    framing: Framing
    solution: Solution
    rule: Rule
    offsets: FittedOffsets
    coupled: np.ndarray  # the primaries in which the references' noise was found
    tracks_the_signal: bool  # whether it adapts within a few of the references' correlation times
    drift: Drift | None = None  # None where the reference is the primary's past, drift and all

    @property
    def limits(self) -> np.ndarray:
        """The size past which each primary's noise estimate counts as diverged."""
        sizes = self.offsets.tolerances
        return np.where(self.rule.can_diverge & (sizes > 0), _DIVERGED * sizes, np.inf)

    @property
    def filters(self) -> np.ndarray:
        """The filters in the data's units, (n_channels, n_refs, n_taps) by rising lag."""
        weights = self.solution.weights.reshape(len(self.coupled), self.framing.n_taps, -1)
        return np.ascontiguousarray((weights * self.framing.scales)[:, ::-1].transpose(0, 2, 1))


def fit(
    signals: Signals,
    n_taps: int | None,
    memory: float | None,
    causal: bool,
    make_rule: MakeRule,
    drift: Drift | None,
) -> Canceller:
    """Learn from the signals; what is None is chosen on held-out blocks.

    Without a ``drift`` to look for, the reference is the primary's own past.
    """
    signals, drift, spline = Screened(signals) if drift is None else screen(signals, drift, causal)
    framing = Framing(n_taps or 1, causal, reference_scales(signals), drift is None)
    if n_taps is None:
        framing = _with_best_taps(signals, framing, np.inf, memory or np.inf)
    batches, blocks = fine_blocks(signals, framing)
    rule = make_rule(memory or choose_memory(blocks, causal), framing.n_weights)
    if n_taps is None and np.isfinite(rule.memory):
        # Once the drift is followed, smaller taps stand out.
        tracked = _with_best_taps(signals, framing, rule.memory, rule.memory)
        if tracked.n_taps != framing.n_taps:
            framing = tracked
            batches, blocks = fine_blocks(signals, framing)
            rule = make_rule(memory or choose_memory(blocks, causal), framing.n_weights)
    incomplete = np.flatnonzero(signals.missing)
    total = None if incomplete.size else blocks.moments.total()
    solution = least_squares(batches, incomplete, total)
    coupled = coupled_channels(blocks, rule.memory, causal)
    if not coupled.all():
        coupled |= predicted_channels(blocks)
    if not coupled.any():  # start from nothing, and learn at once if a coupling appears
        mass = min(solution.mass, _SAMPLES_PER_WEIGHT * framing.n_weights)
        solution = solution._replace(weights=np.zeros_like(solution.weights), mass=mass)
    shortest = shortest_block(batches) if np.isfinite(rule.memory) else 0
    shortfall = shortest / rule.shortest_time_constant(solution)
    if memory is None and shortfall > 1 and not framing.own_past:
        rule = make_rule(rule.memory * shortfall, framing.n_weights)
    tracks_the_signal = memory is not None and bool(shortfall > 1)
    rule.check(solution)
    solution = rule.steady_state(solution)
    dc_gains = framing.dc_gains(solution.weights)
    offsets = FittedOffsets.learn(signals, dc_gains, causal)
    if drift is not None and spline is not None:
        drift = replace(drift, ref_cutoff=choose_ref_cutoff(spline, dc_gains))
    framing = replace(framing, gram=solution.gram)
    return Canceller(framing, solution, rule, offsets, coupled, tracks_the_signal, drift)


def fine_blocks(signals: Signals, framing: Framing) -> tuple[list[Batch], Blocks]:
    """Frame the signals, and cut them into the shortest blocks that can be held out."""
    batches = _learnable(signals, framing)
    shortest = max(shortest_block(batches), _MEMORY_PER_WEIGHT * framing.n_weights, _MIN_BLOCK)
    n_blocks = count_blocks(batches, shortest, _FINE_BLOCKS)
    blocks = split(batches, n_blocks, signals.missing, signals.n_jobs)
    return batches, blocks._replace(shortest=shortest)


def _learnable(signals: Signals, framing: Framing) -> list[Batch]:
    batches = framing.centred(signals)
    if n_learnt(batches) <= framing.n_weights:
        excluded = np.asarray(False if signals.excluded is None else signals.excluded)
        causes = bool(excluded.any()), bool(np.any((signals.weights == 0) & ~excluded))
        raise TooFewSamplesError(n_learnt(batches), framing.n_weights, *causes)
    return batches


def _with_best_taps(signals: Signals, framing: Framing, memory: float, limit: float) -> Framing:
    """Choose the taps for this memory, with no more weights than ``limit`` samples support."""
    n_refs, most = framing.scales.size, _most_taps(signals, framing.scales.size, limit)
    tracking = np.isfinite(memory)
    if tracking:  # a little over twice what the fixed filter needed
        tried = 2 * framing.n_taps + 5
    else:
        tried = max(min(_FIRST_TAPS, _FIRST_WEIGHTS // n_refs), 3)
    while (tried := min(tried, most)) > 1:
        batches = _learnable(signals, replace(framing, n_taps=tried))
        length = max(shortest_block(batches), memory / 2 if tracking else 0)
        n_blocks = count_blocks(batches, length, _FINE_BLOCKS // 2 if tracking else _COARSE_BLOCKS)
        blocks = split(batches, n_blocks, signals.missing, signals.n_jobs)
        lags = tap_lags(tried, framing.past_only)
        best = choose_taps(blocks, lags, memory, framing.causal, framing.own_past)
        if best < _NEARLY_ALL * tried or tried == most:
            return replace(framing, n_taps=best)
        tried = 2 * tried - 1
    return replace(framing, n_taps=1)


def _most_taps(signals: Signals, n_refs: int, memory: float) -> int:
    """Leave most of each usable run to learn from, and enough samples for each weight."""
    usable = np.ones(signals.weights.shape, bool) if signals.excluded is None else ~signals.excluded
    for levels, (start, stop) in zip(signals.ref_levels, signals.spans, strict=True):
        if levels.n_missing.any():
            refs = signals.data[:, signals.ref_rows, start:stop]
            usable[:, start:stop] &= np.isfinite(refs).all(axis=1)
    begins = usable.copy()
    for start, stop in signals.spans:
        begins[:, start + 1 : stop] &= ~usable[:, start : stop - 1]
    n_runs = max(int(np.count_nonzero(begins)), 1)
    n_samples = np.count_nonzero(usable & (signals.weights > 0))
    n_weights = min(_MAX_AUTO_WEIGHTS, n_samples / _SAMPLES_PER_WEIGHT, memory / _MEMORY_PER_WEIGHT)
    mean_run = np.count_nonzero(usable) / n_runs
    return int(min(n_weights / n_refs, mean_run / _RUN_PER_TAP))
