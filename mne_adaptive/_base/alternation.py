"""Counting the stimuli before each sweep, which gives its polarity if they alternate.

A drop log lists the events between two sweeps. Rejected ones were stimuli. Ignored ones are either
unrelated markers or stimuli that were not selected, and only the time between the sweeps tells.
"""

from typing import NamedTuple

import mne
import numpy as np

from .joining import IGNORED
from .reporting import listed, warn

_DUPLICATES = {"DROP DUPLICATE", "MERGE DUPLICATE"}  # MNE's reasons for a second event at one time
_LONGEST_INTERVAL = 3  # medians; longer ones are pauses, which say nothing of the rate
_USUAL = (0.05, 0.95)  # quantiles of the intervals, so that a few lost triggers do not count
_SLACK = 0.1  # of an interval: covers the jitter beyond those quantiles, and rounding to samples
_PAUSE_SPREADS = 4  # a pause exceeds the usual intervals by more than even Poisson stimuli do
_MOST_LOST = 4  # triggers in a row; a longer gap is a pause
_MOST_MARKERS = 10  # before the first stimulus; more ignored events there were sliced off
_REMEDY = "Give polarity as an array of +1 and -1, or code it in the events."


class _Intervals(NamedTuple):
    """The usual times from one stimulus to the next, in samples."""

    shortest: float
    mean: float
    longest: float

    def fitting(self, gap: float, counts: np.ndarray) -> np.ndarray:
        """Give those numbers of intervals that could fill the gap."""
        slack = _SLACK * self.mean
        return counts[
            (counts * self.shortest - slack <= gap) & (gap <= counts * self.longest + slack)
        ]

    def is_pause(self, gap: float, count: int) -> bool:
        """Tell whether the gap is too long for so many intervals."""
        margin = max(self.mean / 2, _PAUSE_SPREADS * (self.longest - self.shortest))
        return gap > count * self.longest + margin


def alternating_labels(epochs: mne.BaseEpochs, signed: bool) -> np.ndarray:
    """Give 0 to the first stimulus of a run and every second one after it, and 1 to the others.

    Warn where the count is in doubt; if ``signed``, also where only its start is.
    """
    order = np.argsort(epochs.selection)
    places, samples = epochs.selection[order], epochs.events[order, 0]
    ignored = np.array([entry == IGNORED for entry in epochs.drop_log])
    stimuli = ~ignored & [_DUPLICATES.isdisjoint(entry) for entry in epochs.drop_log]
    # From each sweep to the next there are `least` intervals, and up to `unknown` more.
    least, unknown = (np.diff(np.cumsum(kind)[places]) for kind in (stimuli, ignored))
    gaps, joins = np.diff(samples), _joins(epochs, samples)
    joins &= least > 0  # a sweep that is there twice starts nothing
    plain = (least > 0) & (unknown == 0) & ~joins
    usual = _usual_intervals(gaps[plain] / least[plain])
    steps, doubtful, pauses = _count_steps(gaps, least, unknown, usual)

    before = ignored[: places[0]].sum()
    is_subset = before > _MOST_MARKERS or 2 * np.sum(steps - least) > unknown.sum()
    counts = [stimuli[: places[0]].sum() + is_subset * before]
    # concatenate_epochs leaves a pause between runs, and no annotations.
    joins |= pauses & (epochs.annotations is None)
    for i, step in enumerate(steps):
        count = counts[-1] + step
        if joins[i] or pauses[i]:
            # The stimuli may have begun anew, at any of the events between the two sweeps.
            doubtful[i] |= count % 2 == 1 or step + unknown[i] > 1
        counts.append(0 if joins[i] and step == 1 else count)
    if doubtful.any():
        warn(
            'polarity="alternating" may be out of step from the sweeps at index '
            f"{listed(order[1:][doubtful].tolist())} on: ignored events, a gap or a new run leave "
            f"it open which polarity came next. {_REMEDY}"
        )
    elif signed and before % 2:
        warn(
            f"The {before} ignored events before the first sweep were taken for "
            f"{'stimuli' if is_subset else 'unrelated markers'}. If that is wrong, "
            f'polarity="alternating" inverts the FFR. {_REMEDY}'
        )
    return np.array(counts)[np.argsort(order)] % 2


def _count_steps(
    gaps: np.ndarray, least: np.ndarray, unknown: np.ndarray, usual: _Intervals | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Count the intervals in each gap; tell where their parity is in doubt, and the pauses."""
    steps, doubtful, pauses = least.copy(), unknown > 0, np.zeros(gaps.size, bool)
    if usual is None:
        return steps, doubtful, pauses
    for i, gap in enumerate(gaps):
        most = least[i] + unknown[i]
        if usual.is_pause(gap, most):
            lost = usual.fitting(gap, most + np.arange(1, _MOST_LOST + 1)) - most
            doubtful[i] |= np.any(lost % 2)
            pauses[i] = not lost.size
        elif unknown[i] and gap > 0:
            steps[i] = np.clip(round(gap / usual.mean), least[i], most)
            others = usual.fitting(gap, np.arange(least[i], most + 1))
            no_room = gap < (least[i] + 1) * usual.shortest - _SLACK * usual.mean
            doubtful[i] = not no_room and others.tolist() != [steps[i]]
    return steps, doubtful, pauses


def _usual_intervals(intervals: np.ndarray) -> _Intervals | None:
    if not intervals.size:
        return None
    intervals = intervals[intervals <= _LONGEST_INTERVAL * np.median(intervals)]
    shortest, longest = np.quantile(intervals, _USUAL)
    return _Intervals(shortest, np.clip(intervals, shortest, longest).mean(), longest)


def _joins(epochs: mne.BaseEpochs, samples: np.ndarray) -> np.ndarray:
    """Tell between which sweeps time starts again, or ``concatenate_raws`` has left its mark."""
    marks = epochs.annotations
    onsets = [] if marks is None else marks.onset[marks.description == "EDGE boundary"]
    edges = np.round(np.multiply(onsets, epochs._raw_sfreq))
    return (np.diff(samples) <= 0) | (np.diff(np.searchsorted(edges, samples, "right")) > 0)
