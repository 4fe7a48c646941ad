"""From one channel to its narrow-band part: notches, then refinement, then filtering."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..common import sinusoids
from ..common.sinusoids import Spectrum, Stretch
from . import notch

_BACKFITS = 8  # rounds in which overlapping bands are refitted in turn
_LEVEL_OF_OTHERS = 1.0  # once one line is sure, to drop another costs more than to keep noise
SHORTEST = 16  # samples


class LineEstimate(NamedTuple):
    """What is found in one channel. Frequencies are in radians a sample."""

    freqs: np.ndarray  # rising
    track: np.ndarray  # (n_components, n_points) in the longest span; the median over sweeps
    lines: list[np.ndarray] | None  # by span; None if no line stands out


@dataclass(frozen=True)
class Settings:
    """The settings of a CANF, in samples."""

    starts: np.ndarray  # NaN where none is given
    structure: str
    recursion: notch.Recursion
    filter_debias: float | None  # None chooses each band's width
    refine: bool
    zero_phase: bool
    band: tuple[float, float] | None  # as shares of the Nyquist frequency

    @property
    def tracks(self) -> bool:
        """Whether the frequencies may change."""
        return self.recursion.forgetting < 1

    @property
    def is_least_squares(self) -> bool:
        """Whether the periodogram's peaks start the fit, so that notches would add nothing."""
        searches = bool(np.isnan(self.starts).any())
        return searches and self.refine and self.zero_phase and not self.tracks

    def find(self, stretches: list[Stretch], fixed: np.ndarray | None) -> LineEstimate:
        """Find the lines in the spans of a channel, at ``fixed`` frequencies if they are given."""
        stretches = [self._band_passed(stretch) for stretch in stretches]
        longest = int(np.argmax([stretch.x.shape[1] for stretch in stretches]))
        main = stretches[longest]
        if self.is_least_squares:
            return self._fit_lines(stretches, main, fixed)
        settings = self if fixed is None else self._frozen(fixed)
        residuals, tracks = zip(*map(settings._run, stretches), strict=True)
        has_data = main.weights.any(axis=1)
        if not np.any(main.x * main.weights):
            return LineEstimate(self.starts * np.nan, tracks[longest][0] * np.nan, None)
        track = np.median(tracks[longest][has_data], axis=0)
        freqs = np.median(track, axis=1) if settings.tracks else track[:, -1]
        if fixed is not None:
            freqs = fixed
        elif self.refine and not self.tracks:
            freqs = np.sort(sinusoids.refined(main, freqs, bool(np.isnan(self.starts).any())))
        if not self.zero_phase:
            lines = [one.x - residual for one, residual in zip(stretches, residuals, strict=True)]
        elif settings.tracks:
            lines = [self._tracked_bands(*pair) for pair in zip(stretches, tracks, strict=True)]
        else:
            return LineEstimate(freqs, track, self._steady_bands(stretches, main, freqs))
        return LineEstimate(freqs, track, lines)

    def _fit_lines(
        self, stretches: list[Stretch], main: Stretch, freqs: np.ndarray | None
    ) -> LineEstimate:
        flat = np.ones(notch.track_samples(main.x.shape[1]).size)
        if not np.any(main.x * main.weights):
            return LineEstimate(self.starts, np.outer(self.starts, flat), None)
        if freqs is None:
            freqs = np.sort(sinusoids.refined(main, _peaks(main, self.starts.size), True))
        lines = self._steady_bands(stretches, main, freqs)
        return LineEstimate(freqs, np.outer(freqs, flat), lines)

    def _frozen(self, freqs: np.ndarray) -> "Settings":
        recursion = self.recursion._replace(step=0.0, forgetting=1.0)
        return replace(self, starts=freqs, recursion=recursion, refine=False, band=None)

    def _band_passed(self, stretch: Stretch) -> Stretch:
        if self.band is None or stretch.x.shape[1] < SHORTEST:
            return stretch
        from scipy import signal  # slow to import

        sections = signal.butter(2, self.band, "bandpass", output="sos")  # order 8, both ways
        x = stretch.x * (stretch.weights > 0)
        return stretch._replace(x=signal.sosfiltfilt(sections, x, padlen=x.shape[1] - 1))

    def _run(self, stretch: Stretch) -> tuple[np.ndarray, np.ndarray]:
        """Give each sweep's residual, and its tracks from the lowest frequency up."""
        passes = [
            self._pass(x * (weights > 0), weights > 0, self.starts)
            for x, weights in zip(stretch.x, stretch.weights, strict=True)
        ]
        tracks = np.array([one.freqs[np.argsort(one.freqs[:, -1])] for one in passes])
        unseen = stretch.x * (stretch.weights == 0)
        residuals = np.where(stretch.weights > 0, [one.residual for one in passes], unseen)
        if self.tracks and self.zero_phase:  # the mean of both directions has no lag
            # MC2's second adaptation would start from the frequency at the far end.
            once = replace(self, structure=self.structure.replace("mc2", "mc1"))
            for track, x, weights in zip(tracks, stretch.x, stretch.weights, strict=True):
                x, learns = x * (weights > 0), weights > 0
                back = once._pass(x[::-1].copy(), learns[::-1].copy(), track[:, -1]).freqs[:, ::-1]
                track[:] = (back + once._pass(x, learns, back[:, 0]).freqs) / 2
        return residuals, tracks

    def _pass(self, x: np.ndarray, learns: np.ndarray, starts: np.ndarray) -> notch.Pass:
        debias = self.filter_debias or self.recursion.debias[1]
        follows = self.tracks and not self.zero_phase
        return notch.run(x, learns, starts, self.structure, self.recursion, debias, follows)

    def _steady_bands(
        self, stretches: list[Stretch], main: Stretch, freqs: np.ndarray
    ) -> list[np.ndarray] | None:
        """Give each span's bands; unless their width is set, only of lines that stand out."""
        if self.filter_debias is None:
            kept, spectrum = np.zeros(freqs.size, bool), Spectrum(main, main.x)
            # A line may show once a stronger one is gone, but not once mere parts of a wave are.
            new = np.array([spectrum.stands_out(freq) for freq in freqs])
            while new.any():
                kept |= new
                spectrum = Spectrum(main, sinusoids.steady_lines(main, freqs[kept])[1])
                new = ~kept & [spectrum.stands_out(freq, _LEVEL_OF_OTHERS) for freq in freqs]
            if not (freqs := freqs[kept]).size:
                return None
            widths = np.array([spectrum.best_width(freq) for freq in freqs])
        else:
            widths = np.full(freqs.size, 1 - self.filter_debias)
        return [
            _bands(stretch, *sinusoids.steady_lines(stretch, freqs), freqs, widths)
            for stretch in stretches
        ]

    def _tracked_bands(self, stretch: Stretch, tracks: np.ndarray) -> np.ndarray:
        samples = np.arange(stretch.x.shape[1])
        kept = notch.track_samples(samples.size)
        freqs = np.array([[np.interp(samples, kept, one) for one in sweep] for sweep in tracks])
        width = 1 - (self.filter_debias or self.recursion.debias[1])
        lines = np.zeros((tracks.shape[1], *stretch.x.shape))
        return _bands(stretch, lines, stretch.x, freqs.swapaxes(0, 1), np.full(len(lines), width))


def _peaks(stretch: Stretch, count: int) -> np.ndarray:
    """Give the strongest line, then the strongest of what that leaves, and so on."""
    freqs, left = np.empty(count), stretch.x
    for i in range(count):
        freqs[i] = Spectrum(stretch, left).best_line(np.pi * (i + 1) / (count + 1), True)
        left = sinusoids.steady_lines(stretch, freqs[: i + 1])[1]
    return freqs


def _bands(
    stretch: Stretch, lines: np.ndarray, residual: np.ndarray, freqs: np.ndarray, widths: np.ndarray
) -> np.ndarray:
    """Widen (n_lines, n_sweeps, n_times) into bands, and sum. Backfitting takes overlaps once."""
    wide = np.flatnonzero(widths > 0) if stretch.x.shape[1] > 2 else np.empty(0, int)
    for _ in range(_BACKFITS if wide.size > 1 else 1):
        for i in wide:
            own = residual + lines[i]
            lines[i] = sinusoids.band(own, stretch.weights, freqs[i], widths[i])
            residual = own - lines[i]
    return np.asarray(lines.sum(axis=0))
