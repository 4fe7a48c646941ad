"""Delay lines against their naive versions."""

import numpy as np
import pytest
from naive import filters
from numpy.testing import assert_allclose

from mne_adaptive.dsp.filters import regressors


@pytest.mark.parametrize(
    ("n_taps", "causal", "n_past"), [(1, False, 0), (4, False, 2), (5, False, 2), (4, True, 3)]
)
def test_delay_lines_are_the_centred_scaled_and_padded_references(rng, n_taps, causal, n_past):
    data, rows = rng.standard_normal((2, 3, 1200)), np.array([2, 0])
    offsets, scales = rng.standard_normal((2, 2)), np.array([0.5, 3.0])
    found = regressors.delay_lines(data, rows, (7, 1190), offsets, scales, n_taps, causal)
    for epoch in range(2):
        refs = (data[epoch, rows, 7:1190] - offsets[epoch, :, None]) * scales[:, None]
        assert_allclose(found[epoch], filters.delay_lines(refs, n_past, n_taps - 1 - n_past))


@pytest.mark.parametrize(("n_past", "n_future"), [(1, 0), (2, 1), (3, 3)])
def test_extrapolation_equals_repeated_linear_prediction(rng, n_past, n_future):
    known = rng.standard_normal((2, 20, 3))
    earlier, later = 0.3 * rng.standard_normal((2, 3, 3 * (n_past + n_future)))
    lines = np.pad(known, ((0, 0), (n_past, n_future), (0, 0)))
    regressors.extrapolate(lines, n_past, earlier, later)
    expected = [filters.extrapolated(x, n_past, n_future, earlier, later) for x in known]
    assert_allclose(lines, expected, rtol=0, atol=1e-12)
