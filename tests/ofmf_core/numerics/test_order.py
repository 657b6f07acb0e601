import numba
import numpy as np

from ofmf_core.numerics import order
from ofmf_core.numerics.lanes import LANES, block


@numba.njit
def sort(rows, count):
    order.sort(block(rows, 0), count)


def test_any_count_of_rows_is_sorted_and_the_rest_left_alone():
    rng = np.random.default_rng(0)
    for count in range(order.MAX_SORTED + 1):
        rows = rng.normal(size=(order.MAX_SORTED, LANES)).astype(np.float32)
        expected = np.r_[np.sort(rows[:count], axis=0), rows[count:]]
        sort(rows, count)
        np.testing.assert_array_equal(rows, expected)
