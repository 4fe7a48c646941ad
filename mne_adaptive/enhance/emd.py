"""Denoising a channel that has no reference."""

from typing import TYPE_CHECKING, Any

import numpy as np
from mne.utils import logger
from sklearn.utils.validation import check_is_fitted

from .. import viz
from .._base.annotations import Prefixes
from .._base.cleaner import Cleaner
from .._base.picks import Picks
from .._base.recording import Recording
from .._base.reporting import Verbose, warn
from .._base.validate import check_count, check_option, check_positive, is_auto
from ..cancel._idle import warn_of_idle
from ..dsp.common.signals import Signals
from ..dsp.common.threads import Progress, each
from ..dsp.denoise.emd import decompose
from ..dsp.denoise.spectral_subtraction import OVERLAP
from ..dsp.denoise.two_stage import Denoiser

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FRAME = 0.032  # seconds, as is usual for speech
_USUAL_SAMPLES, _FEWEST_SAMPLES = 64, 16  # of a frame: where the data allow it, and in any case
_SUBFRAMES, _MOST_MODES = 8, 32


class EMDDenoiser(Cleaner):
    """Remove steady noise from a signal that comes in bursts (Das et al. 2010).

    ``fit`` estimates each channel's noise from the valleys of its short-time spectra. The first
    stage subtracts that from each frame, with a weight that grows with the local share of noise.
    The second, empirical mode decomposition (EMD), splits the rest into oscillations from fast to
    slow, called modes, and shrinks their quiet stretches (sub-frames). Long recordings are
    processed in overlapping blocks.

    Parameters
    ----------
    stages : "both" | "subtraction" | "emd"
        The stages to run.
    frame : float | "auto"
        The frames' length in seconds. ``"auto"`` is 32 ms, but at least 64 samples and at most a
        quarter of the data. The signal must be absent at each frequency in a sixth of the frames.
    subframe : float | "auto"
        The length of the modes' sub-frames in seconds; by default an eighth of a frame.
    n_modes : int
        The modes that are thresholded. Each is about half as fast as the one before.
    adaptation : float
        The paper's λ: the threshold as a multiple of each mode's noise.
    picks, skip_by_annotation, sfreq, tmin, n_jobs, verbose
        As in :class:`ANC`. BAD spans are left as they are.

    Attributes
    ----------
    noise_psd_ : array, shape (n_channels, n_freqs)
        The noise's one-sided density.
    freqs_ : array, shape (n_freqs,)
        Its frequencies in Hz.
    frame_ : float
        The frames' length in seconds.
    ch_names_ : list
        The denoised channels; indices, for an array.
    sfreq_ : float
        The sample rate in Hz.

    Notes
    -----
    Whatever is weaker than the noise is removed with it, so a response shrinks in single sweeps,
    and no averaging brings it back. What is left of noise comes in bursts that look like responses.
    The output is tagged as unsafe to test: use ``detect_response(cleaner=...)``. Measure amplitudes
    on the uncleaned data.

    ``score`` is the share of the noise's power by which the error falls, estimated by Stein's
    lemma. It relies on the noise estimate, which is too high if the signal never pauses.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_adaptive as ma
    >>> times = np.arange(8000) / 1000
    >>> truth = 3 * np.sin(2 * np.pi * 40 * times)[None] * (times % 2 < 0.5)
    >>> data = truth + np.random.default_rng(0).standard_normal(8000)
    >>> denoised = ma.EMDDenoiser(sfreq=1000, verbose=False).fit_transform(data)
    >>> ma.metrics.m_index(data, denoised, truth) > 4
    True
    """

    _breaks_null = True

    def __init__(
        self,
        *,
        stages: str = "both",
        frame: float | str = "auto",
        subframe: float | str = "auto",
        n_modes: int = 6,
        adaptation: float = 0.9,
        picks: Picks = None,
        skip_by_annotation: Prefixes = "bad",
        sfreq: float | None = None,
        tmin: float = 0.0,
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.stages, self.frame, self.subframe = stages, frame, subframe
        self.n_modes, self.adaptation = n_modes, adaptation
        self.picks, self.skip_by_annotation = picks, skip_by_annotation
        self.sfreq, self.tmin, self.n_jobs, self.verbose = sfreq, tmin, n_jobs, verbose

    def get_modes(self, X: Any) -> np.ndarray:
        """Split the fitted channels into their intrinsic mode functions.

        Parameters
        ----------
        X : Raw | Epochs | Evoked | array
            The data, which are not denoised.

        Returns
        -------
        modes : array, shape ([n_epochs, ]n_channels, n_modes + 1, n_times)
            The modes from the fastest down, and last the residue. They sum to the data.
        """
        recording = self._open(X)
        signals, denoiser = self._fitted_signals(recording, None), self._denoiser
        n_epochs, _, n_times = signals.data.shape
        modes = np.zeros((n_epochs, signals.rows.size, denoiser.n_modes + 1, n_times))
        modes[:, :, -1] = recording.data[:, signals.rows]
        for i, row in enumerate(signals.rows):
            for epoch, _, part in denoiser.good_runs(signals, row):
                x = signals.data[epoch, row, part]
                modes[epoch, i, :, part] = denoiser.in_blocks(
                    lambda block: decompose(block, denoiser.n_modes), x
                )
        return modes if recording.has_sweeps else modes[0]

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the estimated noise spectra; return the figure."""
        check_is_fitted(self)
        return viz.plot_densities(self.freqs_, self.noise_psd_, self.ch_names_, show)

    def _fit(self, recording: Recording, signals: Signals) -> None:
        self._require_samples(signals)
        longest = max(stop - start for start, stop in signals.spans)
        denoiser = self._denoiser = self._check_settings(recording.sfreq, longest)
        if self.stages == "subtraction":
            cause = 'stages="subtraction" thresholds no modes'
            warn_of_idle(self, ["subframe", "adaptation"], cause, 'Use stages="both"')
        self._noises = each(lambda row: denoiser.learn(signals, row), signals.rows, signals.n_jobs)
        self.noise_psd_ = np.array([noise.spectrum for noise in self._noises]) * 2 / recording.sfreq
        self.freqs_ = np.fft.rfftfreq(denoiser.frame, 1 / recording.sfreq)
        self.frame_ = denoiser.frame / recording.sfreq
        logger.info(f"EMDDenoiser: frames of {self.frame_:g} s")

    def _check_settings(self, sfreq: float, longest: int) -> Denoiser:
        stages = check_option("stages", self.stages, ("both", "subtraction", "emd"))
        meaning = '"auto" or a positive time in seconds'
        frame = max(_FRAME * sfreq, _USUAL_SAMPLES)
        frame = max(min(frame, longest / 4), _FEWEST_SAMPLES)
        if not is_auto(self.frame):
            frame = check_positive("frame", self.frame, meaning) * sfreq
        frame = OVERLAP * round(frame / OVERLAP)
        if not _FEWEST_SAMPLES <= frame <= longest:
            raise ValueError(
                f"A frame must have from {_FEWEST_SAMPLES} samples up to the data's {longest}, but "
                f"frame={self.frame!r} gives {frame}. Give it in seconds, or use longer data."
            )
        subframe = max(frame // _SUBFRAMES, _FEWEST_SAMPLES // 2)
        if not is_auto(self.subframe):
            subframe = round(check_positive("subframe", self.subframe, meaning) * sfreq)
        if not 2 <= subframe <= frame:
            raise ValueError(
                f"subframe must be from two samples to a frame, got {self.subframe!r}."
            )
        if (n_modes := check_count("n_modes", self.n_modes)) > _MOST_MODES:
            raise ValueError(
                f"n_modes passes the limit of {_MOST_MODES}. Each halves the frequency."
            )
        adaptation = check_positive("adaptation", self.adaptation, "a positive factor")
        return Denoiser(
            frame, subframe, n_modes, adaptation, stages != "emd", stages != "subtraction"
        )

    def _clean(self, signals: Signals, out: np.ndarray, progress: Progress) -> np.ndarray:
        def is_noisy(i: int) -> bool:
            fitted = self._noises[i].spectrum.any()
            return bool(fitted and self._denoiser.noise_spectrum(signals, signals.rows[i]).any())

        def denoise(i: int) -> None:
            row = signals.rows[i]
            out[:, row] = signals.data[:, row]
            for place in list(self._denoiser.good_runs(signals, row)):
                out[place] = self._denoiser.cleaned(out[place], self._noises[i])
            progress(signals.weights.size)

        changed = np.array(each(is_noisy, np.arange(signals.rows.size), signals.n_jobs))
        if (idle := ~changed & (signals.missing < 1)).any():
            warn(
                f"EMDDenoiser found no steady noise in {self._named(idle)}, here or in the fitted "
                "data, so those data pass unchanged."
            )
        each(denoise, np.flatnonzero(changed), signals.n_jobs)
        return changed

    def _score(self, recording: Recording, signals: Signals) -> float:
        pairs = zip(signals.rows, self._noises, strict=True)
        return float(np.mean([self._denoiser.error_removed(signals, *pair) for pair in pairs]))
