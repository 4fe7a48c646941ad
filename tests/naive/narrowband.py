"""The constrained adaptive notch filter (Agarwal 1991, ch. 3), in matrices and polynomial roots."""

import numpy as np


def is_stable(coefficients, radius):
    return bool(np.all(radius * np.abs(np.roots([1, *coefficients])) < 1))


def adapt(y, learns, first, variance, mirrored, debias, step, forgetting):
    """Give the residual, the coefficients after each sample, and how often each step was cut."""
    order = first.size
    # The change of the coefficients with each parameter. Mirrored, A is 1, a1 .. aP .. a1, 1.
    spread = np.eye(order)
    if mirrored:
        lags = np.arange(1, order + 1)[:, None]
        own = np.arange(1, order // 2 + 1)
        spread = 1.0 * ((lags == own) | (lags == order - own))
    a, covariance = first.copy(), variance * np.eye(spread.shape[1])
    alpha, lam = debias[0], min(0.95, forgetting)
    inputs, residuals, filtered_inputs, filtered_residuals = ([0.0] * order for _ in range(4))
    history, cuts = [], []

    def past(values):
        return np.array(values[: -order - 1 : -1])

    for sample, learn in zip(y, learns, strict=True):
        powers = alpha ** np.arange(1, order + 1)
        phi = past(inputs) - powers * past(residuals)
        psi = spread.T @ (powers * past(filtered_residuals) - past(filtered_inputs))
        if learn:
            gain = covariance @ psi / (lam + psi @ covariance @ psi)
            bounded = np.mean(np.diag(covariance)) < 100
            covariance = (covariance - np.outer(gain, psi @ covariance)) / (lam if bounded else 1)
            covariance = (covariance + covariance.T) / 2
            change = step * (sample + a @ phi) * spread @ gain
            stable = [n for n in range(4) if is_stable(a + change / 4**n, max(*debias, 0.99))]
            a = a + change / 4 ** stable[0] if stable else a
            cuts.append(min(stable, default=4))
        inputs.append(sample)
        residuals.append(sample + a @ phi)
        filtered_inputs.append(sample - a * powers @ past(filtered_inputs))
        filtered_residuals.append(residuals[-1] - a * powers @ past(filtered_residuals))
        alpha, lam = 0.99 * alpha + 0.01 * debias[1], 0.99 * lam + 0.01 * forgetting
        history.append(a)
    return np.array(residuals[order:]), np.array(history), cuts
