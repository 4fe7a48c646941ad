"""The evidence of a whole level series: a shape that comes a little later as the level falls.

Each average meets a matched filter that is made of the louder ones alone. Its own noise has no
part in that filter, so the p-values hold, and those of different levels are independent.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..common.smoothing import running_mean
from ..delay.correlation import shifted
from .agreement import RESAMPLES, SKIPPED_COSINES, TINY, amplitude_spectrum, cosines_of

_HIGHEST_FREQ = 3000.0  # Hz; above it lie only noise, the stimulus and the cochlear microphonic
_FEWEST_COSINES = 16  # are kept whatever their frequency, for a very short window
_SLOWEST_COSINE = 4  # two cycles a record; slower ones are too few to tell from drift
_NOISE_FLOOR = 0.003  # of the noise's peak power, so that whitening does not raise a stop band
_LEAST_REACH = 8  # cosines to either side, so that a slow response does not pass for noise
_MEMORY = 20.0  # dB over which a louder level's weight falls by 1/e, as the shape changes
_N_LAGS = 17  # from no delay to the largest; a step is then well under a wave's width
_LAG_PRIOR = np.exp(-np.linspace(0, 2.5, _N_LAGS))  # the usual delay is 0.4 of the largest
_ZONES = 16  # a record's parts, in each of which the response may be present or absent
_LONE_RATIO = 4.0  # in power, by which a lone response must pass all the noise that is seen
# An artifact's power in a zone, over that of the difference between loud and soft levels. A
# response grows and moves by more than this allows, if those levels lie so many dB apart.
_ARTIFACT_RATIO, _ARTIFACT_SPAN = 4.0, 25.0


class Matches(NamedTuple):
    """What the matched filters find at each level."""

    p_values: np.ndarray
    sizes: np.ndarray  # their outputs, in multiples of the series' noise


def match_levels(
    averages: np.ndarray,
    sfreq: float,
    levels: np.ndarray,
    max_lags: np.ndarray,
    rng: np.random.Generator,
) -> Matches:
    """Test each of the rising levels against the louder ones, and the loudest against the next.

    ``max_lags`` holds the seconds by which each level may at most lag behind the next.
    """
    white, shape = _whitened(averages, sfreq)
    reach = np.arange(shape.size) // 3 + _LEAST_REACH
    # Each level's own noise, since some are far noisier than the rest.
    powers = shape * running_mean(white**2, reach) / (running_mean(shape, reach) + TINY) + TINY
    draws = rng.standard_normal((RESAMPLES + 1, shape.size))
    steps, lags = np.diff(levels), np.minimum(max_lags * sfreq / averages.shape[1], 0.25)
    falling = _follow(white[::-1], powers[::-1], steps[::-1], lags[::-1], draws)
    rising = _follow(white[-3:], powers[-3:], steps[-2:], -lags[-2:], draws)
    top = 1 / len(draws) if _stands_alone(white) else rising.p_values[-1]
    return Matches(
        np.append(falling.p_values[::-1], top), np.append(falling.sizes[::-1], rising.sizes[-1])
    )


def shares_artifact(averages: np.ndarray, levels: np.ndarray) -> bool:
    """Tell whether some stretch of time is the same at the softest and the loudest levels."""
    count = max(len(levels) // 3, 2)
    if levels[-count:].mean() - levels[:count].mean() < _ARTIFACT_SPAN:
        return False
    waveforms = _waveforms(cosines_of(averages))
    soft, loud = waveforms[:count].mean(axis=0), waveforms[-count:].mean(axis=0)
    shared, differs = _local_mean((loud + soft) ** 2 / 4), _local_mean((loud - soft) ** 2)
    noise = np.mean(waveforms[:count].var(axis=0, ddof=1)) * 2 / count
    return bool(np.any(shared > _ARTIFACT_RATIO * np.maximum(differs, noise) + TINY))


def less_softer_levels(averages: np.ndarray) -> np.ndarray:
    """Take from each level but the softest the mean of the softer ones (Helmert's contrasts).

    That cancels whatever all levels share, and leaves their noise independent and as large.
    """
    counts = np.arange(1, len(averages))[:, None]
    softer = np.cumsum(averages, axis=0)[:-1] / counts
    return np.asarray((averages[1:] - softer) * np.sqrt(counts / (counts + 1)))


def _whitened(averages: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Give each level's cosines over the noise, and the power that noise then has: 1 in the band.

    The noise is that of the softer half. Differences of neighbours hold little of a response.
    """
    highest = max(2 * _HIGHEST_FREQ * averages.shape[1] / sfreq, _FEWEST_COSINES)
    cosines = cosines_of(averages)[
        :, : fft.next_fast_len(int(1.5 * highest), True) - SKIPPED_COSINES
    ]
    orders = np.arange(cosines.shape[1]) + SKIPPED_COSINES
    band = 1 / (1 + (orders / highest) ** 8) / (1 + (_SLOWEST_COSINE / orders) ** 4)
    softer = cosines[: len(cosines) // 2 + 1]
    differences = np.diff(softer, axis=0) / np.sqrt(2) if len(cosines) > 3 else softer[:-1]
    noise = np.median(running_mean(differences**2, orders // 4 + 2), axis=0)
    floor = _NOISE_FLOOR * np.max(noise * band) + 1e-12 * np.max(cosines**2) + TINY
    gains = band / (noise + floor)
    return cosines * np.sqrt(gains), gains * (noise + 1e-3 * floor)


def _follow(
    white: np.ndarray,
    powers: np.ndarray,
    steps: np.ndarray,
    max_lags: np.ndarray,
    draws: np.ndarray,
) -> Matches:
    """Test each record but the first against the aligned sum of those before it.

    Lags are shares of the record. The first of the standard normal ``draws`` is written over.
    """
    # Scaled so that no loud, noisy or empty level takes over the sum.
    energies = np.mean(white**2, axis=1)
    scales = 1 / np.sqrt(np.maximum(energies, np.median(energies) / 4) + TINY)
    template, variance = scales[0] * white[0], scales[0] ** 2
    p_values, sizes = np.ones((2, len(steps)))
    for i, (record, power, scale) in enumerate(zip(white[1:], powers[1:], scales[1:], strict=True)):
        lags = np.linspace(0, max_lags[i], _N_LAGS)
        filters = _delayed(_wiener(template, variance), lags)
        sizes[i] = np.max(_unit(filters) @ record)
        draws[0] = record / np.sqrt(power)
        scores = draws @ _unit(filters * np.sqrt(power)).T
        odds = _LAG_PRIOR * np.exp((scores * np.abs(scores) - scores[0].max() ** 2) / 2)
        p_values[i] = np.mean(odds.sum(axis=1) >= odds[0].sum()) if record.any() else 1.0
        # Each lag counts by its odds, so a doubtful one blurs the template and cannot mislead it.
        kept, shares = np.exp(-steps[i] / _MEMORY), odds[0] / (odds[0].sum() + TINY)
        template = kept * shares @ _delayed(template, lags) + scale * record
        variance = kept**2 * variance + scale**2
    return Matches(p_values, sizes)


def _wiener(template: np.ndarray, variance: float) -> np.ndarray:
    """Keep the frequencies, and then the times, at which a template stands above its noise."""
    power = amplitude_spectrum(template) ** 2
    gains = power / (power + 2 * variance)
    waveform = _waveforms(template * gains)
    power = _local_mean(waveform**2)
    waveform *= power / (power + 2 * variance * np.mean(gains**2) + TINY)
    return np.asarray(fft.dct(waveform, norm="ortho")[SKIPPED_COSINES:])


def _stands_alone(white: np.ndarray) -> bool:
    """Tell whether the loudest level holds a burst far above the others and its own quiet part."""
    power = _local_mean(_waveforms(white) ** 2)
    noise = max(power[:-1].max(), _LONE_RATIO * np.quantile(power[-1], 0.1))
    return bool(power[-1].max() > _LONE_RATIO * noise + TINY)


def _delayed(cosines: np.ndarray, lags: np.ndarray) -> np.ndarray:
    waveform = _waveforms(cosines)
    rows = shifted(np.tile(waveform, (lags.size, 1)), -lags * waveform.size)
    return np.asarray(fft.dct(rows, norm="ortho")[:, SKIPPED_COSINES:])


def _waveforms(cosines: np.ndarray) -> np.ndarray:
    skipped = np.zeros((*cosines.shape[:-1], SKIPPED_COSINES))
    return np.asarray(fft.idct(np.concatenate([skipped, cosines], axis=-1), norm="ortho"))


def _local_mean(power: np.ndarray) -> np.ndarray:
    return running_mean(power, max(power.shape[-1] // _ZONES, 1))


def _unit(rows: np.ndarray) -> np.ndarray:
    return np.asarray(rows / (np.linalg.norm(rows, axis=1, keepdims=True) + TINY))
