"""Sharing work among threads. The kernels release the interpreter's lock."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

Progress = Callable[[float], None]  # is told how much more work has been done
_Result = TypeVar("_Result")


def count_parts(count: int, n_jobs: int, unit: int) -> int:
    """Count the threads that ``share_out`` uses."""
    return max(1, min(n_jobs, count // unit))


def share_out(
    work: Callable[[slice], _Result], count: int, n_jobs: int, unit: int = 1
) -> list[_Result]:
    """Run ``work`` on parts of ``range(count)`` that begin at multiples of ``unit``."""
    n_parts = count_parts(count, n_jobs, unit)
    if n_parts == 1:
        return [work(slice(0, count))]
    starts = [unit * (count // unit * part // n_parts) for part in range(n_parts)]
    with ThreadPoolExecutor(n_parts) as pool:
        return list(pool.map(work, map(slice, starts, [*starts[1:], count])))


def each(work: Callable[[int], _Result], channels: np.ndarray, n_jobs: int) -> list[_Result]:
    """Do some work for each of these channels, on threads."""
    parts = share_out(
        lambda part: [work(channel) for channel in channels[part]], channels.size, n_jobs
    )
    return [result for part in parts for result in part]
