"""The ``adaptive`` attribute of Raw, Epochs and Evoked."""

from typing import Any

from ._base.annotations import Prefixes
from ._base.picks import Picks
from ._base.validate import Window, check_option
from .cancel.anc import ANC
from .cancel.ats import ATS
from .cancel.constrained import ConstrainedCRANC
from .cancel.cranc import CRANC, ECRANC, MCRANC
from .cancel.ddap import DDAP
from .cancel.eog import EOGCanceller
from .cancel.gate import METHODS as _GATE_METHODS
from .cancel.gate import ECGGate
from .cancel.gsc import GSC
from .cancel.mains import MainsCanceller
from .cancel.mvdr import MVDR
from .cancel.volterra import VolterraCanceller
from .enhance.ale import ALE
from .enhance.canf import CANF
from .enhance.emd import EMDDenoiser
from .enhance.harmonic import HarmonicEnhancer
from .measure.average import weighted_average
from .measure.detect import Detection, detect_response
from .measure.gcc import GCC, SweepLatencies
from .measure.spectrum import compute_psd
from .measure.waves import Waves, find_waves

_CROSSTALK_METHODS: dict[str, Any] = {
    "mvdr": MVDR,
    "cranc": CRANC,
    "ecranc": ECRANC,
    "mcranc": MCRANC,
    "constrained": ConstrainedCRANC,
    "ddap": DDAP,
    "gsc": GSC,
}


class AdaptiveAccessor:
    """Adaptive methods of an MNE object. Cleaners work in place and return the object."""

    def __init__(self, inst: Any) -> None:
        self._inst = inst

    def __repr__(self) -> str:
        methods = ", ".join(name for name in dir(self) if not name.startswith("_"))
        return f"<AdaptiveAccessor of {type(self._inst).__name__} | {methods}>"

    def cancel_noise(self, ref: Picks, *, sample_weight: Any = None, **params: Any) -> Any:
        """Subtract the noise that reference channels predict, in place.

        Parameters
        ----------
        ref : str | int | list
            The references, by name, type or index.
        sample_weight : array | None
            How much each sample teaches.
        **params
            Any other parameter of :class:`mne_adaptive.ANC`.

        Returns
        -------
        inst : Raw | Epochs | Evoked
            The same object, loaded and cleaned. After an error its data are unchanged.
        """
        return ANC(ref, **params)._clean_in_place(self._inst, sample_weight)

    def cancel_crosstalk(
        self, ref: Picks, *, method: str = "mvdr", sample_weight: Any = None, **params: Any
    ) -> Any:
        """Subtract the noise that references predict when they hold the response too, in place.

        Parameters
        ----------
        ref : str | int | list
            The references, by name, type or index.
        method : "mvdr" | "cranc" | "ecranc" | "mcranc" | "constrained" | "ddap" | "gsc"
            The estimator.
        sample_weight : array | None
            How much each sample teaches.
        **params
            Any other parameter of that estimator. Raw needs ``events``.

        Returns
        -------
        inst : Raw | Epochs
            The same object, loaded and cleaned. After an error its data are unchanged.
        """
        estimator = _CROSSTALK_METHODS[check_option("method", method, _CROSSTALK_METHODS)]
        return estimator(ref, **params)._clean_in_place(self._inst, sample_weight)

    def remove_stim_artifact(
        self, ref: Any = None, *, sample_weight: Any = None, **params: Any
    ) -> Any:
        """Subtract the stimulus artifact and keep the response under its tail, in place.

        Parameters
        ----------
        ref : Evoked | Epochs | str | int | list | None
            A template, channels off the nerve, or None, which interpolates the spike and, given
            an ``adapt_window``, fits its tail.
        sample_weight : array | None
            Sweeps with a weight of 0 in the window teach nothing.
        **params
            Any other parameter of :class:`mne_adaptive.VolterraCanceller`. Raw needs ``events``.

        Returns
        -------
        inst : Raw | Epochs | Evoked
            The same object, loaded, cleaned and tagged. After an error its data are unchanged.
        """
        return VolterraCanceller(ref, **params)._clean_in_place(self._inst, sample_weight)

    def remove_ecg(
        self, ecg: Picks = None, *, method: str = "ats", sample_weight: Any = None, **params: Any
    ) -> Any:
        """Remove the heartbeat, in place.

        Parameters
        ----------
        ecg : str | int | list | None
            The lead; by default an ECG channel, or the channel in which the heart is clearest.
        method : str
            ``"ats"`` for :class:`mne_adaptive.ATS`, or a method of :class:`mne_adaptive.ECGGate`.
        sample_weight : array | None
            How much each sample teaches.
        **params
            Any other parameter of that estimator.

        Returns
        -------
        inst : Raw | Epochs
            The same object, loaded and cleaned. After an error its data are unchanged.
        """
        is_ats = check_option("method", method, ("ats", *_GATE_METHODS)) == "ats"
        estimator = ATS(ecg, **params) if is_ats else ECGGate(ecg, method=method, **params)
        return estimator._clean_in_place(self._inst, sample_weight)

    def remove_eog(self, eog: Picks = None, *, sample_weight: Any = None, **params: Any) -> Any:
        """Remove blinks and eye movements, in place.

        Parameters
        ----------
        eog : str | int | list | None
            The EOG leads; by default the EOG channels. None is needed.
        sample_weight : array | None
            How much each sample teaches.
        **params
            Any other parameter of :class:`mne_adaptive.EOGCanceller`.

        Returns
        -------
        inst : Raw | Epochs
            The same object, loaded and cleaned. After an error its data are unchanged.
        """
        return EOGCanceller(eog, **params)._clean_in_place(self._inst, sample_weight)

    def remove_mains(
        self, freq: float | None = None, *, sample_weight: Any = None, **params: Any
    ) -> Any:
        """Subtract the mains and its harmonics, in place.

        Parameters
        ----------
        freq : float | None
            The nominal frequency in Hz; by default ``info["line_freq"]``, or found in the data.
        sample_weight : array | None
            Samples with a weight of 0 teach nothing.
        **params
            Any other parameter of :class:`mne_adaptive.MainsCanceller`.

        Returns
        -------
        inst : Raw | Epochs | Evoked
            The same object, loaded and cleaned. After an error its data are unchanged.
        """
        return MainsCanceller(freq, **params)._clean_in_place(self._inst, sample_weight)

    def enhance_lines(
        self, n_components: int | None = None, *, sample_weight: Any = None, **params: Any
    ) -> Any:
        """Keep only the narrow-band part of each channel, in place.

        Parameters
        ----------
        n_components : int | None
            The number of lines, for :class:`mne_adaptive.CANF`. None uses
            :class:`mne_adaptive.ALE`, which keeps any number.
        sample_weight : array | None
            How much each sample teaches.
        **params
            Any other parameter of that estimator.

        Returns
        -------
        inst : Raw | Epochs | Evoked
            The same object, loaded, enhanced and tagged. After an error its data are unchanged.
        """
        estimator = ALE(**params) if n_components is None else CANF(n_components, **params)
        return estimator._clean_in_place(self._inst, sample_weight)

    def enhance_harmonics(self, f0: Any, *, sample_weight: Any = None, **params: Any) -> Any:
        """Keep only the harmonics of a pitch in each channel that holds them, in place.

        Parameters
        ----------
        f0 : float | array
            The pitch in Hz, or its contour.
        sample_weight : array | None
            Samples with a weight of 0 teach nothing.
        **params
            Any other parameter of :class:`mne_adaptive.HarmonicEnhancer`.

        Returns
        -------
        inst : Raw | Epochs | Evoked
            The same object, loaded, enhanced and tagged. After an error its data are unchanged.
        """
        return HarmonicEnhancer(f0, **params)._clean_in_place(self._inst, sample_weight)

    def denoise_emd(self, *, sample_weight: Any = None, **params: Any) -> Any:
        """Remove steady noise from channels that have no reference, in place.

        Parameters
        ----------
        sample_weight : array | None
            Samples with a weight of 0 teach nothing.
        **params
            Any parameter of :class:`mne_adaptive.EMDDenoiser`.

        Returns
        -------
        inst : Raw | Epochs | Evoked
            The same object, loaded, denoised and tagged. After an error its data are unchanged.
        """
        return EMDDenoiser(**params)._clean_in_place(self._inst, sample_weight)

    def compute_psd(
        self,
        *,
        duration: float | None = None,
        window: Window | None = None,
        picks: Picks = None,
        skip_by_annotation: Prefixes = "bad",
        **params: Any,
    ) -> Any:
        """Estimate smooth spectra by cepstrum thresholding.

        Parameters
        ----------
        duration : float | None
            For Raw, the seconds in each of the half-overlapping segments whose spectra are
            averaged; by default 2048 samples.
        window : tuple of float | None
            The times to use, in seconds.
        picks : str | list | slice | None
            The channels; by default the good data and EMG channels.
        skip_by_annotation : str | list of str | None
            For Raw, the prefixes of the annotations whose spans are left out.
        **params
            Any other parameter of :func:`mne_adaptive.psd_array_cepstrum`.

        Returns
        -------
        spectrum : Spectrum | EpochsSpectrum
            MNE's own, with a spectrum for each epoch of Epochs.
        """
        return compute_psd(self._inst, duration, window, picks, skip_by_annotation, params)

    def average(self, **params: Any) -> Any:
        """Average the sweeps by their noise; see :func:`mne_adaptive.weighted_average`."""
        return weighted_average(self._inst, **params)

    def detect(self, **params: Any) -> Detection:
        """Test for a response; see :func:`mne_adaptive.detect_response`."""
        return detect_response(self._inst, **params)

    def latency(self, **params: Any) -> SweepLatencies:
        """Measure each sweep's delay; see :class:`mne_adaptive.GCC`."""
        return GCC(**params).fit_measure(self._inst)

    def waves(self, **params: Any) -> Waves:
        """Name and measure a brainstem response's waves; see :func:`mne_adaptive.find_waves`."""
        return find_waves(self._inst, **params)
