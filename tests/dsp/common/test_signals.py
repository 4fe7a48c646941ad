"""Levels, sweeps, segments and threads, against known truths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_adaptive.dsp.common.segments import find_segments
from mne_adaptive.dsp.common.signals import Signals, pool
from mne_adaptive.dsp.common.sweeps import Sweeps
from mne_adaptive.dsp.common.threads import each, share_out


def test_levels_without_weight_or_without_samples():
    data = np.array([[[np.nan, 2.0, 4.0, 9.0], [np.nan] * 4]] * 2)
    weights = np.array([[0.0, 0.0, 0.0, 0.0], [1.0, 0.0, 1.0, 0.25]])
    levels = Signals(data, np.arange(2), np.arange(0), weights, [(0, 4)], False).levels[0]
    assert_allclose(levels.mean, [[5, 0], [5, 0]])
    assert_allclose(levels.variance, [[0, 0], [4, 0]])
    assert_allclose(levels.mass, [[0, 0], [1.25, 0]])
    assert_array_equal(levels.n_missing, [[1, 4], [1, 4]])


def test_pooled_levels_split_the_whole_variance(rng):
    data = rng.standard_normal((3, 1, 50)) + np.arange(3)[:, None, None]
    spans = [(0, 10), (10, 50)]
    signals = Signals(data, np.arange(1), np.arange(0), np.ones((3, 50)), spans, False)
    mean, within, between = pool(signals.levels)
    assert_allclose(mean, data.mean())
    assert_allclose(
        within**2, (data[..., :10].var(axis=2) + 4 * data[..., 10:].var(axis=2)).mean() / 5
    )
    assert_allclose(within**2 + between**2, data.var())


def test_sweeps_are_cut_averaged_and_added_by_their_places():
    starts, groups = np.array([1, 2, 6, 8]), np.array([0, 1, 0, 0])
    sweeps = Sweeps(np.zeros(4, int), starts, 2, groups, np.ones(4, bool))
    assert_allclose(sweeps.averages(sweeps.cut(np.arange(10.0)[None])), [[5, 6], [2, 3]])
    assert np.flatnonzero(~sweeps.covered((1, 10))).tolist() == [0, 4, 5]
    assert sweeps.earlier(1).tolist() == [2, 1, 0, 2]


def test_sweeps_widen_into_the_pause_before_them():
    sweeps = Sweeps(np.zeros(3, int), np.array([1, 8, 16]), 4, np.zeros(3, int), np.ones(3, bool))
    wider = sweeps.widened(20)
    assert (wider.starts.tolist(), wider.length) == ([5, 13], 7)


def test_segments_overlap_by_half_and_avoid_marks_and_joins():
    usable = np.ones((1, 19), bool)
    usable[0, 5] = False
    assert find_segments(usable, [(0, 11), (11, 19)], 4)[:, 1].tolist() == [0, 6, 11, 13, 15]


@pytest.mark.parametrize("n_jobs", [1, 3, 50])
def test_threads_do_all_the_work_once_and_in_order(n_jobs):
    assert each(lambda channel: 2 * channel, np.arange(7), n_jobs) == list(range(0, 14, 2))
    parts = share_out(lambda part: range(22)[part], 22, n_jobs, unit=4)
    assert [i for part in parts for i in part] == list(range(22))
    assert all(part.start % 4 == 0 for part in parts)
