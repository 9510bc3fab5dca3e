import numba
import numpy as np
import pytest

from traj_agg_ros.core.addresses import address_of
from traj_agg_ros.core.lanes import (
    LANES,
    count_less,
    load,
    load_3_columns,
    load_4_columns,
    root,
    rounded,
    store,
    times_plus,
    total,
    where_less,
)

A, B = np.random.default_rng(0).normal(0, 3, (2, LANES)).astype(np.float32)


def test_lanes_compute_as_numpy_does():
    @numba.njit
    def compute(given, out):
        a, b = load(given, 0), load(given, 1)
        store(out, 0, (a + 1) * b - 2.5 / a)
        store(out, 1, min(a, b) + max(0, a))
        store(out, 2, where_less(a, b, root(a * a), rounded(b)))
        return total(a), count_less(a, b)

    out = np.empty((3, LANES), np.float32)
    summed, less = compute(np.array([A, B]), out)
    expected = (
        (A + 1) * B - 2.5 / A,
        np.minimum(A, B) + A.clip(0),
        np.where(A < B, abs(A), B.round()),
    )
    np.testing.assert_allclose(out, expected, rtol=1e-5, atol=1e-6)
    assert (summed, less) == (pytest.approx(A.sum(), abs=1e-5), (A < B).sum())


def test_times_plus_keeps_what_a_product_rounds_away():
    @numba.njit
    def lost(given, out):
        store(out, 0, times_plus(load(given, 0), load(given, 1), load(given, 2)))

    out = np.empty(LANES, np.float32)
    lost(np.array([A, B, -(A * B)]), out)
    assert out.any()
    np.testing.assert_array_equal(out, A.astype(float) * B - A * B)


@pytest.mark.parametrize(("columns", "loader"), [(3, load_3_columns), (4, load_4_columns)])
def test_columns_are_loaded_from_any_row(columns, loader):
    @numba.njit
    def transpose(table, out):
        for column, lanes in enumerate(loader(table, 5)):
            store(out, column, lanes)

    table = np.arange(21 * columns, dtype=np.float32).reshape(21, columns)
    out = np.empty((columns, LANES), np.float32)
    transpose(table, out)
    np.testing.assert_array_equal(out, table[5:].T)


@pytest.mark.parametrize("array", [A[::2], A.astype(float)])
def test_only_a_contiguous_float32_array_has_an_address(array):
    address = numba.njit(lambda array: address_of(array))
    assert address(A) == A.ctypes.data
    with pytest.raises(numba.TypingError):
        address(array)
