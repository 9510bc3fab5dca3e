import numpy as np
import pytest

from traj_agg_ros.core.ids import find_unsorted, union


@pytest.mark.parametrize(
    ("known", "wanted", "rows"),
    [
        ([9, 2, 5], [9, 2, 5], [0, 1, 2]),
        ([9, 2, 5], [5, 7, 9], [2, -1, 0]),
        ([], [3], [-1]),
        ([], [], []),
    ],
)
def test_ids_are_found_in_any_order(known, wanted, rows):
    assert find_unsorted(np.array(known, np.uint64), np.array(wanted, np.uint64)).tolist() == rows


@pytest.mark.parametrize("sizes", [(0,), (1,), (0, 5), (40, 30, 50)])
def test_a_union_is_numpys_and_leaves_its_parts_alone(sizes):
    rng = np.random.default_rng(0)
    parts = [rng.integers(0, 60, size, np.uint64) for size in sizes]
    before = np.concatenate(parts)
    np.testing.assert_array_equal(union(*parts), np.unique(before))
    np.testing.assert_array_equal(np.concatenate(parts), before)
