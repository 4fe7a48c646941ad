"""Noticing sweeps that share their samples, and so agree without any response."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._base.recording import Recording
from .._base.reporting import warn

_HARMLESS_SHARE = 0.1  # of the samples; so little overlap does not move a p-value
_PAIRS = 30  # of neighbouring sweeps that are compared
_MATCHED = 8  # differences in a row that two sweeps do not share by chance
_ALIKE = 0.7  # the correlation of shared samples, after each sweep was filtered on its own


def warn_of_shared_samples(recording: Recording, name: object, times: np.ndarray) -> None:
    """Warn if one channel's sweeps repeat, or overlap within these times."""
    row = recording.ch_names.index(name) if name in recording.ch_names else 0
    first = int(np.abs(recording.times - times[0]).argmin())
    sweeps = recording.data[:, row, first : first + times.size]
    if warn_of_repeats(sweeps, "the p-value"):
        return
    if (share := _overlap(recording, sweeps)) > _HARMLESS_SHARE:
        warn(
            f"The sweeps overlap: {share:.0%} of the window's samples also lie in the next sweep, "
            "so the p-value may be too small. Shorten the window, or use sweeps further apart."
        )


def warn_of_repeats(sweeps: np.ndarray, what: str) -> bool:
    """Warn if some of a channel's sweeps are copies of others. Noiseless ones all are."""
    sweeps = sweeps[np.isfinite(sweeps).all(axis=1) & np.any(sweeps != sweeps[:, :1], axis=1)]
    n_distinct = len({sweep.tobytes() for sweep in sweeps})
    is_noiseless = n_distinct <= max(2, len(sweeps) // 10)
    if is_noiseless or n_distinct == len(sweeps):
        return False
    warn(
        f"{len(sweeps) - n_distinct} sweeps repeat others exactly, so {what} is too small. "
        "Give each sweep once."
    )
    return True


def _overlap(recording: Recording, sweeps: np.ndarray) -> float:
    """Give the share of samples that lie in the next sweep too."""
    if recording.info is not None and (share := _overlap_by_events(recording, sweeps)):
        return share
    steps = np.diff(sweeps[: _PAIRS + 1])
    if steps.shape[1] <= _MATCHED:
        return 0.0
    shares = np.zeros(len(steps) - 1)
    for i, (earlier, start) in enumerate(zip(steps, steps[1:, :_MATCHED], strict=False)):
        misfit = np.abs(sliding_window_view(earlier, _MATCHED) - start).max(axis=1)
        if np.unique(start).size > _MATCHED // 2 and misfit.min() < 1e-6 * np.abs(start).max():
            lag = misfit.argmin()
            shares[i] = 1 - lag / sweeps.shape[1] if lag else 0.0
    return float(shares.mean())


def _overlap_by_events(recording: Recording, sweeps: np.ndarray) -> float:
    """Give the overlap that the events imply, if the samples agree: events are often made up."""
    onsets, n_times = recording.inst.events[:, 0], sweeps.shape[1]
    order = np.argsort(onsets)
    lags = np.round(np.diff(onsets[order]) * recording.sfreq / recording.event_sfreq).astype(int)
    close = np.flatnonzero(lags < n_times - _MATCHED)
    if not close.size:
        return 0.0
    # Less the average, which would make sweeps alike at a small lag.
    steps = np.diff(np.nan_to_num(sweeps, posinf=0.0, neginf=0.0))
    steps -= steps.mean(axis=0)
    earlier = np.concatenate([steps[order[i], lags[i] :] for i in close[:_PAIRS]])
    later = np.concatenate([steps[order[i + 1], : n_times - 1 - lags[i]] for i in close[:_PAIRS]])
    if earlier @ later <= _ALIKE * np.linalg.norm(earlier) * np.linalg.norm(later):
        return 0.0
    return float(np.mean(np.maximum(1 - lags / n_times, 0)))
