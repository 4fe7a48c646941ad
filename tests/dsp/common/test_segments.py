"""Windows that hold a mark."""

import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_array_equal

from mne_adaptive.dsp.common.segments import reached


@pytest.mark.parametrize("n_taps", [1, 2, 3, 7, 16, 60])
def test_a_window_is_reached_if_any_of_its_samples_is_marked(rng, n_taps):
    marks = rng.random((3, 60)) < 0.04
    assert_array_equal(reached(marks, n_taps), sliding_window_view(marks, n_taps, 1).any(axis=2))
