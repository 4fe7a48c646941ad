"""Finding the heartbeats in a lead, be it a running recording or short sweeps."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..common.peaks import parabola_peak
from . import fragments
from .beat_classes import sort_beats
from .beats import Beats, Frame, Layout
from .qrs import Bands, Rates, find_rhythm

_LEADS_TRIED = 3
_ARTIFACT = 0.03  # seconds in which an ECG lead may follow the stimulus
_BEATS_A_SWEEP = 5  # from here on, sweeps show their rhythm in spite of the cuts
_LONG_SWEEP = 6.0  # seconds
_STEADY = 1e-3  # of an interval: no heart that beats on its own keeps time so well
_ALIKE = 0.7  # the correlation at which a shape is known again


class Sighting(NamedTuple):
    """The beats in one lead."""

    beats: Beats
    frame: Frame
    interval: float  # in samples; NaN where sweeps are too short to show it
    quality: float
    portraits: np.ndarray  # the mean QRS of each shape

    @property
    def keeps_time(self) -> bool:
        """Whether the beats are as regular as a stimulator's pulses."""
        gaps = np.diff(self.beats.at)[np.diff(self.beats.limits[:, 0]) == 0]
        scatter = np.median(np.abs(np.diff(gaps))) if gaps.size > 1 else np.inf
        return bool(scatter < max(_STEADY * self.interval, 0.1))


@dataclass(frozen=True)
class LeadSearch:
    """Searches the channels of one recording, and each only once."""

    data: np.ndarray  # (n_epochs, n_channels, n_times)
    layout: Layout
    rates: Rates
    most_shapes: int
    dedicated: bool  # whether the lead is there for the heart
    _seen: dict[int, Sighting | None] = field(default_factory=dict)

    def best(self, rows: np.ndarray) -> tuple[int, Sighting | None]:
        """Give the row that shows the heart most clearly, and its beats."""
        if rows.size > 1:
            spikiness = [
                _spikiness(self.layout.prepared(self.data[:, r])[0], self.layout.sfreq)
                for r in rows
            ]
            rows = rows[np.argsort(spikiness)[::-1][:_LEADS_TRIED]]
        sightings = [self._running(row) or self._assembled(row) for row in rows]
        best = int(np.argmax([-1 if seen is None else seen.quality for seen in sightings]))
        return int(rows[best]), sightings[best]

    def again(self, row: int, known: Sighting, templates: np.ndarray) -> Beats:
        """Find the beats whose shapes are known, with the parts of those that lie just outside."""
        if (seen := self._running(row)) is not None:
            beats = _relabelled(seen, known.portraits)
            beats = beats.select(beats.clear_of_edges(known.frame.width))  # a part misleads
            return beats.joined(self._edge_beats(row, beats, known.frame, templates, seen.interval))
        if self.layout.n_times >= _LONG_SWEEP * self.layout.sfreq:
            return Beats.none()
        return fragments.match(self._sweeps(row), templates, known.frame, self.layout.sfreq)

    @property
    def _long(self) -> bool:
        return self.layout.continuous or self.layout.n_times >= _LONG_SWEEP * self.layout.sfreq

    def _running(self, row: int) -> Sighting | None:
        if row not in self._seen:
            self._seen[row] = self._find_running(row)
        return self._seen[row]

    def _find_running(self, row: int) -> Sighting | None:
        layout, sfreq = self.layout, self.layout.sfreq
        slowest = self.rates[0] if self._long else _BEATS_A_SWEEP * sfreq / layout.n_times
        if slowest >= self.rates[1] or not layout.spans.size:
            return None
        lead = _bridged(self._unlocked(row), layout)
        bands = Bands.of(lead, sfreq)
        if (rhythm := find_rhythm(bands, self.rates)) is None or rhythm.interval * slowest > 1.1:
            return None
        times, shapes, width = sort_beats(bands, rhythm, self.most_shapes, self.dedicated)
        frame = Frame.of(0.5 * rhythm.interval, 0.9 * rhythm.interval, width, sfreq)
        at = times * sfreq
        limits = layout.spans[np.maximum(np.searchsorted(layout.spans[:, 0], at + 0.5) - 1, 0)]
        beats = Beats(at, shapes, np.ones(at.size), limits)
        beats = beats.select(
            np.where(shapes < 0, beats.clear_of_edges(2 * frame.width), beats.inside)
        )
        if not np.any(beats.shapes == 0):
            return None
        return Sighting(
            beats, frame, rhythm.interval * sfreq, rhythm.quality, _portraits(lead, beats, frame)
        )

    def _assembled(self, row: int) -> Sighting | None:
        if self._long:
            return None
        sweeps = self._sweeps(row)
        if (found := fragments.assemble(sweeps, self.layout.sfreq, self.rates)) is None:
            return None
        portraits = _portraits(sweeps.ravel(), *found)
        contrast = np.ptp(portraits) / (np.median(np.abs(sweeps)) or 1.0)
        return Sighting(*found, np.nan, float(contrast), portraits)

    def _unlocked(self, row: int) -> np.ndarray:
        """Give the flat lead less what follows each stimulus, with NaN where it is unusable."""
        layout = self.layout
        lead = np.full(layout.weights.size, np.nan)
        channel = self.data[:, row].ravel()
        for start, stop in layout.spans:
            lead[start:stop] = channel[start:stop]
        lead[np.isinf(lead)] = np.nan
        stimuli = (
            layout.within(round(_ARTIFACT * layout.sfreq)) if self.dedicated else layout
        ).stimuli
        for kind in () if stimuli is None else np.unique(stimuli.kinds):
            assert stimuli is not None
            samples = stimuli.first[stimuli.kinds == kind, None] + np.arange(stimuli.length)
            cuts = lead[samples]
            if not len(cuts := cuts[np.isfinite(cuts).all(axis=1)]):
                continue
            cuts -= cuts.mean(axis=1, keepdims=True)
            locked = np.median(cuts, axis=0)
            np.subtract.at(lead, samples, np.broadcast_to(locked, samples.shape))
            scatter = np.median(np.abs(cuts - locked), axis=0)
            lead[samples[:, scatter > 4 * np.median(scatter)]] = np.nan  # an artifact that varies
        return lead

    def _sweeps(self, row: int) -> np.ndarray:
        """Give the lead's sweeps, centred; those that are mostly unusable are zero."""
        lead = self._unlocked(row)
        usable = np.isfinite(lead).reshape(-1, self.layout.n_times).mean(axis=1) > 0.75
        sweeps = _filled(lead).reshape(usable.size, -1)
        sweeps = sweeps - sweeps[:, :1]
        return np.asarray((sweeps - sweeps.mean(axis=1, keepdims=True)) * usable[:, None])

    def _edge_beats(
        self, row: int, beats: Beats, frame: Frame, templates: np.ndarray, interval: float
    ) -> Beats:
        """Find the beat before each span's first, and the one after its last."""
        lead = _filled(self._unlocked(row))
        residual, found = beats.train(frame).add(lead, -templates), []
        _, firsts, counts = np.unique(beats.limits[:, 0], return_index=True, return_counts=True)
        for first, last in zip(firsts, firsts + counts - 1, strict=True):
            start, stop = beats.limits[first]
            for near, way, low, high in (
                (beats.at[first], -1, start, min(start + frame.after, stop)),
                (beats.at[last], 1, max(stop - frame.before, start), stop),
            ):
                slider = fragments.Slider(templates[0], high - low)
                gains = (
                    2 * slider.products(residual[low:high] - residual[low:high].mean())
                    - slider.energy
                )
                peaks = low + slider.starts + frame.before
                gaps, outside = (
                    way * (peaks - near) / interval,
                    way * (peaks - (stop if way > 0 else start)),
                )
                gains[(gaps < 0.55) | (gaps > 1.45) | (outside < -2 * frame.width)] = 0.0
                if gains.max() > 0:
                    found.append((low + slider.best(gains[None])[1][0] + frame.before, start, stop))
        table = np.reshape(found, (-1, 3))
        return Beats(
            table[:, 0],
            np.zeros(len(table), np.int64),
            np.ones(len(table)),
            table[:, 1:].astype(np.int64),
        )


def _filled(lead: np.ndarray) -> np.ndarray:
    """Draw straight lines across the gaps, in place."""
    gaps = np.isnan(lead)
    if gaps.any():
        known = np.flatnonzero(~gaps)
        lead[gaps] = np.interp(np.flatnonzero(gaps), known, lead[known]) if known.size else 0.0
    return lead


def _bridged(lead: np.ndarray, layout: Layout) -> np.ndarray:
    """Make one smooth recording of all spans, in place."""
    reach, level = max(1, round(0.01 * layout.sfreq)), 0.0
    for start, stop in layout.spans:
        span = _filled(lead[start:stop])
        span += level - span[:reach].mean()
        level = span[-reach:].mean()
    return _filled(lead)


def _spikiness(channel: np.ndarray, sfreq: float) -> float:
    """Give how far a typical two seconds' largest step stands out, at a human's or mouse's pace."""
    ratios = [0.0]
    for step in {max(1, round(pace * sfreq)) for pace in (0.012, 0.0015)}:
        steps = np.abs(
            np.diff(channel[: channel.size // step * step].reshape(-1, step).sum(axis=1))
        )
        size = min(round(2 * sfreq / step), steps.size)
        if size:
            blocks = steps[: steps.size // size * size].reshape(-1, size)[:64]
            ratios.append(
                np.median(blocks.max(axis=1) / (blocks.mean(axis=1) + 1e-300))
                / np.sqrt(np.log(size + 1))
            )
    return max(ratios)


def _portraits(lead: np.ndarray, beats: Beats, frame: Frame) -> np.ndarray:
    part = frame.around(2.0)
    train = beats.train(frame).part(part.start, part.stop)
    whole = (train.first - 2 >= train.limits[:, 0]) & (
        train.first + train.length + 3 < train.limits[:, 1]
    )
    train = train.select(whole)
    n_shapes = beats.shapes.max() + 1
    means = (
        train.sums(lead, n_shapes)
        / np.maximum(np.bincount(train.kinds, minlength=n_shapes), 1)[:, None]
    )
    level = np.linspace(means[:, 0], means[:, -1], train.length, axis=1)
    return np.asarray(means - level)


def _relabelled(seen: Sighting, known: np.ndarray) -> Beats:
    """Give each shape the number and the timing of the known one that it most resembles."""
    numbers, shifts = np.full(len(seen.portraits) + 1, -1), np.zeros(len(seen.portraits) + 1)
    for shape, portrait in enumerate(seen.portraits):
        sizes = np.linalg.norm(known, axis=1, keepdims=True) * np.linalg.norm(portrait) + 1e-300
        likeness = np.array([np.correlate(portrait, other, "full") for other in known]) / sizes
        best, lag = np.unravel_index(np.argmax(likeness[:, 1:-1]), likeness[:, 1:-1].shape)
        if likeness[best, lag + 1] > _ALIKE:
            numbers[shape] = best
            shifts[shape] = (
                lag
                + 1
                + parabola_peak(*likeness[best, lag : lag + 3])
                - (likeness.shape[1] - 1) / 2
            )
    beats = seen.beats
    return beats._replace(at=beats.at + shifts[beats.shapes], shapes=numbers[beats.shapes])
