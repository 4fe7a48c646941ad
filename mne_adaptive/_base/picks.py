"""Choosing channels by name, type or index."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from .recording import Recording
from .reporting import listed

Picks = str | int | slice | Sequence[str] | Sequence[int] | np.ndarray | None

_GROUPS = {"meg": ["mag", "grad"], "eyetrack": ["eyegaze", "pupil"]}


def pick_rows(
    recording: Recording, picks: Picks, without: Sequence[Any] = (), bads: bool = False
) -> np.ndarray:
    """Give the picked rows in the data's order, leaving out the channels named in ``without``.

    The default is the data and EMG channels. Bad channels count if named, or if ``bads``.
    """
    if picks is not None:
        rows = find_rows(recording, picks, "picks", bads)
    elif recording.info is None:
        rows = np.arange(recording.data.shape[1])
    else:
        rows = np.union1d(*(rows_of_type(recording.info, kind, bads) for kind in ("data", "emg")))
    names = recording.ch_names
    rows = np.array([row for row in sorted(rows) if names[row] not in without], np.int64)
    if not rows.size:
        raise ValueError(
            "No channel is left to work on. By default picks covers data and EMG channels, "
            f"without references and bads. Name others with picks=, out of {listed(names, 10)}."
        )
    return rows


def meg_references(recording: Recording, picks: Picks) -> np.ndarray:
    """Give the rows of the MEG references, which an average keeps unless there are ``picks``."""
    if picks is not None or recording.info is None:
        return np.empty(0, np.int64)
    return rows_of_type(recording.info, "ref_meg", True)


def pick_one(recording: Recording, picks: Picks) -> int:
    """Give the row of the one channel that a measurement is made on."""
    alone = picks is None and recording.data.shape[1] == 1
    rows = np.zeros(1, int) if alone else pick_rows(recording, picks)
    if rows.size > 1:
        names = listed([recording.ch_names[row] for row in rows])
        raise ValueError(f"This works on one channel. Choose it with picks=, out of {names}.")
    return int(rows[0])


def find_rows(recording: Recording, picks: Picks, name: str, bads: bool = False) -> np.ndarray:
    """Give the rows that the parameter ``name`` means, once each, in the order given."""
    n_channels = recording.data.shape[1]
    if isinstance(picks, slice):
        picks = np.arange(n_channels)[picks]
    rows: list[int] = []
    for item in np.array(picks, dtype=object).reshape(-1):
        if isinstance(item, str):
            rows.extend(_named(recording, item, name, bads))
        elif isinstance(item, bool) or not isinstance(item, int | np.integer):
            raise TypeError(
                f"{name} must hold channel names, types or indices, got {item!r}. A signal must "
                "first be added to the data as a channel."
            )
        elif -n_channels <= item < n_channels:
            rows.append(int(item) % n_channels)
        else:
            raise ValueError(f"{name} holds index {item}, but there are {n_channels} channels.")
    if not rows:
        raise ValueError(f"{name} is empty. Give at least one channel name, type or index.")
    return np.array(list(dict.fromkeys(rows)), np.int64)


def match_rows(recording: Recording, names: list[Any], fitted_names: list[Any]) -> np.ndarray:
    """Find fitted channels in new data: by name, or by position where either is an array."""
    present = recording.ch_names
    if recording.info is None or not isinstance(fitted_names[0], str):
        if len(present) != len(fitted_names):
            raise ValueError(
                f"The data have {len(present)} channels, but {len(fitted_names)} were fitted. "
                "Arrays are matched by position: give the same channels, with time last."
            )
        present = fitted_names
    rows = {name: row for row, name in enumerate(present)}
    if missing := [name for name in names if name not in rows]:
        raise ValueError(
            f"The data lack the fitted channels {listed(missing)}. Fit again on these data, or "
            "with picks= that both recordings have. To keep references in an average, use "
            'average(picks="all").'
        )
    return np.array([rows[name] for name in names], np.int64)


def average_rows(epochs: mne.BaseEpochs, rows: np.ndarray, method: Any = "mean") -> mne.Evoked:
    """Average some channels, as MNE does, even if each of them is named like a channel type."""
    try:
        return epochs.average(picks=rows, method=method)
    except RuntimeError:  # MNE picks the result's channels by name, and finds those ambiguous
        name, alias = epochs.ch_names[rows[0]], "_" * (1 + max(map(len, epochs.ch_names)))
        renamed = epochs.copy().rename_channels({name: alias})
        return renamed.average(picks=rows, method=method).rename_channels({alias: name})


def _named(recording: Recording, item: str, name: str, bads: bool) -> list[int]:
    info = recording.info
    if info is None:
        raise ValueError(f"An array has no channel {item!r}. Give {name} as row indices.")
    if item in info["ch_names"]:
        return [info["ch_names"].index(item)]
    rows = rows_of_type(info, item, bads)
    if not rows.size:
        raise ValueError(
            f"{name}={item!r} is neither a channel's name nor the type of a good channel. The "
            f"types are {listed(info.get_channel_types(unique=True), 20)}, and the names "
            f"{listed(info['ch_names'], 10)}."
        )
    return list(rows)


def rows_of_type(info: mne.Info | None, kind: str, bads: bool = False) -> np.ndarray:
    """Give the rows of a channel type, or of a group of types such as "meg" or "data".

    MNE's own picking refuses a string that is both a type and a channel's name.
    """
    if info is None:  # an array's channels have no types
        return np.empty(0, np.int64)
    every = np.arange(info["nchan"])
    types = info.get_channel_types(every)
    if kind == "all":
        kinds = types
    elif kind in ("data", "data_or_ica"):
        kinds = info.get_channel_types(every, unique=True, only_data_chs=True)
    elif kind == "fnirs":
        kinds = [name for name in types if name.startswith(("hb", "fnirs"))]
    else:
        kinds = _GROUPS.get(kind, [kind])
    rows = np.flatnonzero(np.isin(types, kinds))
    return rows if bads else rows[[info["ch_names"][row] not in info["bads"] for row in rows]]
