"""From sweeps to their stimulus artifacts: the average's, and how each sweep's departs from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage

from ..common.segments import row_blocks
from .volterra import LONGEST_COVARIANCE, Fit, Noise, Structure, VolterraModel

_LEAST_EVIDENCE = 10.0  # log odds, over 20,000 to 1
_LEAST_PEAK = 4.5  # times the noise of the average, which Gaussian noise passes once in 150,000
_LEAST_SLOPE = 8  # times the noise's median slope; a spike is steep, and slow noise is not
_MOST_COMPONENTS = 6
_FEWEST_FOR_COLOUR = 200  # samples of noise
_LOADING = 0.01  # of the noise's correlation matrix, so that it stays positive definite
# Margins over the largest singular value of noise: white (Marchenko-Pastur), and as recorded.
_WHITE_MARGIN, _RECORDED_MARGIN = 1.25, 1.5
_MOST_RESIDUAL, _EXACT_RESIDUAL = 0.5, 1e-6  # shares of the variance that a fit may leave
_TAIL_MARGIN = 1.2  # a true tail only decays, so it stays under its level at the window's end


class Artifacts(NamedTuple):
    """Each sweep's artifact is its row of ``scores`` times ``waveforms``."""

    fit: Fit  # of the largest part, which is the average unless polarities alternate
    scores: np.ndarray | None  # (n_sweeps, n_waveforms); None if each sweep has its own waveform
    waveforms: np.ndarray
    error: float  # the standard error of the sweeps' average

    @property
    def average(self) -> np.ndarray:
        """The mean artifact."""
        if self.scores is None:
            return np.asarray(self.waveforms.mean(axis=0))
        return np.asarray(self.scores.mean(axis=0) @ self.waveforms)

    def of_sweeps(self, which: np.ndarray) -> np.ndarray:
        """Give some sweeps' artifacts."""
        if self.scores is None:
            return np.asarray(self.waveforms[which])
        return np.asarray(np.dot(self.scores[which], self.waveforms))


@dataclass(frozen=True)
class Trials:
    """One channel's finite sweeps, each less its median in the fitted samples."""

    sweeps: np.ndarray  # (n_sweeps, n_times)
    rows: np.ndarray  # the samples to fit: adapt_window, and some baseline before it
    quiet: slice  # samples that show the noise

    @cached_property
    def _noise(self) -> np.ndarray:
        noise = self.sweeps[:, self.quiet] - self.sweeps[:, self.quiet].mean(axis=1, keepdims=True)
        if len(noise) > 2:
            noise -= noise.mean(axis=0)
            noise *= np.sqrt(len(noise) / (len(noise) - 1))
            return np.asarray(noise)
        ramp = np.linspace(-1, 1, noise.shape[1])
        return np.asarray(noise - np.outer(noise @ ramp / (ramp @ ramp), ramp))

    @cached_property
    def variances(self) -> np.ndarray:
        """Each sweep's noise power, held up towards the typical one."""
        power = np.einsum("ij,ij->i", self._noise, self._noise) / self._noise.shape[1]
        floor = (1e-9 * np.ptp(self.sweeps[:, self.rows])) ** 2 + 1e-300
        return np.asarray(np.maximum(power, max(np.median(power), floor)))

    @cached_property
    def correlation(self) -> np.ndarray | None:
        """The noise's correlation between the fitted samples, if enough of it is seen."""
        too_little = len(self.sweeps) < 3 or self._noise.size < _FEWEST_FOR_COLOUR
        if too_little or self.rows.size > LONGEST_COVARIANCE:
            return None
        noise, weights = self._noise, 1 / self.variances
        size = 2 * max(noise.shape[1], np.ptp(self.rows) + 1)
        powers = (
            weights[part] @ np.abs(np.fft.rfft(noise[part], size)) ** 2
            for part in row_blocks(len(noise), size)
        )
        lagged = np.fft.irfft(sum(powers))
        if not lagged[0] > 0:
            return None
        correlation = lagged[np.abs(self.rows[:, None] - self.rows)] / lagged[0]
        return np.asarray((1 - _LOADING) * correlation + _LOADING * np.eye(self.rows.size))

    def noise_of(self, y: np.ndarray) -> Noise:
        """Describe the errors with which a waveform can be fitted."""
        size = np.abs(y[self.rows] - np.median(y[self.rows[:4]]))
        return Noise(self.correlation, ndimage.maximum_filter1d(size, 3))

    def principal_components(self, average: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give what varies more than noise: scores (n_sweeps, n) and waveforms (n, n_times)."""
        scales = np.sqrt(self.variances)[:, None]
        noise = Noise(self.correlation, np.ones(self.rows.size))
        white = noise.whiten((self.sweeps[:, self.rows] - average[self.rows]).T, 0.0)[0].T
        _, sizes, directions = linalg.svd(white / scales, full_matrices=False)
        edge = _WHITE_MARGIN * np.sqrt(white.shape).sum()
        if self._noise.shape[1] >= self.rows.size:  # enough of it is recorded
            trial = noise.whiten(self._noise[:, -self.rows.size :].T, 0.0)[0].T
            edge = max(edge, _RECORDED_MARGIN * np.linalg.norm(trial / scales, 2))
        count = min(np.count_nonzero(sizes > edge), _MOST_COMPONENTS)
        scores = white @ directions[:count].T
        weighted = scores / scales**2
        sums = weighted.T @ self.sweeps - np.outer(weighted.sum(axis=0), average)
        waveforms = sums / np.sum(weighted * scores, axis=0)[:, None]
        spread = np.sqrt(np.mean(scores**2, axis=0))
        wiener = np.maximum(1 - self.variances[:, None] / np.maximum(scores**2, spread**2), 0)
        return scores * wiener / spread, waveforms * spread[:, None]


def estimate(
    trials: Trials, model: VolterraModel, per_sweep: bool | None, start: Structure | None
) -> Artifacts | None:
    """Fit the artifacts, or give None if the sweeps hold none.

    ``per_sweep`` None follows the sweeps as far as they differ by more than noise.
    """
    weights, rows = 1 / trials.variances, trials.rows
    average, error = weights @ trials.sweeps / weights.sum(), 1 / np.sqrt(weights.sum())
    scores, waveforms = np.ones((weights.size, 1)), average[None]
    if per_sweep is not False and weights.size > 1:
        more_scores, more_waveforms = trials.principal_components(average)
        scores, waveforms = np.hstack([scores, more_scores]), np.vstack([waveforms, more_waveforms])
    in_window = waveforms[:, rows]
    heights = np.abs(in_window - np.median(in_window, axis=1, keepdims=True)).max(axis=1)
    largest = 0 if heights[0] > 0.5 * heights.max() else int(np.argmax(heights))
    stands_out = heights[largest] > _LEAST_PEAK * error * (np.sqrt(weights.size) if largest else 1)
    if weights.size <= 2:  # which show too little of their slow noise
        usual = np.median(np.abs(np.diff(waveforms[largest, trials.quiet])))
        stands_out &= np.abs(np.diff(in_window[largest])).max() > _LEAST_SLOPE * usual
    if not stands_out and (weights.size > 2 or not heights[largest] > 0):
        return None

    def fit_one(y: np.ndarray, start: Structure | None, widen: bool) -> Fit:
        fit = model.fit(y, rows, trials.noise_of(y), start, widen)
        return fit._replace(waveform=_limit_extrapolation(fit.waveform, y, rows, error))

    main = fit_one(waveforms[largest], start, False)
    # A lone sweep cannot show its noise, so there a fit that is all but exact counts too.
    allowed = (_MOST_RESIDUAL if stands_out else _EXACT_RESIDUAL) * np.var(waveforms[largest, rows])
    residual = np.var((waveforms[largest] - main.waveform)[rows])
    if main.evidence < _LEAST_EVIDENCE or residual > allowed:
        return None
    if per_sweep:
        own = [fit_one(y, main.structure, True).waveform for y in trials.sweeps]
        return Artifacts(main, None, np.array(own), error)
    fits = [
        main if i == largest else fit_one(y, main.structure, True) for i, y in enumerate(waveforms)
    ]
    fitted = [fit.waveform * (fit.evidence >= _LEAST_EVIDENCE) for fit in fits]
    return Artifacts(main, scores, np.array(fitted), error)


def _limit_extrapolation(
    artifact: np.ndarray, y: np.ndarray, rows: np.ndarray, error: float
) -> np.ndarray:
    """Turn the frozen filter down where it would add more to the waveform than it removes.

    A true tail adds too, under a response of the other sign. So one that decays from what the
    end of the window shows is left alone.
    """
    y = np.nan_to_num(y - np.median((y - artifact)[rows]))
    after, last = slice(rows[-1] + 1, None), rows[-max(rows.size // 6, 2) :]
    energy = artifact[after] @ artifact[after]
    # Subtracting this share of the artifact leaves the waveform's energy as it was.
    if not energy > 0 or (share := 2 * (y[after] @ artifact[after]) / energy) >= 1:
        return artifact
    seen = max(abs(y[last].mean()) - np.std((y - artifact)[last]) - error, 0.0)
    smooth = ndimage.uniform_filter1d(np.abs(artifact[after]), 3)
    share = max(share, min(1.0, _TAIL_MARGIN * seen / smooth.max()))
    fade = np.clip((np.arange(y.size) - last[0]) / last.size, 0, 1)
    return np.asarray(artifact * (1 - (1 - share) * fade))
