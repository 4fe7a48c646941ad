"""Finding the heartbeats in a lead, be it a running recording or short sweeps."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..common.peaks import parabola_peak
from ..common.segments import interpolate_gaps
from . import fragments
from .beat_classes import classify_beats
from .beats import Beats, Frame, Layout
from .qrs import Bands, Rates, Rhythm, find_rhythm

_LEADS_TRIED = 3
_ARTIFACT = 0.03  # seconds in which an ECG lead may follow the stimulus
_BEATS_A_SWEEP = 5  # from here on, sweeps show their rhythm in spite of the cuts
_LONG_SWEEP = 6.0  # seconds
_STEADY = 1e-3  # of an interval: no heart that beats on its own keeps time so well
_LEAST_CORRELATION = 0.7  # the correlation at which a shape is known again
_GAP_RANGE = 0.55, 1.45  # in intervals: where a beat's neighbour may lie
_VARYING = 4  # times the usual scatter, past which a stimulus artifact cannot be subtracted
_LEAST_USABLE = 0.75  # of a sweep; more interpolation could pass for a piece of a beat
_CREST_BLOCK, _CREST_BLOCKS = 2.0, 64  # seconds that hold a beat, and enough of them for a median
_QRS_SLOPES = 0.012, 0.0015  # seconds: about one flank of a human's QRS, and of a mouse's


class DetectedBeats(NamedTuple):
    """The beats in one lead."""

    beats: Beats
    frame: Frame
    interval: float  # in samples; NaN where sweeps are too short to show it
    quality: float  # by which leads are compared
    mean_qrs: np.ndarray  # (n_shapes, n_times)

    @property
    def is_periodic(self) -> bool:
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
    dedicated: np.ndarray  # the rows that are there for the heart
    _cache: dict[int, DetectedBeats | None] = field(default_factory=dict)
    _rhythms: dict[int, Rhythm | None] = field(default_factory=dict)
    _crests: dict[int, float] = field(default_factory=dict)

    def best(self, rows: np.ndarray) -> tuple[int, DetectedBeats | None]:
        """Give the row that shows the heart most clearly, and its beats."""
        if rows.size > 1:
            self._crests.update({r: self._spikiness(r) for r in rows if r not in self._crests})
            spikiness = [self._crests[row] for row in rows]
            rows = rows[np.argsort(spikiness)[::-1][:_LEADS_TRIED]]
        if self.shows_rhythm:  # the rhythm gives the quality, so one row's beats need be sorted
            qualities = {row: found.quality for row in rows if (found := self._rhythm(row))}
            for row in sorted(qualities, key=lambda row: -qualities[row]):
                if detected := self._by_rhythm(row):
                    return int(row), detected
            return int(rows[0]), None
        detections = [self._by_rhythm(row) or self._from_fragments(row) for row in rows]
        best = int(
            np.argmax([-1 if detected is None else detected.quality for detected in detections])
        )
        return int(rows[best]), detections[best]

    def find_known(self, row: int, known: DetectedBeats, templates: np.ndarray) -> Beats:
        """Find the beats whose shapes are known, with the parts of those that lie just outside."""
        if (detected := self._by_rhythm(row)) is not None:
            beats = _relabelled(detected, known.mean_qrs)
            beats = beats.select(beats.clear_of_edges(known.frame.width))  # a part misleads
            return beats.joined(
                self._edge_beats(row, beats, known.frame, templates, detected.interval)
            )
        if self.layout.n_times >= _LONG_SWEEP * self.layout.sfreq:
            return Beats.none()
        return fragments.match(self._sweeps(row), templates, known.frame, self.layout.sfreq)

    @property
    def shows_rhythm(self) -> bool:
        """Whether the epochs are long enough for several beats of any heart."""
        return self.layout.continuous or self.layout.n_times >= _LONG_SWEEP * self.layout.sfreq

    def _spikiness(self, row: int) -> float:
        """Give the median crest factor of the slope in the first blocks, over that of noise."""
        sfreq, ratios = self.layout.sfreq, [0.0]
        start = self.data[:, row].ravel()[: round((_CREST_BLOCKS + 2) * _CREST_BLOCK * sfreq)]
        channel = self.layout.flatten(start)[0]
        for step in {max(1, round(flank * sfreq)) for flank in _QRS_SLOPES}:
            decimated = channel[: channel.size // step * step].reshape(-1, step) @ np.ones(step)
            steps = np.abs(np.diff(decimated))
            if size := min(round(_CREST_BLOCK * sfreq / step), steps.size):
                blocks = steps[: steps.size // size * size].reshape(-1, size)[:_CREST_BLOCKS]
                crest = np.median(blocks.max(axis=1) / (blocks.mean(axis=1) + 1e-300))
                ratios.append(crest / np.sqrt(np.log(size + 1)))
        return max(ratios)

    def _by_rhythm(self, row: int) -> DetectedBeats | None:
        """Detect the beats as a regular train, with the epochs end to end."""
        if row not in self._cache:
            self._cache[row] = self._detect_by_rhythm(row)
        return self._cache[row]

    def _rhythm(self, row: int) -> Rhythm | None:
        """Find the train of bursts in a row, if there is one that its epochs can show."""
        layout, sfreq = self.layout, self.layout.sfreq
        slowest = self.rates[0] if self.shows_rhythm else _BEATS_A_SWEEP * sfreq / layout.n_times
        if slowest >= self.rates[1] or not layout.spans.size:
            return None
        if row not in self._rhythms:
            self._rhythms[row] = find_rhythm(Bands.of(self._joined(row), sfreq), self.rates)
        rhythm = self._rhythms[row]
        return None if rhythm is None or rhythm.interval * slowest > 1.1 else rhythm

    def _detect_by_rhythm(self, row: int) -> DetectedBeats | None:
        layout, sfreq = self.layout, self.layout.sfreq
        if (rhythm := self._rhythm(row)) is None:
            return None
        times, shapes, width = classify_beats(
            Bands.of(self._joined(row), sfreq), rhythm, self.most_shapes, row in self.dedicated
        )
        frame = Frame.of(0.5 * rhythm.interval, 0.9 * rhythm.interval, width, sfreq)
        at = times * sfreq
        limits = layout.spans[np.maximum(np.searchsorted(layout.spans[:, 0], at + 0.5) - 1, 0)]
        beats = Beats(at, shapes, np.ones(at.size), limits)
        # A beat of no known shape at an edge may just be a cut one.
        kept = np.where(shapes < 0, beats.clear_of_edges(2 * frame.width), beats.inside)
        beats = beats.select(kept)
        if not np.any(beats.shapes == 0):
            return None
        mean_qrs = _mean_qrs(self._joined(row), beats, frame)
        return DetectedBeats(beats, frame, rhythm.interval * sfreq, rhythm.quality, mean_qrs)

    def _joined(self, row: int) -> np.ndarray:
        """Give the lead as one smooth recording. It is not kept, since an hour of it is large."""
        return _join_spans(self._without_responses(row), self.layout)

    def _from_fragments(self, row: int) -> DetectedBeats | None:
        """Detect the beats from their pieces, in sweeps too short to show a rhythm."""
        if self.shows_rhythm:
            return None
        sweeps = self._sweeps(row)
        if (found := fragments.assemble(sweeps, self.layout.sfreq, self.rates)) is None:
            return None
        mean_qrs = _mean_qrs(sweeps.ravel(), *found)
        contrast = np.ptp(mean_qrs) / (np.median(np.abs(sweeps)) or 1.0)
        return DetectedBeats(*found, np.nan, float(contrast), mean_qrs)

    def _without_responses(self, row: int) -> np.ndarray:
        """Give the flat lead less what follows each stimulus, with NaN where it is unusable."""
        layout = self.layout
        lead = np.full(layout.weights.size, np.nan)
        channel = self.data[:, row].ravel()
        for start, stop in layout.spans:
            lead[start:stop] = channel[start:stop]
        lead[np.isinf(lead)] = np.nan
        if row in self.dedicated:
            layout = layout.with_short_responses(round(_ARTIFACT * layout.sfreq))
        if (stimuli := layout.stimuli) is None:
            return lead
        for kind in np.unique(stimuli.kinds):
            _subtract_median(lead, stimuli.first[stimuli.kinds == kind], stimuli.length)
        return lead

    def _sweeps(self, row: int) -> np.ndarray:
        """Give the lead's sweeps, centred; those that are mostly unusable are zero."""
        lead = self._without_responses(row)
        usable = np.isfinite(lead).reshape(-1, self.layout.n_times).mean(axis=1) > _LEAST_USABLE
        sweeps = interpolate_gaps(lead).reshape(usable.size, -1)
        sweeps = sweeps - sweeps[:, :1]
        return np.asarray((sweeps - sweeps.mean(axis=1, keepdims=True)) * usable[:, None])

    def _edge_beats(
        self, row: int, beats: Beats, frame: Frame, templates: np.ndarray, interval: float
    ) -> Beats:
        """Find the beat before each span's first, and the one after its last."""
        lead = interpolate_gaps(self._without_responses(row))
        residual, found = beats.train(frame).add(lead, -templates), []
        _, firsts, counts = np.unique(beats.limits[:, 0], return_index=True, return_counts=True)
        for first, last in zip(firsts, firsts + counts - 1, strict=True):
            start, stop = beats.limits[first]
            for near, direction, low, high in (
                (beats.at[first], -1, start, min(start + frame.after, stop)),
                (beats.at[last], 1, max(stop - frame.before, start), stop),
            ):
                matched = fragments.MatchedFilter(templates[0], high - low)
                centred = residual[low:high] - residual[low:high].mean()
                gains = 2 * matched.products(centred) - matched.energy  # the energy removed
                peaks = low + matched.starts + frame.before
                gaps = direction * (peaks - near) / interval
                outside = direction * (peaks - (stop if direction > 0 else start))
                off_rhythm = (gaps < _GAP_RANGE[0]) | (gaps > _GAP_RANGE[1])
                gains[off_rhythm | (outside < -2 * frame.width)] = 0.0
                if gains.max() > 0:
                    onset = matched.best(gains[None])[1][0]
                    found.append((low + onset + frame.before, start, stop))
        table = np.reshape(found, (-1, 3))
        return Beats(
            table[:, 0],
            np.zeros(len(table), np.int64),
            np.ones(len(table)),
            table[:, 1:].astype(np.int64),
        )


def _subtract_median(lead: np.ndarray, starts: np.ndarray, length: int) -> None:
    """Subtract the median of some windows in place, and blank the lags at which they vary most."""
    cuts = np.lib.stride_tricks.sliding_window_view(lead, length)[starts]
    if not len(cuts := cuts[np.isfinite(cuts).all(axis=1)]):
        return
    cuts -= cuts.mean(axis=1, keepdims=True)
    locked = np.median(cuts, axis=0, overwrite_input=True)  # which only reorders each lag
    cuts -= locked
    scatter = np.median(np.abs(cuts, out=cuts), axis=0, overwrite_input=True)
    locked[scatter > _VARYING * np.median(scatter)] = np.nan
    for start in starts:
        lead[start : start + length] -= locked


def _join_spans(lead: np.ndarray, layout: Layout) -> np.ndarray:
    """Make one smooth recording of all spans, in place."""
    reach, level = max(1, round(0.01 * layout.sfreq)), 0.0
    for start, stop in layout.spans:
        span = interpolate_gaps(lead[start:stop])
        span += level - span[:reach].mean()
        level = span[-reach:].mean()
    return interpolate_gaps(lead)


def _mean_qrs(lead: np.ndarray, beats: Beats, frame: Frame) -> np.ndarray:
    """Average the whole QRS complexes of each shape, less the line between their ends."""
    part = frame.around(2.0)
    train = beats.train(frame).part(part.start, part.stop)
    start, stop = train.first - 2, train.first + train.length + 3  # with the interpolator's taps
    train = train.select((start >= train.limits[:, 0]) & (stop < train.limits[:, 1]))
    n_shapes = beats.shapes.max() + 1
    counts = np.maximum(np.bincount(train.kinds, minlength=n_shapes), 1)
    means = train.sums(lead, n_shapes) / counts[:, None]
    level = np.linspace(means[:, 0], means[:, -1], train.length, axis=1)
    return np.asarray(means - level)


def _relabelled(detected: DetectedBeats, known: np.ndarray) -> Beats:
    """Give each shape the number and the timing of the known one that it most resembles."""
    numbers, shifts = np.full(len(detected.mean_qrs) + 1, -1), np.zeros(len(detected.mean_qrs) + 1)
    for shape, qrs in enumerate(detected.mean_qrs):
        sizes = np.linalg.norm(known, axis=1, keepdims=True) * np.linalg.norm(qrs) + 1e-300
        correlation = np.array([np.correlate(qrs, other, "full") for other in known]) / sizes
        best, lag = np.unravel_index(np.argmax(correlation[:, 1:-1]), correlation[:, 1:-1].shape)
        if correlation[best, lag + 1] > _LEAST_CORRELATION:
            numbers[shape] = best
            peak = lag + 1 + parabola_peak(*correlation[best, lag : lag + 3])
            shifts[shape] = peak - (correlation.shape[1] - 1) / 2
    beats = detected.beats
    return beats._replace(at=beats.at + shifts[beats.shapes], shapes=numbers[beats.shapes])
