"""The size of a step in a channel's level."""

import numpy as np

from ..common.signals import Step
from .blocks import Grid

_GROWTH = 4  # from one length of the means to the next
_FEWEST_LENGTHS = 4  # of a mean, in the data that show how it errs
_PLACES = 256  # at which that is tried


def measure_steps(x: np.ndarray, row: int, jumps: list[tuple[int, int]], grid: Grid) -> list[Step]:
    """Measure the change across each of these stretches, in order. NaN marks what to skip."""
    found = []
    for (start, stop), later in zip(jumps, [*jumps[1:], (x.size, x.size)], strict=True):
        begin, end = grid.edges[list(grid.segment(int(grid.holding(np.array(start)))))].tolist()
        before, after = (
            part[np.isfinite(part)] for part in (x[begin:start], x[stop : min(later[0], end)])
        )
        if before.size and after.size:
            length = _best_length(max(before, after, key=len), stop - start)
            size = float(after[:length].mean() - before[-length:].mean())
            x[stop:end] -= size
            found.append(Step(row, stop, end, size))
    return found


def _best_length(x: np.ndarray, gap: int) -> int:
    """Choose how many samples to average on either side: many in noise, and few in drift."""
    sums, gap = np.append(0.0, np.cumsum(x - x[0])), min(gap, x.size // _FEWEST_LENGTHS)
    lengths = [max(x.size // _FEWEST_LENGTHS, 1)]
    while lengths[-1] >= _GROWTH:
        lengths.append(lengths[-1] // _GROWTH)

    def error(length: int) -> float:
        means = (sums[length:] - sums[:-length]) / length
        lag, stride = length + gap, x.size // _PLACES + 1
        return float(
            np.sum((means[lag::stride] - means[:-lag:stride]) ** 2) / means[lag::stride].size
        )

    best = min(lengths, key=error) if len(lengths) > 1 else lengths[0]
    return x.size if best == lengths[0] else best
