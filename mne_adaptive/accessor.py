"""The ``adaptive`` attribute of Raw, Epochs and Evoked."""

from typing import Any

import mne

from ._base.picks import Picks
from ._base.validate import check_option
from .cancel.anc import ANC
from .cancel.constrained import ConstrainedCRANC
from .cancel.cranc import CRANC, ECRANC, MCRANC
from .cancel.ddap import DDAP
from .cancel.gsc import GSC
from .cancel.mvdr import MVDR
from .enhance.ale import ALE
from .measure.average import weighted_average
from .measure.detect import Detection, detect_response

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

    def enhance_lines(self, *, sample_weight: Any = None, **params: Any) -> Any:
        """Keep only the narrow-band part of each channel, in place.

        Parameters
        ----------
        sample_weight : array | None
            How much each sample teaches.
        **params
            Any parameter of :class:`mne_adaptive.ALE`.

        Returns
        -------
        inst : Raw | Epochs | Evoked
            The same object, loaded, enhanced and tagged. After an error its data are unchanged.
        """
        return ALE(**params)._clean_in_place(self._inst, sample_weight)

    def average(self, **params: Any) -> Any:
        """Average the sweeps by their noise; see :func:`mne_adaptive.weighted_average`."""
        return weighted_average(self._inst, **params)

    def detect(self, **params: Any) -> Detection:
        """Test for a response; see :func:`mne_adaptive.detect_response`."""
        return detect_response(self._inst, **params)


class _Descriptor:
    """Makes an accessor at each use: a stored one would be copied along and point back."""

    def __get__(self, inst: Any, owner: type | None = None) -> Any:
        return AdaptiveAccessor if inst is None else AdaptiveAccessor(inst)


def register() -> None:
    """Add ``adaptive`` to MNE's classes."""
    for cls in (mne.io.BaseRaw, mne.BaseEpochs, mne.Evoked):
        cls.adaptive = _Descriptor()
