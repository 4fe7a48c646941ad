"""Learning the eyes' patterns from the blinks and saccades that were found."""

from dataclasses import replace

import numpy as np

from . import shapes
from .channels import GAP_REACH
from .removal import EyeModel, find_activity, resting_noises
from .search import Search, Source
from .spatial import Beamformer, loaded, moments, whitener_of

_PEAK = 0.15  # seconds on either side of a peak, from which its pattern is learnt
_RESPONSE_WEIGHT = 20.0  # the filters reject the average as if it were this much more powerful
_FEWEST_SWEEPS = 4.0  # free of blinks, from which their average shows more than noise
_DIRECTIONS = 2  # in which the eyes move; the blinks' map is that of one
_MOST_EXTRA = 2  # sources besides a blink's main one: the lids and the eyes move differently
_CHANNELS_A_SOURCE = 4  # with fewer, another source would cost the filters more than it gains
_EXTRA_POWER = 4.0  # times its resting power, which such a source must reach in most blinks


def learn_eyes(search: Search, saccades: bool) -> EyeModel | None:
    """Give the model of all that the eyes do, or None if they are not seen."""
    blinks = search.blinks()
    found = [] if blinks is None else [blinks]
    while saccades and len(found) < _DIRECTIONS and (source := search.saccades(found)):
        found.append(source)
    if not found:
        return None
    band, grid = search.channels.band, search.channels.grid
    resting = search.resting(np.concatenate([source.peaks for source in found]))
    covariance = moments(band, resting) + _RESPONSE_WEIGHT * _response_moments(search, resting)
    covariance = loaded(covariance, resting)
    patterns = np.column_stack([source.pattern for source in found])
    for _ in range(2):  # a better pattern gives a cleaner source, and that a better pattern
        patterns = _regressed(search, found, patterns, covariance)
    if blinks is not None:
        extra = _further_patterns(search, blinks, patterns, covariance)
        patterns = np.column_stack([patterns[:, :1], extra, patterns[:, 1:]])
    beamformer = Beamformer.of(covariance, patterns, search.used)
    sources = beamformer.filters @ band
    n_blink = patterns.shape[1] - len(found) + (blinks is not None)
    sources[n_blink:] = shapes.steps(sources[n_blink:], grid)
    thresholds = search.threshold * np.array([search.noise(source) for source in sources])
    noises = np.zeros((2, patterns.shape[1]))
    model = EyeModel(
        patterns, covariance, search.used, n_blink, thresholds, noises, beamformer.powers
    )
    activity = find_activity(search.channels, model)
    activity.sources[n_blink:] = beamformer.filters[n_blink:] @ band  # a held gaze is no noise
    return replace(model, noises=resting_noises(activity.sources, resting > 0, grid))


def _response_moments(search: Search, resting: np.ndarray) -> np.ndarray:
    """Give the mean products of the stimulus-locked average, taken between the blinks."""
    weights = resting[search.locked]
    mass = weights.sum(axis=0)
    sums = np.array([np.sum(x[search.locked] * weights, axis=0) for x in search.channels.band])
    # The times at which people mostly blink count fully: that is where the response is at risk.
    return moments(sums / np.maximum(mass, np.finfo(float).tiny), np.minimum(mass, _FEWEST_SWEEPS))


def _around_peaks(
    search: Search, peaks: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the samples around each peak, and the channels there less the stimulus-locked average.

    A response under the blinks is the same in each sweep and the blinks are not, so only they
    shape the patterns (Gratton et al. 1983). The channels are (n_channels, n_peaks, n_lags).
    """
    grid, locked = search.channels.grid, search.locked
    reach = grid.count(_PEAK)
    samples = grid.around(peaks, np.arange(-reach, reach + 1))
    cuts = search.channels.band[:, samples]
    if len(locked) > 1:
        lags = np.full(grid.size, -1)
        lags[locked] = np.arange(locked.shape[1])
        shares = weights[locked] / (weights[locked].sum(axis=0) + np.finfo(float).tiny)
        averages = [np.sum(x[locked] * shares, axis=0) for x in search.channels.band]
        cuts -= np.pad(averages, ((0, 0), (0, 1)))[:, lags[samples]]
    return samples, cuts


def _regressed(
    search: Search, found: list[Source], patterns: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """Regress each channel on the sources, where they are active. Wild waves count for little."""
    beamformer = Beamformer.of(covariance, patterns, search.used)
    channels, peaks = search.channels, np.concatenate([source.peaks for source in found])

    def regress(weights: np.ndarray) -> np.ndarray:
        samples, cuts = _around_peaks(search, peaks, weights)
        x = cuts.reshape(len(cuts), -1)
        misfits = beamformer.energies(x)[1].reshape(samples.shape).mean(axis=1, keepdims=True)
        sources = beamformer.filters @ x
        weighted = sources * np.ravel(
            weights[samples] / (1 + np.maximum(misfits, np.median(misfits)))
        )
        return np.asarray(x @ weighted.T @ np.linalg.pinv(weighted @ sources.T))

    patterns = regress(channels.weights)
    for channel, absent in channels.gaps.items():
        if not channels.usable[channel]:  # the weights do not avoid its gaps
            present = ~channels.grid.widened(absent, GAP_REACH)
            patterns[channel] = regress(channels.weights * present)[channel]
    return patterns


def _further_patterns(
    search: Search, blinks: Source, patterns: np.ndarray, covariance: np.ndarray
) -> np.ndarray:
    """Give the generalised eigenvectors of what the known patterns leave of the blinks."""
    whitener = whitener_of(covariance, search.used)
    count = min(_MOST_EXTRA, len(whitener) // _CHANNELS_A_SOURCE - patterns.shape[1])
    if count < 1:
        return patterns[:, :0]
    samples, cuts = _around_peaks(search, blinks.peaks, search.channels.weights)
    x = cuts.reshape(len(cuts), -1)
    left = x - patterns @ (Beamformer.of(covariance, patterns, search.used).filters @ x)
    white = whitener @ left
    sizes = np.sum(white**2, axis=0).reshape(samples.shape).mean(axis=1)
    limits = np.maximum(sizes, np.median(sizes) or 1.0)
    weights = np.ravel(search.channels.weights[samples] / limits[:, None])
    vectors = np.linalg.eigh(moments(white, weights))[1][:, ::-1][:, :count]
    sources = vectors.T @ white
    powers = np.median(np.mean(sources.reshape(count, *samples.shape) ** 2, axis=2), axis=1)
    # The largest of many directions has some power by chance, in few blinks.
    chance = (1 + np.sqrt(len(whitener) / (4 * blinks.peaks.size))) ** 2
    sources = sources[powers > _EXTRA_POWER * chance]
    extra = left @ (sources * weights).T / (sources**2 @ weights)
    return np.asarray(extra * search.used[:, None])
