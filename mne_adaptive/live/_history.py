"""What a monitor remembers: rows of its estimates, and averages for the waterfall."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

STATES = "steady", "uncertain", "alarm"
_COLUMNS = (
    *("sweep", "baseline", "state", "amplitude", "amplitude_error", "delay", "delay_error"),
    *("max_delay", "peak_to_peak", "latency"),
)
_INTERVAL = 10  # sweeps between rows, and in each of the first averages
_N_AVERAGES = 32  # when these are full, neighbours are merged


@dataclass
class History:
    """The rows, each (n_columns, n_channels), and the weighted sums of blocks of sweeps."""

    rows: list[np.ndarray]
    sums: np.ndarray  # (n_averages, n_channels, n_times)
    weights: np.ndarray  # (n_averages, n_channels)
    block: int = _INTERVAL
    n_sweeps: int = 0
    n_baselines: int = 0  # after the first

    @classmethod
    def empty(cls, n_channels: int, n_times: int) -> Self:
        """Begin with no sweeps."""
        shape = _N_AVERAGES, n_channels
        return cls([], np.zeros((*shape, n_times)), np.zeros(shape))

    @property
    def is_due(self) -> bool:
        """Whether it is time for a row."""
        return self.n_sweeps % _INTERVAL == 0

    def add(self, sweep: np.ndarray, weights: np.ndarray) -> None:
        """Count a sweep, (n_channels, n_times), and add it to the last average."""
        if self.n_sweeps == self.block * len(self.sums):
            self.block *= 2
            for sums in (self.sums, self.weights):
                sums[:] = np.concatenate([sums[::2] + sums[1::2], 0 * sums[::2]])
        place, used = self.n_sweeps // self.block, weights > 0
        self.sums[place, used] += weights[used, None] * sweep[used]
        self.weights[place] += weights
        self.n_sweeps += 1

    def record(self, values: dict[str, Any]) -> None:
        """Keep a row."""
        self.rows.append(self._as_row(values))

    def averages(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the last sweep of each block, and the averages; NaN where no sweep was usable."""
        count = -(-self.n_sweeps // self.block)
        ends = np.minimum(self.block * np.arange(1, count + 1), self.n_sweeps)
        weights = np.where(self.weights > 0, self.weights, np.nan)
        return ends, (self.sums / weights[..., None])[:count]

    def table(self, present: dict[str, Any]) -> dict[str, np.ndarray]:
        """Give each column as (n_rows, n_channels), ending with the present values."""
        rows = self.rows + [self._as_row(present)] * int(self.rows[-1][0, 0] < self.n_sweeps)
        return dict(zip(_COLUMNS, np.stack(rows, axis=1), strict=True))

    def columns(self, present: dict[str, Any], names: list[Any]) -> dict[str, Any]:
        """Give the table with a line for each row and channel."""
        flat = {name: values.ravel() for name, values in self.table(present).items()}
        sweep, baseline, state = (flat.pop(name).astype(int) for name in _COLUMNS[:3])
        return {
            "sweep": sweep,
            "channel": names * (sweep.size // len(names)),
            "baseline": baseline,
            "state": [STATES[code] for code in state],
        } | flat

    def _as_row(self, values: dict[str, Any]) -> np.ndarray:
        values = values | {"sweep": self.n_sweeps, "baseline": self.n_baselines}
        return np.array(np.broadcast_arrays(*(values[name] for name in _COLUMNS)), float)
