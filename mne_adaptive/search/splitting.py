"""Raw and Epochs in the forms that scikit-learn's splitters take."""

from typing import Any

import mne
import numpy as np

from .._base.splitting.pieces import cut_raw
from .._base.validate import check_count


def split_raw(raw: mne.io.BaseRaw, n_pieces: int) -> list[mne.io.BaseRaw]:
    """Cut a Raw into contiguous pieces, which a search or ``cross_val_score`` takes as ``X``.

    Every cleaner takes a list of any of the pieces as one Raw, in the order of time, with a join
    wherever two do not adjoin. Its ``events`` stay those of the whole recording.

    Parameters
    ----------
    raw : Raw
        The recording, which need not be loaded.
    n_pieces : int
        The number of pieces, at least one for each fold.

    Returns
    -------
    pieces : list of Raw
        Loaded copies of equal length, to a sample, each with its ``first_samp`` and annotations.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> import mne_adaptive as ma
    >>> raw = ma.simulation.simulate_raw(3, random_state=0).raw
    >>> search = GridSearchCV(ma.ANC("ref"), {"n_taps": [1, 8]}, cv=3)
    >>> search.fit(ma.split_raw(raw, 6)).best_params_
    {'n_taps': 8}
    """
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(
            f"split_raw needs a Raw, got {type(raw).__name__}. A search takes loaded Epochs and "
            "3-D arrays as they are."
        )
    if check_count("n_pieces", n_pieces) > raw.n_times:
        raise ValueError(f"n_pieces={n_pieces} is more than the Raw's {raw.n_times} samples.")
    return cut_raw(raw, (np.arange(n_pieces + 1) * int(raw.n_times) // n_pieces).tolist())


def indexable_epochs(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Copy Epochs into a form that a search splits about as quickly as an array.

    scikit-learn takes ordinary Epochs apart one by one, and MNE copies all annotations for each.
    From these it takes a fold at once, and all folds and copies share one set of annotations.

    Parameters
    ----------
    epochs : Epochs
        The sweeps, which need not be loaded.

    Returns
    -------
    epochs : Epochs
        A loaded copy, to be given as ``X`` to a search or to ``cross_val_score``.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> import mne_adaptive as ma
    >>> epochs = ma.simulation.simulate_epochs(40, random_state=0).epochs
    >>> cross_val_score(ma.ANC("ref"), ma.indexable_epochs(epochs), cv=2).shape
    (2,)
    """
    if not isinstance(epochs, mne.BaseEpochs):
        raise TypeError(
            f"indexable_epochs needs Epochs, got {type(epochs).__name__}. For Raw use split_raw."
        )
    copy = epochs.copy().load_data()
    copy.__class__ = _IndexableEpochs
    return copy


class _IndexableEpochs(mne.BaseEpochs):
    """scikit-learn indexes whatever has a ``shape`` as it does an array: ``X[fold, ...]``."""

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self), len(self.ch_names), len(self.times)

    def __getitem__(self, item: Any) -> Any:
        is_fold = isinstance(item, tuple) and len(item) == 2 and item[1] is Ellipsis
        return super().__getitem__(item[0] if is_fold else item)

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        memo[id(self.annotations)] = self.annotations
        return super().__deepcopy__(memo)
