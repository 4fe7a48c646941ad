"""Welch spectra of primaries, and of what references leave of them."""

import numpy as np
from scipy import fft

from ..common.segments import find_segments
from ..filters.moments import RIDGE

_LONGEST, _SHORTEST = 1024, 8  # samples in a segment
_OVERLAP_WORTH = 18 / 19  # of a half-overlapping Hann segment, in independent ones


def longest_segment(usable: np.ndarray, spans: list[tuple[int, int]], count: int) -> int:
    """Give a length of which there are this many segments, or the shortest that makes sense."""
    length = min(_LONGEST, usable.shape[1])
    while length >= 2 * _SHORTEST and len(find_segments(usable, spans, length)) < count:
        length //= 2
    return max(length, _SHORTEST)


def partial_spectra(
    data: np.ndarray, rows: np.ndarray, ref_rows: np.ndarray, segments: np.ndarray, length: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each primary's power before and after regression at each frequency, and the filters.

    ``segments`` has rows of (epoch, first sample). The powers are (n_rows, n_freqs), and the
    filters (n_rows, n_refs, n_freqs). What is left is the partial spectrum given the references.
    """
    taper = np.hanning(length + 1)[:-1]

    def transformed(row: int) -> np.ndarray:
        pieces = data[segments[:, :1], row, segments[:, 1:] + np.arange(length)]
        pieces -= pieces[:, :1]  # which leaves a flat channel exactly zero
        pieces -= pieces.mean(axis=1, keepdims=True)
        return fft.rfft(pieces * taper).T / np.sqrt(len(segments) * (taper @ taper))

    refs = np.stack([transformed(row) for row in ref_rows], axis=2)
    sizes = np.linalg.norm(refs, axis=1, keepdims=True)
    sizes[sizes == 0] = np.inf
    solver = np.linalg.pinv(refs / sizes, np.sqrt(RIDGE)) / sizes.transpose(0, 2, 1)
    # Each reference fits one segment's worth of unrelated noise by chance.
    ranks = np.einsum("frs,fsr->f", solver, refs).real
    unfitted = 1 - ranks / (len(segments) * _OVERLAP_WORTH)
    before, after, filters = [], [], []
    for row in rows:
        primary = transformed(row)[..., None]
        gains = solver @ primary
        before.append(np.sum(np.abs(primary) ** 2, axis=(1, 2)))
        after.append(np.sum(np.abs(primary - refs @ gains) ** 2, axis=(1, 2)) / unfitted)
        filters.append(gains[..., 0].T)
    return np.array(before), np.array(after), np.array(filters)


def power_ratio(numerator: np.ndarray, denominator: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """Divide the areas under two spectra; where both are zero nothing has changed."""
    top, bottom = ((x[..., 1:] + x[..., :-1]) @ np.diff(freqs) for x in (numerator, denominator))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(top > 0, top / bottom, 1.0)
