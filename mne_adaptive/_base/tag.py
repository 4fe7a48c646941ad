"""The mark left by methods after which noise can pass for a response.

It is a record in the processing history, which MNE saves, merges and keeps when it anonymizes. The
description will not do: ``add_channels`` can raise if only one side has one.
"""

import re

import mne
import numpy as np

_PATTERN = re.compile(r"\[mne_adaptive:v\d+:([^\]]+)\]")
_NO_DATE = (0, 2**31 - 1)  # as FIF files write it, in seconds and microseconds


def add_tag(info: mne.Info, method: str) -> None:
    """Append the method's tag to the processing history, once."""
    creator = f"[mne_adaptive:v1:{method}]"
    if creator in _creators(info):
        return
    # MNE expects all these fields of every record, Maxwell-filtered or not.
    secs, usecs = _NO_DATE
    record = {
        "creator": creator,
        "date": _NO_DATE,
        "block_id": {"version": 0, "machid": np.zeros(2, np.int32), "secs": secs, "usecs": usecs},
        "max_info": {"sss_info": {}, "max_st": {}, "sss_ctc": {}, "sss_cal": {}},
    }
    info["proc_history"].append(record)


def read_tags(info: mne.Info | None) -> list[str]:
    """Name the methods that have tagged these data; older files have it in the description."""
    if info is None:
        return []
    text = " ".join([info["description"] or "", *_creators(info)])
    return list(dict.fromkeys(_PATTERN.findall(text)))


def _creators(info: mne.Info) -> list[str]:
    return [record.get("creator") or "" for record in info.get("proc_history", [])]
