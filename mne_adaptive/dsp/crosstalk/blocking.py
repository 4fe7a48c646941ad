"""Cancelling with references from which the response has been taken out.

Whatever is subtracted then holds no response, so the output is undistorted. With least-squares
filters it also has the least variance: it is ``a' inv(C) y / (a' inv(C) a)``, at a finite length.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..canceller import cancelling, scoring
from ..canceller.fitting import Canceller
from ..canceller.models import OnIdle, Recipe, clean_each
from ..canceller.outliers import without_outliers
from ..canceller.subsampling import thinned
from ..common.fir import convolve
from ..common.signals import Signals
from ..common.threads import Progress
from ..filters.passes import located
from . import steering
from .spectra import measure

_LEVEL = 1e-3  # of the test for a response; strict, so that noise alone is seldom altered
_NEGLIGIBLE_TAP = 1e-2  # of the largest; the tails of a fractional delay do not count as reach


class Beam(NamedTuple):
    """One primary's sidelobe canceller: the blocking filters, then the noise canceller."""

    crosstalk: np.ndarray  # (n_refs, an odd number of taps), with lag 0 in the middle
    canceller: Canceller
    share: float = 1.0  # of the noise estimate that is subtracted


@dataclass(frozen=True)
class BlockingModel:
    """A beam for each primary, or None where it is to pass unchanged."""

    beams: list[Beam | None]

    def clean(
        self, signals: Signals, out: np.ndarray, progress: Progress, on_idle: OnIdle
    ) -> np.ndarray:
        """Write the cleaned primaries to ``out``, and mark which those are."""
        risky = any(beam and beam.canceller.rule.can_diverge for beam in self.beams)
        helps = partial(self._helps, thinned(signals))
        return clean_each(signals, out, helps, self._result, risky, progress, on_idle)

    def _helps(self, signals: Signals, channel: int) -> bool:
        if (beam := self.beams[channel]) is None:
            return False
        pair = _blocked_noise(signals, channel, beam.crosstalk, learning=False)
        return scoring.helps(beam.canceller, pair, cancelling.frame(beam.canceller, pair))

    def _result(self, signals: Signals, channel: int) -> np.ndarray:
        beam = self.beams[channel]
        assert beam is not None
        pair = without_outliers(beam.canceller, blocked(signals, channel, beam.crosstalk))
        with located(rows=signals.rows[[channel]]):
            cancelling.cancel(
                beam.canceller, pair, cancelling.frame(beam.canceller, pair), pair.data
            )
        cleaned = pair.data[:, 0]
        if beam.share == 1:
            return cleaned
        return beam.share * cleaned + (1 - beam.share) * signals.data[:, signals.rows[channel]]


def fit_beam(signals: Signals, channel: int, crosstalk: np.ndarray, recipe: Recipe) -> Beam:
    """Learn one primary's noise."""
    return Beam(crosstalk, recipe.fit(_blocked_noise(signals, channel, crosstalk, learning=True)))


def _blocked_noise(
    signals: Signals, channel: int, crosstalk: np.ndarray, learning: bool
) -> Signals:
    """Block the response, and take out whatever else follows the stimuli.

    An artifact, or a response that slipped through, would teach the filters to cancel it.
    For ``learning`` only a clear one goes, so that noise alone is treated alike in every sweep.
    """
    pair = blocked(signals, channel, crosstalk)
    if signals.sweeps is None:
        return pair
    channels = list(pair.data.transpose(1, 0, 2))
    # Wider windows take in an artifact too. They serve unless they cost half of the sweeps.
    wide = signals.sweeps.widened(pair.data.shape[2])
    wide = wide._replace(usable=wide.usable & (wide.cut(signals.weights).min(axis=1) > 0))
    wide, narrow = wide.whole(*channels), signals.sweeps.whole(*channels)
    sweeps = wide if 2 * wide.groups.size > narrow.groups.size else narrow
    enough = sweeps.groups.size > 2 * (sweeps.groups.max(initial=0) + len(channels))
    if enough and (not learning or steering.holds_response(measure(channels, sweeps), _LEVEL)):
        for own in channels:
            averages = sweeps.averages(sweeps.cut(own))
            sweeps.add(own, (averages.mean(axis=1, keepdims=True) - averages)[sweeps.groups])
    return pair


def blocked(signals: Signals, channel: int, crosstalk: np.ndarray) -> Signals:
    """Apply the blocking matrix: copy a primary, then each reference less the crosstalk from it."""
    rows = np.append(signals.rows[channel], signals.ref_rows)
    data, excluded = np.take(signals.data, rows, axis=1), signals.excluded
    sizes = np.abs(crosstalk).max(axis=0)
    lags = np.flatnonzero(sizes > _NEGLIGIBLE_TAP * sizes.max()) - crosstalk.shape[1] // 2
    if reach := int(np.abs(lags).max(initial=0)):
        if excluded is None:
            excluded = np.zeros(signals.weights.shape, bool)
        else:  # the filters spread each excluded sample this far
            excluded = convolve(1.0 * excluded, np.ones(2 * reach + 1)) > 0.5
    for start, stop in signals.spans:
        for ref, taps in enumerate(crosstalk):
            with np.errstate(invalid="ignore"):
                data[:, 1 + ref, start:stop] -= convolve(data[:, 0, start:stop], taps, extend=True)
        if reach and excluded is not None:  # the ends are guesses
            excluded[:, start : start + reach] = excluded[:, max(stop - reach, start) : stop] = True
    weights = signals.weights if excluded is None else signals.weights * ~excluded
    own = np.arange(rows.size)
    return Signals(data, own[:1], own[1:], weights, signals.spans, signals.continuous, excluded)
