"""Constrained adaptive notch filters and their four structures (Agarwal 1991, ch. 3 and 4).

A notch is A(q) / A(rq), where r is the debiasing parameter, and a set of them is given by
the coefficients of A after its leading 1. Frequencies are in radians a sample.
"""

from typing import NamedTuple

import numpy as np

from ..common.jit import kernel

STRUCTURES = ("direct", "cascade", "mc1", "mc2")
_SCHEDULE_RATE = 0.99  # of eq. 3.49: a time constant of 100 samples, for radius and forgetting
_FIRST_FORGETTING = 0.95  # a short memory soon drops the first, poor gradients
_FIRST_COVARIANCE = 100.0  # for data of unit power
_STEP_TRIES = 4  # each with a quarter of the last step, before the update is skipped
_STABLE_RADIUS = 0.99  # the poles must be stable at this radius too, so the zeros cannot stray far
_MOST_POINTS = 1000  # of a frequency track


class Recursion(NamedTuple):
    """How a notch adapts."""

    mirrored: bool  # True has P parameters, and zeros on the unit circle; False has 2P
    debias: tuple[float, float]  # at the start, and in the end
    step: float
    forgetting: float


class Pass(NamedTuple):
    """What a run over one stretch gives."""

    residual: np.ndarray
    freqs: np.ndarray  # (n_components, n_points), at ``track_samples``


class Section(NamedTuple):
    """A notch between two samples. A run changes these arrays in place."""

    coefficients: np.ndarray
    covariance: np.ndarray
    past: np.ndarray  # (5, 2P): of the input, the residual, both through 1 / A(rq), and the output
    schedule: np.ndarray  # the debiasing parameter and the forgetting factor

    @classmethod
    def of(cls, first: np.ndarray, variance: float, recursion: Recursion) -> "Section":
        """Start from these coefficients, with a wide notch and a short memory."""
        n_parameters = first.size // 2 if recursion.mirrored else first.size
        schedule = np.array([recursion.debias[0], min(_FIRST_FORGETTING, recursion.forgetting)])
        past = np.zeros((5, first.size))
        return cls(first.copy(), variance * np.eye(n_parameters), past, schedule)

    def copy(self) -> "Section":
        """Give one that runs on its own."""
        return Section(*(array.copy() for array in self))

    def run(
        self,
        y: np.ndarray,
        weights: np.ndarray,
        recursion: Recursion,
        filter_debias: float,
        kept: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give the residual, that of a notch of ``filter_debias``, and coefficients at ``kept``.

        The weights of data that are not of unit power must be divided by their power.
        """
        kept = np.zeros(1, np.int64) if kept is None else kept
        return _adapt(y, weights, kept, filter_debias, *self, *recursion)


def settled(freqs: np.ndarray, recursion: Recursion) -> Section:
    """Give a notch that is already narrow, unless its frequencies are unknown."""
    first = _coefficients(freqs, recursion.mirrored)
    section = Section.of(first, _start_variance(freqs, recursion.debias[1]), recursion)
    if not np.isnan(freqs).any():
        section.schedule[:] = recursion.debias[1], recursion.forgetting
    return section


def track_samples(n_times: int) -> np.ndarray:
    """Give the samples at which a track is kept."""
    return np.unique(np.linspace(0, n_times - 1, _MOST_POINTS).round().astype(np.int64))


def run(
    y: np.ndarray,
    learns: np.ndarray,
    starts: np.ndarray,
    structure: str,
    recursion: Recursion,
    filter_debias: float,
    follows: bool = False,
) -> Pass:
    """Notch a finite stretch without offset. A start of NaN stands for coefficients of zero.

    If the output ``follows`` a moving line, MC1 and MC2 filter with each sample's own weights.
    """
    kept, variance = track_samples(y.size), _start_variance(starts, recursion.debias[0])

    def adapted(x: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        size, section = np.sqrt(np.mean(x**2)) or 1.0, Section.of(first, variance, recursion)
        plain, filtered, history = section.run(
            x / size, 1.0 * learns, recursion, filter_debias, kept
        )
        return size * plain, size * filtered, history

    if structure == "direct":
        residual, _, history = adapted(y, _coefficients(starts, recursion.mirrored))
        return Pass(residual, frequencies(history).T)
    tracks = []
    for start in starts:
        first = _coefficients(start[None], recursion.mirrored)
        if structure == "mc2" and not follows:
            first = adapted(y, first)[2][-1]
        residual, filtered, history = adapted(y, first)
        if structure == "cascade":
            y = residual
        else:
            y = filtered if follows else _fixed(y, history[-1], filter_debias)
        tracks.append(frequencies(history)[:, 0])
    return Pass(y, np.array(tracks))


def frequencies(coefficients: np.ndarray) -> np.ndarray:
    """Give the rising angles of the zeros, for rows of 2P coefficients."""
    order = coefficients.shape[1]
    if order == 2:
        radius = np.sqrt(np.maximum(coefficients[:, 1:], 1e-30))
        return np.asarray(np.arccos(np.clip(-coefficients[:, :1] / (2 * radius), -1, 1)))
    companions = np.tile(np.eye(order, k=-1), (len(coefficients), 1, 1))
    companions[:, 0] = -coefficients
    return np.sort(np.abs(np.angle(np.linalg.eigvals(companions))), axis=1)[:, ::2]


def _start_variance(starts: np.ndarray, debias: float) -> float:
    """Trust a given start to a fraction of the notch's width, or the first step would lose it."""
    return _FIRST_COVARIANCE if np.isnan(starts).any() else (1 - debias) ** 2 / 16


def _coefficients(freqs: np.ndarray, mirrored: bool) -> np.ndarray:
    if np.isnan(freqs).any():
        return np.append(np.zeros(2 * freqs.size - 1), float(mirrored))
    return np.array(np.poly(np.exp(1j * np.r_[freqs, -freqs])).real[1:])


def _fixed(y: np.ndarray, coefficients: np.ndarray, debias: float) -> np.ndarray:
    from scipy.signal import lfilter  # slow to import

    zeros = np.append(1.0, coefficients)
    return np.asarray(lfilter(zeros, zeros * debias ** np.arange(zeros.size), y))


@kernel
def _is_stable(coefficients: np.ndarray, radius: float, work: np.ndarray) -> bool:
    """Tell by the step-down recursion whether the zeros, times this radius, lie in the circle."""
    scale = 1.0
    for i in range(coefficients.size):
        scale *= radius
        work[i] = coefficients[i] * scale
    for order in range(coefficients.size, 0, -1):
        last = work[order - 1]
        if not abs(last) < 1:
            return False
        for i in range(order // 2):
            low, high = work[i], work[order - 2 - i]
            work[i] = (low - last * high) / (1 - last * last)
            work[order - 2 - i] = (high - last * low) / (1 - last * last)
    return True


@kernel
def _adapt(
    y: np.ndarray,
    weights: np.ndarray,
    kept: np.ndarray,
    filter_debias: float,
    a: np.ndarray,
    covariance: np.ndarray,
    past: np.ndarray,
    schedule: np.ndarray,
    mirrored: bool,
    debias: tuple[float, float],
    step: float,
    forgetting: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run the Gauss-Newton recursion of eq. 3.45 to 3.49, for ``Section.run``.

    The coefficients, (kept.size, 2P), are those after the samples ``kept``. As in the thesis, phi
    is the regressor, psi the gradient, alpha the debiasing parameter and lam the forgetting factor.
    """
    order, n_parameters = a.size, len(covariance)
    trial, work, filtered = np.empty(order), np.empty(order), np.empty(y.size)
    phi, psi, gain = np.empty(order), np.empty(n_parameters), np.empty(n_parameters)
    residual, history, n_kept = np.empty(y.size), np.empty((kept.size, order)), 0
    alpha, lam = schedule[0], schedule[1]
    for t in range(y.size):
        error, power = y[t], 1.0
        psi[:] = 0.0  # mirrored coefficients share a parameter, and the last one stays 1
        for i in range(order):
            power *= alpha
            phi[i] = past[0, i] - power * past[1, i]
            error += a[i] * phi[i]
            parameter = min(i, order - 2 - i) if mirrored else i
            if parameter >= 0:
                psi[parameter] -= past[2, i] - power * past[3, i]
        if weights[t] > 0:
            denominator, trace = lam / weights[t], 0.0
            for i in range(n_parameters):
                gain[i] = 0.0
                for j in range(n_parameters):
                    gain[i] += covariance[i, j] * psi[j]
                denominator += psi[i] * gain[i]
                trace += covariance[i, i]
            # Forgetting stops where silence would make the covariance grow without bound.
            growth = 1 / lam if trace < _FIRST_COVARIANCE * n_parameters else 1.0
            for i in range(n_parameters):
                for j in range(i + 1):
                    covariance[i, j] = growth * (covariance[i, j] - gain[i] * gain[j] / denominator)
                    covariance[j, i] = covariance[i, j]
            move = step * error / denominator
            for _ in range(_STEP_TRIES):  # a step that would leave the stable region is cut
                for i in range(order):
                    parameter = min(i, order - 2 - i) if mirrored else i
                    trial[i] = a[i] + (move * gain[parameter] if parameter >= 0 else 0.0)
                if _is_stable(trial, max(debias[0], debias[1], _STABLE_RADIUS), work):
                    a[:] = trial
                    break
                move /= 4
        posterior_error, feedback_y, feedback_n, power = y[t], 0.0, 0.0, 1.0
        output, radius = y[t], 1.0
        for i in range(order):
            power *= alpha
            radius *= filter_debias
            output += a[i] * (past[0, i] - radius * past[4, i])
            posterior_error += a[i] * phi[i]
            feedback_y += a[i] * power * past[2, i]
            feedback_n += a[i] * power * past[3, i]
        newest = y[t], posterior_error, y[t] - feedback_y, posterior_error - feedback_n, output
        for row, value in enumerate(newest):
            for i in range(order - 1, 0, -1):
                past[row, i] = past[row, i - 1]
            past[row, 0] = value
        residual[t], filtered[t] = posterior_error, output
        alpha = _SCHEDULE_RATE * alpha + (1 - _SCHEDULE_RATE) * debias[1]
        lam = _SCHEDULE_RATE * lam + (1 - _SCHEDULE_RATE) * forgetting
        if t == kept[n_kept]:
            history[n_kept], n_kept = a, min(n_kept + 1, kept.size - 1)
    schedule[0], schedule[1] = alpha, lam
    return residual, filtered, history
