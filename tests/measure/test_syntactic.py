import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import cross_val_score

import mne_adaptive as ma
from mne_adaptive.dsp.abr import syntax

INTERVALS = np.array([1.653, 1.015, 1.018, 1.075, 0.898]) / 1000


def response(intervals=INTERVALS, heights=(1, 1, 1, 1, 1), sfreq=25_000):
    times = np.arange(round(0.01 * sfreq)) / sfreq
    return ma.simulation.abr(times, latencies=np.cumsum(intervals), heights=heights, trough=0)


def patients(rng, count):
    labels = np.where(np.arange(count) % 3, "normal", "abnormal")
    intervals = INTERVALS + 4e-5 * rng.standard_normal((count, 5))
    intervals[labels == "abnormal", 2] += 2.2e-4
    return np.array([response(row, (0.8, 0.6, 1, 0.8, 1.3)) for row in intervals]), labels


def test_the_parse_table_of_figure_6_5():
    table = np.array(
        [[31, 1, 25, 1], [22, 1, 23, 1], [26, 1, 27, 1], [27, 1, 25, 1], [22, 1, 24, 2]]
    )
    sentence = "".join(
        letter * count for hill in table for letter, count in zip("acbc", hill, strict=True)
    )
    assert_array_equal(syntax.parse_table(sentence + "aab"), table.T)
    assert syntax.parse_table("aabaacab").shape == (4, 1)  # a shoulder is no hill
    assert syntax.primitives(np.array([0, 1, 1.02, 0.99, 0.5]), 0.05) == "accb"


@pytest.mark.parametrize("sfreq", [10_000, 24_414, 50_000, 200_000])
def test_the_thesis_norms_at_any_sample_rate(sfreq):
    info = mne.create_info(1, sfreq, "eeg")
    late = INTERVALS + np.array([0, 0, 4e-4, 0, 0])
    curves = [
        response(sfreq=sfreq),
        response(late, sfreq=sfreq),
        response(heights=(1, 1, 0.6, 1, 1), sfreq=sfreq),
    ]
    curves += [0 * curves[0]]
    responses = [mne.EvokedArray(1e-6 * curve[None] + 1e-3, info) for curve in curves]
    normal, slow, small, flat = ma.SyntacticClassifier().explain(responses)
    assert_allclose(list(normal.latency.values()), np.cumsum(INTERVALS), atol=5e-5)
    assert "Interval II-III" in slow.reason
    assert "Wave III has" in small.reason
    assert "parse failed" in flat.reason
    assert ma.SyntacticClassifier().predict(responses).tolist() == [0, 1, 1, 1]


def test_learning_norms(rng):
    X, y = patients(rng, 90)
    model = ma.SyntacticClassifier(sfreq=25_000)
    assert cross_val_score(model, X, y, cv=3).mean() > 0.85
    assert_allclose(model.fit(X, y).means_, INTERVALS[1:], atol=4e-5)
    whole = model.means_, model.stds_, model.shares_
    model.fit(X[:30], y[:30]).partial_fit(X[30:], y[30:])
    assert_allclose(np.hstack([model.means_, model.stds_, model.shares_]), np.hstack(whole))
    assert ma.SyntacticClassifier(sfreq=25_000).partial_fit(X[1:3], y[1:3]).n_normals_ == 95


def test_costly_misses_tighten_the_limits(rng):
    intervals = INTERVALS + 5e-5 * rng.standard_normal((120, 5))
    y = np.arange(120) % 2
    intervals[:, 2] += 1.2e-4 * y
    X = np.array([response(row) for row in intervals])
    misses = [
        np.sum(ma.SyntacticClassifier(sfreq=25_000, miss_cost=cost).fit(X, y).predict(X) < y)
        for cost in (1, 30)
    ]
    assert misses[1] < misses[0]


def test_bad_input(rng):
    X, y = patients(rng, 6)
    model = ma.SyntacticClassifier(sfreq=25_000)
    with pytest.raises(ValueError, match="normal_label"):
        model.fit(X, np.where(y == "normal", "well", "ill"))
    with pytest.raises(ValueError, match="must cover"):
        model.predict(X[:, :100])
    with pytest.raises(ValueError, match="three normal"):
        model.fit(X[:3], y[:3])
