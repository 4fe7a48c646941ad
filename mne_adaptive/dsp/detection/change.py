"""Following one channel's response, and testing whether it has passed its limits.

For each lag within the limit, Page's CUSUM gathers evidence against "the response lies here, and
is large enough": that the profile is too low there, or higher at a later lag. The alarm needs every
such lag to be refuted, the true one among them. As in ``sequential``, a sweep adds
``log(1 + tanh(y))``, whose exponential has a mean of at most 1 if noise is as likely as its
negative. So false alarms come on average no sooner than ``exp(threshold) / N_SUMS`` sweeps,
whatever the noise's size or tails.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..common.peaks import parabola_peak
from .template import Template

STEADY, UNCERTAIN, ALARM = range(3)
_SCALES = np.array([1.0, 0.4, 0.12])[:, None, None]  # for a response lost, well past, just past
N_SUMS = 3 * _SCALES.size
_LARGEST_CHANGE = 0.99  # under 1, so that one sweep cannot undo all evidence
_LARGEST_BET = 3.0  # in units of the noise; tanh is level past it
_FEWEST_RECENT = 20  # sweeps, which also give their own standard error
_MARGIN = 6.0  # standard errors of the recent average between the baseline and a limit
_LAST = 10  # sweeps; if half of them are unusable, the electrode is in doubt
_VISIBLE = 4.0  # standard errors of amplitude, under which a peak may be the noise's
_STEADY_ERRORS, _RECOVERED_ERRORS = 2.0, 3.0  # the second is larger, so that an alarm holds


@dataclass
class Follower:
    """One channel's tests and recent sweeps. Delays are in samples."""

    template: Template
    min_amplitude: float
    max_delay: float
    threshold: float
    profiles: np.ndarray  # (n_recent, n_lags), a ring
    weights: np.ndarray  # (n_recent,)
    sums: np.ndarray  # (n_scales, 3, n_lags): against each lag
    recovery: np.ndarray  # (n_scales, 1, n_lags): for each lag, during an alarm
    estimates: np.ndarray  # the amplitude, its standard error, the delay and its standard error
    place: int  # the lag at which the response was last seen
    n_seen: int = 0
    alarmed: bool = False
    state: int = UNCERTAIN

    @classmethod
    def start(
        cls,
        template: Template,
        profiles: np.ndarray,
        weights: np.ndarray,
        limits: tuple[float, float],
        threshold: float,
    ) -> Self:
        """Begin with the baseline's last sweeps as the recent ones."""
        spread = max(template.noise / (1 - limits[0]), template.delay_noise / limits[1])
        count = max(_FEWEST_RECENT, int(np.ceil((_MARGIN * spread) ** 2 / weights.mean())))
        recent = profiles[-count:].copy(), weights[-count:].copy()
        sums = (np.zeros((_SCALES.size, kinds, template.lags.size)) for kinds in (3, 1))
        zero = int(np.argmin(np.abs(template.lags)))
        self = cls(template, *limits, threshold, *recent, next(sums), next(sums), np.zeros(4), zero)
        self._judge()
        return self

    @property
    def allowed(self) -> np.ndarray:
        """Mark the lags within the limit, which the baseline's own error widens."""
        template = self.template
        slack = _STEADY_ERRORS * template.delay_noise / np.sqrt(template.total_weight)
        return np.asarray(np.abs(template.lags) <= (self.max_delay + slack) * (1 + 1e-9))

    def add(self, sweep: np.ndarray) -> float:
        """Take in one sweep, and give its weight."""
        profile, weight = self.template.read(sweep)
        if weight:
            self._test(profile, weight)
        slot = self.n_seen % self.weights.size
        self.profiles[slot], self.weights[slot] = profile, weight
        self.n_seen += 1
        self._judge()
        return weight

    def _test(self, profile: np.ndarray, weight: float) -> None:
        template, allowed = self.template, self.allowed
        error = template.noise / np.sqrt(template.total_weight)
        limits = self.min_amplitude * (1 - _STEADY_ERRORS * error) * template.heights
        bets = weight * _SCALES * min(0.5 / template.noise, _LARGEST_BET) / template.noise
        if self.alarmed:
            gains = np.log1p(_LARGEST_CHANGE * np.tanh(bets * (profile - limits)))
            self.recovery = np.clip(self.recovery + gains, 0, 1.5 * self.threshold)
            return
        # Two later lags: one just past the limit, and the one that earlier sweeps favour.
        edge = template.lags[allowed][-1]
        near = np.argmin(np.abs(template.lags - edge - template.width / 3))
        far = np.argmax(np.where(template.lags >= edge, self.weights @ self.profiles, -np.inf))
        excess = np.stack([limits - profile, profile[near] - profile, profile[far] - profile])
        sums = np.maximum(self.sums + np.log1p(_LARGEST_CHANGE * np.tanh(bets * excess)), 0)
        least = sums.max(axis=(0, 1))[allowed].min()
        # The response may move within the limit, so no lag stays refuted for good.
        self.sums = np.minimum(sums, least + self.threshold / 2)
        if least >= self.threshold:
            self.alarmed, self.sums, self.recovery = True, 0 * sums, 0 * self.recovery

    def _judge(self) -> None:
        last = self.weights[(self.n_seen - 1 - np.arange(_LAST)) % self.weights.size]
        if 2 * np.count_nonzero(last) <= _LAST:
            self.estimates, self.state = np.full(4, np.nan), UNCERTAIN
            return
        self.estimates = self._estimate()
        if self.alarmed and self.recovery[..., self.allowed].max() >= self.threshold:
            self.alarmed = not self._within(_RECOVERED_ERRORS)
        within = self._within(_STEADY_ERRORS)
        self.state = ALARM if self.alarmed else STEADY if within else UNCERTAIN

    def _within(self, n_errors: float) -> bool:
        amplitude, error, delay, delay_error = self.estimates
        large = amplitude - n_errors * error > self.min_amplitude
        return bool(large and abs(delay) + n_errors * delay_error < self.max_delay)

    def _estimate(self) -> np.ndarray:
        template, shares = self.template, self.weights / self.weights.sum()
        profile = shares @ self.profiles
        best = int(np.argmax(profile))
        spread = shares**2 @ (self.profiles[:, best] - profile[best]) ** 2 / (1 - shares @ shares)
        error, baseline = np.sqrt(spread), template.noise / np.sqrt(template.total_weight)
        delay = delay_error = np.nan
        if profile[best] > _VISIBLE * error:
            self.place, delay = best, template.lags[best]
            if 0 < best < profile.size - 1:
                step = template.lags[1] - template.lags[0]
                delay += step * parabola_peak(*profile[best - 1 : best + 2])
            relative = np.hypot(error / profile[best], baseline)
            delay_error = relative * template.delay_noise / template.noise
        amplitude, error = np.array([profile[self.place], error]) / template.heights[self.place]
        return np.array([amplitude, np.hypot(error, amplitude * baseline), delay, delay_error])
