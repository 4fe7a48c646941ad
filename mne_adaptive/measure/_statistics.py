"""The tests of ``detect_response``: their windows, and their statistics under sign flips."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from .._base.pitch import read_comb, require_cycles
from .._base.recording import Recording
from .._base.timing import window_samples
from .._base.validate import Window
from ..dsp.detection import statistics
from ..dsp.narrowband import harmonics

METHODS = (
    "hotelling",
    "fsp",
    "fmp",
    "variance_ratio",
    "replicate_correlation",
    "harmonic_f",
    "frequency_consistency",
)
_SIGNS_AT_ONCE = 1000  # resamples; bounds the memory, and holds the default number


@dataclass(frozen=True)
class Statistic:
    """One method, placed on the data's samples."""

    method: str
    windows: list[slice]  # the response's, then the noise's if the method has one
    is_control: np.ndarray
    weighted: bool
    comb: harmonics.Comb | None

    @classmethod
    def place(
        cls,
        recording: Recording,
        method: str,
        windows: tuple[Window | None, Window | None],
        f0: Any,
        is_control: np.ndarray,
        weighted: bool,
    ) -> Self:
        """Check the windows and the pitch against the data."""
        parts, comb = _windows(recording, *windows, method), None
        if (f0 is None) == (method == "harmonic_f"):
            raise ValueError('f0, the pitch in Hz, goes with method="harmonic_f". Give both.')
        if f0 is not None:
            comb = read_comb(recording, f0, "auto", parts[0]).part(parts[0])
            require_cycles(comb, comb.voiced)
        return cls(method, parts, is_control, weighted, comb)

    @property
    def is_skewed(self) -> bool:
        """Whether the statistic is a power, and so cannot be negative."""
        return self.method not in ("replicate_correlation", "frequency_consistency")

    def precautions(self, recording: Recording, rows: np.ndarray) -> list[statistics.Precautions]:
        """Look at each channel's noise, before any sign is flipped."""
        settings = self.windows, self.is_control, self.weighted
        return [statistics.Precautions.of(recording.data[:, row], *settings) for row in rows]

    def values(
        self,
        recording: Recording,
        rows: np.ndarray,
        precautions: list[statistics.Precautions],
        signs: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the statistics, (n_resamples, n_channels, n_tests), and each channel's average."""
        parts = np.split(signs, range(_SIGNS_AT_ONCE, len(signs), _SIGNS_AT_ONCE))
        channels, averages = [], []
        for row, taken in zip(rows, precautions, strict=True):
            terms = self.terms(recording, row, taken)
            flipped = self._of_signs(terms / (np.abs(terms).max() or 1.0), taken.is_one_sided)
            channels.append(np.concatenate([flipped(part) for part in parts]))
            averages.append(terms.sum(axis=0))
        return np.stack(channels, axis=1), np.array(averages)

    def terms(self, recording: Recording, row: int, taken: statistics.Precautions) -> np.ndarray:
        """Give a channel's sweeps, scaled so that they sum to the tested average."""
        sweeps = recording.data[:, row]
        return statistics.terms(sweeps, self.windows, self.is_control, self.weighted, taken)

    def _of_signs(
        self, terms: np.ndarray, is_one_sided: bool
    ) -> Callable[[np.ndarray], np.ndarray]:
        n_times = self.windows[0].stop - self.windows[0].start
        if self.comb is not None:
            cosines = self.comb.cosines(terms, self.comb.voiced)
            own = self.comb.counts(self.comb.voiced)[0]
            return partial(harmonics.flipped_ratios, cosines, own)
        match self.method:
            case "hotelling":
                fewest = min(filter(None, np.bincount(self.is_control)))
                counts = statistics.feature_counts(fewest, n_times, is_one_sided)
                return partial(statistics.hotelling, terms, counts=counts)
            case "fsp":
                middle = slice(n_times // 2, n_times // 2 + 1)
                return partial(statistics.f_ratio, terms, points=middle)
            case "fmp":
                return partial(statistics.f_ratio, terms, points=slice(None))
            case "variance_ratio":
                return partial(statistics.variance_ratio, terms, n_response=n_times)
            case "frequency_consistency" if len(self.windows) > 1:
                return partial(statistics.window_consistency, terms)
            case "frequency_consistency":
                return partial(statistics.pair_consistency, terms)
        return partial(statistics.replicate_correlation, terms)


def _windows(
    recording: Recording, window: Window | None, noise_window: Window | None, method: str
) -> list[slice]:
    n_before = int(np.sum(recording.times < -0.5 / recording.sfreq))
    n_times = recording.data.shape[2]
    part = slice(n_before if n_before < n_times - 2 else 0, n_times)
    if window is not None:
        part = window_samples(recording, window)
    if (length := part.stop - part.start) < 3:
        raise ValueError("A waveform cannot be tested on under 3 samples. Widen the window.")
    if noise_window is None and method != "variance_ratio":
        return [part]
    if method not in ("variance_ratio", "frequency_consistency"):
        raise ValueError(
            'noise_window serves method="variance_ratio" and "frequency_consistency". Leave it out.'
        )
    noise = slice(0, min(n_before, part.start))
    if noise_window is not None:
        noise = window_samples(recording, noise_window, "noise_window")
    overlap = min(noise.stop, part.stop) - max(noise.start, part.start)
    if noise.stop - noise.start < 3 or overlap > 1:
        raise ValueError(
            "This method needs times free of response, outside the window. Cut the "
            "epochs from before the stimulus, give noise_window, or use another method."
        )
    if method == "frequency_consistency":
        if noise.stop - noise.start < length:
            raise ValueError("noise_window must be as long as the window. Shorten the window.")
        noise = slice(noise.stop - length, noise.stop)
    return [part, noise]
