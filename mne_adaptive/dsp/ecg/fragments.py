"""Finding which piece of a heartbeat each short sweep holds (Parsa 1996, section 6.2.2)."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..common.event_model import Drift, Term, solve
from ..common.peaks import local_peaks, parabola_peak
from .beats import TOLERANCE, Beats, Frame
from .qrs import Rates

_LEAST_ODDS = 7.0  # as a log, for a piece against noise
_CLEAR_ODDS = 20.0  # for a piece that counts as proof of a heart
_FEWEST_CLEAR = 6  # such pieces
_LONGEST_QRS = 0.06  # seconds to either side
_SHORTEST_SWEEP = 32  # samples: in fewer, any two bursts look alike
_SWEEPS_AT_ONCE = 256
# Pieces whose peak is in the sweep come first: others would teach noise to the unknown parts.
_GROWTH = 0.8, 1.0, 1.3, 1.7
_LEAST_INVERTED = 0.15  # of the clear pieces; fewer are taken for mismatches
_LEAST_CORRELATION = 0.7  # at which two spikes share half their energy
_MEDIAN_SQUARE = 0.455  # of unit Gaussian noise


class _Pieces(NamedTuple):
    beats: Beats
    odds: np.ndarray  # (n_beats,), as logs
    residual: np.ndarray  # (n_sweeps, n_times)


class MatchedFilter:
    """Correlates a template with stretches of ``n_times`` samples, at every partial overlap."""

    def __init__(self, template: np.ndarray, n_times: int) -> None:
        self._size = fft.next_fast_len(template.size + n_times, real=True)
        self._spectrum = fft.rfft(template[::-1], self._size)
        self.starts = np.arange(1 - template.size, n_times)
        first, last = (np.clip(end - self.starts, 0, template.size) for end in (0, n_times))
        total, squares = (np.append(0, np.cumsum(template**power)) for power in (1, 2))
        energy = squares[last] - squares[first] - (total[last] - total[first]) ** 2 / n_times
        self.energy = np.maximum(energy, 1e-12 * squares[-1] + 1e-300)  # about its own mean

    def products(self, centred: np.ndarray) -> np.ndarray:
        """Give the product of each stretch with the template, for each of its starts."""
        full = fft.irfft(fft.rfft(centred, self._size) * self._spectrum, self._size)
        return np.asarray(full[..., : self.starts.size])

    def best(self, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the index of each row's largest gain, and the start there, between samples."""
        index, rows = 1 + np.argmax(gains[:, 1:-1], axis=1), np.arange(len(gains))
        shift = parabola_peak(*(gains[rows, index + step] for step in (-1, 0, 1)))
        return index, self.starts[index] + shift


def match(sweeps: np.ndarray, templates: np.ndarray, frame: Frame, sfreq: float) -> Beats:
    """Place templates (n_shapes, length) in centred sweeps (n_sweeps, n_times) of no response."""
    return _match(sweeps, templates, frame, sfreq).beats


def assemble(sweeps: np.ndarray, sfreq: float, rates: Rates) -> tuple[Beats, Frame] | None:
    """Learn a template and place its pieces in turns; give the beats, or None if no heart's."""
    n_sweeps, n_times = sweeps.shape
    half = min(n_times // 4, round(_LONGEST_QRS * sfreq))
    if (beats := _commonest_spikes(sweeps, half)) is None:
        return None
    before = after = 2 * n_times / sfreq
    if (interval := _interval(sweeps, beats, round(0.9 * sfreq / rates[1]))) is not None:
        before, after = 0.4 * interval / sfreq, 0.6 * interval / sfreq
        half = min(half, interval // 8)
    frame = Frame.of(before, after, half / sfreq, sfreq)
    templates, weights = np.zeros((1, frame.length)), np.ones(n_sweeps)
    drift = Drift(n_times * (np.arange(n_sweeps)[:, None] + np.arange(2)), False)
    pieces = _Pieces(beats, np.empty(0), sweeps.copy())
    for reach in _GROWTH:
        term = Term(pieces.beats.train(frame), templates, frame.taper())
        templates = solve(
            pieces.residual.ravel(), weights.repeat(n_times), drift, [term], TOLERANCE
        )[0]
        templates = frame.zero_baseline(templates, term.train.masses(np.ones(sweeps.size), 1))
        frame = frame._replace(known=reach * n_times)
        pieces = _match(sweeps, templates, frame, sfreq)
        if np.count_nonzero(pieces.odds > _CLEAR_ODDS) < _FEWEST_CLEAR:
            return None
        power = np.mean(pieces.residual**2, axis=1)
        weights = 1 / (power / (np.median(power) or 1.0) + 1)
    core = np.abs(templates[0, frame.around(1.0)])
    main = np.abs(np.flatnonzero(core > 0.3 * core.max()) - core.size // 2).max(initial=1)
    frame = frame._replace(width=int(np.clip(1.5 * main, 2, half)))
    return (pieces.beats, frame) if _is_heart(pieces, templates[0], frame, sfreq, rates) else None


def _match(sweeps: np.ndarray, templates: np.ndarray, frame: Frame, sfreq: float) -> _Pieces:
    """Allow inverted pieces only if they are common, as when every other sweep is stored so."""
    pieces = _matching_pursuit(sweeps, templates, frame, sfreq, True)
    clear = pieces.beats.signs[(pieces.odds > _CLEAR_ODDS) & pieces.beats.inside]
    if pieces.beats.signs.min(initial=1) > 0 or np.sum(clear < 0) > _LEAST_INVERTED * clear.size:
        return pieces
    return _matching_pursuit(sweeps, templates, frame, sfreq, False)


def _matching_pursuit(
    sweeps: np.ndarray, templates: np.ndarray, frame: Frame, sfreq: float, either_sign: bool
) -> _Pieces:
    """Take the best piece out of each sweep, until none holds another."""
    n_times, residual = sweeps.shape[1], sweeps.copy()
    filters = [MatchedFilter(template, n_times) for template in templates]
    power = np.mean(sweeps**2, axis=1)
    if not power.any():
        return _Pieces(Beats.none(), np.empty(0), residual)
    found, odds, active = [], [], np.flatnonzero(power > 0)
    variances, noise_power = None, 1.0
    for _ in range(2 + int(12 * n_times / sfreq)):
        beats, gains, index = _best_pieces(residual, active, filters, frame, either_sign)
        trial = residual.copy()
        beats.train(frame).add(trial.ravel(), -templates)
        trial = trial[active] - trial[active].mean(axis=1, keepdims=True)
        left = np.mean(trial**2, axis=1)
        if variances is None:
            quiet = np.where((left < 0.5 * power[active])[:, None], trial, residual[active])
            noise_power, variances = _noise_levels(quiet, filters, frame, 1e-9 * power.max())
        # The Gaussian log-likelihood ratio, with more noise in a sweep that stays loud.
        evidence = gains / 2 / (variances[beats.shapes, index] * np.maximum(left / noise_power, 1))
        kept = evidence > _LEAST_ODDS
        found.append(beats.select(kept))
        odds.append(evidence[kept])
        active = active[kept]
        residual[active] = trial[kept]
        if not active.size:
            break
    beats = Beats(*map(np.concatenate, zip(*found, strict=True)))
    order = np.lexsort((beats.at, beats.limits[:, 0]))
    return _Pieces(beats.select(order), np.concatenate(odds)[order], residual)


def _noise_levels(
    sweeps: np.ndarray, filters: list[MatchedFilter], frame: Frame, floor: float
) -> tuple[float, np.ndarray]:
    """Give the quieter sweeps' power, and its part along each template: (n_shapes, n_starts)."""
    levels = np.mean(sweeps**2, axis=1)
    order = np.argsort(levels)[: 3 * len(sweeps) // 4 + 1]
    order = order[:: -(-order.size // 64)]  # 64 at most
    noise_power = max(np.mean(levels[order]), floor)
    squares = np.array([matched.products(sweeps[order]) ** 2 for matched in filters])
    # In sweeps that hold several beats, the others must not count as noise.
    crowded = sweeps.shape[1] > 0.7 * frame.length
    noise = np.median(squares, axis=1) / _MEDIAN_SQUARE if crowded else squares.mean(axis=1)
    energies = np.array([matched.energy for matched in filters])
    return noise_power, noise / energies + 0.1 * noise_power


def _best_pieces(
    residual: np.ndarray,
    active: np.ndarray,
    filters: list[MatchedFilter],
    frame: Frame,
    either_sign: bool,
) -> tuple[Beats, np.ndarray, np.ndarray]:
    """Give the piece that takes the most energy from each of these sweeps, and how much."""
    table = np.empty((len(filters), 4, active.size))
    n_times, peaks = residual.shape[1], filters[0].starts + frame.before
    unknown = np.maximum(peaks, n_times - peaks) > frame.known
    for shape, matched in enumerate(filters):
        for first in range(0, active.size, _SWEEPS_AT_ONCE):
            part = slice(first, first + _SWEEPS_AT_ONCE)
            products = matched.products(residual[active[part]])
            gains = 2 * (np.abs(products) if either_sign else products) - matched.energy
            gains[:, unknown] = np.minimum(gains[:, unknown], 0.0)
            (index, starts), rows = matched.best(gains), np.arange(len(gains))
            signs = np.where(either_sign & (products[rows, index] < 0), -1.0, 1.0)
            table[shape, :, part] = gains[rows, index], starts, signs, index
    shapes = np.argmax(table[:, 0], axis=0)
    gains, starts, signs, index = table[shapes, :, np.arange(active.size)].T
    limits = n_times * (active[:, None] + np.arange(2))
    beats = Beats(limits[:, 0] + starts + frame.before, shapes, signs, limits)
    return beats, gains, index.astype(int)


def _commonest_spikes(sweeps: np.ndarray, half: int) -> Beats | None:
    """Find the large, whole spikes that most resemble each other."""
    if half < 3 or sweeps.shape[1] < _SHORTEST_SWEEP:
        return None
    peaks, heights = np.argmax(np.abs(sweeps), axis=1), np.abs(sweeps).max(axis=1)
    whole = np.flatnonzero((peaks >= half) & (peaks < sweeps.shape[1] - half) & (heights > 0))
    if whole.size < _FEWEST_CLEAR // 2:
        return None
    whole = whole[np.argsort(-heights[whole])]
    fifth_highest = heights[whole[min(4, whole.size - 1)]]  # the highest may be artifacts
    whole = whole[heights[whole] > 0.6 * fifth_highest][:60]
    cuts = sweeps[whole[:, None], peaks[whole, None] + np.arange(-half, half + 1)]
    cuts -= np.median(cuts, axis=1, keepdims=True)
    units = cuts / (np.linalg.norm(cuts, axis=1, keepdims=True) + 1e-300)
    correlation = units @ units.T
    correlation = correlation[np.argmax(np.sum(correlation**8, axis=1))]
    is_alike = np.abs(correlation) > _LEAST_CORRELATION
    alike, signs = whole[is_alike], np.sign(correlation[is_alike])
    limits = sweeps.shape[1] * (alike[:, None] + np.arange(2))
    signs *= np.copysign(1, signs.sum())
    return Beats(limits[:, 0] + 1.0 * peaks[alike], 0 * alike, signs, limits)


def _interval(sweeps: np.ndarray, beats: Beats, shortest: int) -> int | None:
    """Give the samples from these beats to their neighbours, if sweeps are long enough to show."""
    n_times, distances = sweeps.shape[1], []
    for at, start in zip(beats.at.astype(int), beats.limits[:, 0], strict=True):
        heights = sweeps[start // n_times] / sweeps[start // n_times, at - start]
        gaps = np.abs(local_peaks(heights, shortest, 0.7) - (at - start))
        distances += sorted(gaps[gaps >= shortest])[:1]
    return int(np.median(distances)) if len(distances) > max(2, 0.2 * beats.at.size) else None


def _is_heart(
    pieces: _Pieces, template: np.ndarray, frame: Frame, sfreq: float, rates: Rates
) -> bool:
    """Tell a heart from noise, from a rhythm such as mains, and from a response that varies."""
    beats = pieces.beats.select((pieces.odds > _CLEAR_ODDS) & pieces.beats.inside)
    if beats.at.size < _FEWEST_CLEAR:
        return False
    n_times = pieces.residual.shape[1]
    rate = beats.at.size / (np.count_nonzero(pieces.residual.any(axis=1)) * n_times / sfreq)
    places = np.sort(beats.at - beats.limits[:, 0]) / n_times
    # The largest share of the beats in any fifth of the sweep: a response keeps its latency.
    crowded = np.max(np.searchsorted(places, places + 0.2) - np.arange(places.size)) / places.size
    high = np.flatnonzero(np.abs(template) >= 0.7 * np.abs(template).max())
    return bool(
        0.5 * rates[0] < rate < 2.5 * rates[1]  # a record may be the mean of two sweeps
        and beats.at.size > 0.6 * np.count_nonzero(pieces.beats.inside)  # bursts fade into noise
        and crowded < 0.5 + 0.9 / np.sqrt(places.size)
        and np.ptp(high) <= 2 * frame.width  # an oscillation has peaks all along
    )
