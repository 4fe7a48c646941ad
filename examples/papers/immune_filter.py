"""
A 2-D filter by immune search
=============================

Design the 2-D recursive low-pass filter of Abo-Zahhad et al. (2010, example 1).

Fifteen coefficients are sought for a given magnitude, and a group delay of 5 samples in the pass
band. The paper does not say how it weighs the two, so a tenth of the delay's relative error counts.
"""

import matplotlib.pyplot as plt
import numpy as np

import mne_adaptive as ma

half = np.pi * np.concatenate([np.arange(0, 0.2, 0.02), np.arange(0.2, 1.1, 0.2)])
axis_freqs = np.concatenate([-half[:0:-1], half])
w1, w2 = (w.ravel() for w in np.meshgrid(axis_freqs, axis_freqs))
radius = np.hypot(w1, w2) / np.pi - 1e-9
wanted, passband = np.select([radius <= 0.08, radius <= 0.12], [1.0, 0.5]), radius <= 0.1


def response(x, w1, w2):
    """Give equation 7 for each column of coefficients."""
    z1, z2 = np.exp(-1j * w1), np.exp(-1j * w2)
    terms = np.array([z1**i * z2**j for i in range(3) for j in range(3)])
    first, second = (1 + section.T @ terms[[3, 1, 4]] for section in (x[8:11], x[11:14]))
    return 1e-3 * x[14, :, None] * (1 + x[:8].T @ terms[1:]) / (first * second)


def errors(x):
    magnitude = np.sqrt(np.mean((np.abs(response(x, w1, w2)) - wanted) ** 2, axis=1))
    u, v, step = w1[passband], w2[passband], 1e-4
    later = np.array([response(x, u + step, v), response(x, u, v + step)])
    delays = -np.angle(later / response(x, u, v)) / step
    return magnitude, np.sqrt(np.mean((delays - 5) ** 2, axis=(0, 2)))


def instability(x):
    """Give by how much the sections miss the conditions for stability."""
    b, c, d = x[8:14].reshape(2, 3, -1).transpose(1, 0, 2)
    misses = np.array([np.abs(b + c) - 1 - d, d - 1 + np.abs(b - c)]) + 1e-3
    return np.maximum(misses, 0).sum(axis=(0, 1))


def cost(x):
    magnitude, delay = errors(x)
    return np.where(instability(x) > 0, 10 + instability(x), np.minimum(magnitude + delay / 50, 10))


found = ma.immune_minimize(
    cost, [(-3, 3)] * 15, population=200, maxfun=40_000, rng=0, vectorized=True
)
best = found.x[:, None]
print("RMS error: magnitude {:.3f}, group delay {:.2f} samples".format(*np.ravel(errors(best))))
print("Stable:", not instability(best).item())

grid = np.linspace(-0.4, 0.4, 81)
gains = np.abs(response(best, *(np.pi * w.ravel() for w in np.meshgrid(grid, grid))))
figure, axis = plt.subplots(figsize=(4.8, 4), layout="constrained")
figure.colorbar(axis.pcolormesh(grid, grid, gains.reshape(81, 81)), label="Magnitude")
for edge in (0.08, 0.12):
    axis.add_patch(plt.Circle((0, 0), edge, fill=False, color="w", linestyle="--"))
axis.set(xlabel="ω₁ / π", ylabel="ω₂ / π", aspect=1, title="Dashed: the wanted edges")
figure.savefig("immune_filter.png", dpi=120)
print("Saved immune_filter.png")
