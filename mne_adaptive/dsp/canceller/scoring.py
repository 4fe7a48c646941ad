"""Judging a fitted canceller on data: whether it helps there, and by how much."""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from ..common.signals import Signals
from ..common.sweeps import Sweeps
from ..filters.moments import Moments, block_moments
from .cancelling import Frames, can_relearn, cancel, frame
from .fitting import Canceller, TooFewSamplesError, fine_blocks
from .framing import Frame
from .held_out import shortest_block
from .screening import Screened, as_fitted, screen
from .selection import coupled_channels, predicted_channels

_SPOT_CHECKS, _SPOT_SAMPLES, _SPOT_CHANNELS = 8, 512, 8  # a cost that no data's size raises
_STANDARD_ERRORS = 2.0  # by which the fitted filters must add power to be given up
_FOLDS = 4  # each costs a pass, in which the filter learns from the other three quarters
_MIN_HELD_OUT = 16  # samples in a block, however white the references
_QUIETEST = 0.1  # of the mean noise; the weight of a frequency that holds less stops growing
_VALUES_A_WEIGHT = 200  # a weight from fewer follows the very noise that it weighs, by over 2%
_LEAST_LEFT = 1e-30  # of the power, so that perfect cancelling scores a finite 300 dB


def helps(canceller: Canceller, signals: Signals, frames: Frames) -> bool:
    """Tell whether these signals hold noise that the canceller would remove.

    Fitted filters stand unless the data speak against them. Applying them only where they
    happen to lower the power would shrink the response in short data.
    """
    coupled = np.flatnonzero(canceller.coupled)
    if coupled.size and _passes_spot_check(canceller, frames, coupled[:_SPOT_CHANNELS]):
        return True
    try:
        _, blocks = fine_blocks(frames.signals, canceller.framing)
    except TooFewSamplesError:
        return bool(coupled.size)
    gains = _shares_removed(blocks.moments, canceller.solution.weights)[:, coupled].sum(axis=1)
    if gains.sum() + _STANDARD_ERRORS * gains.std() * np.sqrt(gains.size) > 0:
        return True
    memory, causal = canceller.rule.memory, canceller.framing.causal
    if not can_relearn(canceller, signals):
        return False
    return bool(coupled_channels(blocks, memory, causal).any() or predicted_channels(blocks).any())


def held_out_reduction(canceller: Canceller, signals: Signals, counted: np.ndarray) -> float:
    """Give the mean dB removed from the ``counted`` samples, each cleaned without its block.

    Power is measured without the drift, of which unrelated references always explain some.
    """
    screened, drift, _ = (
        Screened(signals) if canceller.drift is None else screen(signals, canceller.drift)
    )
    counted = counted & ((screened.weights > 0) | (signals.weights == 0))  # no outlying block
    length = max(shortest_block(canceller.framing.centred(screened)), _MIN_HELD_OUT)
    fixed = np.isinf(canceller.rule.memory) and not can_relearn(canceller, signals)
    folds = np.arange(counted.shape[1]) // length % (1 if fixed else _FOLDS)
    cleaned = signals.data.copy()
    for fold in np.unique(folds):
        held_out = folds == fold
        blind = replace(signals, weights=signals.weights * ~held_out)
        out = signals.data.copy()
        cancel(canceller, blind, frame(canceller, blind), out)
        np.copyto(cleaned, out, where=held_out)
    measured = replace(signals, weights=counted.astype(float))
    before, after = (
        _energy(as_fitted(replace(measured, data=data), drift, False).signals)
        for data in (signals.data, cleaned)
    )
    ratios = before[before > 0] / np.maximum(after, _LEAST_LEFT * before)[before > 0]
    return float(np.mean(10 * np.log10(ratios))) if ratios.size else 0.0


def averaging_score(before: np.ndarray, after: np.ndarray, sweeps: Sweeps) -> float:
    """Give the share of a plain average's error that cleaning takes away, on one channel.

    Each plain sweep is compared with the cleaned average of the others, and with their plain one.
    Each frequency counts by the inverse of its noise, or chance in the few loudest would decide.
    """
    sweeps = sweeps.whole(before, after)
    sweeps = sweeps.select(np.bincount(sweeps.groups)[sweeps.groups] > 1)
    if not sweeps.groups.size:
        return 0.0
    counts = np.bincount(sweeps.groups)[sweeps.groups, None]
    plain, cleaned = (fft.dct(sweeps.cut(x), norm="ortho")[:, 1:] for x in (before, after))
    noise = np.sum((plain - sweeps.averages(plain)[sweeps.groups]) ** 2, axis=0)
    if not noise.any():
        return 0.0
    reach = _VALUES_A_WEIGHT // (2 * (sweeps.groups.size - sweeps.groups.max() - 1))
    noise = ndimage.uniform_filter1d(noise, 2 * reach + 1)
    weights, errors = 1 / (noise + _QUIETEST * noise.mean()), []
    for cut in plain, cleaned:
        others = (counts * sweeps.averages(cut)[sweeps.groups] - cut) / (counts - 1)
        errors.append((others - plain) ** 2 @ weights)
    expected = np.sum(errors[0] / counts[:, 0])  # of the plain average, without the sweep's own
    return float(np.sum(errors[0] - errors[1]) / expected) if expected else 0.0


def _energy(signals: Signals) -> np.ndarray:
    return np.sum([level.variance * level.mass for level in signals.levels], axis=(0, 1))


def _passes_spot_check(canceller: Canceller, frames: list[Frame], channels: np.ndarray) -> bool:
    """Try the fitted filters on a few short pieces, which nearly always settles the matter."""
    longest = max((batch for batch, _ in frames), key=lambda batch: batch.n_times)
    batch = longest.channels(channels)
    places = np.linspace(0, batch.weights.size, _SPOT_CHECKS, endpoint=False).astype(np.int64)
    epochs, starts = np.divmod(places, batch.n_times)
    stops = np.minimum(starts + _SPOT_SAMPLES, batch.n_times)
    pieces = np.column_stack([epochs, starts, stops, np.arange(_SPOT_CHECKS) > 0])
    moments = block_moments([batch], [pieces], 2)
    opening, later = _shares_removed(moments, canceller.solution.weights[channels]).sum(axis=1)
    # What comes later must not undo the cleaning of a causal start.
    return bool(opening + later > 0 or (canceller.framing.causal and opening > 0))


def _shares_removed(moments: Moments, weights: np.ndarray) -> np.ndarray:
    """Give what the weights take from each block and channel, over the channel's energy."""
    energy = moments.power.sum(axis=0)
    return moments.removed(weights.T) / np.where(energy > 0, energy, np.inf)
