"""What a channel's baseline teaches: matched filters for its response at each lag.

A sweep's *profile* is the output of these filters. Its mean peaks at the response's delay, and is 1
there for a response of the baseline's size.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..common.smoothing import running_mean
from .one_sided import detrended

_MOST_COSINES = 512  # bounds the work for each sweep
_N_FOLDS = 10
_ROUNDING = 1e-9  # of the largest power; less counts as this much, so that it can be divided by
_LEAST_RATIO = 2.0  # of the average's power to its noise, for a band to count; noise gives 1
_LEAST_ERRORS = 5.0  # standard errors by which a baseline's response must stand out
_STEPS_PER_WIDTH = 4  # lags between the peak of the profile and its half; this loses under 1%
_MOST_STEPS = 40  # in that width, however small the limit of the delay
_LEAST_ENERGY = 0.5  # of the response, that a lag must leave within the window
_WEIGHT_FLOOR = 0.25  # so that no sweep weighs over four times the usual one
# Times the usual noise power. Under the first the electrode is off; the second is 5 times the RMS.
_DEAD, _NOISY = 0.01, 25.0
_RESHAPED = 2.0  # times the response's power; so much may be a change of its shape, and no noise


@dataclass(frozen=True)
class Template:
    """The filters, and what the baseline's own sweeps gave through them. Lags are in samples."""

    lags: np.ndarray  # evenly spaced
    filters: np.ndarray  # (n_lags, n_cosines)
    shapes: np.ndarray  # (n_lags, n_cosines): the response that each filter is matched to
    heights: np.ndarray  # of the profile's peak at each lag; under 1 where the window cuts it
    emphasis: np.ndarray  # of each cosine in the noise power, which is 1 in the usual sweep
    width: float  # the lag at which the profile has fallen to half
    noise: float  # the profile's standard deviation, in a sweep of weight 1
    delay_noise: float  # that of the delay
    total_weight: float  # of the baseline

    def read(self, sweep: np.ndarray) -> tuple[np.ndarray, float]:
        """Give a sweep's profile and weight. That is 0 if it is dead, very noisy or not finite."""
        if not np.isfinite(sweep).all():
            return np.zeros(self.lags.size), 0.0
        cosines = _cosines(sweep)
        profile = self.filters @ cosines
        best = np.argmax(profile)
        # The noise is judged without the response, whatever has become of that.
        rest = cosines - profile[best] / self.heights[best] * self.shapes[best]
        noise, whole, response = np.array([rest, cosines, self.shapes[best]]) ** 2 @ self.emphasis
        noise = np.minimum(noise, max(1, noise - _RESHAPED * response))
        return profile, float(_weights(noise, whole))


def weigh(sweeps: np.ndarray) -> np.ndarray:
    """Weigh baseline sweeps by their whole noise power; 0 for those that cannot be used."""
    usable = np.isfinite(sweeps).all(axis=1)
    usable[usable] = np.ptp(sweeps[usable], axis=1) > 0
    weights = np.zeros(len(sweeps))
    if usable.any():
        cosines = _cosines(sweeps[usable])
        power = np.mean((cosines - np.median(cosines, axis=0)) ** 2, axis=1)
        whole = np.mean(cosines**2, axis=1)
        if usual := max(np.median(power), _ROUNDING * np.median(whole)):
            weights[usable] = _weights(power / usual, whole / usual)
    return weights


def learn(
    sweeps: np.ndarray, weights: np.ndarray, max_delay: float
) -> tuple[Template, np.ndarray, np.ndarray] | None:
    """Give the template, and the sweeps' profiles and weights; None if no response stands out.

    A sweep agrees with an average that holds it. So each is measured by the others' average.
    """
    cosines, n_times = _cosines(sweeps), sweeps.shape[1]
    mean, bins = weights @ cosines / weights.sum(), np.arange(cosines.shape[1])
    spectrum = running_mean(weights @ (cosines - mean) ** 2 / len(sweeps), bins // 8 + 1)
    spectrum += _ROUNDING * max(spectrum.max(), np.max(mean**2))  # bands that a filter has emptied

    def wave_of(kept: np.ndarray) -> np.ndarray:
        mean = weights[kept] @ cosines[kept] / weights[kept].sum()
        ratio = running_mean(mean**2 * weights[kept].sum() / spectrum, bins // 4 + 2)
        return np.asarray(mean * (1 - _LEAST_RATIO / np.maximum(ratio, _LEAST_RATIO)))

    folds = np.arange(len(sweeps)) % _N_FOLDS
    wave, others = wave_of(folds >= 0), [wave_of(folds != fold) for fold in range(_N_FOLDS)]
    if not all(one.any() for one in (wave, *others)):
        return None
    powers, omega = wave**2 / spectrum, np.pi * (bins + 1) / n_times
    bandwidth = np.sqrt(powers @ omega**2 / powers.sum())
    width = np.pi / 3 / bandwidth  # where a cosine of that frequency has fallen to half
    lags = _lags(width, max_delay, n_times)
    energies = _shifted(wave, lags, n_times) ** 2 @ (1 / spectrum) / powers.sum()
    gone = lags[energies < _LEAST_ENERGY]
    inside = (lags > gone[gone < 0].max(initial=-np.inf)) & (
        lags < gone[gone > 0].min(initial=np.inf)
    )
    lags, heights = lags[inside], np.sqrt(energies[inside])

    def filters_of(wave: np.ndarray) -> np.ndarray:
        shapes = _shifted(wave, lags, n_times)
        return np.asarray(shapes / spectrum / np.sqrt(shapes**2 @ (1 / spectrum))[:, None])

    profiles, zero = np.empty((len(sweeps), lags.size)), np.argmin(np.abs(lags))
    for fold, other in enumerate(others):
        profiles[folds == fold] = cosines[folds == fold] @ filters_of(other).T
    # What matters is the noise in the response's band, but too few cosines would tell it poorly.
    emphasis = (0.1 + running_mean(powers, bins // 4 + 2) / powers.max()) / spectrum
    power = (cosines - mean) ** 2 @ emphasis
    usual = max(np.median(power), _ROUNDING * mean**2 @ emphasis)
    weights = _weights(power / usual, cosines**2 @ emphasis / usual)
    gain = weights @ profiles[:, zero] / weights.sum()
    spread = np.sqrt(weights**2 @ (profiles[:, zero] - gain) ** 2 / weights.sum())
    if gain * np.sqrt(weights.sum()) <= _LEAST_ERRORS * spread:
        return None
    filters, shapes = filters_of(wave) / gain, _shifted(wave, lags, n_times)
    shapes *= (heights / np.sum(filters * shapes, axis=1))[:, None]
    noise = max(float(spread / gain), 1e-6)
    noises = noise, float(noise / bandwidth), float(weights.sum())
    template = Template(lags, filters, shapes, heights, emphasis / usual, float(width), *noises)
    return template, profiles / gain, weights


def _cosines(sweeps: np.ndarray) -> np.ndarray:
    return np.asarray(fft.dct(detrended(sweeps), norm="ortho")[..., 1 : _MOST_COSINES + 1])


def _weights(noise: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Weigh sweeps by their noise power; ``whole`` includes the response."""
    usable = (whole > _DEAD) & (noise < _NOISY)
    return np.asarray(usable / (_WEIGHT_FLOOR + (1 - _WEIGHT_FLOOR) * noise))


def _lags(width: float, max_delay: float, n_times: int) -> np.ndarray:
    """Give lags that include 0 and the limit, and reach well past it."""
    max_delay = min(max_delay, n_times)
    n_steps = np.ceil(_STEPS_PER_WIDTH * max_delay / width)
    step = max(max_delay / n_steps, width / _MOST_STEPS)
    first, last = np.minimum([max_delay + width, max_delay + 2 * max(max_delay, width)], n_times)
    return step * np.arange(-np.ceil(first / step), np.ceil(last / step) + 1)


def _shifted(cosines: np.ndarray, lags: np.ndarray, n_times: int) -> np.ndarray:
    """Delay a wave by each lag, holding its first and last values."""
    finer = 8  # times the sample rate, at which straight lines join the samples well
    wave = np.sqrt(finer) * fft.idct(np.append(0.0, cosines), n=finer * n_times, norm="ortho")
    places = (np.arange(wave.size) + 0.5) / finer - 0.5
    return _cosines(np.interp(np.arange(n_times) - lags[:, None], places, wave))
