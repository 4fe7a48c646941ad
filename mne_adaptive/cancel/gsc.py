"""The generalized sidelobe canceller."""

from typing import Any

import numpy as np

from .._base.annotations import Prefixes
from .._base.picks import Picks
from .._base.recording import Recording
from .._base.reporting import Verbose
from .._base.validate import Window
from ..dsp.canceller.subsampling import condensed
from ..dsp.common import fir
from ..dsp.common.signals import Signals
from ..dsp.common.sweeps import Sweeps
from ._crosstalk import BlockingCleaner


class GSC(BlockingCleaner):
    """Cancel noise with references whose share of the response is known (Parsa 1996, section 3.5).

    This is the generalised sidelobe canceller. It takes the response out of the references by the
    given delays and gains, and cancels with what is left. Nothing is fitted to the response, so
    this works however faint it is and needs no stimuli. But a wrong delay or gain distorts it, or
    even inverts it; the defaults are those of a response that reaches every sensor alike. If in
    doubt, let :class:`MVDR` find them.

    Parameters
    ----------
    ref : str | int | list
        The references, by name, type or index. They are not changed.
    delays : float | array, shape (n_refs,) or (n_channels, n_refs)
        How much later the response reaches each reference than the channel, in seconds. They
        need not be whole samples.
    gains : float | array
        Its size in each reference over that in the channel, shaped likewise.
    window, events
        As in :class:`MVDR`; ``score`` and the check for distortion use them.
    algorithm, n_taps, memory, picks, skip_by_annotation, sfreq, tmin, n_jobs, verbose
        As in :class:`ANC`.

    Attributes
    ----------
    crosstalk_, lags_, n_taps_, ch_names_, ref_names_, sfreq_
        As in :class:`MVDR`, whose ``score`` it shares.
    """

    _breaks_null = _falls_back = False

    def __init__(
        self,
        ref: Picks,
        *,
        delays: Any = 0.0,
        gains: Any = 1.0,
        window: Window | None = None,
        events: np.ndarray | None = None,
        algorithm: Any = "rls",
        n_taps: int | str = "auto",
        memory: float | str = "auto",
        picks: Picks = None,
        skip_by_annotation: Prefixes = "bad",
        sfreq: float | None = None,
        tmin: float = 0.0,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        super().__init__(
            ref,
            window,
            events,
            algorithm,
            n_taps,
            memory,
            picks,
            skip_by_annotation,
            sfreq,
            tmin,
            n_jobs,
            verbose,
        )
        self.delays = delays
        self.gains = gains

    def _fit(self, recording: Recording, signals: Signals) -> None:
        shape = signals.rows.size, signals.ref_rows.size
        delays, gains = _table("delays", self.delays, shape), _table("gains", self.gains, shape)
        if np.abs(delays).max() * recording.sfreq > recording.data.shape[2] / 4:
            raise ValueError("delays pass a quarter of the data's length. Give them in seconds.")
        filters = [fir.delay_filters(row) for row in delays * recording.sfreq]
        crosstalk = [gain[:, None] * taps for gain, taps in zip(gains, filters, strict=True)]
        self._fit_beams(recording, condensed(signals), crosstalk, np.ones(shape[0]))

    def _explain_leak(self, sweeps: Sweeps) -> str:
        return "The given delays and gains are not its own. Correct them, or let MVDR fit them."


def _table(name: str, values: Any, shape: tuple[int, int]) -> np.ndarray:
    array = np.asarray(values)
    if (
        array.dtype.kind not in "fiu"
        or array.shape not in ((), shape[1:], shape)
        or not np.isfinite(array).all()
    ):
        raise ValueError(
            f"{name} must be a number, one for each of the {shape[1]} references, or of shape "
            f"{shape} for each channel too, got {values!r}."
        )
    return np.broadcast_to(array.astype(float), shape)
