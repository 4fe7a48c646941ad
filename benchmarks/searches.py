"""Set the immune algorithm beside differential evolution and random search, at equal budgets.

Also time searches on annotated Epochs against those on their array.
"""

import time
import warnings

import mne
import numpy as np
from scipy import optimize, stats
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV

import mne_adaptive as ma

mne.set_log_level("error")
warnings.simplefilter("ignore")
DELAY = np.exp(-1j * np.linspace(0, np.pi, 2000))
FOURTH = np.abs((0.05 - 0.4 * DELAY) / (1 - 1.1314 * DELAY + 0.25 * DELAY**2))
FIFTH = 1 / (1 - 1.2 * DELAY + 0.6 * DELAY**2)


def example_4(x):
    return np.linalg.norm(np.abs(x[0] / (1 - x[1] * DELAY)) - FOURTH) / np.linalg.norm(FOURTH)


def example_5(x):
    return np.mean(np.abs(1 / (1 - x[0] * DELAY - x[1] * DELAY**2) - FIFTH) ** 2)


def functions():
    for name, func, bounds, budget in (
        ("Example 3", optimize.rosen, [(-2, 2), (-1, 3)], 3000),
        ("Example 4", example_4, [(-1, 1)] * 2, 1056),
        ("Example 5", example_5, [(-2, 2), (-1, 1)], 1503),
        ("Six variables", optimize.rosen, [(-2, 3)] * 6, 10_000),
    ):
        rows, steps = [], budget // (15 * len(bounds)) - 1
        for seed in range(20):
            ours = [
                ma.immune_minimize(func, bounds, maxfun=budget, rng=seed, partner=partner)
                for partner in ("antibody", "gene")
            ]
            options = {"maxiter": steps, "polish": False, "seed": seed, "tol": 0}
            rows.append(
                [r.fun for r in (*ours, optimize.differential_evolution(func, bounds, **options))]
            )
        print(name, "default {:.3g}, paper's {:.3g}, DE {:.3g}".format(*np.median(rows, axis=0)))


def tuning():
    rng, scores = np.random.default_rng(0), []
    ref = rng.standard_normal((4, 3000))
    drift = 1 + 0.5 * np.sin(np.arange(3000) / 300)
    primary = drift * (ref + 0.5 * np.roll(ref, 3, axis=1)) + 0.05 * rng.standard_normal(ref.shape)
    data, anc = np.stack([primary, ref], axis=1), ma.ANC(1, sfreq=1000)
    ranges = {"memory": stats.loguniform(0.01, 10), "n_taps": stats.randint(1, 33)}
    for seed in range(10):
        options = {"n_iter": 30, "cv": 2, "random_state": seed}
        kinds = ma.ImmuneSearchCV, RandomizedSearchCV
        scores.append([kind(anc, ranges, **options).fit(data).best_score_ for kind in kinds])
    wins = np.sum(np.diff(scores) < 0)
    print(
        "ANC: immune {:.1f} dB, random {:.1f} dB".format(*np.median(scores, 0)),
        f"{wins} wins of 10",
    )


def annotated():
    epochs = ma.simulation.simulate_epochs(500, random_state=0).epochs
    sfreq, grid = epochs.info["sfreq"], {"n_taps": [4, 16]}
    epochs.set_annotations(mne.Annotations(epochs.events[:, 0] / sfreq, 0, "click"))
    anc, array = ma.ANC("ref", picks="primary"), epochs.get_data()
    on_array = ma.ANC(epochs.ch_names.index("ref"), picks=[0], sfreq=sfreq, tmin=epochs.tmin)

    def seconds(run):
        start = time.process_time()
        run()
        return time.process_time() - start

    base = min(seconds(lambda: GridSearchCV(on_array, grid, cv=3).fit(array)) for _ in range(3))
    for name, run in {
        "Epochs": lambda: GridSearchCV(anc, grid, cv=3).fit(epochs),
        "indexable_epochs": lambda: GridSearchCV(anc, grid, cv=3).fit(ma.indexable_epochs(epochs)),
        "ImmuneSearchCV": lambda: ma.ImmuneSearchCV(anc, grid, cv=3, random_state=0).fit(epochs),
    }.items():
        print(f"{name}: {seconds(run) / base:.1f} times the array's {base:.2f} s")


if __name__ == "__main__":
    functions()
    tuning()
    annotated()
