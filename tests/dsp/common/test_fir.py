"""Fixed filters, against SciPy, and the vector operations, against NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from mne_adaptive.dsp.common import fir, simd
from mne_adaptive.dsp.common.jit import kernel


@pytest.mark.parametrize("extend", [False, True])
@pytest.mark.parametrize("n_taps", [1, 9, 301])
def test_convolving_equals_scipy(rng, n_taps, extend):
    x, taps, reach = rng.standard_normal((2, 333)), rng.standard_normal(n_taps), n_taps // 2
    taps[1::3] = 0.0
    ends = {"mode": "reflect", "reflect_type": "odd"} if extend else {}
    padded = np.pad(x, [(0, 0), (reach, reach)], **ends)
    expected = ndimage.convolve1d(padded, taps)[:, reach : reach + 333]
    assert_allclose(fir.convolve(x, taps, extend), expected, atol=1e-9)


def test_a_gap_spoils_one_filter_length():
    x = np.ones((1, 1000))
    x[0, 500] = np.nan
    assert_array_equal(np.flatnonzero(np.isnan(fir.convolve(x, np.ones(301)))), np.r_[350:651])


@pytest.mark.parametrize("delays", [[2.0, -3.0], [0.3, -4.6]])
def test_delay_filters_delay_a_sine(delays):
    times, filters = np.arange(200.0), fir.delay_filters(np.array(delays))
    for delay, taps in zip(delays, filters, strict=True):
        delayed = fir.convolve(np.sin(times)[None], taps)[0]
        assert_allclose(delayed[30:-30], np.sin(times - delay)[30:-30], atol=1e-3)
        assert_allclose(fir.response(taps, np.ones(1)), np.exp(-1j * delay), atol=1e-3)


def test_padding_keeps_lag_zero_in_the_middle():
    assert fir.centred(np.array([1, 2, 3]), 0).tolist() == [0, 0, 1, 2, 3]
    assert fir.stacked([np.array([5]), np.array([1, 2, 3])]).tolist() == [[0, 5, 0], [1, 2, 3]]


@kernel
def vector_operations(x, out):
    a, b = simd.load(x, 1), simd.load(x, 9)
    simd.prefetch(x, 10**6)
    results = (
        (a + b) * a - a / b,
        simd.fma(a, b, simd.splat(2.0)),
        simd.maximum(a, b),
        simd.copysign(simd.sqrt(a * a), b),
        simd.first(simd.spread(x, 4), 3),
    )
    for row, result in enumerate(results):
        simd.store(out, row * simd.LANES, result)
    return simd.total(a)


def test_vector_operations_equal_numpy(rng):
    x, out = rng.standard_normal(17), np.empty((5, 8))
    a, b = x[1:9], x[9:]
    assert vector_operations(x, out) == pytest.approx(a.sum())
    expected = [(a + b) * a - a / b, a * b + 2, np.maximum(a, b), np.copysign(a, b)]
    assert_allclose(out, [*expected, x[4] * (np.arange(8) < 3)], atol=1e-12)


def test_rows_are_padded_to_whole_vectors_and_aligned():
    assert [simd.padded(size) for size in (0, 1, 8, 9)] == [0, 8, 8, 16]
    for matrix in [simd.aligned_zeros(n_rows, 8) for n_rows in range(1, 9)]:
        assert matrix.ctypes.data % 64 == 0
        assert_array_equal(matrix, np.zeros((len(matrix), 8)))
