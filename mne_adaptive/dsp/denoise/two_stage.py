"""Both stages of Das et al. (2010) on one channel, in blocks, around gaps and joins."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..common.segments import find_segments
from ..common.signals import Signals
from . import emd, spectral_subtraction

_BLOCK_FRAMES, _MARGIN_FRAMES = 256, 8  # the margins hold the end effects, and are dropped
_MOST_SAMPLES = 2**23  # behind a noise estimate
_NEGLIGIBLE = 1e-4  # of the power: noise 40 dB down is left alone
_PROBE_STEP = 0.2  # of the noise's size, for the finite difference in Stein's estimate


class Noise(NamedTuple):
    """One channel's noise."""

    spectrum: np.ndarray
    mode_variances: np.ndarray  # after the first stage


class Denoiser(NamedTuple):
    """The stages' parameters, in samples."""

    frame: int
    subframe: int
    n_modes: int
    adaptation: float
    subtracts: bool
    thresholds: bool

    def noise_spectrum(self, signals: Signals, row: int) -> np.ndarray:
        """Estimate the noise from the frames that may be learnt from; zero if it is negligible."""
        x = signals.data[:, row]
        starts = find_segments(np.isfinite(x) & (signals.weights > 0), signals.spans, self.frame)
        starts = starts[:: 1 + len(starts) * self.frame // _MOST_SAMPLES]
        frames = x[starts[:, :1], starts[:, 1:] + np.arange(self.frame)]
        powers = spectral_subtraction.frame_powers(frames - frames[:, :1])
        if not powers.any():
            return np.zeros(powers.shape[1])
        noise = spectral_subtraction.noise_spectrum(powers)
        return np.asarray(noise * (noise.mean() > _NEGLIGIBLE * powers.mean()))

    def learn(self, signals: Signals, row: int) -> Noise:
        """Estimate the noise, and what such noise alone leaves in each mode."""
        spectrum = self.noise_spectrum(signals, row)
        if not spectrum.any():
            return Noise(spectrum, np.zeros(self.n_modes))
        x = spectral_subtraction.noise_like(spectrum, 32 * self.frame)
        x = spectral_subtraction.subtracted(x, spectrum) if self.subtracts else x
        return Noise(spectrum, emd.decompose(x, self.n_modes)[:-1].var(axis=1))

    def cleaned(self, x: np.ndarray, noise: Noise) -> np.ndarray:
        """Denoise one finite stretch, and keep its offset."""

        def both(block: np.ndarray) -> np.ndarray:
            if self.subtracts:
                block = spectral_subtraction.subtracted(block, noise.spectrum)
            if not self.thresholds:
                return block
            modes = emd.decompose(block, self.n_modes)
            return emd.thresholded(modes, noise.mode_variances, self.subframe, self.adaptation)

        out = self.in_blocks(both, x - x.mean())
        return np.asarray(out + (x.mean() - out.mean()))

    def in_blocks(self, work: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
        """Work on overlapping blocks, drop their edges, and fade each into the next."""
        size, margin = _BLOCK_FRAMES * self.frame, _MARGIN_FRAMES * self.frame
        out, fade = np.empty(0), np.sin(np.linspace(0, np.pi / 2, margin)) ** 2
        for start in range(0, max(x.size - 2 * margin, 1), size):
            first = max(start - margin, 0)
            block = work(x[first : start + size + 2 * margin])[..., start - first :]
            if start:
                old = out[..., start : start + margin]
                block[..., :margin] = old + fade * (block[..., :margin] - old)
            else:
                out = np.empty((*block.shape[:-1], x.size))
            out[..., start : start + block.shape[-1]] = block
        return out

    def good_runs(self, signals: Signals, row: int) -> Iterator[tuple[int, int, slice]]:
        """Index the runs of good samples that hold a frame."""
        good = np.isfinite(signals.data[:, row]) & signals.unannotated
        for start, stop in signals.spans:
            edges = np.argwhere(np.diff(good[:, start:stop], prepend=False, append=False))
            for (epoch, first), (_, last) in edges.reshape(-1, 2, 2):
                if last - first >= self.frame:
                    yield epoch, row, slice(start + first, start + last)

    def error_removed(self, signals: Signals, row: int, noise: Noise) -> float:
        """Estimate the share of the noise's power by which the error falls.

        This is Stein's unbiased risk estimate, with the divergence taken from a random probe.
        """
        places = list(self.good_runs(signals, row))
        sizes = [signals.data[place].size for place in places]
        if not places or not (spectrum := self.noise_spectrum(signals, row)).any():
            return 0.0
        probes, risk = spectral_subtraction.noise_like(spectrum, sum(sizes)), 0.0
        for place, probe in zip(places, np.split(probes, np.cumsum(sizes)), strict=False):
            x = signals.data[place]
            out = self.cleaned(x, noise)
            divergence = probe @ (self.cleaned(x + _PROBE_STEP * probe, noise) - out) / _PROBE_STEP
            risk += np.sum((out - x) ** 2) + 2 * divergence - probe @ probe
        return float(1 - risk / (probes @ probes))
