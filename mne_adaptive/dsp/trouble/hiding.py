"""Taking marked samples out of a copy of the data, and putting them back after cleaning."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from ..common.scratch import working_copy
from ..common.signals import Signals, Step
from ..common.threads import each
from .blocks import runs

_MOSTLY = 0.75  # of the time: a reference that is dead so long must not stop all learning
_FEWEST_BESIDE = 8  # samples, to tell their spread
_PLAUSIBLE = 2  # standard deviations of the samples beside a flat stretch


def hide(
    signals: Signals, marks: dict[int, np.ndarray], steps: list[Step], bridge: bool
) -> Signals:
    """Undo the steps, and make the marked samples missing, which costs the other rows nothing.

    A gap in a delay line would leave a filter's length uncleaned. So with ``bridge``, where no
    channel can learn anyway, learning pauses and a straight line takes the samples' place.
    """
    data, paused = working_copy(signals.data), np.zeros(signals.weights.shape, bool)
    _add_steps(data, steps, -1)
    if bridge:
        if all(row in marks for row in signals.rows):
            paused = reduce(np.logical_and, (marks[row] for row in signals.rows), ~paused)
        for row in marks.keys() & signals.ref_rows.tolist():
            if marks[row].mean() < _MOSTLY:
                paused |= marks[row]
    for row, marked in marks.items():
        data[:, row][marked] = np.nan
        bridged = marked if bridge and row in signals.ref_rows else marked & paused
        for epoch in np.flatnonzero(bridged.any(axis=1)):
            for start, stop in signals.spans:
                part = np.s_[epoch, start:stop]
                _bridge(data[:, row][part], signals.data[:, row][part], marked[part], bridged[part])
    signals = replace(signals, data=data, hidden=marks, steps=tuple(steps))
    if not paused.any():
        return signals
    excluded, annotated = (
        paused if known is None else paused | known
        for known in (signals.excluded, signals.annotated)
    )
    weights, sweeps = signals.weights * ~paused, signals.sweeps
    if sweeps is not None:
        whole = sweeps.usable & ~sweeps.cut(paused).any(axis=1)
        if sweeps.select(whole).enough:  # or else the bridged ones must serve
            sweeps = sweeps._replace(usable=whole)
    return replace(signals, weights=weights, excluded=excluded, annotated=annotated, sweeps=sweeps)


def clean_around(
    clean: Callable[[np.ndarray], np.ndarray], signals: Signals, given: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """Have ``clean`` write to ``out``, where the hidden samples stay as they were ``given``."""
    if not (hidden := signals.hidden):
        return clean(out)
    changed = clean(signals.data)  # a copy, so that a failure leaves the given data unchanged
    _add_steps(signals.data, signals.steps, 1)

    def write(row: int) -> None:
        marks = hidden.get(row, False)
        np.copyto(signals.data[:, row], given[:, row], where=marks)
        out[:, row] = signals.data[:, row]

    each(write, signals.rows[changed], signals.n_jobs)
    return changed


def _add_steps(data: np.ndarray, steps: Sequence[Step], sign: int) -> None:
    for row, start, stop, size in steps:
        epoch, first = divmod(start, data.shape[2])
        data[epoch, row, first : first + stop - start] += sign * size


def _bridge(x: np.ndarray, given: np.ndarray, marked: np.ndarray, bridged: np.ndarray) -> None:
    """Join the means beside each bridged stretch, each of as many samples as the stretch has."""
    known = np.isfinite(x)
    for start, stop in runs(marked):
        length, own = stop - start, given[start:stop]
        reach = max(length, _FEWEST_BESIDE)
        parts = slice(max(start - reach, 0), start), slice(stop, stop + reach)
        before, after = (x[part][known[part]] for part in parts)
        if not bridged[start:stop].all() or not (beside := np.r_[before, after]).size:
            continue
        if np.all(own == own[0]) and abs(own[0] - beside.mean()) <= _PLAUSIBLE * beside.std():
            x[start:stop] = own  # a reference may truly be silent
        else:
            ends = [side.mean() for side in (before[-length:], after[:length]) if side.size]
            x[start:stop] = np.linspace(ends[0], ends[-1], length + 2)[1:-1]
