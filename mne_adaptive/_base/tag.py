"""The mark left by methods after which noise can pass for a response."""

import re

import mne

_PATTERN = re.compile(r"\[mne_adaptive:v\d+:([^\]]+)\]")


def add_tag(info: mne.Info, method: str) -> None:
    """Append the method's tag to the description, once."""
    if method not in read_tags(info):
        info["description"] = f"{info['description'] or ''} [mne_adaptive:v1:{method}]".lstrip()


def read_tags(info: mne.Info | None) -> list[str]:
    """Name the methods that have tagged these data, in any version of the tag."""
    return [] if info is None else _PATTERN.findall(info["description"] or "")
