"""How large each view of a series gets in ordinary times.

Values are taken in blocks, and the largest of each block is kept. A view's bar is the mean of
those peaks plus some of their standard deviations, so a spiky series has a high one. Both are taken
of the peaks' square roots, which are less skewed.
"""

import math

from ofmf_core.alarms.records import ERROR, VIEWS, Track
from ofmf_core.compiled import inlined, part

FIRST_BLOCK, YOUNG_SHARE = 4, 1 / 2  # a young series' blocks are this share of its life
MEMORY = 4000.0  # values
DEVIATIONS = 2.0
STRIKE_MEMORY = 600.0  # values
STALE = 30.0  # bars are forgotten once errors have stayed this many times smaller,
STALE_BLOCKS, STALE_SHARE = 3, 0.5  # for this many blocks, and this share of those learned
SMALLEST, HIGHEST = 1e-150, 1e305


@inlined
def count(track: Track, block: float) -> bool:
    """Counts a value, and learns the peaks if it ends a block. True if it starts afresh."""
    track.in_block += 1
    if track.in_block < min(block, max(track.learned * YOUNG_SHARE, FIRST_BLOCK)):
        return False
    return _end_block(track, block)


@part
def _end_block(track: Track, block: float) -> bool:
    values = track.in_block
    track.learned, track.in_block = min(track.learned + values, MEMORY), 0
    track.strikes = _flushed(track.strikes * (1 - values / STRIKE_MEMORY))
    track.stale = (track.stale + 1) * (0 < STALE * track.peak[ERROR] < track.bar[ERROR])
    if track.stale >= max(STALE_BLOCKS, STALE_SHARE * track.learned / block):
        forget(track)
        return True
    rate = values / track.learned
    for view in range(VIEWS):
        root = math.sqrt(track.peak[view])
        deviation = (math.sqrt(track.bar[view]) - track.mean_root[view]) / DEVIATIONS
        mean = _flushed(track.mean_root[view] + rate * (root - track.mean_root[view]))
        variance = rate * (root - mean) ** 2 + (1 - rate) * deviation**2
        track.peak[view], track.mean_root[view] = 0.0, mean
        track.bar[view] = min(_flushed(mean + DEVIATIONS * math.sqrt(variance)) ** 2, HIGHEST)
    return False


@part
def forget(track: Track) -> None:
    track.learned = track.in_block = track.stale = 0
    for view in range(VIEWS):
        track.peak[view] = track.mean_root[view] = track.bar[view] = 0.0


@part
def _flushed(x: float) -> float:
    """Subnormal numbers are slow."""
    return x if x > SMALLEST else 0.0
