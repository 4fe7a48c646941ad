"""Keeping drift out of the filters, and the references' own drift out of the primaries.

Least squares serves the strongest band, and two unrelated drifts always seem coupled. So where
slow waves outweigh what the references leave, the filters learn above a cutoff. They still
subtract the references' slower waves, such as the mean of a blink, down to a second cutoff, below
which those are the references' own. Both are chosen octave by octave.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..common.scratch import working_copy
from ..common.signals import Signals
from ..filters.moments import Moments, total_moments
from .framing import Framing
from .trends import Spline, subtract_tracked

_FASTEST = 1.0  # Hz; sweat and settling lie below it, and most of a blink above
_KNOTS_PER_CYCLE = 8  # of the fastest cutoff; lines between them then miss under 1% of a sweat wave
_MIN_STEP = 8  # samples between knots, however low the sample rate
_MOST_OCTAVES = 8  # slower splines would be lost in rounding
_SLOW_SHARE = 0.4  # of the power that the knots can follow; a flat spectrum has 0.28
_PILOT_WEIGHTS = 9  # enough for a first look at the coupling
# Times the least ratio of what is left to what is removed: where drift begins to count, and what
# may stay of it. A lower cutoff keeps more of a blink within the filters' tracking.
_DRIFTING, _TOLERATED = 2.0, 1.2
_LEAST_REMOVED = 0.05  # of what is left: so much counts as removed even without a coupling
_LEAST_KEPT = 0.25  # of the removable noise, which must stay above the cutoff
_MISMATCH = 0.2  # of an octave's predicted power: a delay or a changing coupling may leave as much
_MIN_VALUES = 6  # independent ones in an octave; fewer agree by chance even when held out
_EVIDENCE = 2.0  # in log-likelihood, for or against an octave's being shared
_MOST_GAIN = 1.5  # times the fitted one, in an octave that is shared
_RAISED = 8.0  # times the density of faster noise; towards 0 Hz that of blinks rises threefold
_OCTAVE_WIDTH, _TOP_WIDTH = 0.25, 2.5  # the noise bandwidths of the bands, in upper or top cutoffs
_CAUSAL_MARGIN = 2.0  # times the cutoff, since a tracker's edge is less steep than a spline's
_TINY = np.finfo(float).tiny ** 0.5


@dataclass(frozen=True)
class Drift:
    """Where drift ends, in cycles a sample."""

    step: int  # samples between the knots of a spline
    cutoff: float = 0.0  # filters learn above it; 0 if there is no drift
    ref_cutoff: float = 0.0  # the references are subtracted above it; 0 if they have no drift

    @classmethod
    def at(cls, sfreq: float) -> "Drift":
        """Give no drift yet, at this sample rate."""
        return cls(max(round(sfreq / _FASTEST / _KNOTS_PER_CYCLE), _MIN_STEP))

    @property
    def fastest(self) -> float:
        """The highest cutoff."""
        return 1 / (_KNOTS_PER_CYCLE * self.step)

    def start(self, n_epochs: int, n_rows: int) -> np.ndarray:
        """Give the state of ``split_causally`` before the first sample."""
        return np.zeros((3, n_epochs, n_rows, 4))

    def split_causally(
        self, signals: Signals, state: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the data to learn from, and the references without their own drift.

        Each span starts afresh, unless it goes on from a ``state``, which is advanced.
        """
        rows, own_rows = np.append(signals.ref_rows, signals.rows), np.arange(signals.ref_rows.size)
        fast, refs = working_copy(signals.data), np.take(signals.data, signals.ref_rows, axis=1)
        # All rows must pause together, or their coupling would change.
        weights = signals.weights * np.isfinite(refs).all(axis=1)
        sound, cutoff = _sound(signals), _CAUSAL_MARGIN * self.cutoff
        ref_cutoff = self.ref_cutoff or 0.5**_MOST_OCTAVES * self.fastest
        for span in signals.spans:
            *stages, own = self.start(len(fast), rows.size) if state is None else state
            for stage in stages:
                subtract_tracked(fast, rows, weights, *span, cutoff, True, stage)
            subtract_tracked(refs, own_rows, sound, *span, ref_cutoff, self.ref_cutoff > 0, own)
        return fast, refs

    def shared_references(self, signals: Signals) -> np.ndarray:
        """Give the references without their own drift: (n_epochs, n_refs, n_times)."""
        return self.above(self.ref_cutoff, np.take(signals.data, signals.ref_rows, 1), signals)

    def above(self, cutoff: float, data: np.ndarray, signals: Signals) -> np.ndarray:
        """Give all rows of data that run beside the signals, less their mean and slower waves."""
        rows = np.arange(data.shape[1])
        own = Signals(data, rows[:0], rows, _sound(signals), signals.spans, signals.continuous)
        spline = Spline(own, self.step)
        return spline.residuals(spline.fit(cutoff) if cutoff else 0 * spline.sums)


def choose_cutoff(spline: Spline, scales: np.ndarray) -> float:
    """Give the lowest cutoff above which no primary is ruled by drift, or 0 if none is needed."""
    signals, cutoffs = spline.signals, _cutoffs(spline)
    n_segments = sum(int(own.mass.any(axis=1).sum()) for own in signals.levels) or 1
    if (n_values := np.count_nonzero(spline.mass) / n_segments - 1) <= 1:  # too short to tell
        if signals.excluded is None:
            return 0.0
        whole = replace(signals, weights=_sound(signals), excluded=None)
        return choose_cutoff(Spline(whole, spline.step), scales)
    slow = spline.fit(cutoffs[0])
    below, total = (np.sum(x * spline.sums, axis=1) for x in (slow, spline.fit(1 / spline.step)))
    # Each segment has a slope, which is slow whatever the spectrum.
    if not np.any(below > (_SLOW_SHARE + (1 - _SLOW_SHARE) / max(n_values, 2)) * total):
        return 0.0
    left, removed = _left_and_removed(spline, slow, scales)
    ratios = left / (removed + _LEAST_REMOVED * left[0])
    ratios /= ratios.min(axis=0)
    if not (drifting := ratios[-1] > _DRIFTING).any():
        return 0.0
    wanted = cutoffs.size - np.argmax(ratios[::-1, drifting] <= _TOLERATED, axis=0).max()
    kept = np.mean(removed / (removed[-1] + left[0]), axis=1)
    allowed = np.argmax(kept >= _LEAST_KEPT * kept[-1] - _LEAST_REMOVED)
    return float(np.append(cutoffs, 0.0)[max(wanted, allowed)])


def _left_and_removed(
    spline: Spline, slow: np.ndarray, scales: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Estimate the energy that cancelling leaves and removes above each cutoff, and then in all.

    Both are (n_cutoffs + 1, n_primaries). An octave is predicted by the coupling of the faster
    ones, unless it shows a better one of its own, as noise that is only slow does.
    """
    signals, cutoffs, n = spline.signals, _cutoffs(spline), spline.signals.rows.size
    pilot = Framing(max(_PILOT_WEIGHTS // scales.size, 1), False, scales, False)
    moments = total_moments(pilot.centred(replace(signals, data=spline.residuals(slow))))
    weights = moments.solve()
    removed = [np.maximum(moments.removed(weights), 0)]
    left = [np.maximum(moments.power - removed[0], 0) + _TINY]
    gains = np.pad(pilot.dc_gains(weights.T) / scales[:, None], ((0, scales.size), (0, 0)))
    bands, counts = _octaves(spline, cutoffs)
    for band, count, cutoff in zip(bands[1:], counts[1:], cutoffs, strict=True):
        halves = _moments_of_halves(band[:n], band[n:] * scales[:, None])
        both = halves.total()
        predicted = np.sum(gains * (both.gram @ gains), axis=0)
        error = np.maximum(both.power - both.removed(gains) - _MISMATCH * predicted, 0)
        # Trends, with under a cycle in a segment, agree by chance even over many epochs.
        telling = count >= _MIN_VALUES and cutoff * max(spline.counts) * spline.step > 2
        if telling:
            shares = 1 - halves.removed(halves.solve()[::-1]) / halves.power
            own = both.power * shares.max(axis=0, initial=0.0)
            better = own < np.minimum(error, both.power) / 2
            gains, error = np.where(better, both.solve(), gains), np.where(better, own, error)
        left.append(error)
        removed.append(np.where(telling & (error < both.power / 2), both.power - error, 0))
    return np.cumsum(left, axis=0), np.cumsum(removed, axis=0)


def choose_ref_cutoff(spline: Spline, gains: np.ndarray) -> float:
    """Give the cutoff below which the references' waves are their own, for these DC gains.

    An octave is shared if subtracting it clearly lowers the primaries' power. Where their drift
    hides that, it is taken to be shared unless it stands out of the references' spectrum.
    """
    if (signals := spline.signals).excluded is not None:  # the drift goes on where none is learnt
        spline = Spline(replace(signals, weights=_sound(signals)), spline.step)
    cutoffs, n = _cutoffs(spline), signals.rows.size
    bands, counts = _octaves(spline, cutoffs)
    usual = np.sum(bands[0][n:] ** 2, axis=1) / counts[0]

    def energies(band: np.ndarray) -> list[np.ndarray]:
        own, estimate = band[:n], gains.T @ band[n:]
        return [np.sum(x**2, axis=1) + _TINY for x in (own, estimate, own - estimate)]

    # The primaries that hear the faster noise best have the say.
    power, size, _ = energies(bands[0])
    shares = np.minimum(size / power, 1) * gains.any(axis=0) + _TINY
    shares /= shares.sum()
    for cutoff, band, count in zip(cutoffs, bands[1:], counts[1:], strict=True):
        power, size, error = energies(band)
        evidence = count / 2 * shares @ np.log(power / error)
        # Two drifts of one sign also lower each other's power, but not by the fitted gain.
        fits = shares @ ((power + size - error) / (2 * size)) < _MOST_GAIN
        density = np.sum(band[n:] ** 2, axis=1) / count
        if evidence > _EVIDENCE and fits:
            usual = np.maximum(usual, density)
        elif evidence < -_EVIDENCE or np.any(density > _RAISED * usual):
            return float(cutoff)
    return 0.0


def _cutoffs(spline: Spline) -> np.ndarray:
    """List the cutoffs an octave apart, down to where the longest segment keeps a straight line."""
    n_octaves = np.clip(np.log2(max(spline.counts) / _KNOTS_PER_CYCLE) + 3, 1, _MOST_OCTAVES)
    return np.asarray(0.5 ** np.arange(int(n_octaves)) / (_KNOTS_PER_CYCLE * spline.step))


def _octaves(spline: Spline, cutoffs: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Split the knots' values at the cutoffs, fastest first; count each band's independent values.

    They are weighted so that their squares add up to energies.
    """
    slow = [spline.fit(cutoff) for cutoff in (1 / spline.step, *cutoffs)]
    pairs = zip(slow, [*slow[1:], 0.0], strict=True)
    widths = np.r_[_TOP_WIDTH * cutoffs[0], _OCTAVE_WIDTH * cutoffs[:-1], cutoffs[-1] / 2]
    bands = [spline.weighted(upper - lower) for upper, lower in pairs]
    return bands, 2 * widths * spline.mass.sum()


def _moments_of_halves(primaries: np.ndarray, refs: np.ndarray) -> Moments:
    """Sum over each half of the knots; the references' slopes allow for a delay."""
    regressors, halves = np.vstack([refs, np.gradient(refs, axis=1)]), []
    for u, d in zip(*(np.array_split(x, 2, 1) for x in (regressors, primaries)), strict=True):
        halves.append((u @ u.T, u @ d.T, np.sum(d**2, axis=1) + _TINY, u.shape[1]))
    return Moments(*map(np.array, zip(*halves, strict=True)))


def _sound(signals: Signals) -> np.ndarray:
    """Weigh all samples that show the drift: those learnt from, and those only set aside."""
    if signals.excluded is None:
        return 1.0 * (signals.weights > 0)
    return 1.0 * ((signals.weights > 0) | (signals.excluded & signals.unannotated))
