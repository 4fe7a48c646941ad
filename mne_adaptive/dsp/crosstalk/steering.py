"""Fitting the crosstalk: how the response in each reference relates to that in the primary.

With the noise's cross-spectral matrix C and the average y, the crosstalk vector a maximises the
sum over frequencies of ``|a' inv(C) y|**2 / (a' inv(C) a)``. Its first element is 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from ..common.fir import centred, delay_filters
from ..common.sweeps import Sweeps

# At either end of the window, as a share and in samples. A longer one would hide an early response
# from one channel more than from another.
_TAPER, _LONGEST_TAPER = 0.1, 16
_AVERAGED = 40  # spectra for each channel, behind every frequency's matrix
_RIDGE = 1e-10
_LEVEL = 0.01  # at which a response must stand out before anything is fitted to it
_PRIOR_GAIN = 1.0  # the standard deviation of the crosstalk before the data are seen
_PRICE = 6.0  # in log-likelihood, that each further parameter must earn
_STEPS = 60
_GAINS = np.tan(np.linspace(-1.4, 1.4, 29))


class Spectra(NamedTuple):
    """The averages and the noise of a primary followed by its references."""

    omega: np.ndarray  # radians a sample
    averages: np.ndarray  # (n_freqs, n_channels, n_groups), scaled to the noise of one sweep
    noise: np.ndarray  # (n_freqs, n_channels, n_channels)
    scales: np.ndarray  # the size of each channel's noise, which has been divided out
    dof: float  # the spectra behind each matrix


class Crosstalk(NamedTuple):
    """A filter from the primary's response to each reference's, and how far to trust it."""

    filters: np.ndarray  # (n_refs, an odd number of taps), with lag 0 in the middle
    error: float  # the standard error of the output's amplitude, as a share
    kept: float  # the share of a response that a plain canceller would leave in the noise's band


def measure(channels: list[np.ndarray], sweeps: Sweeps) -> Spectra:
    """Transform the sweeps of these channels, each of shape (n_epochs, n_times)."""
    ramp = np.minimum(np.arange(sweeps.length) + 0.5, np.arange(sweeps.length)[::-1] + 0.5)
    taper = (
        np.sin(np.pi / 2 * np.minimum(ramp / min(_TAPER * sweeps.length, _LONGEST_TAPER), 1)) ** 2
    )
    counts, averages, residuals, scales = np.bincount(sweeps.groups), [], [], []
    for channel in channels:
        cut = sweeps.cut(channel)
        cut -= cut[:, :1]  # which leaves a flat channel exactly zero
        cut -= cut.mean(axis=1, keepdims=True)
        mean = sweeps.averages(cut)
        cut -= mean[sweeps.groups]
        scales.append(np.sqrt(np.vdot(cut, cut) / cut.size) or np.abs(mean).max() or 1.0)
        averages.append(fft.rfft(mean * taper)[:, 1:].T * np.sqrt(counts) / scales[-1])
        residuals.append(fft.rfft(cut * (taper / scales[-1]))[:, 1:].T)
    stacked, dof = np.stack(residuals, axis=1), sweeps.groups.size - counts.size
    noise = stacked @ stacked.conj().transpose(0, 2, 1) / dof
    width = min(int(_AVERAGED * len(channels) / dof) // 2 * 2 + 1, len(noise))
    noise = ndimage.uniform_filter1d(noise, width, axis=0) if width > 1 else noise
    noise += _RIDGE * sweeps.length * np.eye(len(channels))
    omega = 2 * np.pi * fft.rfftfreq(sweeps.length)[1:]
    return Spectra(omega, np.stack(averages, axis=1), noise, np.array(scales), dof * width)


def fit_crosstalk(spectra: Spectra, max_lag: int, n_taps: int | None = None) -> Crosstalk | None:
    """Fit gains, and delays or short filters if the data support them; None without a response.

    ``n_taps`` asks for causal filters of that length instead.
    """
    # A reference that is flat, or a sum of others, has no crosstalk of its own to fit.
    covariance = spectra.noise.real.sum(axis=0)[1:, 1:] / spectra.omega.size**2
    own: list[int] = []
    for ref in range(len(covariance)):
        shares = np.linalg.solve(covariance[np.ix_(own, own)], covariance[own, ref])
        if covariance[ref, ref] - covariance[ref, own] @ shares > 100 * _RIDGE:
            own.append(ref)
    kept = np.array([0, *(ref + 1 for ref in own)])
    noise, scales = spectra.noise[:, kept][:, :, kept], spectra.scales[kept]
    distinct = spectra._replace(averages=spectra.averages[:, kept], noise=noise, scales=scales)
    if not own or (fit := _fit_distinct(distinct, max_lag, n_taps)) is None:
        return None
    mixing = np.linalg.solve(covariance[np.ix_(own, own)], covariance[own]).T
    return fit._replace(filters=spectra.scales[1:, None] / scales[0] * (mixing @ fit.filters))


def _fit_distinct(spectra: Spectra, max_lag: int, n_taps: int | None) -> Crosstalk | None:
    likelihood = _Likelihood(spectra)
    if not likelihood.finds_response():
        return None
    n_refs, delays = len(spectra.scales) - 1, np.arange(-2 * max_lag, 2 * max_lag + 1) / 2
    gains = likelihood.scan(np.zeros(1))[0]
    best = likelihood.maximise(_Model(np.zeros(1)), gains)
    fits = [best]
    if n_taps is not None:
        for count in range(2, n_taps + 1):  # each from the last, past the local optima
            start = np.pad(fits[-1].values.reshape(n_refs, -1), ((0, 0), (0, 1)))
            fits.append(likelihood.maximise(_Model(np.arange(count)), start.ravel()))
        fits = fits[-1:]
    elif max_lag:
        fits.append(likelihood.maximise(_Model(None), np.concatenate(likelihood.scan(delays))))
        for reach in range(1, min(max_lag, 3) + 1):
            start = np.pad(best.values.reshape(n_refs, -1), ((0, 0), (1, 1)))
            fits.append(likelihood.maximise(_Model(np.arange(-reach, reach + 1)), start.ravel()))
            if best.cost - fits[-1].cost < _PRICE * n_refs:  # half of what these taps must earn
                break
            best = fits[-1]
    chosen = min(fits, key=lambda fit: fit.cost + _PRICE * fit.values.size)
    filters = chosen.model.filters(chosen.values, n_refs)
    vector = chosen.model.vector(chosen.values, spectra.omega, n_refs)
    return Crosstalk(filters, likelihood.error(chosen), _kept(spectra, vector))


def signal_share(excess: np.ndarray) -> np.ndarray:
    """Give the share of each frequency that is response, from its power past the noise's."""
    smooth = np.maximum(ndimage.gaussian_filter1d(excess, max(excess.size / 24, 1.0)), 0)
    return np.asarray(smooth / (1 + smooth))


def holds_response(spectra: Spectra, level: float = _LEVEL) -> bool:
    """Tell whether the averages stand out from their noise."""
    return _Likelihood(spectra).finds_response(level)


def _kept(spectra: Spectra, vector: np.ndarray) -> float:
    wiener = np.linalg.solve(spectra.noise[:, 1:, 1:], spectra.noise[:, 1:, :1])[..., 0].conj()
    removed = np.sum(wiener * spectra.noise[:, 1:, 0], axis=1).real
    left = np.abs(1 - np.sum(wiener * vector[:, 1:], axis=1)) ** 2
    return float(np.sqrt(removed @ left / removed.sum())) if removed.sum() > 0 else 1.0


class _Model(NamedTuple):
    lags: np.ndarray | None  # of the taps; None is a gain and a delay

    def vector(self, values: np.ndarray, omega: np.ndarray, n_refs: int) -> np.ndarray:
        vector = np.ones((omega.size, 1 + n_refs), complex)
        if self.lags is None:
            vector[:, 1:] = values[:n_refs] * np.exp(-1j * np.outer(omega, values[n_refs:]))
        else:
            vector[:, 1:] = np.exp(-1j * np.outer(omega, self.lags)) @ values.reshape(n_refs, -1).T
        return vector

    def slopes(self, values: np.ndarray, omega: np.ndarray, n_refs: int) -> np.ndarray:
        """Differentiate the vector: (n_freqs, n_channels, n_values)."""
        own = np.eye(1 + n_refs)[:, 1:]
        if self.lags is None:
            turns = np.exp(-1j * np.outer(omega, values[n_refs:]))[:, None] * own
            return np.concatenate([turns, -1j * omega[:, None, None] * values[:n_refs] * turns], 2)
        turns = np.exp(-1j * np.outer(omega, self.lags))
        return (own[:, :, None] * turns[:, None, None]).reshape(omega.size, 1 + n_refs, -1)

    def filters(self, values: np.ndarray, n_refs: int) -> np.ndarray:
        if self.lags is None:
            return values[:n_refs, None] * delay_filters(values[n_refs:])
        return centred(values.reshape(n_refs, -1), int(self.lags[0]))

    def prior(self, n_values: int, n_refs: int) -> np.ndarray:
        """Give one over each value's variance before the data are seen; delays are all but free."""
        is_delay = (np.arange(n_values) >= n_refs) & (self.lags is None)
        return np.where(is_delay, 1e-4, _PRIOR_GAIN**-2)


class _Fit(NamedTuple):
    model: _Model
    values: np.ndarray
    cost: float


class _Likelihood:
    """The criterion, over the frequencies at which the average stands out from its noise."""

    def __init__(self, spectra: Spectra) -> None:
        self.spectra, (_, n_channels, n_groups) = spectra, spectra.averages.shape
        self.n_refs = n_channels - 1
        # An inverse of estimated noise is too large by this factor.
        bias = spectra.dof / max(spectra.dof - n_channels, 1)
        self.whitener = np.linalg.inv(np.linalg.cholesky(spectra.noise * bias))
        self.white = self.whitener @ spectra.averages
        self.energy = np.sum(np.abs(self.white) ** 2, axis=(1, 2))
        self.weights = signal_share(self.energy / n_groups - n_channels)

    def finds_response(self, level: float = _LEVEL) -> bool:
        """Test the energy in every octave, and below every octave's end."""
        size, sums = self.white[0].size, np.append(0, np.cumsum(self.energy))
        ends = self.energy.size // 2 ** np.arange(max(int(np.log2(self.energy.size)) - 1, 1))
        starts, ends = np.append(0 * ends, ends // 2), np.tile(ends, 2)
        # The taper and the noise's own estimate both widen the scatter.
        spread = 1.15 + 2 * size / self.spectra.dof
        chances = special.gammaincc(
            size * (ends - starts) / spread, (sums[ends] - sums[starts]) / spread
        )
        return bool(chances.min() * chances.size < level)

    def scan(self, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the best gain and delay on a grid, for each reference alone with the primary."""
        found, used = np.empty((2, self.n_refs)), np.argsort(-self.weights * self.energy)[:128]
        turns = np.exp(1j * np.outer(delays, self.spectra.omega[used]))
        for ref in range(self.n_refs):
            pair = [0, ref + 1]
            inverse = np.linalg.inv(self.spectra.noise[used][:, pair][:, :, pair])
            matched = inverse @ self.spectra.averages[used][:, pair]
            outer = matched @ matched.conj().transpose(0, 2, 1)
            top, bottom = (
                form[:, 0, 0].real
                + _GAINS[:, None, None] * 2 * (turns * form[:, 1, 0]).real
                + _GAINS[:, None, None] ** 2 * form[:, 1, 1].real
                for form in (outer, inverse)
            )
            scores = (top / bottom) @ self.weights[used] - _GAINS[:, None] ** 2 / 2
            gain, delay = np.unravel_index(scores.argmax(), scores.shape)
            found[:, ref] = _GAINS[gain], delays[delay]
        return found[0], found[1]

    def maximise(self, model: _Model, start: np.ndarray) -> _Fit:
        """Climb from a start to the nearest optimum, by Newton steps that are damped as needed."""
        values, damping = start, 1e-3
        cost, pulls, curvature = self._expand(model, values)
        for _ in range(_STEPS):
            damped = curvature + damping * np.diag(np.diag(curvature))
            trial = values - np.linalg.solve(damped, pulls.sum(axis=0))
            if (expanded := self._expand(model, trial))[0] > cost:
                damping *= 10
                continue
            gained, values, damping = cost - expanded[0], trial, damping / 10
            cost, pulls, curvature = expanded
            if gained < 1e-3:
                break
        return _Fit(model, values, cost)

    def error(self, fit: _Fit) -> float:
        """Give the standard error of the amplitude that this fit would pass.

        The sandwich formula takes it from the frequencies' disagreement, so a model that does
        not suit the data counts as uncertain too.
        """
        pulls, steps = self._expand(fit.model, fit.values)[1], 1e-5 * np.eye(fit.values.size)
        moved = [self._expand(fit.model, fit.values + step)[1].sum(axis=0) for step in steps]
        curvature = (np.array(moved) - pulls.sum(axis=0)) / 1e-5
        if np.linalg.eigvalsh(curvature)[0] <= 0:
            return np.inf
        direction, slopes = self._directions(fit.model, fit.values)
        sharpness = np.sum(np.abs(direction) ** 2, axis=(1, 2))
        changes = np.sum(direction.conj() * slopes, axis=1).T / sharpness
        moves = np.linalg.solve(curvature, changes)
        variances = np.sum(np.abs(pulls[:-1] @ moves) ** 2, axis=0)
        # A few frequencies can agree by chance, so the curvature sets a minimum.
        variances = np.maximum(variances, np.sum(changes.conj() * moves, axis=0).real)
        matched = np.sum(np.abs(np.sum(direction.conj() * self.white, axis=1)) ** 2, axis=1)
        response = self.weights**2 * matched / sharpness**2
        return float(np.sqrt(response @ variances / response.sum()))

    def _directions(self, model: _Model, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the whitened crosstalk vector, and its slopes."""
        arguments = values, self.spectra.omega, self.n_refs
        vector = np.einsum("fij,fj->fi", self.whitener, model.vector(*arguments))
        return vector[..., None], self.whitener @ model.slopes(*arguments)

    def _expand(self, model: _Model, values: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Give the cost, its gradient from each frequency and then the prior, and its curvature."""
        direction, slopes = self._directions(model, values)
        dual = direction.conj() / np.sum(np.abs(direction) ** 2, axis=1, keepdims=True)
        amplitudes = np.sum(dual * self.white, axis=1, keepdims=True)
        left = self.white - direction * amplitudes
        slopes -= direction * np.sum(dual * slopes, axis=1, keepdims=True)
        echoes = self.weights[:, None] * np.sum(left.conj() * amplitudes, axis=2)
        pulls, prior = (
            -2 * np.einsum("fc,fcv->fv", echoes, slopes).real,
            model.prior(values.size, self.n_refs),
        )
        slopes *= np.sqrt(self.weights * np.sum(np.abs(amplitudes) ** 2, axis=(1, 2)))[
            :, None, None
        ]
        flat = slopes.reshape(-1, values.size)
        cost = self.weights @ np.sum(np.abs(left) ** 2, axis=(1, 2)) + prior @ values**2 / 2
        return (
            float(cost),
            np.vstack([pulls, prior * values]),
            2 * (flat.conj().T @ flat).real + np.diag(prior),
        )
