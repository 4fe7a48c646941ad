"""Finding the stretches of a recording that hold no marked sample."""

import numpy as np


def reached(marks: np.ndarray, n_taps: int) -> np.ndarray:
    """Tell which windows of ``n_taps`` hold a mark: (n, n_times) to (n, n_times - n_taps + 1)."""
    found, covered = marks.astype(bool), 1
    while covered < n_taps:  # doubling takes a few passes, and no more memory than the marks
        step = min(covered, n_taps - covered)
        found, covered = found[:, step:] | found[:, :-step], covered + step
    return found


def find_segments(usable: np.ndarray, spans: list[tuple[int, int]], length: int) -> np.ndarray:
    """Give the epoch and first sample of each half-overlapping segment of usable samples."""
    found = [np.empty((0, 2), int)]
    for start, stop in spans:
        if stop - start >= length:
            whole = ~reached(~usable[:, start:stop], length)[:, :: length // 2]
            found.append(np.argwhere(whole) * [1, length // 2] + [0, start])
    return np.concatenate(found)
