"""Choosing taps and memory, and telling whether there is anything to remove.

Whole blocks are predicted from weights learnt outside them. The next-sample error would not
do: a fast filter on a slow reference lowers it by tracking the signal itself.
"""

import numpy as np
from scipy import special

from ..common.jit import kernel
from ..filters.moments import Moments, regularised
from .held_out import MIN_BLOCKS, Blocks

_LARGE_SHARE = 0.5  # of the held-out power: 3 dB
_STANDARD_ERRORS = 2.0  # by which a richer filter must win ...
_CLEAR_GAIN = 0.03  # ... unless it lowers the residual power by this share
_MAX_MARGIN = 0.2  # in log power: a gain of 0.9 dB wins, however the blocks scatter
_TIE = 1e-6  # in log power; closer candidates count as equal
_ROUNDING = 1e-10  # of the power: errors are differences of moments, and no more exact
_OFFLINE_PRIOR = 1e-3  # of a memory's worth of the fit: it only decides for lone blocks


def choose_taps(blocks: Blocks, lags: np.ndarray, memory: float, causal: bool, best: bool) -> int:
    """Give the fewest taps that predict held-out blocks about as well as any, or the ``best``.

    Where a signal is predicted from its own past, most of the error cannot be removed, and a
    small change in it is a large change in the noise that the prediction carries.
    """
    if blocks.apart:
        parts = (blocks._replace(moments=moments, apart=()) for moments in blocks.apart)
        return max(choose_taps(part, lags, memory, causal, best) for part in parts)
    held_out, training = blocks.moments, _training(blocks, memory, causal)
    n_refs = held_out.gram.shape[1] // lags.size
    # In this order every shorter filter is a leading part, so one Cholesky factor serves all.
    taps = growing_order(lags)
    order = (taps[:, None] * n_refs + np.arange(n_refs)).ravel()
    factors = np.linalg.cholesky(regularised(training.gram[:, order][:, :, order]))
    whiten = np.empty_like(factors)
    whiten[:, :, order] = _invert_lower(factors)
    weights = whiten @ training.cross
    gram = whiten @ held_out.gram @ whiten.transpose(0, 2, 1)
    # With the lower triangle doubled, a running sum gives 2 w'p - w'R w for every length.
    gram *= 2 * np.tri(order.size, k=-1) + np.eye(order.size)
    removed = np.cumsum(weights * (2 * whiten @ held_out.cross - gram @ weights), axis=1)
    errors = held_out.power[:, None] - removed[:, n_refs - 1 :: n_refs]
    n_errors = 0.0 if best else _STANDARD_ERRORS
    return 1 + _simplest(errors.transpose(1, 0, 2), held_out.power, n_errors)


def growing_order(lags: np.ndarray) -> np.ndarray:
    """Put the taps in the order in which a growing filter gains them."""
    return np.argsort(2 * np.abs(lags) - (lags > 0))


def choose_memory(blocks: Blocks, causal: bool) -> float:
    """Give the longest memory that predicts held-out blocks about as well as any.

    Erring long is safer: a short memory also follows the signal, which held-out blocks hide.
    """
    if blocks.apart:
        blocks = blocks._replace(moments=blocks.apart[0])
    longest = np.bincount(blocks.segments).max()
    if longest < MIN_BLOCKS or blocks.length < blocks.shortest / 2:
        return np.inf
    power = blocks.moments.power
    errors = {np.inf: _held_out_errors(blocks, np.inf, causal)}

    def best_of(memories: np.ndarray) -> float:
        errors.update({memory: _held_out_errors(blocks, memory, causal) for memory in memories})
        return list(errors)[_losses(np.array(list(errors.values())), power).argmin()]

    # Search in factors of 4, then of 2; if tracking wins, refine towards longer memories.
    best = best_of(blocks.length * 4.0 ** np.arange(np.log2(longest) / 2))
    if np.isfinite(best):
        best = best_of(best * np.array([0.5, 2]))
    if not _simplest(np.array([errors[np.inf], errors[best]]), power):
        return np.inf
    best_of(best * np.sqrt([2, 8]))
    memories = sorted(errors, reverse=True)[1:]
    return memories[_simplest(np.array([errors[memory] for memory in memories]), power, 1.0)]


def coupled_channels(
    blocks: Blocks, memory: float, causal: bool, level: float = 1e-3
) -> np.ndarray:
    """Mark the channels that the references explain better than chance would.

    It is an F test of the explained energy, against a sandwich estimate of what chance explains.
    ``level`` is the chance of marking any channel when the references are unrelated (Bonferroni).
    """
    moments, total = blocks.moments, blocks.moments.total()
    n_blocks, size, n_channels = moments.cross.shape
    level, dof = level / n_channels, max(n_blocks - 1, 1)
    weights = total.solve()
    explained = total.removed(weights)
    # The blocks' disagreement measures chance without assuming white or steady noise.
    gradients = moments.cross - moments.gram @ weights
    chance = np.einsum("bmc,bmc->c", gradients, np.linalg.inv(regularised(total.gram)) @ gradients)
    white = (total.power - explained) * size / (blocks.length * n_blocks)
    # Coloured references excite fewer directions than there are weights.
    threshold = special.fdtri(max(1, size / 3), dof, 1 - level)
    coupled = explained > threshold * np.maximum(chance * n_blocks / dof, white)
    if np.isfinite(memory) and not coupled.all():  # a drifting coupling can average to nothing
        gains = moments.power - _held_out_errors(blocks, memory, causal)
        scatter = gains.std(axis=0) * n_blocks / np.sqrt(dof)
        coupled |= gains.sum(axis=0) > special.stdtrit(dof, 1 - level) * scatter
    return coupled


def predicted_channels(blocks: Blocks) -> np.ndarray:
    """Mark the channels that lose much of their held-out power.

    In a second or two of data no coupling is significant, but one this large is worth removing.
    """
    errors = _held_out_errors(blocks, np.inf, False).sum(axis=0)
    return np.asarray(errors < (1 - _LARGE_SHARE) * blocks.moments.power.sum(axis=0))


def _held_out_errors(blocks: Blocks, memory: float, causal: bool) -> np.ndarray:
    held_out = blocks.moments
    return held_out.power - held_out.removed(_training(blocks, memory, causal).solve())


def _training(blocks: Blocks, memory: float, causal: bool) -> Moments:
    """Give, for each block, the moments that a tracker would hold on reaching it."""

    def outside(field: np.ndarray) -> np.ndarray:
        flat = field.reshape(len(field), -1)
        others = flat.sum(axis=0) - flat
        if np.isfinite(memory):
            _forget_with_distance(flat, blocks.segments, blocks.length / memory, causal, others)
        return others.reshape(field.shape)

    moments = blocks.moments
    return moments._replace(gram=outside(moments.gram), cross=outside(moments.cross))


@kernel
def _forget_with_distance(
    blocks: np.ndarray, segments: np.ndarray, rate: float, causal: bool, others: np.ndarray
) -> None:
    """Turn sums over all other blocks into sums that decay with distance within a segment.

    ``blocks`` and ``others`` are (n_blocks, n_values); ``rate`` is a block's length in memories.
    """
    n_blocks, decay = blocks.shape[0], np.exp(-rate)
    # A causal filter starts from the fit; offline, a trace of it serves lone blocks.
    fitted = min(1 / (rate * n_blocks), 1.0)
    remembered = np.empty(blocks.shape[1])
    for step in range(1 if causal else 2):
        prior = 0.0
        for i in range(n_blocks):
            block, before = (i, i - 1) if step == 0 else (n_blocks - 1 - i, n_blocks - i)
            if i == 0 or segments[block] != segments[before]:
                for m in range(remembered.size):
                    remembered[m] = 0.0
                prior = fitted if causal else _OFFLINE_PRIOR * fitted
            kept = prior if step == 0 else 1.0
            for m in range(blocks.shape[1]):
                others[block, m] = kept * others[block, m] + remembered[m]
                remembered[m] = decay * remembered[m] + blocks[block, m]
            prior *= decay


def _invert_lower(factors: np.ndarray) -> np.ndarray:
    """Invert a stack of lower triangles by forward substitution."""
    inverses = np.zeros_like(factors)
    _substitute(factors, inverses)
    return inverses


@kernel
def _substitute(factors: np.ndarray, inverses: np.ndarray) -> None:
    for block in range(factors.shape[0]):
        factor, inverse = factors[block], inverses[block]
        for i in range(factor.shape[0]):
            row = inverse[i]
            for j in range(i):
                scale, earlier = factor[i, j] / factor[i, i], inverse[j]
                for m in range(j + 1):
                    row[m] -= scale * earlier[m]
            row[i] = 1 / factor[i, i]


def _totals(errors: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Add errors of shape (n_candidates, n_blocks, n_channels) over blocks, above rounding."""
    return np.maximum(errors.sum(axis=1), _ROUNDING * power.sum(axis=0) + np.finfo(float).tiny)


def _losses(errors: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Average in decibels, so that no channel counts for more because of its units."""
    return np.log(_totals(errors, power)).mean(axis=1)


def _simplest(errors: np.ndarray, power: np.ndarray, n_errors: float = _STANDARD_ERRORS) -> int:
    """Give the first candidate that the best does not beat by ``n_errors`` standard errors.

    This is cross-validation's one-standard-error rule, on errors paired by block.
    """
    losses = _losses(errors, power)
    best = int(losses.argmin())
    excess = np.mean((errors - errors[best]) / _totals(errors, power)[best], axis=2)
    scatter = excess.std(axis=1) * np.sqrt(excess.shape[1])
    margin = np.minimum(n_errors * scatter, np.maximum(_CLEAR_GAIN, scatter / 2))
    return int(np.argmax(losses - losses[best] <= np.minimum(margin, _MAX_MARGIN) + _TIE))
