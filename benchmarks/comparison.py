"""The one figure of recordings.py, and the rows of its table.

A method's output is first scaled so that the signal has its true size again. Its figure is the dB
by which the error then falls, so shrinking or erasing the signal gains nothing.
"""

from typing import NamedTuple

import numpy as np

TIE = 0.5  # dB, or 12% of the sweeps
WHOLE = 0.05  # a signal that is kept to within this share needs no mention


class Score(NamedTuple):
    gain: float
    kept: float


def score(before, after, kept):
    """Compare two errors' powers. A signal that is erased or inverted is lost altogether."""
    return Score(10 * np.log10(kept**2 * before / after) if kept > 0 else -np.inf, kept)


def share(output, signal):
    return np.sum(output * signal) / np.sum(signal**2)


def against_truth(data, truth, view):
    """Give the judge of a mixture. ``view`` takes from an output what should equal ``truth``."""
    before = np.var(view(data) - truth)

    def judge(method):
        output = view(method(data))
        kept = share(output, truth)
        return score(before, np.var(output - kept * truth), kept)

    return judge


def against_probe(data, probed, view, error=np.var):
    """Give the judge of a recording, which is cleaned with and without a known added response."""
    before, probe = error(view(data)), view(probed) - view(data)

    def judge(method):
        output = view(method(data))
        return score(before, error(output), share(view(method(probed)) - output, probe))

    return judge


def span(values, style):
    low, high = (format(x, style) for x in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"


def cell(scores):
    gains, kept = np.array(scores).T
    text = span(gains, "z.1f").replace("inf", "∞")
    return text if np.all(np.abs(kept - 1) < WHOLE) else f"{text} ({span(kept, 'z.0%')})"


def rows(recording, cases, ours):
    """Print a row for each of our methods. A case is a judge and MNE's tools, by name.

    MNE's best is chosen for each case after the fact. A name may stand for several settings.
    """
    best = [
        max(((judge(tool), name) for name, tool in tools), key=lambda found: found[0].gain)
        for judge, tools in cases
    ]
    theirs, names = zip(*best, strict=True)
    label, rival = recording, f"{cell(theirs)}, {' or '.join(dict.fromkeys(names))}"
    for name, method in ours.items():
        own = [judge(method) for judge, _ in cases]
        leads = np.array([a.gain - b.gain for a, b in zip(own, theirs, strict=True)])
        counts = {"won": leads > TIE, "tied": np.abs(leads) <= TIE, "**lost**": leads < -TIE}
        outcome = ", ".join(
            word if hits.all() else f"{word} {hits.sum()}"
            for word, hits in counts.items()
            if hits.any()
        )
        print(f"| {label} | `{name}` | {cell(own)} | {rival} | {outcome} |", flush=True)
        label, rival = "", "As above"
