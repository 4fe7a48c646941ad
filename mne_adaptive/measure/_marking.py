"""From averages to named waves: smoothing, the noise, and why a wave is absent."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from .._base.reporting import listed, warn
from .._base.series import Level
from .._base.validate import Window, check_finite, check_positive, check_window, is_auto
from ..dsp.abr import waves
from ..dsp.abr.labelling import Anchor, rank_labellings
from ..dsp.abr.tracking import Curve, follow, give_way, moved_to
from ..dsp.common.smoothing import band_limited
from ..dsp.detection import agreement
from .norms import read_norms

_HIGH, _LOW = 2.3, 0.3  # the waves' band, in cycles an interval
_ALPHA = 0.01  # as estimate_threshold's default
_NOISE_REACH = 12  # intervals from the last wave; farther off, the noise may differ
_MOST_OVERESTIMATE = 3  # the factor by which late waves are taken to swell a level's noise at most
# IV is fused with V if the curve, this share of the way back to IV, has fallen by less than this
# share of V's amplitude.
_FUSED_AT, _FUSED_FALL = 0.6, 0.5
_LOUDEST = 15.0  # dB under the top, within which the levels' waves coincide and are averaged
_NO_PEAK = "no peak stands out from the noise where it is expected"
Marked = Mapping[
    float, Mapping[str, float]
]  # a person's latencies by level and wave; NaN is absent
BELOW_THRESHOLD, NO_RESPONSE = "below the threshold", "no response stands out from the noise"


class Marks(NamedTuple):
    """The fields of one level's result."""

    latency: dict[str, float]
    trough_latency: dict[str, float]
    amplitude: dict[str, float]
    reason: dict[str, str]
    noise: float
    times: np.ndarray
    curve: np.ndarray


@dataclass(frozen=True)
class PeakPicker:
    """The checked parameters of ``find_waves`` and ``track_waves``."""

    names: list[str]
    pattern: waves.Pattern
    delay: float
    h_freq: float
    window: tuple[float, float]

    @classmethod
    def of(cls, norms: Any, earphone_delay: Any, h_freq: Any, window: Window | None) -> Self:
        """Check the parameters."""
        names, pattern = read_norms(norms)
        delay = check_finite("earphone_delay", earphone_delay, "a time in seconds")
        if is_auto(h_freq) or h_freq is None:
            h_freq = np.inf if h_freq is None else _HIGH / pattern.interval
        high = check_positive("h_freq", h_freq, 'a frequency in Hz, "auto" or None', infinite=True)
        if high * pattern.interval < _LOW:
            raise ValueError(f"h_freq={h_freq!r} would smooth the waves away. Give it in Hz.")
        start, stop = (None, None) if window is None else check_window("window", window)
        ends = -np.inf if start is None else start, np.inf if stop is None else stop
        return cls(names, pattern, delay, high, ends)

    def check_fits(self, level: Level) -> None:
        """Refuse data in which the norms' waves cannot lie."""
        first, interval = self.pattern.latencies[0] + self.delay, self.pattern.interval
        fits = 3 / level.sfreq <= interval <= np.ptp(level.times)
        if not fits or level.within(*self._span).times.size < 8:
            raise ValueError(
                f"The norms expect waves {interval:.3g} s apart from {first:.3g} s on, but "
                f"the data run from {level.times[0]:.3g} to {level.times[-1]:.3g} s at "
                f"{level.sfreq:g} Hz. Give norms, window and earphone_delay in seconds."
            )

    def mark_alone(self, level: Level) -> Marks:
        """Name the waves of a level that must itself show that it holds a response."""
        _warn_of_tags([level])
        picker = self._moved_to_response({0.0: level})
        curve = picker._curve(level, [])
        if len(level.parts) > 1:
            parts = level.within(*picker._span).parts
            p_value = agreement.replicates_p_value(parts, np.random.default_rng(0))
        else:
            p_value = picker._noise_outside_waves(level)[1]
        if p_value > _ALPHA:
            return self._measure(curve, None, {}, NO_RESPONSE)
        latencies = follow({0.0: curve}, self.pattern, self._onset({0.0: level}, curve.noise), [])
        return self._measure(curve, latencies[0.0], {}, _NO_PEAK)

    def mark_series(
        self,
        levels: dict[float, Level],
        threshold: float,
        silent: Collection[float],
        marked: Marked,
    ) -> dict[float, Marks]:
        """Name the waves of all levels from the threshold up, but for some that are silent."""
        _warn_of_tags(list(levels.values()))
        heard = {key: x for key, x in levels.items() if key >= threshold and key not in silent}
        picker = self._moved_to_response(heard)
        quiet = [level for key, level in levels.items() if key < threshold]
        usual = [picker._band_passed(x.within(*picker._span), x).std() for x in quiet]
        curves = {key: picker._curve(level, usual) for key, level in levels.items()}
        anchors = [
            Anchor(self.names.index(name), key, latency)
            for key, latencies in marked.items()
            for name, latency in latencies.items()
            if np.isfinite(latency)
        ]
        onset = self._onset(heard, float(np.median([curve.noise for curve in curves.values()])))
        found = follow({key: curves[key] for key in heard}, self.pattern, onset, anchors)
        reasons = {key: BELOW_THRESHOLD if key < threshold else NO_RESPONSE for key in levels}
        reasons |= dict.fromkeys(heard, _NO_PEAK)
        return {
            key: self._measure(curve, found.get(key), marked.get(key, {}), reasons[key])
            for key, curve in curves.items()
        }

    @property
    def _span(self) -> tuple[float, float]:
        """The data's times at which the norms allow waves and their troughs."""
        start, stop = np.add(self.pattern.span, self.delay)
        return max(start, self.window[0]), min(stop + 1.5 * self.pattern.interval, self.window[1])

    def _onset(self, levels: dict[float, Level], noise: float) -> Anchor | None:
        """Find the first wave in the mean of the loudest levels, if the norms make it large."""
        if not levels or not self.pattern.begins_large:
            return None
        keys = [key for key in levels if key >= max(levels) - _LOUDEST]
        mean = replace(levels[keys[0]], average=np.mean([levels[key].average for key in keys], 0))
        noise /= np.sqrt(len(keys))
        latency = waves.first_large_peak(*self._smoothed(mean), noise, self.pattern)
        return Anchor(0, float(np.mean(keys)), latency) if np.isfinite(latency) else None

    def _moved_to_response(self, levels: dict[float, Level]) -> Self:
        """Allow for the response's delay, so that it is not taken for noise."""
        return replace(self, pattern=moved_to(self.pattern, self._onset(levels, 0.0)))

    def _band_passed(
        self, part: Level, whole: Level, records: np.ndarray | None = None
    ) -> np.ndarray:
        """Give the average, or other records, within the waves' band and at a part's times."""
        low, high = _LOW / self.pattern.interval, min(self.h_freq, _HIGH / self.pattern.interval)
        kept = np.isin(whole.times, part.times)
        records = whole.average if records is None else records
        return band_limited(records, whole.sfreq, low, high)[..., kept]

    def _smoothed(self, level: Level) -> tuple[np.ndarray, np.ndarray]:
        """Give the times within the window, less the earphone's delay, and the average there."""
        kept = np.isin(level.times, level.within(*self.window).times)
        smooth = band_limited(level.average, level.sfreq, high=self.h_freq)
        return level.times[kept] - self.delay, smooth[kept]

    def _curve(self, level: Level, quiet: list[float]) -> Curve:
        """Smooth a level and rate its noise; ``quiet`` holds that of levels with no response."""
        if len(level.parts) > 1:
            deviations = level.parts - level.average
            power = self._band_passed(level.within(*self._span), level, deviations).var(axis=1)
            noise = float(np.sqrt(level.weights**2 @ (power / (1 - level.weights))))
        else:
            noise = self._noise_outside_waves(level)[0]
            if quiet:  # late waves swell a loud level's own estimate
                noise = max(float(np.median(quiet)), noise / _MOST_OVERESTIMATE)
        return Curve(*self._smoothed(level), noise)

    def _noise_outside_waves(self, level: Level) -> tuple[float, float]:
        """Give a bare average's noise outside its waves, and the chance that they are noise too."""
        times, interval = level.times - self.delay, self.pattern.interval
        smooth = band_limited(level.average, level.sfreq, high=_HIGH / interval)
        peaks = waves.find_peaks(times, smooth, 0.0, self.pattern)
        shifts = rank_labellings(peaks, self.pattern).shifts
        if not shifts.size:
            return 0.0, 1.0
        first, last = self.pattern.latencies[[0, -1]] + shifts[0]
        inside = (times > first - interval / 2) & (times < last + interval)
        # What follows the last wave's trough, and is near enough to be the same noise.
        outside = (times < first - 0.75 * interval) | (times > last + 2 * interval)
        outside &= np.abs(times - last) < _NOISE_REACH * interval
        # The F-test's degrees of freedom: two for each interval.
        counts = [2 * mask.sum() / level.sfreq / interval for mask in (inside, outside)]
        band = self._band_passed(level, level)
        if counts[1] < 1:
            return 0.0, 0.0
        # The median keeps a stimulus artifact or a late wave from passing for noise.
        noise = float(np.median(np.abs(band[outside])) / special.ndtri(0.75))
        ratio = band[inside].var() / max(noise**2, 1e-12 * band.var())
        noise *= 1 + 1 / np.sqrt(counts[1])  # a short stretch may be quiet by chance
        return noise, float(special.fdtrc(*counts, ratio))

    def _measure(
        self, curve: Curve, found: np.ndarray | None, marked: Mapping[str, float], reason: str
    ) -> Marks:
        """Measure the waves that were found, and those that a person marked, which go first."""
        times, smooth, noise = curve
        latencies = np.full(len(self.names), np.nan) if found is None else found
        for name, at in marked.items():
            latencies = give_way(latencies, self.names.index(name), at, self.pattern)
        latency = dict(zip(self.names, latencies.tolist(), strict=True)) | dict(marked)
        trough_latency, amplitude = (dict.fromkeys(self.names, np.nan) for _ in range(2))
        reasons = dict.fromkeys(self.names, reason) | dict.fromkeys(marked, "marked as absent")
        samples = {
            name: int(np.abs(times - at).argmin())
            for name, at in latency.items()
            if np.isfinite(at)
        }
        for name, sample in samples.items():
            limit = min((later for later in samples.values() if later > sample), default=times.size)
            reasons[name], trough = (
                "",
                waves.trough_after(times, smooth, sample, limit, self.pattern),
            )
            if trough is not None:
                trough_latency[name] = float(waves.peak_times(times, -smooth, np.array(trough)))
                amplitude[name] = float(smooth[sample] - smooth[trough])
        return self._explained(
            Marks(latency, trough_latency, amplitude, reasons, noise, times, smooth)
        )

    def _explained(self, marks: Marks) -> Marks:
        """Give a better reason, where there is one, for a wave that has no peak."""
        times, smooth = marks.times, marks.curve
        offsets = np.array(list(marks.latency.values())) - self.pattern.latencies
        expected = self.pattern.latencies + (
            0.0 if np.isnan(offsets).all() else np.nanmedian(offsets)
        )
        for name, time in zip(self.names, expected, strict=True):
            if marks.reason[name] == _NO_PEAK and not times[1] < time < times[-2]:
                marks.reason[name] = "expected outside the window"
        if marks.reason.get("IV") == _NO_PEAK and marks.reason.get("V") == "":
            # A separate wave IV would need a trough before V.
            gap = np.diff(expected[[self.names.index("IV"), self.names.index("V")]])[0]
            at = marks.latency["V"] - np.array([_FUSED_AT * gap, 0])
            before, peak = np.interp(at, times, smooth)
            if peak - before < _FUSED_FALL * np.nan_to_num(marks.amplitude["V"]):
                marks.reason["IV"] = "fused with V"
        return marks


def _warn_of_tags(levels: list[Level]) -> None:
    if tags := sorted({tag for level in levels for tag in level.tags}):
        warn(
            f"These data went through {listed(tags)}, after which noise can pass for waves. Test "
            "the uncleaned sweeps with detect_response."
        )
