"""Fitting the crosstalk: how the response in each reference relates to that in the primary.

With the noise's cross-spectral matrix C and the average y, the steering vector a maximises the
sum over frequencies of ``|a' inv(C) y|**2 / (a' inv(C) a)``. Its first element is 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from ..common.fir import centred, delay_filters
from ..common.jit import kernel
from .spectra import RIDGE, Spectra

_LEVEL = 0.01  # at which a response must stand out before anything is fitted to it
_PRIOR_GAIN = 1.0  # the standard deviation of the crosstalk before the data are seen
_PENALTY = 6.0  # in log-likelihood, for each parameter; chance alone earns 0.5 on average
_MOST_REACH = 3  # taps to either side; longer lags are left to the model of a gain and a delay
_MOST_STEPS, _CONVERGED = 60, 1e-3  # the latter in log-likelihood, far under the penalty
_GAIN_GRID = np.tan(np.linspace(-1.4, 1.4, 29))  # evenly spaced in angle, up to a gain of 5.8
_SCANNED_FREQS = 128  # the strongest; a scan need only give a starting point
_TAPER_DISPERSION = 1.15  # the taper correlates neighbouring frequencies, so their sum varies more
_DIFFERENCE_STEP = 1e-5  # for the Hessian; gains and delays are of order 1


class Crosstalk(NamedTuple):
    """A filter from the primary's response to each reference's, and how far to trust it."""

    filters: np.ndarray  # (n_refs, an odd number of taps), with lag 0 in the middle
    error: float  # the standard error of the output's amplitude, as a share
    kept: float  # the share of a response that a plain canceller would leave in the noise's band


def fit_crosstalk(spectra: Spectra, max_lag: int, n_taps: int | None = None) -> Crosstalk | None:
    """Fit gains, and delays or short filters if the data support them; None without a response.

    ``n_taps`` asks for causal filters of that length instead.
    """
    # A reference that is flat, or a sum of others, has no crosstalk of its own to fit.
    covariance = spectra.noise.real.sum(axis=0)[1:, 1:] / spectra.omega.size**2
    independent: list[int] = []
    for ref in range(len(covariance)):
        block = covariance[np.ix_(independent, independent)]
        explained = covariance[ref, independent] @ np.linalg.solve(
            block, covariance[independent, ref]
        )
        if covariance[ref, ref] - explained > 100 * RIDGE:  # more than the ridge put there
            independent.append(ref)
    kept = np.array([0, *(ref + 1 for ref in independent)])
    noise, scales = spectra.noise[:, kept][:, :, kept], spectra.scales[kept]
    distinct = spectra._replace(averages=spectra.averages[:, kept], noise=noise, scales=scales)
    if not independent or (fit := _fit_distinct(distinct, max_lag, n_taps)) is None:
        return None
    mixing = np.linalg.solve(
        covariance[np.ix_(independent, independent)], covariance[independent]
    ).T
    return fit._replace(filters=spectra.scales[1:, None] / scales[0] * (mixing @ fit.filters))


def _fit_distinct(spectra: Spectra, max_lag: int, n_taps: int | None) -> Crosstalk | None:
    """Choose among the models by penalised likelihood, for linearly independent references."""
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
        for reach in range(1, min(max_lag, _MOST_REACH) + 1):
            start = np.pad(best.values.reshape(n_refs, -1), ((0, 0), (1, 1)))
            fits.append(likelihood.maximise(_Model(np.arange(-reach, reach + 1)), start.ravel()))
            if best.cost - fits[-1].cost < _PENALTY * n_refs:  # half of what these taps must earn
                break
            best = fits[-1]
    chosen = min(fits, key=lambda fit: fit.cost + _PENALTY * fit.values.size)
    filters = chosen.model.filters(chosen.values, n_refs)
    vector = chosen.model.vector(chosen.values, spectra.omega, n_refs)
    return Crosstalk(filters, likelihood.error(chosen), _kept_by_anc(spectra, vector))


def signal_share(snr: np.ndarray) -> np.ndarray:
    """Give the Wiener gain, SNR / (1 + SNR), from a raw SNR at each frequency."""
    smooth = np.maximum(ndimage.gaussian_filter1d(snr, max(snr.size / 24, 1.0)), 0)
    return np.asarray(smooth / (1 + smooth))


def holds_response(spectra: Spectra, level: float = _LEVEL) -> bool:
    """Tell whether the averages stand out from their noise."""
    return _Likelihood(spectra).finds_response(level)


def _kept_by_anc(spectra: Spectra, vector: np.ndarray) -> float:
    """Give the RMS of ``1 - W a``, weighted by the noise that the Wiener filters W remove."""
    wiener = np.linalg.solve(spectra.noise[:, 1:, 1:], spectra.noise[:, 1:, :1])[..., 0].conj()
    removed = np.sum(wiener * spectra.noise[:, 1:, 0], axis=1).real
    left = np.abs(1 - np.sum(wiener * vector[:, 1:], axis=1)) ** 2
    return float(np.sqrt(removed @ left / removed.sum())) if removed.sum() > 0 else 1.0


class _Model(NamedTuple):
    """A steering vector from real values: each reference's taps, or all gains, then all delays."""

    lags: np.ndarray | None  # of the taps; None is a gain and a delay

    def vector(self, values: np.ndarray, omega: np.ndarray, n_refs: int) -> np.ndarray:
        vector = np.ones((omega.size, 1 + n_refs), complex)
        if self.lags is None:
            vector[:, 1:] = values[:n_refs] * np.exp(-1j * np.outer(omega, values[n_refs:]))
        else:
            vector[:, 1:] = np.exp(-1j * np.outer(omega, self.lags)) @ values.reshape(n_refs, -1).T
        return vector

    def jacobian(self, values: np.ndarray, omega: np.ndarray, n_refs: int) -> np.ndarray:
        """Differentiate the vector: (n_freqs, n_channels, n_values)."""
        own = np.eye(1 + n_refs)[:, 1:]  # a reference's values act on its own channel alone
        if self.lags is None:
            phasors = np.exp(-1j * np.outer(omega, values[n_refs:]))[:, None] * own
            by_delay = -1j * omega[:, None, None] * values[:n_refs] * phasors
            return np.concatenate([phasors, by_delay], 2)
        phasors = np.exp(-1j * np.outer(omega, self.lags))
        return (own[:, :, None] * phasors[:, None, None]).reshape(omega.size, 1 + n_refs, -1)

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
        # The taper and the noise's own estimate both widen the gamma distribution.
        spread = _TAPER_DISPERSION + 2 * size / self.spectra.dof
        p_values = special.gammaincc(
            size * (ends - starts) / spread, (sums[ends] - sums[starts]) / spread
        )
        return bool(p_values.min() * p_values.size < level)  # Bonferroni

    def scan(self, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the best gain and delay on a grid, for each reference alone with the primary."""
        found = np.empty((2, self.n_refs))
        used = np.argsort(-self.weights * self.energy)[:_SCANNED_FREQS]
        phasors = np.exp(1j * np.outer(delays, self.spectra.omega[used]))
        for ref in range(self.n_refs):
            pair = [0, ref + 1]
            inverse = np.linalg.inv(self.spectra.noise[used][:, pair][:, :, pair])
            matched = inverse @ self.spectra.averages[used][:, pair]
            outer = matched @ matched.conj().transpose(0, 2, 1)
            # Both forms are quadratic in the gain, and the delay turns only their mixed terms.
            forms = np.array([outer, inverse])
            mixed = 2 * (phasors[:, None] * forms[..., 1, 0]).real
            squares = np.array([forms[..., 0, 0].real, forms[..., 1, 1].real])
            scores = np.empty((_GAIN_GRID.size, delays.size))
            _score_grid(squares, np.ascontiguousarray(mixed), self.weights[used], scores)
            row, column = np.unravel_index(scores.argmax(), scores.shape)
            found[:, ref] = _GAIN_GRID[row], delays[column]
        return found[0], found[1]

    def maximise(self, model: _Model, start: np.ndarray) -> _Fit:
        """Climb from a start to the nearest optimum, by Levenberg-Marquardt steps."""
        values, damping = start, 1e-3
        cost, gradients, hessian = self._cost_terms(model, values)
        for _ in range(_MOST_STEPS):
            damped = hessian + damping * np.diag(np.diag(hessian))
            trial = values - np.linalg.solve(damped, gradients.sum(axis=0))
            if (expanded := self._cost_terms(model, trial))[0] > cost:
                damping *= 10
                continue
            gained, values, damping = cost - expanded[0], trial, damping / 10
            cost, gradients, hessian = expanded
            if gained < _CONVERGED:
                break
        return _Fit(model, values, cost)

    def error(self, fit: _Fit) -> float:
        """Give the standard error of the amplitude that this fit would pass.

        The sandwich formula takes it from the frequencies' disagreement, so a model that does
        not suit the data counts as uncertain too.
        """
        gradients = self._cost_terms(fit.model, fit.values)[1]
        trials = fit.values + _DIFFERENCE_STEP * np.eye(fit.values.size)
        moved = [self._cost_terms(fit.model, trial)[1].sum(axis=0) for trial in trials]
        hessian = (np.array(moved) - gradients.sum(axis=0)) / _DIFFERENCE_STEP
        if np.linalg.eigvalsh(hessian)[0] <= 0:
            return np.inf
        direction, jacobian = self._directions(fit.model, fit.values)
        precision = np.sum(np.abs(direction) ** 2, axis=(1, 2))
        sensitivity = np.sum(direction.conj() * jacobian, axis=1).T / precision
        influence = np.linalg.solve(hessian, sensitivity)
        variances = np.sum(np.abs(gradients[:-1] @ influence) ** 2, axis=0)
        # A few frequencies can agree by chance, so the inverse Hessian sets a minimum.
        variances = np.maximum(variances, np.sum(sensitivity.conj() * influence, axis=0).real)
        matched = np.sum(np.abs(np.sum(direction.conj() * self.white, axis=1)) ** 2, axis=1)
        response = self.weights**2 * matched / precision**2
        return float(np.sqrt(response @ variances / response.sum()))

    def _directions(self, model: _Model, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the whitened steering vector, and its Jacobian."""
        arguments = values, self.spectra.omega, self.n_refs
        vector = np.einsum("fij,fj->fi", self.whitener, model.vector(*arguments))
        return vector[..., None], self.whitener @ model.jacobian(*arguments)

    def _cost_terms(
        self, model: _Model, values: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """Give the negative log posterior, its gradients, and its Gauss-Newton Hessian.

        The response's amplitudes are solved for (variable projection). The gradients have a row
        for each frequency, and a last one for the prior.
        """
        direction, jacobian = self._directions(model, values)
        prior = model.prior(values.size, self.n_refs)
        gradients = np.zeros((len(jacobian) + 1, values.size))
        cost = _project(direction[..., 0], self.white, self.weights, jacobian, gradients)
        gradients[-1] = prior * values
        flat = jacobian.reshape(-1, values.size)
        hessian = 2 * (flat.conj().T @ flat).real + np.diag(prior)
        return float(cost + prior @ values**2 / 2), gradients, hessian


@kernel
def _score_grid(
    squares: np.ndarray, mixed: np.ndarray, weights: np.ndarray, scores: np.ndarray
) -> None:
    """Write the log posterior at each gain and delay: a weighted sum of ratios of quadratics.

    ``squares`` is (2, 2, n_freqs): the constant and the square terms of numerator and denominator.
    ``mixed``, (n_delays, 2, n_freqs), holds their linear terms.
    """
    for i in range(_GAIN_GRID.size):
        gain = _GAIN_GRID[i]
        for j in range(len(mixed)):
            total = -gain * gain / 2
            for f in range(weights.size):
                above = squares[0, 0, f] + gain * (mixed[j, 0, f] + gain * squares[1, 0, f])
                below = squares[0, 1, f] + gain * (mixed[j, 1, f] + gain * squares[1, 1, f])
                total += weights[f] * above / below
            scores[i, j] = total


@kernel
def _project(
    directions: np.ndarray,
    white: np.ndarray,
    weights: np.ndarray,
    jacobian: np.ndarray,
    gradients: np.ndarray,
) -> float:
    """Give the weighted energy that the whitened steering vectors leave of the averages.

    It adds each frequency's part to ``gradients``, and turns ``jacobian`` into the residual's.
    """
    n_freqs, n_channels, n_values = jacobian.shape
    cost = 0.0
    for f in range(n_freqs):
        direction, norm, power = directions[f], 0.0, 0.0
        for c in range(n_channels):
            norm += direction[c].real ** 2 + direction[c].imag ** 2
        for v in range(n_values):
            along = 0j
            for c in range(n_channels):
                along += direction[c].conjugate() * jacobian[f, c, v]
            for c in range(n_channels):
                jacobian[f, c, v] -= direction[c] * along * (1 / norm)
        for group in range(white.shape[2]):
            amplitude = 0j
            for c in range(n_channels):
                amplitude += direction[c].conjugate() * white[f, c, group] * (1 / norm)
            power += weights[f] * (amplitude.real**2 + amplitude.imag**2)
            for c in range(n_channels):
                residual = white[f, c, group] - direction[c] * amplitude
                cost += weights[f] * (residual.real**2 + residual.imag**2)
                pull = 2 * weights[f] * residual.conjugate() * amplitude
                for v in range(n_values):
                    gradients[f, v] -= (pull * jacobian[f, c, v]).real
        for c in range(n_channels):
            for v in range(n_values):
                jacobian[f, c, v] *= np.sqrt(power)
    return cost
