"""From the spatial filters' output to what is subtracted."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ..common.signals import MEDIAN_ABS, Signals
from ..common.threads import Progress, each
from . import shapes
from .channels import BAND_EDGE, GAP_REACH, Channels, blink_band
from .grid import Grid, low_pass, smoothing
from .search import APART
from .spatial import LOCAL, Beamformer

BLINK_REACH = 0.35  # seconds past the threshold's crossings, which hold a blink's foot
_LOBE, _LOBE_REACH = 0.5, 0.7  # in thresholds and seconds: the ringing of a high-pass at 1 Hz
GAZE_REACH = 1.5  # seconds around a saccade; most fixations are shorter
BASELINE = 0.7  # seconds of smoothing; the time between frequent blinks then still counts
GAZE_BASELINE = 1.5  # seconds of smoothing; what is slower cannot be told from drift
_FADE = 0.08  # seconds over which the subtraction sets in
_BLOCK = 2**16  # samples that are cleaned at once; the sources then stay in the processor's cache
_LAST_RESORT = 1e-3  # the weight in a baseline of a sample within a blink


@dataclass(frozen=True)
class EyeModel:
    """The eyes' sources: those of a blink, the largest first, then those of the gaze."""

    patterns: np.ndarray  # (n_channels, n_sources)
    covariance: np.ndarray  # (n_channels, n_channels), at rest
    used: np.ndarray  # (n_channels,): those that worked in the fit
    n_blink_sources: int
    thresholds: np.ndarray  # (n_sources,): of a blink's height, or a saccade's step
    noises: np.ndarray  # (2, n_sources): the resting power below and above ``BAND_EDGE``
    powers: np.ndarray  # (n_sources,): the beamformer's, to which the last two belong


class Activity(NamedTuple):
    """What the eyes do in one recording, at the low rate."""

    sources: np.ndarray  # (n_sources, n_slow), about their baselines
    shrunk: np.ndarray  # (n_sources, n_slow): their part that stands out from the brain's
    near: np.ndarray  # (n_sources, n_slow): where each is subtracted
    blinking: np.ndarray  # (n_slow,): where the first passes its threshold as a blink does


def find_activity(channels: Channels, model: EyeModel) -> Activity:
    """Find the blinks and saccades. Around a gap, the channels that have none stand in."""
    used = model.used & (np.ptp(channels.band, axis=1) > 0)
    activity = _heard_by(used, channels, model)
    if gappy := [channel for channel in channels.gaps if used[channel]]:
        absent = np.any([channels.gaps[channel] for channel in gappy], axis=0)
        near_gaps, used[gappy] = channels.grid.widened(absent, GAP_REACH), False
        pairs = zip(_heard_by(used, channels, model), activity, strict=True)
        activity = Activity(*(np.where(near_gaps, *pair) for pair in pairs))
    return activity


def _heard_by(used: np.ndarray, channels: Channels, model: EyeModel) -> Activity:
    """Find the eyes' activity with some channels, allowing for the noise that fewer leave."""
    grid, n_blink = channels.grid, model.n_blink_sources
    beamformer = Beamformer.of(model.covariance, model.patterns, used)
    ratios = beamformer.powers / model.powers
    thresholds = np.where(ratios > 0, model.thresholds * np.sqrt(ratios), np.inf)
    band, sources = beamformer.filters @ channels.band, beamformer.filters @ channels.slow
    explained = beamformer.explains(channels.band, grid)
    near, blinking = np.zeros(band.shape, bool), np.zeros(grid.size, bool)
    if n_blink:
        heights = band[0] / thresholds[0]
        blinking = (heights > 1) & explained
        active = (np.abs(heights) > 1) & explained
        lobes = (np.abs(heights) > _LOBE) & grid.widened(active, _LOBE_REACH)
        near[:n_blink] = grid.widened(active | lobes, BLINK_REACH)
        between = ~grid.widened((heights > 1) | ~explained, APART / 2)
        for channel in filter(used.__getitem__, channels.gaps):
            between &= ~channels.gaps[channel]
        sources[:n_blink] -= _baseline(sources[:n_blink], between, thresholds[0], grid)
    for k in range(n_blink, len(band)):
        steps = np.abs(shapes.steps(band[k], grid)) > thresholds[k]
        near[k] = grid.widened(steps & explained, GAZE_REACH)
        sources[k] -= grid.filtered(sources[k], smoothing(GAZE_BASELINE))
    # Each band has a Wiener gain, from its local power and its power at rest.
    bands, noises = _bands(sources, grid), (model.noises * ratios)[..., None]
    powers = np.maximum(grid.filtered(bands**2, smoothing(LOCAL)), np.finfo(float).tiny)
    shrunk = np.sum(bands * (1 - np.minimum(noises, powers) / powers), axis=0)
    return Activity(sources, shrunk, near, blinking)


def _baseline(x: np.ndarray, between: np.ndarray, threshold: float, grid: Grid) -> np.ndarray:
    """Smooth the sources ``between`` the blinks; less so where the first is far from the result."""
    # A segment may be all blink: its baseline is then where the blink is least.
    level = np.minimum.reduceat(x[0], grid.edges[:-1])[grid.owners]
    prior = np.where(between, 1.0, _LAST_RESORT / (1 + ((x[0] - level) / threshold) ** 2) ** 2)
    weights, window = prior, smoothing(BASELINE)
    for _ in range(3):  # which is enough to set an undershoot or a glance aside
        mass = np.maximum(grid.filtered(weights, window), 1e-12)
        baseline = grid.filtered(x * weights, window) / mass
        weights = prior / (1 + ((x[0] - baseline[0]) / threshold) ** 2)
    return np.asarray(baseline)


def resting_noises(sources: np.ndarray, resting: np.ndarray, grid: Grid) -> np.ndarray:
    """Give the sources' robust power at these samples, in both bands: (2, n_sources)."""
    sizes = np.median(np.abs(_bands(sources, grid)[..., resting]), axis=2)
    return np.asarray((sizes / MEDIAN_ABS) ** 2)


class Sources(NamedTuple):
    """What is subtracted of each source; 0 away from the eyes."""

    grid: Grid
    cells: np.ndarray  # (n_sources, n_cells)
    fades: np.ndarray  # (n_sources, n_slow)

    @classmethod
    def of(cls, activity: Activity, grid: Grid) -> "Sources":
        """Fade the shrunk sources in and out."""
        fades = np.clip(2 * grid.filtered(1.0 * activity.near, smoothing(_FADE)) - 1, 0, 1)
        return cls(grid, np.array([grid.cells(x) for x in activity.shrunk]), fades * activity.near)

    def at(self, samples: np.ndarray) -> np.ndarray:
        """Give them at samples of the recording, counted through all epochs: (n_sources, ...)."""
        return self.grid.between_cells(self.cells, samples) * self.grid.held(self.fades, samples)


def subtract_sources(
    signals: Signals, patterns: np.ndarray, sources: Sources, out: np.ndarray, progress: Progress
) -> None:
    """Write the primaries less their part of the sources to ``out``, block by block."""
    n_epochs, n_times = signals.weights.shape
    step = max(_BLOCK // n_times, 1)
    blocks = list(product(range(0, n_epochs, step), range(0, n_times, _BLOCK)))

    def clean_one(block: int) -> None:
        epoch, start = blocks[block]
        epochs = slice(epoch, min(epoch + step, n_epochs))
        times = slice(start, min(start + _BLOCK, n_times))
        eyes = sources.at(n_times * np.r_[epochs][:, None] + np.r_[times])
        for row, pattern in zip(signals.rows, patterns, strict=False):
            part = np.s_[epochs, row, times]
            np.subtract(signals.data[part], np.tensordot(pattern, eyes, 1), out=out[part])
        progress(eyes[0].size * signals.rows.size)

    each(clean_one, np.arange(len(blocks)), signals.n_jobs)


def reduction(
    channels: Channels, patterns: np.ndarray, sources: Sources, locked: np.ndarray
) -> float:
    """Give the primaries' mean dB of power removed in the blinks' band, less a locked average."""
    grid, decibels = channels.grid, []
    whole = sources.at(np.arange(channels.signals.weights.size))
    removed = grid.filtered(np.array([grid.down(source) for source in whole]), blink_band)
    for x, pattern in zip(channels.band[~channels.is_lead], patterns, strict=False):
        pair = np.array([x, x - pattern @ removed])
        if len(locked) > 1:
            pair[:, locked] -= pair[:, locked].mean(axis=1, keepdims=True)
        before, after = pair**2 @ channels.weights
        if before > 0 and after > 0:
            decibels.append(10 * np.log10(before / after))
    return float(np.mean(decibels)) if decibels else 0.0


def _bands(sources: np.ndarray, grid: Grid) -> np.ndarray:
    low = grid.filtered(sources, low_pass(*BAND_EDGE))
    return np.array([low, sources - low])
