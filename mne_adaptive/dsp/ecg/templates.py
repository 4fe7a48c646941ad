"""Learning a channel's heartbeat templates, and fitting them to each beat (Parsa 1996, ch. 6)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..common.event_model import Drift, Term, Train, solve
from ..common.jit import kernel
from ..common.shrinkage import Octaves, signs_for_replicas
from .beat_filter import Adaptation, adapt
from .beats import TOLERANCE, Beats, Frame, Layout
from .fragments import MatchedFilter

_FALSE_ALARM_RATE = 1e-4  # the chance of a template in a channel that holds no heartbeat
_SURE = 0.15  # of the largest piece's energy: a piece above it is not missed
_ROUGH_TOLERANCE = 3.0  # for the first fit, which only has to show where the noise is
_MOSTLY_HIDDEN = 0.85  # of a run of lags; the rest are its edges, which jitter uncovers


@dataclass(frozen=True)
class BeatModel:
    """The beats of one recording, against which any of its channels can be set."""

    layout: Layout
    beats: Beats
    frame: Frame
    n_shapes: int

    @cached_property
    def train(self) -> Train:
        """The places of the templates."""
        return self.beats.train(self.frame)

    @cached_property
    def drift(self) -> Drift:
        """Blocks that are longer than a beat, and keep no step with the heart."""
        return self.layout.drift(self.frame.drift_block)

    @cached_property
    def _masses(self) -> np.ndarray:
        """The weight behind each lag, in any channel that has no gaps."""
        return self.train.masses(self.layout.weights, self.n_shapes)

    def learn(self, channel: np.ndarray) -> np.ndarray:
        """Give the templates, (n_shapes, length), by weighted least squares with the responses.

        ``channel`` is (n_epochs, n_times). A template that does not stand out from the noise is 0.
        """
        templates = np.zeros((self.n_shapes, self.frame.length))
        residual, weights = self.layout.flatten(channel)
        # The responses come first, and so keep all that a locked heart leaves in doubt.
        masses = self._masses if np.array_equal(weights, self.layout.weights) else None
        terms = [
            Term(self.train, templates, self.frame.taper(), masses),
            *self.layout.remove_responses(residual, weights, self.drift),
        ]
        first = solve(residual, weights, self.drift, terms, _ROUGH_TOLERANCE)
        _divide_by_power(weights, residual, self.layout.n_times, 2 * self.frame.width)
        masses = self.train.masses(weights, self.n_shapes)
        terms = [term._replace(waveforms=guess) for term, guess in zip(terms, first, strict=True)]
        terms[0] = terms[0]._replace(masses=masses)
        self.drift.remove(residual, weights)
        templates = solve(residual, weights, self.drift, terms, TOLERANCE)[0]
        if not self.drift.sloped:
            templates = self.frame.zero_baseline(templates, masses)
        elif self.is_locked:
            templates = self._interpolate_hidden(templates)
        residual *= weights
        return self._denoised(templates, residual, masses)

    def estimate(
        self, channel: np.ndarray, templates: np.ndarray, adaptation: Adaptation
    ) -> np.ndarray | None:
        """Give the heart's part in a channel, or None if the templates are not found there."""
        if not templates.any() or not self.train.first.size:
            return None
        residual, weights = self.layout.flatten(channel)
        usable = weights > 0
        means = None if self.drift.sloped else self._span_means(residual, usable)
        self.train.add(residual, -templates)
        self.layout.remove_responses(residual, weights, self.drift)
        estimate = self.train.add(np.zeros(residual.size), templates)
        if not _is_present(residual, self.drift.remove(estimate, weights), weights):
            return None
        del weights  # an hour's channel is large
        estimate[:] = residual  # of which there stays what the filters take out
        for shape in np.flatnonzero(templates.any(axis=1) & (adaptation.n_taps > 0)):
            train = self.train.select(self.train.kinds == shape)
            adapt(residual, usable, train, templates[shape], self.frame, self.layout, adaptation)
        estimate -= residual
        self.train.add(estimate, templates)
        if not self.layout.continuous:
            self._remove_average_bias(estimate, templates)
        return self._keep_offset(estimate, means)

    @cached_property
    def is_locked(self) -> bool:
        """Whether the stimuli mostly meet the heart in the same phase, or the beats them."""
        stimuli, at = self.layout.stimuli, self.beats.at[self.beats.inside]
        if stimuli is None or at.size < 2:
            return False
        if not self.layout.continuous:
            return _are_phase_locked(at / self.layout.n_times)
        pairs = (stimuli.first, at), (at, stimuli.first)
        return any(
            _are_phase_locked(np.interp(a[(a > b[0]) & (a < b[-1])], b, np.arange(b.size)))
            for a, b in pairs
        )

    def _remove_average_bias(self, estimate: np.ndarray, templates: np.ndarray) -> None:
        """Take out of the estimate, in place, what it would put into the average of many sweeps.

        A heart that keeps no step with the stimuli adds no waveform to their average. The pieces
        that are found do, since faint ones are missed. The strong ones are all found, so their
        share is known; for the others it is their own sum.
        """
        n_times, train, length = self.layout.n_times, self.train, self.frame.length
        matched, sweeps = MatchedFilter(templates[0], n_times), estimate.reshape(-1, n_times)
        peaks = matched.starts + self.frame.before
        inside = (peaks >= 0) & (peaks < n_times)
        gaps = matched.starts[~inside & (matched.energy < _SURE * matched.energy.max())]
        # Every piece that starts from first to stop is found.
        first = gaps[gaps < -self.frame.before].max(initial=-length) + 1
        stop = gaps[gaps > -self.frame.before].min(initial=n_times)
        starts = train.first - train.limits[:, 0] // n_times * n_times
        sure = (starts >= first) & (starts < stop)
        faint = train.select(~sure).add(np.zeros(estimate.size), templates)
        total = faint.reshape(sweeps.shape).sum(0)
        # The strong pieces' expected sum, if their starts are uniform: a moving sum of templates.
        counts = np.bincount(train.kinds[sure], train.taps[sure].sum(axis=1), self.n_shapes)
        running = np.append(0, np.cumsum(counts @ templates)) / (stop - first)
        ends = np.clip(np.arange(n_times) + 1 - np.array([[first], [stop]]), 0, length)
        total += running[ends[0]] - running[ends[1]]
        touched = sweeps.any(axis=1)
        sweeps[touched] -= (total - total.mean()) / max(touched.sum(), 1)

    @cached_property
    def _hidden_shares(self) -> np.ndarray:
        """How often each lag of each shape lies in a response window."""
        stimuli, marks = self.layout.stimuli, np.ones(self.layout.weights.size)
        assert stimuli is not None
        total = self.train.masses(marks, self.n_shapes)
        marks[:] = 0.0
        stimuli.add(marks, np.ones((stimuli.kinds.max() + 1, stimuli.length)))
        marks[:] = marks > 0.5
        return self.train.masses(marks, self.n_shapes) / (total + 1e-9)

    def _interpolate_hidden(self, templates: np.ndarray) -> np.ndarray:
        """Interpolate the lags that always lie in a response window, or they would show steps."""
        lags = np.arange(self.frame.length)
        for template, share in zip(templates, self._hidden_shares, strict=True):
            usable = np.ones(lags.size, bool)
            for (run,) in ndimage.find_objects(ndimage.label(share > 0.1)[0]):
                if np.mean(share[run] > 0.9) >= _MOSTLY_HIDDEN:
                    usable[max(run.start - 3, 0) : run.stop + 3] = False
            if usable.any():
                template[:] = np.interp(lags, lags[usable], template[usable])
        return templates

    def _denoised(
        self, templates: np.ndarray, weighted: np.ndarray, masses: np.ndarray
    ) -> np.ndarray:
        """Shrink each template by octaves, against the noise in plus-minus averages."""
        out = np.zeros_like(templates)
        for shape in np.flatnonzero(masses.max(axis=1) > 0).tolist():
            train = self.train.select(self.train.kinds == shape)
            train = train.select(np.lexsort((train.taps[:, 2], train.first - train.limits[:, 0])))
            mass = masses[shape] + 0.01 * masses[shape].max()
            replicas = _plus_minus_sums(train, weighted)
            # The residual is smaller than the noise by what the template took of it.
            inflation = train.first.size / max(train.first.size - 1.5, 0.5)
            octaves = Octaves(templates[shape], np.sqrt(inflation) * replicas / mass, 1 / mass)
            if octaves.p_value(self.frame.around(1.5)) < (1 if out.any() else _FALSE_ALARM_RATE):
                out[shape] = octaves.shrunk()
        return out

    def _keep_offset(self, estimate: np.ndarray, means: np.ndarray | None) -> np.ndarray:
        """Keep the offset of long spans. Short ones lose the mean that their beats gave them."""
        spans, share = self.layout.spans, 1.0
        levels = _span_sums(estimate, spans) / np.diff(spans)[:, 0]
        if means is not None:  # unless each was centred on its own
            centred = levels - levels.mean()
            share = 1 - np.clip(means @ centred / (centred @ centred + 1e-300), 0, 1)
        for (start, stop), level in zip(spans[levels != 0], levels[levels != 0], strict=True):
            estimate[start:stop] -= share * level
        return estimate

    def _span_means(self, x: np.ndarray, usable: np.ndarray) -> np.ndarray:
        totals, counts = (_span_sums(y, self.layout.spans) for y in (x, usable))
        return np.asarray(totals / np.maximum(counts, 1))


def _span_sums(x: np.ndarray, spans: np.ndarray) -> np.ndarray:
    edges = spans.ravel()
    return np.add.reduceat(x, edges[edges < x.size], dtype=float)[::2]


def _plus_minus_sums(train: Train, channel: np.ndarray) -> np.ndarray:
    """Sum the occurrences under each row of ``signs_for_replicas``, in one pass over them."""
    signs = signs_for_replicas(train.first.size)
    codes = 3 ** np.arange(len(signs)) @ signs  # one for each column that occurs
    _, examples, kinds = np.unique(codes, return_index=True, return_inverse=True)
    return signs[:, examples] @ train._replace(kinds=kinds).sums(channel, examples.size)


def _are_phase_locked(phases: np.ndarray) -> bool:
    """Tell whether phases, in cycles, cluster: Rayleigh's statistic at harmonics 1 to 4."""
    sums = np.exp(2j * np.pi * np.arange(1, 5)[:, None] * phases).sum(axis=1)
    return bool(np.abs(sums).max() > 0.5 * phases.size + 2 * np.sqrt(phases.size))


def _is_present(residual: np.ndarray, estimate: np.ndarray, weights: np.ndarray) -> bool:
    """Tell whether a channel holds a fifth of the detrended estimate; ``weights`` are used up."""
    weights *= estimate
    return bool(weights @ residual > -0.8 * (weights @ estimate))


def _divide_by_power(weights: np.ndarray, residual: np.ndarray, n_times: int, block: int) -> None:
    """Divide the weights by the local power, so that bursts and stray beats teach little."""
    starts = np.arange(0, n_times, block)
    edges = np.append(np.arange(0, weights.size, n_times)[:, None] + starts, weights.size)
    sums = np.empty((2, edges.size - 1))
    _block_energies(sums, residual, weights, edges)
    sums = np.pad(sums.reshape(2, -1, starts.size), ((0, 0), (0, 0), (1, 1)))
    energy, mass = sums[..., :-2] + sums[..., 1:-1] + sums[..., 2:]
    power = np.ravel(energy / (mass + 1e-300))
    if power.any():
        weights *= np.repeat(1 / (power / np.median(power[power > 0]) + 0.5), np.diff(edges))


@kernel
def _block_energies(
    sums: np.ndarray, residual: np.ndarray, weights: np.ndarray, edges: np.ndarray
) -> None:
    """Write each block's weighted energy and its weight to ``sums``, (2, n_blocks)."""
    for block in range(edges.size - 1):
        x, w = residual[edges[block] : edges[block + 1]], weights[edges[block] : edges[block + 1]]
        energy = mass = 0.0
        for t in range(x.size):
            energy += w[t] * x[t] * x[t]
            mass += w[t]
        sums[0, block], sums[1, block] = energy, mass
