"""From the spatial filters' output to what is subtracted."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from . import shapes
from .channels import BAND_EDGE, Channels, blink_band
from .grid import Grid, low_pass, smoothing
from .search import APART, MEDIAN_ABS
from .spatial import LOCAL, Beamformer

BLINK_REACH = 0.35  # seconds past the threshold's crossings, which hold a blink's foot and lobes
GAZE_REACH = 1.5  # seconds around a saccade; most fixations are shorter
BASELINE = 0.7  # seconds of smoothing; the time between frequent blinks then still counts
GAZE_BASELINE = 1.5  # seconds of smoothing; what is slower cannot be told from drift
_FADE = 0.08  # seconds over which the subtraction sets in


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

    def on(self, used: np.ndarray) -> tuple["EyeModel", Beamformer]:
        """Design the filters for the channels that work, and allow for their added noise."""
        beamformer = Beamformer.of(self.covariance, self.patterns, used & self.used)
        ratios = beamformer.powers / self.powers
        thresholds = np.where(ratios > 0, self.thresholds * np.sqrt(ratios), np.inf)
        return replace(self, thresholds=thresholds, noises=self.noises * ratios), beamformer


class Activity(NamedTuple):
    """What the eyes do in one recording, at the low rate."""

    sources: np.ndarray  # (n_sources, n_slow), about their baselines
    active: np.ndarray  # (n_sources, n_slow): where each passes its threshold
    near: np.ndarray  # (n_sources, n_slow): where each is subtracted
    blinking: np.ndarray  # (n_slow,): where the first passes its threshold as a blink does


def find_activity(channels: Channels, model: EyeModel, beamformer: Beamformer) -> Activity:
    """Find the blinks and saccades, and give each source about its baseline."""
    grid, n_blink = channels.grid, model.n_blink_sources
    band, sources = beamformer.filters @ channels.band, channels.combined(beamformer.filters)
    explained = beamformer.explains(channels.band, grid)
    active, near = np.zeros((2, *band.shape), bool)
    if n_blink:
        active[:n_blink] = (np.abs(band[0]) > model.thresholds[0]) & explained
        near[:n_blink] = grid.widened(active[0], BLINK_REACH)
        # A segment may be all blink: its baseline is then where the blink is least.
        lowest = np.minimum.reduceat(band[0], grid.edges[:-1])[grid.owners]
        weights = 1e-3 / (1 + ((band[0] - lowest) / model.thresholds[0]) ** 2) ** 2
        weights += ~grid.widened(np.abs(band[0]) > model.thresholds[0], APART / 2)
        window = smoothing(BASELINE)
        mass = np.maximum(grid.filtered(weights, window), 1e-12)
        sources[:n_blink] -= grid.filtered(sources[:n_blink] * weights, window) / mass
    for k in range(n_blink, len(band)):
        active[k] = (np.abs(shapes.steps(band[k], grid)) > model.thresholds[k]) & explained
        near[k] = grid.widened(active[k], GAZE_REACH)
        sources[k] -= grid.filtered(sources[k], smoothing(GAZE_BASELINE))
    near &= ~grid.widened(~explained, LOCAL)
    return Activity(sources, active, near, active[0] & (band[0] > 0) & (n_blink > 0))


def resting_noises(sources: np.ndarray, resting: np.ndarray, grid: Grid) -> np.ndarray:
    """Give the sources' robust power at these samples, in both bands: (2, n_sources)."""
    sizes = np.median(np.abs(_bands(sources, grid)[..., resting]), axis=2)
    return np.asarray((sizes / MEDIAN_ABS) ** 2)


def estimate_sources(activity: Activity, model: EyeModel, grid: Grid) -> np.ndarray:
    """Give the eyes' own part of each source at the recording's rate; it is 0 away from them.

    Each band has a Wiener gain, from its local power and its power at rest.
    """
    bands = _bands(activity.sources, grid)
    powers = np.maximum(grid.filtered(bands**2, smoothing(LOCAL)), np.finfo(float).tiny)
    shrunk = np.sum(bands * (1 - np.minimum(model.noises[..., None], powers) / powers), axis=0)
    fades = np.clip(2 * grid.filtered(1.0 * activity.near, smoothing(_FADE)) - 1, 0, 1)
    fades *= activity.near
    return np.array([grid.up(x) * grid.held(fade) for x, fade in zip(shrunk, fades, strict=True)])


def reduction(
    channels: Channels, patterns: np.ndarray, sources: np.ndarray, locked: np.ndarray
) -> float:
    """Give the primaries' mean dB of power removed in the blinks' band, less a locked average."""
    grid, decibels = channels.grid, []
    removed = grid.filtered(np.array([grid.down(source) for source in sources]), blink_band)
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
