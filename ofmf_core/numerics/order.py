"""Order statistics of rows of lanes: each lane is sorted by itself, with no branches."""

from collections.abc import Iterator

import numpy as np

from ofmf_core.compiled import part
from ofmf_core.numerics.lanes import LANES, Block, Lanes, fma, pick, spread, where

ABSENT = 1e30  # stands for a value that a lane lacks, and so sorts last
MAX_SORTED = 128


def _exchanges(size: int) -> Iterator[tuple[int, int]]:
    """Batcher's odd-even merge sort of this many items, which must be a power of two."""
    run = 1
    while run < size:
        gap = run
        while gap:
            for start in range(gap % run, size - gap, 2 * gap):
                for low in range(start, min(start + gap, size - gap)):
                    if low // (2 * run) == (low + gap) // (2 * run):
                        yield low, low + gap
            gap //= 2
        run *= 2


_NETWORKS = [list(_exchanges(2**power)) for power in range(MAX_SORTED.bit_length())]
_STARTS = np.cumsum([0, *map(len, _NETWORKS)])
_LOWS, _HIGHS = np.array([pair for pairs in _NETWORKS for pair in pairs], np.uint8).T.copy()


@part
def sort(rows: Block, count: int) -> None:
    """Sorts the first rows, by the exchanges for the next power of two that fall among them."""
    power = 0
    while 1 << power < count:
        power += 1
    for exchange in range(_STARTS[power], _STARTS[power + 1]):
        low, high = np.int64(_LOWS[exchange]), np.int64(_HIGHS[exchange])
        if high < count:
            a, b = rows[low], rows[high]
            rows[low], rows[high] = min(a, b), max(a, b)


@part
def share_mean(rows: Block, count: int, present: Lanes, start: float, end: float) -> Lanes:
    """The mean of the sorted values between two shares of the `present` ones in each lane."""
    first, last, result = present * start, present * end, spread(0.0)
    for row in range(count):
        weight = min(last, row + 1.0) - max(first, float(row))
        result = where(weight > 0.0, fma(weight, rows[row], result), result)
    return result / max(last - first, 1e-6)


@part
def middle_mean(rows: Block, count: int, present: Lanes) -> Lanes:
    """The mean of the middle 40%: nearly as robust as the median, and less noisy."""
    sort(rows, count)
    return share_mean(rows, count, present, 0.3, 0.7)


@part
def median_of_three(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    return max(min(a, b), min(max(a, b), c))


@part
def highest(a: Lanes) -> float:
    result: float = pick(a, 0)
    for lane in range(1, LANES):
        result = max(result, pick(a, lane))
    return result
