"""From averages to named waves: smoothing, the noise, and why a wave is absent."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from .._base.reporting import listed, warn
from .._base.series import Level
from .._base.validate import Window, check_finite, check_positive, check_window, is_auto
from ..dsp.abr import waves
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


class _Curve(NamedTuple):
    times: np.ndarray  # less the earphone's delay, within the window
    smooth: np.ndarray
    noise: float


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

    def span(self, level: Level) -> tuple[float, float]:
        """Give the data's times at which the norms allow waves and their troughs."""
        latencies, interval = self.pattern.latencies + self.delay, self.pattern.interval
        start = max(latencies[0] + self.pattern.earliest - interval / 2, self.window[0])
        stop = min(latencies[-1] + self.pattern.latest + 2 * interval, self.window[1])
        fits = 3 / level.sfreq <= interval <= np.ptp(level.times)
        if not fits or level.within(start, stop).times.size < 8:
            raise ValueError(
                f"The norms expect waves {interval:.3g} s apart from {latencies[0]:.3g} s on, but "
                f"the data run from {level.times[0]:.3g} to {level.times[-1]:.3g} s at "
                f"{level.sfreq:g} Hz. Give norms, window and earphone_delay in seconds."
            )
        return start, stop

    def mark_alone(self, level: Level) -> Marks:
        """Name the waves of a level that must itself show that it holds a response."""
        _warn_of_tags([level])
        curve, (start, stop) = self._curve(level), self.span(level)
        if len(level.parts) > 1:
            parts = level.within(start, stop).parts
            p_value = agreement.replicates_p_value(parts, np.random.default_rng(0))
        else:
            p_value = self._noise_outside_waves(level)[1]
        if p_value > _ALPHA:
            return self._absent(curve, NO_RESPONSE)
        return self._mark({0.0: curve})[0.0]

    def mark_series(
        self, levels: dict[float, Level], threshold: float, silent: Collection[float]
    ) -> dict[float, Marks]:
        """Name the waves of all levels from the threshold up, but for some that are silent."""
        _warn_of_tags(list(levels.values()))
        curves = {key: self._curve(level) for key, level in levels.items()}
        quiet = [level for key, level in levels.items() if key < threshold]
        usual = [self._band_passed(level.within(*self.span(level)), level).std() for level in quiet]
        for key, level in levels.items():
            if usual and len(level.parts) == 1:  # late waves swell a loud level's own estimate
                noise = max(float(np.median(usual)), curves[key].noise / _MOST_OVERESTIMATE)
                curves[key] = curves[key]._replace(noise=noise)
        marks = self._mark({k: c for k, c in curves.items() if k >= threshold and k not in silent})
        return {
            key: marks.get(key)
            or self._absent(curve, BELOW_THRESHOLD if key < threshold else NO_RESPONSE)
            for key, curve in curves.items()
        }

    def _band_passed(
        self, part: Level, whole: Level, records: np.ndarray | None = None
    ) -> np.ndarray:
        """Give the average, or other records, within the waves' band and at a part's times."""
        low, high = _LOW / self.pattern.interval, min(self.h_freq, _HIGH / self.pattern.interval)
        kept = np.isin(whole.times, part.times)
        records = whole.average if records is None else records
        return band_limited(records, whole.sfreq, low, high)[..., kept]

    def _curve(self, level: Level) -> _Curve:
        part = level.within(*self.span(level))
        if len(level.parts) > 1:
            power = self._band_passed(part, level, level.parts - level.average).var(axis=1)
            noise = float(np.sqrt(level.weights**2 @ (power / (1 - level.weights))))
        else:
            noise = self._noise_outside_waves(level)[0]
        kept = np.isin(level.times, level.within(*self.window).times)
        smooth = band_limited(level.average, level.sfreq, high=self.h_freq)
        return _Curve(level.times[kept] - self.delay, smooth[kept], noise)

    def _noise_outside_waves(self, level: Level) -> tuple[float, float]:
        """Give a bare average's noise outside its waves, and the chance that they are noise too."""
        times, interval = level.times - self.delay, self.pattern.interval
        smooth = band_limited(level.average, level.sfreq, high=_HIGH / interval)
        peaks = waves.find_peaks(times, smooth, 0.0, self.pattern)
        shifts = waves.rank_labellings(peaks, self.pattern).shifts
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

    def _mark(self, curves: dict[float, _Curve]) -> dict[float, Marks]:
        keys = sorted(curves, reverse=True)
        peaks = [waves.find_peaks(*curves[key], self.pattern) for key in keys]
        labellings = [waves.rank_labellings(found, self.pattern) for found in peaks]
        named = waves.best_path(np.array(keys), labellings, self.pattern)
        return {
            key: self._measure(curves[key], found, chosen)
            for key, found, chosen in zip(keys, peaks, named, strict=True)
        }

    def _absent(self, curve: _Curve, reason: str) -> Marks:
        latency, trough, amplitude = (dict.fromkeys(self.names, np.nan) for _ in range(3))
        reasons = dict.fromkeys(self.names, reason)
        return Marks(latency, trough, amplitude, reasons, curve.noise, curve.times, curve.smooth)

    def _measure(self, curve: _Curve, peaks: waves.Peaks, chosen: np.ndarray) -> Marks:
        marks = self._absent(curve, "no peak stands out from the noise where it is expected")
        times, smooth, found = curve.times, curve.smooth, np.flatnonzero(chosen >= 0)
        limits = [*peaks.samples[chosen[found]], times.size][1:]
        for wave, limit in zip(found, limits, strict=True):
            name, sample = self.names[wave], peaks.samples[chosen[wave]]
            marks.latency[name], marks.reason[name] = float(peaks.times[chosen[wave]]), ""
            trough = waves.trough_after(times, smooth, sample, limit, self.pattern)
            if trough is not None:
                marks.trough_latency[name] = float(
                    waves.peak_times(times, -smooth, np.array(trough))
                )
                marks.amplitude[name] = float(smooth[sample] - smooth[trough])
        offsets = peaks.times[chosen[found]] - self.pattern.latencies[found]
        expected = self.pattern.latencies + (np.median(offsets) if found.size else 0.0)
        for name, time in zip(self.names, expected, strict=True):
            if marks.reason[name] and not times[1] < time < times[-2]:
                marks.reason[name] = "expected outside the window"
        if marks.reason.get("IV", "").startswith("no peak") and marks.reason.get("V") == "":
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
