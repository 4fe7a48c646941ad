"""The line enhancer: what a channel's own past predicts of it is kept, and the rest dropped."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..common.signals import Signals
from ..filters.passes import located
from .models import PastModel
from .streaming import Streamer, StreamState

_SEGMENT, _MOST_SEGMENTS = 2048, 256  # for the spectrum from which the delay is chosen
_LINE_BINS = 9, 31  # a median over so many takes out the lines
_UNCORRELATED = 0.1  # the autocorrelation under which 1% of the background can be predicted
_STOP_BAND = 1e-3  # of the background's peak: what may be predicted into a band that is empty
_DEPTH = 1e-9  # of that peak; least squares, with its ridge, sees no deeper into such a band
_TRIED_DELAYS = 64  # evenly spaced in their logarithm, so about a tenth apart
_SHORTEST = 16  # samples; a shorter segment has too few bins to tell lines from background


class LineModel(PastModel):
    """Keeps the prediction. Offline it is also made from the future, and the two are averaged.

    A stationary signal is predicted by the same filter in both directions, so their mean has
    no phase, and either end of a segment has one of them.
    """

    def _result(self, signals: Signals, channel: int) -> np.ndarray:
        estimate, offsets = self._predict(signals, channel)
        if not self.cancellers[channel].framing.causal:
            mirrored = self._predict(_reversed(signals), channel)[0][:, ::-1]
            estimate = np.ma.stack([estimate, mirrored]).mean(axis=0)
        own = signals.data[:, signals.rows[channel]]
        return np.where(np.ma.getmaskarray(estimate), own, offsets + estimate.filled(0))


def choose_delay(signals: Signals, channel: int) -> int:
    """Give the decorrelation delay: the lag from which a primary's background is uncorrelated.

    The background is the Welch spectrum with its lines taken out by a running median.
    """
    length = min(_SEGMENT, max(stop - start for start, stop in signals.spans) // 4 * 2)
    if not signals.continuous:
        length = min(_SEGMENT, signals.weights.shape[1])
    places = [
        np.s_[first : first + length]
        for start, stop in signals.spans
        for first in range(start, stop - length + 1, max(length // 2, 1))
    ]
    own = signals.data[:, signals.rows[channel]]
    own = np.ma.array(own, mask=~np.isfinite(own) | (signals.weights == 0))
    if length < _SHORTEST or not own.count():
        return 1
    segments = np.ma.concatenate(
        [own[:, at] for at in places[:: 1 + len(places) // _MOST_SEGMENTS]]
    )
    tapered = (segments - segments.mean(axis=1, keepdims=True)).filled(0.0) * np.hanning(length)
    spectrum = np.sum(np.abs(fft.rfft(tapered)) ** 2, axis=0)
    width = int(np.clip(spectrum.size // 32 * 2 + 1, *_LINE_BINS))
    background = ndimage.median_filter(spectrum, width, mode="mirror")
    autocorrelation = fft.irfft(background)[: length // 4]
    correlated = np.flatnonzero(np.abs(autocorrelation) > _UNCORRELATED * autocorrelation[0])
    return max(1 + int(correlated.max(initial=0)), _past_the_ringing(background))


def _past_the_ringing(background: np.ndarray) -> int:
    """Give the delay from which a prediction of the background is nowhere stronger than it.

    Filtered noise can be predicted well past its correlation time, and that prediction spills
    into the stop bands. It is the tail of the spectrum's minimum-phase impulse response.
    """
    if not background.max() > 0:
        return 1
    background, size = background / background.max(), 2 * background.size - 2
    lags = np.arange(size)
    cepstrum = fft.irfft(np.log(background + _DEPTH)) / 2
    folded = cepstrum * np.select([2 * lags % size == 0, 2 * lags < size], [1, 2])
    response = fft.irfft(np.exp(fft.rfft(folded)))
    delays = np.unique(np.geomspace(1, size // 4, _TRIED_DELAYS).round().astype(int))
    predicted = np.abs(fft.rfft(response * (lags >= delays[:, None]))) ** 2
    spills = np.any(predicted > 2 * background + _STOP_BAND, axis=1)
    return int(delays[min(np.flatnonzero(spills).max(initial=-1) + 1, delays.size - 1)])


def _reversed(signals: Signals) -> Signals:
    """Turn time around, in views that serve only to be paired with their past."""
    n_times, excluded = signals.weights.shape[1], signals.excluded
    return replace(
        signals,
        data=signals.data[:, :, ::-1],
        weights=signals.weights[:, ::-1],
        spans=[(n_times - stop, n_times - start) for start, stop in signals.spans[::-1]],
        excluded=None if excluded is None else excluded[:, ::-1],
    )


class LineStreamState(NamedTuple):
    """All that a stream of lines carries between chunks."""

    n_seen: int
    states: tuple[StreamState, ...]  # one for each primary
    pending: tuple[np.ndarray, ...]  # of each primary, the samples still within its delay


class LineStreamer(NamedTuple):
    """A causal line enhancer with the rows of its primaries."""

    model: LineModel
    rows: np.ndarray
    ref_rows: np.ndarray = np.empty(0, np.int64)

    def begin(self) -> LineStreamState:
        """Give the state before the first sample."""
        return LineStreamState(
            0, tuple(self._streamer(i).begin() for i in range(self.rows.size)), ()
        )

    def advance(
        self, state: LineStreamState, data: np.ndarray, weights: np.ndarray
    ) -> LineStreamState:
        """Enhance ``data``, of shape (1, n_channels, n_times), in place."""
        if not (n_times := data.shape[2]):
            return state
        states, pending = [], []
        for channel, (row, delay) in enumerate(zip(self.rows, self.model.delays, strict=True)):
            own, streamer = data[0, row], self._streamer(channel)
            earlier = state.pending[channel] if state.n_seen else own[:1].repeat(delay)
            line = np.append(earlier, own)
            pair = np.stack([own, line[:n_times]])[None]
            ready = state.n_seen + np.arange(n_times) >= delay + streamer.canceller.framing.past
            with located(rows=self.rows[[channel]]):
                states.append(streamer.advance(state.states[channel], pair, weights * ready))
            pending.append(line[n_times:].copy())
            if (offsets := states[-1].offsets) is not None:
                # An untouched sample had no prediction: it is in a gap, or the stream was idle.
                predicted = ready & np.isfinite(own) & (pair[0, 0] != own)
                own[predicted] += offsets[1][0, 0] - pair[0, 0, predicted]
        return LineStreamState(state.n_seen + n_times, tuple(states), tuple(pending))

    def _streamer(self, channel: int) -> Streamer:
        return Streamer(self.model.cancellers[channel], np.array([0]), np.array([1]))
