"""Where a person should look, in words."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..dsp.abr.waves import Pattern
from ..measure.threshold import Threshold
from ..measure.waves import SURELY_SILENT, WaveTracks
from ._corrections import Corrections

# By how much a wave may leave its usual course from one level to the next, in intervals between
# waves. Noise moves a faint peak by less, and a wave that takes its neighbour's name by about one.
_EARLIER, _LATER = 0.25, 0.6
_CLEAR = 20.0  # dB above the threshold, from where the main waves should be plain

_Flags = Iterator[tuple[float, str]]


def find_flags(
    tracks: WaveTracks, tests: Threshold | None, pattern: Pattern, corrections: Corrections
) -> dict[float, str]:
    """Give each level's reasons for doubt. What a person has decided is not doubted."""
    found = [(level, "the record is flat") for level in tracks if not np.ptp(tracks[level].curve)]
    if corrections.threshold is None:
        found += _of_threshold(tracks, tests)
    for wave in _judged(tracks, pattern):
        doubts = [*_of_gaps(tracks, wave), *_of_jumps(tracks, wave, pattern)]
        found += [(at, text) for at, text in doubts if wave not in corrections.marked.get(at, {})]
    for level, marks in corrections.marked.items():
        if level < tracks.threshold and np.isfinite(list(marks.values())).any():
            found.append((level, "a corrected peak lies below the threshold"))
    return {level: "; ".join(text for at, text in found if at == level) for level in tracks}


def _judged(tracks: WaveTracks, pattern: Pattern) -> list[str]:
    """Give wave I and the norms' largest. The small waves come and go in any series."""
    names = list(tracks[max(tracks)].latency)
    return list(dict.fromkeys([names[0], names[int(np.argmax(pattern.sizes))]]))


def _of_threshold(tracks: WaveTracks, tests: Threshold | None) -> _Flags:
    if tests is None:
        yield max(tracks), "one level gives no threshold"
        return
    if tests.artifact:
        yield min(tracks), "all levels share an artifact"
    if tracks.threshold == np.inf:
        yield max(tracks), "no level responds"
    elif tracks.threshold == -np.inf:
        yield min(tracks), "the lowest level responds, so the threshold may be lower"
    for level, responds, p_value in zip(tests.levels, tests.responds, tests.p_values, strict=True):
        if responds and level < tracks.threshold:
            yield level, "seems to respond below the threshold"
        elif p_value > SURELY_SILENT and level > tracks.threshold:
            yield level, "seems not to respond above the threshold"


def _of_gaps(tracks: WaveTracks, wave: str) -> _Flags:
    present = [level for level in tracks if np.isfinite(tracks[level].latency[wave])]
    for level in tracks:
        if present and level > present[0] and level not in present:
            yield level, f"wave {wave} is absent, though a lower level has it"
    if not present and max(tracks) >= max(tracks.threshold, min(tracks)) + _CLEAR:
        yield max(tracks), f"wave {wave} is absent at every level"


def _of_jumps(tracks: WaveTracks, wave: str, pattern: Pattern) -> _Flags:
    present = [level for level in tracks if np.isfinite(tracks[level].latency[wave])]
    for soft, loud in pairwise(present):
        step = tracks[soft].latency[wave] - tracks[loud].latency[wave]
        latest = _LATER * pattern.interval + pattern.slope * (loud - soft)
        if not -_EARLIER * pattern.interval <= step <= latest:
            way = "later" if step > 0 else "earlier"
            yield soft, f"wave {wave} is {1e3 * abs(step):.1f} ms {way} than at {loud:g} dB"
