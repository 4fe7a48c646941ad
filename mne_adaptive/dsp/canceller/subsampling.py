"""Standing in for thousands of epochs with a few hundred, where fitting needs no more."""

from dataclasses import replace

import numpy as np

from ..common.signals import Signals

_ENOUGH_SAMPLES, _ENOUGH_EPOCHS = 2**17, 128  # past both, the noise is known well enough


def thinned(signals: Signals) -> Signals:
    """Take a systematic sample of each group's usable epochs, ranked by their noise."""
    if (sweeps := signals.sweeps) is None or signals.continuous:
        return signals
    usable = np.flatnonzero(sweeps.usable)
    counts = np.bincount(sweeps.groups[usable], minlength=1)
    step = min(
        usable.size * signals.data.shape[2] // _ENOUGH_SAMPLES, counts.min() // _ENOUGH_EPOCHS
    )
    if step < 2 or signals.missing.any() or signals.ref_missing.any():
        return signals
    ends = signals.data[usable, signals.ref_rows[0], :: signals.data.shape[2] - 1]
    noise = np.abs(ends[:, 1] - ends[:, 0])  # a cheap measure that ignores the offset
    ranked = usable[np.lexsort([noise, sweeps.groups[usable]])]
    kept = ranked[step // 2 :: step]
    return replace(
        signals,
        data=signals.data[kept],
        weights=signals.weights[kept],
        excluded=None if signals.excluded is None else signals.excluded[kept],
        annotated=None if signals.annotated is None else signals.annotated[kept],
        sweeps=sweeps.select(kept)._replace(epochs=np.arange(kept.size)),
    )


def condensed(signals: Signals) -> Signals:
    """Thin the epochs out, but give them the average of all.

    It is scaled up about its mean until it holds as much noise as an average of the few would.
    So a method that learns from the average and the noise alone finds what it would in all.
    """
    if (few := thinned(signals)) is signals:
        return signals
    assert signals.sweeps is not None
    assert few.sweeps is not None
    groups, usable = signals.sweeps.groups, signals.sweeps.usable
    members = usable & (groups == np.unique(groups[usable])[:, None])
    counts = members.sum(axis=1)
    averages = np.tensordot(members / counts[:, None], signals.data, 1)
    mean = np.tensordot(counts / counts.sum(), averages, 1).mean(axis=1, keepdims=True)
    scales = np.sqrt(counts / np.bincount(few.sweeps.groups))[:, None, None]
    change = mean + scales * (averages - mean) - few.sweeps.averages(few.data)
    return replace(few, data=few.data + change[few.sweeps.groups])
