"""Where the responses lie in some signals, whether those are cut into epochs or run on."""

from typing import NamedTuple

import numpy as np

MIN_SWEEPS = 8  # to tell a response from its noise


class Sweeps(NamedTuple):
    """Windows of one length. Its methods take one channel, of shape (n_epochs, n_times)."""

    epochs: np.ndarray
    starts: np.ndarray
    length: int
    groups: np.ndarray  # sweeps of one group hold the same response
    usable: np.ndarray  # False where annotations or weights forbid learning

    @property
    def enough(self) -> bool:
        """Whether they can show their noise, once each group has shown its average."""
        return bool(self.groups.size >= MIN_SWEEPS + self.groups.max(initial=0))

    def select(self, which: np.ndarray) -> "Sweeps":
        """Keep some of the sweeps."""
        groups = np.unique(self.groups[which], return_inverse=True)[1]
        return Sweeps(
            self.epochs[which], self.starts[which], self.length, groups, self.usable[which]
        )

    def whole(self, *channels: np.ndarray) -> "Sweeps":
        """Keep the usable sweeps in which these channels are finite."""
        with np.errstate(invalid="ignore"):
            gappy = [channel for channel in channels if not np.isfinite(channel.sum())]
            finite = [np.isfinite(self.cut(channel).sum(axis=1)) for channel in gappy]
        return self.select(np.all([self.usable, *finite], axis=0))

    def cut(self, channel: np.ndarray) -> np.ndarray:
        """Copy the sweeps, as (n_sweeps, length)."""
        windows = np.lib.stride_tricks.sliding_window_view(channel, self.length, 1)
        return np.asarray(windows[self.epochs, self.starts])

    def covered(self, shape: tuple[int, ...]) -> np.ndarray:
        """Mark the samples that lie in a sweep."""
        counts = np.zeros(shape)
        self.add(counts, np.ones((self.starts.size, 1)))
        return counts > 0

    def add(self, channel: np.ndarray, values: np.ndarray) -> None:
        """Add a row of ``values`` to each sweep, in place."""
        if self.starts.size and np.all(np.diff(self.epochs) > 0) and np.ptp(self.starts) == 0:
            channel[self.epochs, self.starts[0] : self.starts[0] + self.length] += values
            return
        for epoch, start, row in zip(self.epochs, self.starts, values, strict=True):
            channel[epoch, start : start + self.length] += row

    def averages(self, cut: np.ndarray) -> np.ndarray:
        """Average an array with a row for each sweep, by group."""
        members = self.groups == np.arange(self.groups.max() + 1)[:, None]
        return np.tensordot(members / members.sum(axis=1, keepdims=True), cut, 1)

    def widened(self, n_times: int) -> "Sweeps":
        """Take in the whole of each epoch, or more of what precedes each window of a long one."""
        if np.all(np.diff(self.epochs) > 0):
            return self._replace(starts=0 * self.starts, length=n_times)
        extra = int(np.clip(np.diff(self.starts).min() - self.length, 0, self.length))
        inside = self.select(self.starts >= extra)
        return inside._replace(starts=inside.starts - extra, length=self.length + extra)

    def in_runs(self, size: int) -> "Sweeps":
        """Split each group into runs of about so many neighbours, whose responses may differ."""
        groups, count = np.empty_like(self.groups), 0
        for group in np.unique(self.groups):
            members = np.flatnonzero(self.groups == group)
            for run in np.array_split(members, max(1, members.size // size)):
                groups[run], count = count, count + 1
        return self._replace(groups=groups)

    def earlier(self, steps: int) -> np.ndarray:
        """Give the sweep of the same group so many before each; the first borrow later ones."""
        found = np.empty(self.groups.size, int)
        for group in np.unique(self.groups):
            members = np.flatnonzero(self.groups == group)
            places = np.arange(members.size)
            sources = np.where(places >= steps, places - steps, steps % members.size)
            found[members] = members[sources]
        return found
