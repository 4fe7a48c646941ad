"""Sharing RLS's gains among threads, each of which would otherwise find them all."""

import threading

import numpy as np

from . import shared_gain
from .regressors import Batch
from .rules import Tracker
from .state import State


class SharedGains:
    """The gains of one pass over the chunks of a segment, found by whichever thread is ahead."""

    def __init__(
        self, tracker: Tracker, chunks: list[Batch], backward: bool, n_readers: int
    ) -> None:
        self._settings, self._state = tracker.settings, State(*map(np.copy, tracker.state))
        self._chunks, self._backward = chunks, backward
        self._gains: list[list[np.ndarray]] = []  # a reference for each reader that is to come
        self._n_readers, self._lock = n_readers, threading.Lock()

    def take(self, index: int) -> np.ndarray:
        """Give a chunk's gains. Finding the next chunk's too lets the other threads get on."""
        if self._lock.acquire(blocking=len(self._gains) <= index):
            try:
                for chunk in self._chunks[len(self._gains) : index + 2]:
                    gains = shared_gain.find_gains(
                        chunk, self._settings, self._state, self._backward
                    )
                    self._gains.append([gains] * self._n_readers)
            finally:
                self._lock.release()
        return self._gains[index].pop()
