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
    estimate: np.ndarray,
    residual: np.ndarray,
    usable: np.ndarray,
    train: Train,
    template: np.ndarray,
    frame: Frame,
    layout: Layout,
    adaptation: Adaptation,
) -> None:
    """Move what the beats' filters explain from the residual to the estimate, in place.

    ``estimate``, ``residual`` and the mask ``usable`` are flat channels. Each beat is fitted by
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
        piece.add(estimate, changes)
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


@kernel
def _shrunk_coefficients(
    grams: np.ndarray, products: np.ndarray, noise: np.ndarray, memories: np.ndarray
) -> np.ndarray:
    """Solve ``_normal_equations``'s equations one wave after the other: (n_beats, n_waves).

    Each wave's coefficients are shrunk before the next is fitted. The controls give ``colour``,
    the ratio of their variance to what white noise would cause.
    """
    coefficients = np.zeros(grams.shape[:2])
    for j in range(grams.shape[1]):
        visible = np.flatnonzero(grams[:, j, j] > _LEAST_VISIBLE)
        if visible.size < _FEWEST_BEATS:
            continue
        values, variances, colour = np.empty(visible.size), np.empty(visible.size), 0.0
        for i, beat in enumerate(visible):
            energy = grams[beat, j, j]
            values[i] = (products[0, beat, j] - _dot(grams[beat, j], coefficients[beat])) / energy
            variances[i] = noise[0, beat] / energy
            colour += min(products[1, beat, j] ** 2 / energy / noise[1, beat], 1e9) / visible.size
        variances *= max(colour, _LEAST_COLOUR)
        unit = np.sqrt(np.mean(values**2 + variances))
        shrunk = shrink_series(values / unit, variances / unit**2 + 1e-12, memories)
        for i, beat in enumerate(visible):
            coefficients[beat, j] = unit * shrunk[i]
    return coefficients


@kernel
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
    (n_waves, length), n_kept = waves.shape, len(waves) - _NUISANCE
    grams, products = np.empty((first.size, n_kept, n_kept)), np.empty((2, first.size, n_kept))
    noise, cuts, whole = np.empty((2, first.size)), np.empty((2, length)), waves @ waves.T
    gram, product, mask = whole.copy(), np.empty((2, n_waves)), np.empty(length)
    for beat in range(first.size):
        start, stop = max(first[beat], limits[beat, 0]), min(first[beat] + length, limits[beat, 1])
        origin = limits[beat, 0] // n_times * n_times
        cuts[:] = 0.0
        cut_into(cuts[0], residual, first[beat], taps[beat], limits[beat])
        if (
            stop - start == length
            and start - shift >= origin
            and usable[start:stop].sum() == length
        ):
            earlier, cut = residual[start - shift : stop - shift], cuts[1]
            for t in range(length):
                cut[t] = earlier[t]
            gram[:] = whole
        else:
            mask[:] = 0.0
            for t in range(start, stop):
                mask[t - first[beat]] = usable[t]
                cuts[1, t - first[beat]] = residual[origin + (t - shift - origin) % n_times]
            cuts *= mask
            gram[:] = (waves * mask) @ waves.T
        n_free = max(gram[0, 0] - n_waves, 1.0)
        for side in range(2):
            noise[side, beat] = _dot(cuts[side], cuts[side])
            for j in range(n_waves):
                product[side, j] = _dot(cuts[side], waves[j])
        floor = max(1e-9 * noise[0, beat], 1e-9 * noise[1, beat], 1e-100)
        for j in range(n_waves):  # Gaussian elimination
            if j == _NUISANCE:
                grams[beat], products[:, beat] = gram[j:, j:], product[:, j:]
            pivot = gram[j, j] + 1e-6
            for side in range(2):
                noise[side, beat] -= product[side, j] ** 2 / pivot
            for i in range(j + 1, n_waves):
                share = gram[j, i] / pivot
                for side in range(2):
                    product[side, i] -= share * product[side, j]
                for k in range(j + 1, n_waves):
                    gram[i, k] -= share * gram[j, k]
        for side in range(2):
            noise[side, beat] = max(noise[side, beat], floor) / n_free
    return grams, products, noise


@kernel
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for t in range(a.size):
        total += a[t] * b[t]
    return total
