import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import reference_noise
from scipy import optimize, stats
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import RandomizedSearchCV

import mne_adaptive as ma

DELAY = np.exp(-1j * np.linspace(0, np.pi, 2000))


class Bowl(BaseEstimator):
    def __init__(self, rate=1.0, taps=1, offset=0.0, kind="a"):
        self.rate, self.taps, self.offset, self.kind = rate, taps, offset, kind

    def fit(self, X, y=None):
        return self

    def score(self, X, y=None):
        return -((np.log10(self.rate) + 3) ** 2) - ((self.taps - 7) / 8) ** 2 - self.offset**2


def test_the_papers_example_4():
    wanted = np.abs((0.05 - 0.4 * DELAY) / (1 - 1.1314 * DELAY + 0.25 * DELAY**2))

    def error(x):
        gains = np.abs(x[0, :, None] / (1 - x[1, :, None] * DELAY))
        return np.linalg.norm(gains - wanted, axis=1) / np.linalg.norm(wanted)

    for seed in range(10):
        found = ma.immune_minimize(error, [(-1, 1)] * 2, maxfun=1056, rng=seed, vectorized=True)
        assert found.nfev <= 1056
        assert 0.0584 < found.fun <= 0.0796


@pytest.mark.parametrize("seed", range(3))
def test_the_papers_examples_3_and_5(seed):
    found = ma.immune_minimize(optimize.rosen, [(-2, 2), (-1, 3)], rng=seed)
    assert found.success
    assert_allclose(found.x, 1, atol=1e-4)

    def error(x, truth):
        ours, theirs = (1 / (1 - b[0] * DELAY - b[1] * DELAY**2) for b in (x, truth))
        return np.mean(np.abs(ours - theirs) ** 2)

    bounds = optimize.Bounds([-2, -1], [2, 1])
    found = ma.immune_minimize(error, bounds, ([1.2, -0.6],), maxfun=1503, rng=seed)
    assert found.fun < 0.393e-3


@pytest.mark.parametrize("partner", ["antibody", "gene"])
def test_scipys_conventions(partner):
    seen = []

    def func(x):
        seen.append(x)
        return np.where(x[0] < 0, np.nan, optimize.rosen(x))

    def stop(intermediate_result):
        if intermediate_result.nit == 3:
            raise StopIteration

    options = {"bounds": [(-1, 0.5), (2, 2)], "rng": 1, "callback": stop, "partner": partner}
    found = ma.immune_minimize(func, **options)
    assert (found.nit, found.success, found.nfev) == (3, False, len(seen))
    assert np.all((np.array(seen) >= [-1, 2]) & (np.array(seen) <= [0.5, 2]))
    assert found.x[0] >= 0
    assert_array_equal(ma.immune_minimize(func, vectorized=True, **options).x, found.x)
    assert ma.immune_minimize(optimize.rosen, [(-2, 2)] * 2, x0=[1, 1], maxiter=0).fun == 0
    with pytest.raises(ValueError, match="bounds must be"):
        ma.immune_minimize(func, [(0, np.inf)])


def test_every_kind_of_range_within_the_budget():
    ranges = {
        "rate": (1e-6, 1.0, "log"),
        "taps": (1, 20),
        "offset": stats.uniform(-1, 2),
        "kind": ["a", "b"],
    }
    search = ma.ImmuneSearchCV(Bowl(), ranges, n_iter=120, cv=2, random_state=0).fit(
        np.ones((4, 1))
    )
    tried = search.cv_results_["params"]
    assert len(tried) == len(set(map(repr, tried))) == 120
    assert all(type(row["taps"]) is int and 1 <= row["taps"] <= 20 for row in tried)
    assert clone(search).fit(np.ones((4, 1))).best_params_ == search.best_params_
    with pytest.raises(ValueError, match="The range of rate"):
        search.set_params(param_distributions={"rate": (0, 1, "log")}).fit(np.ones((4, 1)))


def test_it_beats_random_search_on_a_smooth_score():
    ranges = {
        "rate": stats.loguniform(1e-6, 1),
        "taps": stats.randint(1, 21),
        "offset": stats.uniform(-1, 2),
    }
    ours, random = (
        [
            kind(Bowl(), ranges, n_iter=100, cv=2, random_state=seed)
            .fit(np.ones((4, 1)))
            .best_score_
            for seed in range(5)
        ]
        for kind in (ma.ImmuneSearchCV, RandomizedSearchCV)
    )
    assert np.mean(ours) > np.mean(random)


@pytest.mark.filterwarnings("ignore")  # scikit-learn's, of the failed fits
def test_candidates_that_fail_do_not_end_the_search():
    class Fragile(Bowl):
        def fit(self, X, y=None):
            if self.offset < 0.5:
                raise ValueError("Too small.")
            return self

    for seed in range(5):
        search = ma.ImmuneSearchCV(
            Fragile(), {"offset": (0.0, 1.0)}, population=4, cv=2, random_state=seed
        )
        assert 0.5 <= search.fit(np.ones((4, 1))).best_params_["offset"] < 0.75


def test_tuning_a_filter():
    scene = reference_noise(12, 400)
    search = ma.ImmuneSearchCV(ma.ANC("ref"), {"n_taps": (1, 8)}, n_iter=20, cv=2, random_state=0)
    assert scene.gain(search.fit(scene.epochs()).transform(scene.epochs())) > 30
    assert len(search.cv_results_["params"]) <= 8


def test_the_roulette_wheel_favours_the_better_antibodies():
    generations = []

    def height(points):
        generations.append(points[0])
        return points[0]

    options = {"population": 400, "clone_rate": 0, "mutation_rate": 1, "maxiter": 1}
    ma.immune_minimize(height, [(0, 1)], rng=0, vectorized=True, **options)
    parents, children = generations
    assert parents.mean() == pytest.approx(0.5, abs=0.01)
    assert children.mean() == pytest.approx(0.25, abs=0.06)  # the mean of a density 3 (1 - x)²
