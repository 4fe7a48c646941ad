"""Madhavan's syntactic classifier of brainstem responses."""

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

from .. import viz
from .._base.picks import Picks, pick_one
from .._base.recording import Recording
from .._base.reporting import listed
from .._base.result import Result
from .._base.validate import check_band, check_finite, check_level, check_positive, check_window
from .._saving.mixins import Savable
from ..dsp.abr import syntax
from ..dsp.abr.syntax import Norms
from .norms import HUMAN_INTERVALS, HUMAN_SPREADS, WAVES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INTERVALS = [f"{first}-{second}" for first, second in pairwise(WAVES)]
_MULTIPLIERS = 1.74, 1.90, 2.33, 1.77  # Madhavan's, in standard deviations of each interval
_THESIS = Norms(
    means=np.array(HUMAN_INTERVALS[1:]),
    stds=np.array(HUMAN_SPREADS[1:]),
    multipliers=np.array(_MULTIPLIERS),
    shares=np.ones(5),
    size=93,
)


@dataclass(frozen=True, repr=False, eq=False)
class Verdict(Result):
    """One response's outcome in :meth:`SyntacticClassifier.explain`.

    Attributes
    ----------
    normal : bool
        Whether the response was parsed, and passed every check.
    reason : str
        What failed, with the figures; or that nothing did.
    latency, amplitude : dict
        By wave, in seconds and in the data's unit; NaN if the parse failed. An amplitude is the
        unfiltered peak's height over the two feet of its hill.
    sentence : str
        A letter for each step in the window: a if it rises, b if it falls, c if it is flat.
    parse_table : array, shape (4, n_hills)
        The counts of rising, flat, falling and flat steps in each hill that was parsed.
    times, filtered : array, shape (n_times,)
        The band-passed window.
    """

    normal: bool
    reason: str
    latency: dict[str, float]
    amplitude: dict[str, float]
    sentence: str
    parse_table: np.ndarray
    times: np.ndarray
    filtered: np.ndarray

    def __repr__(self) -> str:
        return f"<Verdict | {'normal' if self.normal else 'abnormal'}: {self.reason}>"

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the band-passed response with its hills, under the reason; return the figure."""
        curves = {None: (self.times, self.filtered)}
        marks = {None: (self.latency, dict.fromkeys(WAVES, np.nan))}
        return viz.plot_stack(curves, viz.unit_of(""), marks=marks, title=self.reason, show=show)

    def _columns(self) -> dict[str, Any]:
        values = {name: list(getattr(self, name).values()) for name in ("latency", "amplitude")}
        verdict = {name: [getattr(self, name)] * len(WAVES) for name in ("normal", "reason")}
        return {"wave": WAVES} | values | verdict


class SyntacticClassifier(Savable, ClassifierMixin, BaseEstimator):
    """Call a human click ABR normal or abnormal by its shape (Madhavan 1985, ch. 6).

    The response is band-passed, spelt as rising, flat and falling steps, and parsed as five hills.
    It is normal if that succeeds, every interval lies within a multiple of its standard deviation,
    and every amplitude is near its share. Unfitted, it uses Madhavan's norms for adults at about
    65 dB over their threshold, and answers 0 for normal and 1 for abnormal.

    ``X`` is a list of Evoked, Epochs that each hold an average, or an array of shape
    (n_responses, n_times) or (n_responses, n_channels, n_times).

    Parameters
    ----------
    band : tuple of float
        The pass band in Hz.
    window : tuple of float
        The times that are parsed, in seconds from when the sound reaches the ear.
    flatness : float
        A step is flat if it is under this share of the largest.
    min_rise : float
        The first hill begins with the first rise that lasts this many seconds.
    amplitude_tolerance : float | None
        By what share a wave may differ from its usual part of the mean amplitude; None does not
        check. Unfitted, the parts are equal, which few real responses meet.
    miss_cost, false_alarm_cost : float
        The cost of passing an abnormal response and of failing a normal one, where a right
        verdict earns 1. From them, ``fit`` chooses how far each interval may deviate.
    normal_label : object
        The label in ``y`` that means normal; by default ``"normal"``, 0 or False.
    earphone_delay : float
        As in :func:`find_waves`.
    picks : str | int | None
        The channel, if there are several.
    sfreq : float | None
        The sample rate of arrays, in Hz.
    tmin : float
        The time of an array's first sample, in seconds.

    Attributes
    ----------
    classes_ : array, shape (2,)
        The labels.
    means_, stds_, multipliers_ : array, shape (4,)
        The means and standard deviations of the intervals I-II to IV-V in seconds, and by how many
        of those standard deviations each may differ from its mean.
    shares_ : array, shape (5,)
        Each wave's usual amplitude over the mean of the five.
    n_normals_ : int
        The responses behind the norms.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_adaptive as ma
    >>> times, late = np.arange(200) / 20000, np.array([1.7, 2.7, 4.1, 5.2, 6.1]) / 1000
    >>> response = ma.simulation.abr(times, latencies=late, heights=[1] * 5, trough=0)
    >>> ma.SyntacticClassifier(sfreq=20000).explain([response])[0].reason[:18]
    'Interval II-III is'
    """

    def __init__(
        self,
        *,
        band: tuple[float, float] = (400.0, 1500.0),
        window: tuple[float, float] = (0.001, 0.007),
        flatness: float = 0.03,
        min_rise: float = 0.0002,
        amplitude_tolerance: float | None = 0.25,
        miss_cost: float = 10.0,
        false_alarm_cost: float = 1.0,
        normal_label: Any = None,
        earphone_delay: float = 0.0,
        picks: Picks = None,
        sfreq: float | None = None,
        tmin: float = 0.0,
    ) -> None:
        self.band = band
        self.window = window
        self.flatness = flatness
        self.min_rise = min_rise
        self.amplitude_tolerance = amplitude_tolerance
        self.miss_cost = miss_cost
        self.false_alarm_cost = false_alarm_cost
        self.normal_label = normal_label
        self.earphone_delay = earphone_delay
        self.picks = picks
        self.sfreq = sfreq
        self.tmin = tmin

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the norms from the normal responses, and the multipliers from all.

        Without ``y``, Madhavan's norms are kept. With normal responses alone, his multipliers are.
        """
        parses = self._parse(X)
        if y is None:
            self._set_norms(_THESIS, np.array([0, 1]))
            return self
        classes, is_normal = self._labels(y, len(parses), None)
        norms = _THESIS._replace(size=0).updated(parses, is_normal)
        if norms.size < 3:
            raise ValueError(
                f"Norms need three normal responses that parse as five hills, got {norms.size}. "
                "Give more, or fit without y for Madhavan's norms."
            )
        costs = [
            check_positive(name, getattr(self, name), "a positive cost")
            for name in ("miss_cost", "false_alarm_cost")
        ]
        if not is_normal.all():
            shaped = np.array([not self._amplitude_faults(parse, norms) for parse in parses])
            norms = norms.with_best_multipliers(parses, is_normal, shaped, *costs)
        self._set_norms(norms, classes)
        return self

    def partial_fit(self, X: Any, y: Any, classes: Any = None) -> Self:
        """Add the normal responses to the norms, Madhavan's if unfitted; the multipliers stay."""
        parses = self._parse(X)
        known, is_normal = self._labels(y, len(parses), getattr(self, "classes_", classes))
        self._set_norms(self._norms().updated(parses, is_normal), known)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Give each response's label."""
        classes = getattr(self, "classes_", np.array([0, 1]))
        normal = self._normal_index(classes) if hasattr(self, "classes_") else 0
        return np.asarray(classes[[normal if v.normal else 1 - normal for v in self.explain(X)]])

    def explain(self, X: Any) -> list[Verdict]:
        """Give each response's verdict, with its reason."""
        norms = self._norms()
        return [self._judge(parse, norms) for parse in self._parse(X)]

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the intervals' norms and allowed ranges beside Madhavan's; return the figure."""
        ranges = {"In use": self._norms(), "Madhavan (1985)": _THESIS}
        bars = {name: (n.means, n.multipliers * n.stds) for name, n in ranges.items()}
        return viz.plot_ranges(_INTERVALS, bars, show)

    def _parse(self, X: Any) -> list[syntax.Parse]:
        start, stop = check_window("window", self.window)
        if start is None or stop is None or stop - start < 0.001:
            raise ValueError(f"window needs both ends, over 1 ms apart, got {self.window!r}.")
        grammar = syntax.Grammar(
            check_band("band", self.band, syntax.SFREQ * 0.9),
            (start, stop),
            check_level("flatness", self.flatness),
            check_positive("min_rise", self.min_rise, "a time in seconds"),
        )
        delay = check_finite("earphone_delay", self.earphone_delay, "a time in seconds")
        parses: list[syntax.Parse] = []
        for recording in self._open(X):
            first, last = recording.times[[0, -1]] - delay
            if first > start or last < stop - 1 / recording.sfreq:
                raise ValueError(
                    f"The responses run from {first:g} to {last:g} s, and must cover "
                    f"window={self.window!r}. Check sfreq, tmin and earphone_delay."
                )
            check_band("band", self.band, recording.sfreq)
            for record in recording.data[:, pick_one(recording, self.picks)]:
                if not np.isfinite(record).all():
                    raise ValueError(f"Response {len(parses)} holds NaN or infinity. Leave it out.")
                parses.append(grammar.parse(record, recording.sfreq, first))
        return parses

    def _open(self, X: Any) -> list[Recording]:
        is_list = isinstance(X, list | tuple) or getattr(X, "dtype", None) == np.dtype(object)
        if is_list and len(X) and all(isinstance(item, mne.Evoked) for item in X):
            return [Recording.of(item) for item in X]
        recording = Recording.of(X, self.sfreq, self.tmin)
        if isinstance(X, mne.io.BaseRaw):
            raise TypeError("SyntacticClassifier needs averages: pass a list of Evoked.")
        rows = recording.data.transpose(1, 0, 2)
        return [Recording.of(rows, self.sfreq, self.tmin) if recording.continuous else recording]

    def _labels(self, y: Any, count: int, known: Any) -> tuple[np.ndarray, np.ndarray]:
        """Give both classes, and which responses are normal."""
        labels = np.asarray(y)
        if labels.shape != (count,):
            raise ValueError(f"y must have a label for each of the {count} responses.")
        classes = np.unique(labels if known is None else np.append(known, labels))
        for pair in (("abnormal", "normal"), (0, 1)):
            if classes.size == 1 and classes.item() in pair:
                classes = np.array(pair, bool if labels.dtype == bool else None)
        if classes.size != 2:
            raise ValueError(f"y must hold two classes, normal and not, got {classes.tolist()}.")
        return classes, labels == classes[self._normal_index(classes)]

    def _normal_index(self, classes: np.ndarray) -> int:
        wanted = ("normal", 0) if self.normal_label is None else (self.normal_label,)
        for place, label in enumerate(classes.tolist()):
            if label in wanted or str(label).lower() in wanted:
                return place
        raise ValueError(f"Say with normal_label= which of {listed(classes.tolist())} is normal.")

    def _set_norms(self, norms: Norms, classes: np.ndarray) -> None:
        self.means_, self.stds_, self.multipliers_, self.shares_ = map(np.copy, norms[:4])
        self.n_normals_, self.classes_ = norms.size, classes

    def _norms(self) -> Norms:
        if not hasattr(self, "means_"):
            return _THESIS
        return Norms(self.means_, self.stds_, self.multipliers_, self.shares_, self.n_normals_)

    def _amplitude_faults(self, parse: syntax.Parse, norms: Norms) -> list[str]:
        if self.amplitude_tolerance is None:
            return []
        most = check_positive("amplitude_tolerance", self.amplitude_tolerance, "a share, or None")
        ratios = parse.amplitudes / parse.amplitudes.mean() / norms.shares
        return [
            f"Wave {name} has {ratio:.0%} of its usual amplitude."
            for name, ratio in zip(WAVES, ratios, strict=True)
            if not abs(ratio - 1) <= most
        ]

    def _judge(self, parse: syntax.Parse, norms: Norms) -> Verdict:
        if (count := parse.table.shape[1]) < syntax.N_HILLS:
            faults = [f"The parse failed after {count} of five hills."]
        else:
            limits = norms.means + np.outer([-1, 1], norms.multipliers * norms.stds)
            rows = zip(_INTERVALS, 1e3 * np.diff(parse.latencies), *1e3 * limits, strict=True)
            faults = [
                f"Interval {name} is {value:.2f} ms, outside {low:.2f} to {high:.2f}."
                for name, value, low, high in rows
                if not low <= value <= high
            ] + self._amplitude_faults(parse, norms)
        reason = " ".join(faults) or "Five hills, with normal intervals and amplitudes."
        latency, amplitude = (dict(zip(WAVES, x.tolist(), strict=True)) for x in parse[-2:])
        described = parse.sentence, parse.table, parse.times, parse.filtered
        return Verdict(not faults, reason, latency, amplitude, *described)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit, tags.input_tags.three_d_array = False, True
        tags.classifier_tags.multi_class = tags.target_tags.required = False
        return tags
