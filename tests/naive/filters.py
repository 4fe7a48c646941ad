"""Adaptive filters on a full lag matrix, a sample and a channel at a time."""

import numpy as np


def lag_matrix(lines, n_taps):
    """Give (n_times, n_taps * n_refs), oldest first, from padded lines of shape (n, n_refs)."""
    return np.array([lines[t : t + n_taps].ravel() for t in range(len(lines) - n_taps + 1)])


def delay_lines(x, n_past, n_future):
    """Give (n, n_refs) from references of shape (n_refs, n_times), with their ends repeated."""
    return np.pad(x.T, ((n_past, n_future), (0, 0)), mode="edge")


def extrapolated(known, n_past, n_future, earlier, later):
    """Extend (n_times, n_refs) both ways, each new sample from its n_past + n_future neighbours."""
    order = n_past + n_future
    for _ in range(n_past):
        known = np.vstack([earlier @ known[:order].ravel(), known])
    for _ in range(n_future):
        known = np.vstack([known, later @ known[-order:].ravel()])
    return known


def run(update, regressors, target, weights, start):
    """Give the estimates made before each update; a missing target teaches nothing."""
    w, estimates = start.copy(), np.empty(len(target))
    for t, u in enumerate(regressors):
        estimates[t] = w @ u
        error = target[t] - estimates[t]
        if weights[t] > 0:
            w = w + update(u, error if np.isfinite(error) else 0.0, weights[t], w)
    return estimates


def fixed():
    return lambda u, error, weight, w: 0.0


def nlms(step, floor):
    return lambda u, error, weight, w: step * weight * error * u / (floor + u @ u)


def rls(forgetting, gram):
    """Keep the Gram matrix itself, and solve with it at every sample."""
    gram = gram.copy()

    def update(u, error, weight, w):
        gram[:] = forgetting * gram + weight * np.outer(u, u)
        return np.linalg.solve(gram, weight * error * u)

    return update


def bounded_rls(forgetting, gram, floor):
    """RLS that checks one weight a sample, and observes it if its variance is too large."""
    gram, size = gram.copy(), len(gram)
    least = np.trace(gram) / size
    energies = [least]

    def update(u, error, weight, w):
        row = (len(energies) - 1) % size
        energies.append(forgetting * energies[-1] + weight * u @ u / size)
        gram[:] = forgetting * gram + weight * np.outer(u, u)
        step = np.linalg.solve(gram, weight * error * u)
        information, needed = 1 / np.linalg.inv(gram)[row, row], floor * max(energies[-1], least)
        if information < needed:
            gram[row, row] += 2 * needed - information
        return step

    return update


def steepest_descent(step, gram, cross):
    return lambda u, error, weight, w: step * weight * (cross - gram @ w)


def lms(step, leakage=0.0):
    """An error of exactly zero marks a missing target, in which nothing leaks either."""
    return lambda u, error, weight, w: step * weight * (error * u - (error != 0) * leakage * w)


def guarded_lms(step):
    return lambda u, error, weight, w: min(step, 1 / (u @ u)) * weight * error * u


def signed_lms(step, of_error, of_regressor):
    def update(u, error, weight, w):
        return (
            step
            * weight
            * (np.sign(error) if of_error else error)
            * (np.sign(u) if of_regressor else u)
        )

    return update


def block_lms(step, size):
    gradients = []

    def update(u, error, weight, w):
        gradients.append(weight * error * u)
        return step * np.mean(gradients[-size:], axis=0) if len(gradients) % size == 0 else 0.0

    return update


def affine_projection(step, floor, order):
    """Keep the last regressors and targets, and find their errors anew at every sample."""
    rows, targets = [], []

    def update(u, error, weight, w):
        rows.append(u)
        targets.append(w @ u + weight * error)
        recent = np.array(rows[-order:])
        overlaps = recent @ recent.T + floor * np.eye(len(recent))
        return step * recent.T @ np.linalg.solve(overlaps, targets[-order:] - recent @ w)

    return update


def direct_least_squares(refs, target, n_taps, forgetting, prior):
    """Solve anew before and after every sample; give both errors. All is zero before the start."""
    lines = np.pad(refs.T, ((n_taps - 1, 0), (0, 0)))
    lags = np.arange(n_taps)[::-1].repeat(len(refs))
    gram = np.diag(prior * np.tile(np.mean(refs**2, axis=1), n_taps) / forgetting**lags)
    cross, errors = np.zeros(len(gram)), np.empty((2, len(target)))
    for t, u in enumerate(lag_matrix(lines, n_taps)):
        errors[0, t] = target[t] - u @ np.linalg.solve(gram, cross)
        gram, cross = forgetting * gram + np.outer(u, u), forgetting * cross + u * target[t]
        errors[1, t] = target[t] - u @ np.linalg.solve(gram, cross)
    return errors


def weighted_lattice(ref, target, weights, n_taps, forgetting, prior):
    """Run the a priori lattice with error feedback on one reference; give its errors.

    A delayed error counts with the lesser of its own sample's weight and the present one.
    """
    forward_reflection, backward_reflection, ladder, old_b = np.zeros((4, n_taps))
    forward_energy = np.full(n_taps, prior)
    backward_energy = prior / forgetting ** np.arange(n_taps)
    old_conversion, old_weight, errors = np.ones(n_taps), 0.0, []
    for u, error, weight in zip(ref, target, weights, strict=True):
        f, b, conversion = np.full(n_taps + 1, u), np.full(n_taps + 1, u), np.ones(n_taps + 1)
        for m in range(n_taps):
            f[m + 1] = f[m] - forward_reflection[m] * old_b[m]
            b[m + 1] = old_b[m] - backward_reflection[m] * f[m]
            error -= ladder[m] * b[m]
            if weight == 0:
                continue
            old_gain = min(weight, old_weight) * old_conversion[m] * old_b[m] / backward_energy[m]
            forward_reflection[m] += old_gain * f[m + 1]
            weighted = weight * old_conversion[m] * f[m]
            forward_energy[m] = forgetting * forward_energy[m] + weighted * f[m]
            backward_reflection[m] += weighted * b[m + 1] / forward_energy[m]
            weighted = weight * conversion[m] * b[m]
            backward_energy[m] = forgetting * backward_energy[m] + weighted * b[m]
            conversion[m + 1] = conversion[m] * (1 - weighted * b[m] / backward_energy[m])
            ladder[m] += weighted * error / backward_energy[m]
        old_b, old_conversion, old_weight = b, conversion, weight
        errors.append(error)
    return np.array(errors)


def partial_correlations(ref, n_stages, forgetting, prior):
    """Run the three equations of the square-root normalized lattice; give its last coefficients."""
    rho, delayed, energy = np.zeros(n_stages), np.zeros(n_stages), prior
    for sample in ref:
        energy = forgetting * energy + sample**2
        f = b = sample / np.sqrt(energy)
        for m in range(n_stages):
            old, delayed[m] = delayed[m], b
            rho[m] = rho[m] * np.sqrt((1 - f**2) * (1 - old**2)) + f * old
            f, b = (
                (f - rho[m] * old) / np.sqrt((1 - rho[m] ** 2) * (1 - old**2)),
                (old - rho[m] * f) / np.sqrt((1 - rho[m] ** 2) * (1 - f**2)),
            )
    return rho


def notch(y, debias, first_covariance=100.0):
    """Agarwal's 2P recursion for one sinusoid, in steps of a tenth, which stay stable."""
    theta, covariance, keep = np.zeros(2), first_covariance * np.eye(2), 0.95
    powers = debias ** np.array([1, 2])
    inputs, residuals, filtered_inputs, filtered_residuals = np.zeros((4, 2))
    output = []
    for sample in y:
        phi = inputs - powers * residuals
        psi = powers * filtered_residuals - filtered_inputs
        gain = covariance @ psi / (keep + psi @ covariance @ psi)
        bounded = np.trace(covariance) < 2 * first_covariance
        covariance = (covariance - np.outer(gain, psi @ covariance)) / (keep if bounded else 1)
        theta = theta + 0.1 * gain * (sample + theta @ phi)
        output.append(sample + theta @ phi)
        filtered_inputs = np.array([sample - theta * powers @ filtered_inputs, filtered_inputs[0]])
        filtered_residuals = np.array(
            [output[-1] - theta * powers @ filtered_residuals, filtered_residuals[0]]
        )
        inputs, residuals = np.array([sample, inputs[0]]), np.array([output[-1], residuals[0]])
        keep = 0.99 * keep + 0.01
    return np.array(output)
