"""The stretches of a recording that hold no marked sample, and the gaps between them."""

import numpy as np

_BLOCK = 2**15  # samples, whose temporaries stay in the processor's cache


def reached(marks: np.ndarray, n_taps: int) -> np.ndarray:
    """Tell which windows of ``n_taps`` hold a mark: (n, n_times) to (n, n_times - n_taps + 1)."""
    found, covered = marks.astype(bool), 1
    while covered < n_taps:  # doubling takes a few passes, and no more memory than the marks
        step = min(covered, n_taps - covered)
        found, covered = found[:, step:] | found[:, :-step], covered + step
    return found


def row_blocks(n_rows: int, length: int) -> list[slice]:
    """Split the rows of a large array, so that it can be worked on without copying the whole."""
    step = max(_BLOCK // max(length, 1), 1)
    return [slice(start, start + step) for start in range(0, n_rows, step)]


def interpolate_gaps(x: np.ndarray) -> np.ndarray:
    """Draw straight lines across the samples that are not finite, in place."""
    gaps = ~np.isfinite(x)
    if gaps.all():
        x[:] = 0.0
    elif gaps.any():
        changes = np.flatnonzero(gaps[1:] != gaps[:-1])
        beside = np.unique(changes + gaps[changes])
        x[gaps] = np.interp(np.flatnonzero(gaps), beside, x[beside])
    return x


def find_segments(usable: np.ndarray, spans: list[tuple[int, int]], length: int) -> np.ndarray:
    """Give the epoch and first sample of each half-overlapping segment of usable samples."""
    found = [np.empty((0, 2), int)]
    for start, stop in spans:
        if stop - start >= length:
            whole = ~reached(~usable[:, start:stop], length)[:, :: length // 2]
            found.append(np.argwhere(whole) * [1, length // 2] + [0, start])
    return np.concatenate(found)
