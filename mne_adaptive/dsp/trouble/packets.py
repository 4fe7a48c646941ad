"""Lost packets in a stream, which must be known from their first sample."""

import numpy as np

from ..common.jit import kernel

_FEWEST_SEEN = 64  # samples, to tell whether zeros are rare
_RARE = 0.01  # of the values; two channels are then zero at once by chance every 10,000 samples


@kernel
def find_lost_packets(
    data: np.ndarray, rows: np.ndarray, n_values: int, n_zeros: int
) -> tuple[np.ndarray, int, int]:
    """Mark the samples that are zero in all of several rows, where zeros have been rare.

    The counts of values and of zeros outside lost packets are carried from chunk to chunk.
    """
    zeros = np.zeros(data.shape[1], np.int64)
    for row in rows:
        for t in range(zeros.size):
            zeros[t] += data[row, t] == 0
    lost = np.zeros(zeros.size, np.bool_)
    for t in range(zeros.size):
        rare = n_values >= _FEWEST_SEEN * rows.size and n_zeros < _RARE * n_values
        lost[t] = rare and zeros[t] == rows.size > 1
        if not lost[t]:
            n_values, n_zeros = n_values + rows.size, n_zeros + zeros[t]
    return lost, n_values, n_zeros
