"""Subtracting fitted templates from live data, a fixed time late."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..common.event_model import Train
from ..common.jit import kernel
from .live_search import LiveSearch, SearchState

_LONGEST_DELAY = 0.4  # seconds: a human's P wave, and then the time to recognise the QRS
_INTERPOLATOR = 3  # samples by which placing a template between samples widens it
_FADE = 0.02  # seconds over which a template begins, if the delay cuts it short


class HeartState(NamedTuple):
    """What a stream remembers."""

    n_seen: int
    search: SearchState
    pending: np.ndarray  # the lead in this hop so far
    beats: list[tuple[int, int, np.ndarray]]  # start, shape and taps, until wholly subtracted
    first: float  # the peak of the first beat; infinite until then


@dataclass(frozen=True)
class HeartStreamer:
    """A search for beats, and what to subtract at them."""

    search: LiveSearch
    templates: np.ndarray  # (n_channels, n_shapes, n_times)
    levels: np.ndarray  # the heart's share in each channel's offset, which is given back
    rows: np.ndarray
    ref_rows: np.ndarray
    lead: int
    delay: int

    @classmethod
    def of(
        cls,
        search: LiveSearch,
        templates: np.ndarray,
        shares: np.ndarray,
        rows: np.ndarray,
        ref_rows: np.ndarray,
        lead: int,
    ) -> "HeartStreamer":
        """Cut the templates to what the delay allows. ``shares`` are the shapes' of all beats."""
        wait, before = search.latency + _INTERPOLATOR, search.frame.before
        delay = min(wait + before, int(_LONGEST_DELAY * search.sfreq))
        if cut := wait + before - delay:
            rise = (np.arange(templates.shape[2]) - cut) / (_FADE * search.sfreq)
            templates = templates * np.sin(np.pi / 2 * np.clip(rise, 0, 1)) ** 2
        levels = templates.sum(axis=2) @ shares / search.interval
        return cls(search, np.ascontiguousarray(templates), levels, rows, ref_rows, lead, delay)

    def begin(self) -> HeartState:
        """Give the state before any data."""
        return HeartState(0, self.search.begin(), np.empty(0), [], np.inf)

    def advance(self, state: HeartState, data: np.ndarray, late: np.ndarray) -> HeartState:
        """Listen to ``data``, and clean ``late``, which came ``delay`` samples before, in place."""
        n_seen, hop = state.n_seen + data.shape[1], self.search.hop
        if not self.search.templates.any():
            return state._replace(n_seen=n_seen)
        lead, search = np.append(state.pending, data[self.lead]), state.search
        beats, first, length = list(state.beats), state.first, self.templates.shape[2]
        for stop in range(hop, lead.size + 1, hop):
            now = n_seen - lead.size + stop
            search, shape = self.search.advance(search, lead[stop - hop : stop], now)
            if shape is not None:
                starts = np.array([search.last - self.search.frame.before])
                train = Train.at(starts, np.array([shape]), np.empty(0), length)
                beats.append((int(train.first[0]), shape, train.taps[0]))
                first = min(first, search.last)
        origin = state.n_seen - self.delay
        for start, shape, taps in beats:
            _subtract(late, self.rows, self.templates, shape, start - origin, taps)
        if np.isfinite(first):
            late[self.rows, max(int(first) - origin, 0) :] += self.levels[:, None]
        beats = [beat for beat in beats if beat[0] + length + _INTERPOLATOR > n_seen - self.delay]
        return HeartState(n_seen, search, lead[lead.size // hop * hop :].copy(), beats, first)


@kernel
def _subtract(
    late: np.ndarray,
    rows: np.ndarray,
    templates: np.ndarray,
    shape: int,
    first: int,
    taps: np.ndarray,
) -> None:
    """Subtract a beat from each row. ``Train.add`` would copy whole templates for each chunk."""
    for channel in range(rows.size):
        for tap in range(taps.size):
            origin, weight = first + tap - 2, taps[tap]
            start, stop = max(origin, 0), min(origin + templates.shape[2], late.shape[1])
            if start < stop:
                x, wave = (
                    late[rows[channel], start:stop],
                    templates[channel, shape, start - origin :],
                )
                for t in range(x.size):
                    x[t] -= weight * wave[t]
