"""Each heartbeat's own short filter on its template, moved only as far as the noise allows."""

from typing import NamedTuple

import numpy as np

from ..common.event_model import Train, cut_into
from ..common.jit import kernel
from ..common.shrinkage import shrink_series
from .beats import Frame, Layout

_OUTER_TAPS = 3  # for the P and T waves
_FEWEST_BEATS = 3
_MEMORIES = np.inf, 32.0, 8.0, 2.0  # in beats
_NUISANCE = 2  # waves that are fitted and not subtracted: a level and a slope
_LEAST_VISIBLE = 0.02  # of a wave's unit energy; a beat that shows less says nothing of it
_LEAST_COLOUR = 0.1  # of white noise's variance, so that a quiet control is not trusted blindly


class Adaptation(NamedTuple):
    """How templates are fitted to single beats."""

    n_taps: int  # 0 subtracts them as they are
    memory: float | None  # in beats; None chooses it


def adapt(
    residual: np.ndarray,
    usable: np.ndarray,
    train: Train,
    template: np.ndarray,
    frame: Frame,
    layout: Layout,
    adaptation: Adaptation,
) -> None:
    """Take what the beats' filters explain out of the residual, in place.

    ``residual`` and the mask ``usable`` are flat channels. Each beat is fitted by
    least squares, and its coefficients are shrunk towards those of its neighbours.
    """
    if train.first.size < _FEWEST_BEATS:
        return
    memory = adaptation.memory if layout.continuous else np.inf
    memories = np.array(_MEMORIES if memory is None else [memory], float)
    # The control: the same fit this much earlier shows what noise alone gives.
    shift = min(frame.length // 3, layout.n_times // 2)
    for part, basis in _bases(template, frame, adaptation.n_taps):
        piece = train.part(part.start, part.stop).singly()
        waves = np.vstack([np.ones(piece.length), np.linspace(-1, 1, piece.length), basis])
        grams, products, noise = _normal_equations(
            residual, usable, piece.first, piece.taps, piece.limits, waves, shift, layout.n_times
        )
        changes = _shrunk_coefficients(grams, products, noise, memories) @ basis
        piece._replace(taps=-piece.taps).add(residual, changes)


def _bases(template: np.ndarray, frame: Frame, n_taps: int) -> list[tuple[slice, np.ndarray]]:
    """Give what short filters can make of the QRS, the T and the P wave, as orthonormal waves."""
    lags = np.arange(-frame.before, frame.after + 1)
    qrs = np.sin(np.pi / 2 * np.clip(2.5 - np.abs(lags) / frame.width, 0, 1)) ** 2
    slow = max(1, frame.length // 80), min(n_taps, _OUTER_TAPS)
    parts = (
        (qrs, max(1, frame.width // 8), n_taps),
        ((1 - qrs) * (lags > 0), *slow),
        ((1 - qrs) * (lags < 0), *slow),
    )
    bases = []
    for window, spacing, count in parts:
        if (inside := np.flatnonzero(window > 1e-6)).size < 8:
            continue
        part, padded = slice(inside[0], inside[-1] + 1), np.pad(template, count * spacing, "edge")
        # Differences of rising order span the same filters as the taps, and vary independently.
        waves = []
        for order in range(min(count, inside.size // 4)):
            centred = padded[count * spacing - order * spacing // 2 :]
            waves.append(centred[part] * window[part])
            padded = padded[spacing:] - padded[:-spacing]
        basis, sizes = np.linalg.qr(np.transpose(waves))
        kept = np.abs(np.diag(sizes)) > 1e-6 * np.linalg.norm(template)
        if kept.any():
            bases.append((part, basis.T[kept]))
    return bases


def _shrunk_coefficients(
    grams: np.ndarray, products: np.ndarray, noise: np.ndarray, memories: np.ndarray
) -> np.ndarray:
    """Solve ``_normal_equations``'s equations one wave after the other: (n_beats, n_waves).

    Each wave's coefficients are shrunk before the next is fitted. The controls give ``colour``,
    the ratio of their variance to what white noise would cause.
    """
    coefficients = np.zeros(grams.shape[:2])
    for j in range(grams.shape[1]):
        visible = grams[:, j, j] > _LEAST_VISIBLE
        if (count := np.count_nonzero(visible)) < _FEWEST_BEATS:
            continue
        beats = slice(None) if count == visible.size else visible
        energy, explained = grams[beats, j, j], np.einsum("bk,bk->b", grams[:, j], coefficients)
        values = (products[0, beats, j] - explained[beats]) / energy
        colour = (
            np.minimum(products[1, beats, j] ** 2 / energy / noise[1, beats], 1e9).sum() / count
        )
        variances = noise[0, beats] / energy * max(colour, _LEAST_COLOUR)
        unit = np.sqrt((values @ values + variances.sum()) / count)
        shrunk = shrink_series(values / unit, variances / unit**2 + 1e-12, memories)
        coefficients[beats, j] = unit * shrunk
    return coefficients


def _normal_equations(
    residual: np.ndarray,
    usable: np.ndarray,
    first: np.ndarray,
    taps: np.ndarray,
    limits: np.ndarray,
    waves: np.ndarray,
    shift: int,
    n_times: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Correlate the waves with each beat, and with its control ``shift`` earlier in the epoch.

    ``waves`` is (2 + n, length), and starts with the level and the slope. With those eliminated,
    gives Gram matrices (n_beats, n, n), products (2, n_beats, n), and the power that no wave
    explains (2, n_beats). The leading 2 is the beat, then its control.
    """
    (n_waves, length), n_beats = waves.shape, first.size
    waves = np.ascontiguousarray(waves)
    # For each beat, the waves' products with each other, then with the beat and its control.
    table, energies = np.empty((n_beats, n_waves, n_waves + 2)), np.empty((2, n_beats))
    table[..., :n_waves] = waves @ waves.T
    room = np.empty((4, length))
    _correlate(table, energies, room, residual, usable, first, taps, limits, waves, shift, n_times)
    n_free, floor = np.maximum(table[:, 0, 0] - n_waves, 1.0), 1e-9 * energies.max(axis=0)
    _eliminate(table, energies, 0, _NUISANCE)
    kept = table[:, _NUISANCE:, _NUISANCE:].copy()
    _eliminate(table, energies, _NUISANCE, n_waves)
    noise = np.maximum(energies, np.maximum(floor, 1e-100)) / n_free
    return kept[..., :-2], np.moveaxis(kept[..., -2:], 2, 0), noise


@kernel
def _correlate(
    table: np.ndarray,
    energies: np.ndarray,
    room: np.ndarray,
    residual: np.ndarray,
    usable: np.ndarray,
    first: np.ndarray,
    taps: np.ndarray,
    limits: np.ndarray,
    waves: np.ndarray,
    shift: int,
    n_times: int,
) -> None:
    """Fill in ``_normal_equations``'s table, whose Gram matrices are those of whole beats."""
    n_waves, length = waves.shape
    cut, control, mask, masked = room[0], room[1], room[2], room[3]
    for beat in range(first.size):
        at, origin = first[beat], limits[beat, 0] // n_times * n_times
        start, stop = max(at, limits[beat, 0]), min(at + length, limits[beat, 1])
        marks, n_usable = usable[start : max(start, stop)], 0
        for t in range(marks.size):
            n_usable += marks[t]
        for t in range(length):
            cut[t] = 0.0
        cut_into(cut, residual, at, taps[beat], limits[beat])
        if n_usable == length and at - shift >= origin:
            earlier = residual[at - shift : stop - shift]
        else:
            earlier = control
            for t in range(length):
                mask[t] = 1.0 if start <= at + t < stop and usable[at + t] else 0.0
                cut[t] *= mask[t]
                control[t] = mask[t] * residual[origin + (at + t - shift - origin) % n_times]
            for j in range(n_waves):
                for t in range(length):
                    masked[t] = mask[t] * waves[j, t]
                for k in range(n_waves):
                    table[beat, j, k] = _dot(masked, waves[k])
        energies[0, beat], energies[1, beat] = _dot(cut, cut), _dot(earlier, earlier)
        for j in range(n_waves):
            table[beat, j, n_waves] = _dot(cut, waves[j])
            table[beat, j, n_waves + 1] = _dot(earlier, waves[j])


@kernel
def _eliminate(table: np.ndarray, energies: np.ndarray, start: int, stop: int) -> None:
    """Take some waves out of the later ones and out of the energies, by Gaussian elimination."""
    n_beats, n_waves, n_columns = table.shape
    for beat in range(n_beats):
        for j in range(start, stop):
            pivot = table[beat, j, j] + 1e-6
            for side in range(2):
                product = table[beat, j, n_waves + side]
                energies[side, beat] -= product * product / pivot
            for i in range(j + 1, n_waves):
                share = table[beat, j, i] / pivot
                for k in range(j + 1, n_columns):
                    table[beat, i, k] -= share * table[beat, j, k]


@kernel
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for t in range(a.size):
        total += a[t] * b[t]
    return total
