"""Adding ``adaptive`` to MNE's classes, without importing any method yet."""

from typing import Any

import mne


class _Descriptor:
    """Makes an accessor at each use: a stored one would be copied along and point back."""

    def __get__(self, inst: Any, owner: type | None = None) -> Any:
        from .accessor import AdaptiveAccessor

        return AdaptiveAccessor if inst is None else AdaptiveAccessor(inst)


def register() -> None:
    """Add ``adaptive`` to MNE's classes."""
    for cls in (mne.io.BaseRaw, mne.BaseEpochs, mne.Evoked):
        cls.adaptive = _Descriptor()
