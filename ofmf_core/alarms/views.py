"""Several ways of looking at a series, each held against its own bar.

| View | Is | Catches |
| --- | --- | --- |
| ERROR | the value less its forecast | a spike or a drop |
| EXCESS, SHORTFALL | the residual: the value less what is usual at this time | a missing peak |
| DRIFT | the residual's recent mean | a small change that lasts |
| LEVEL | the value's recent mean less its long one | a slow climb, which the seasons follow |
| PEERS | the mean distance from what the panel implies | a host that leaves its fleet |
| UNREST | the mean anomaly score | a series that turns erratic |
"""

import math
from typing import NamedTuple

from ofmf_core.alarms import tails
from ofmf_core.alarms.records import (
    DRIFT,
    ERROR,
    EXCESS,
    LEVEL,
    PEERS,
    SHORTFALL,
    UNREST,
    Outlook,
    Track,
    Watch,
)
from ofmf_core.compiled import inlined, part
from ofmf_core.engine import clamp

YOUNG = 25.0  # values that the bars must be learned from before a series can fire
YOUTH = 7.0  # the bars are doubled at this many values, and come down from there
FLAT_VALUES = 64.0  # the most that the time for which a series was constant counts for
FAR, NEAR = 1e300, 1e-290  # distances stop here, so that their sums and ratios are finite

# A view's severity when it is at its bar.
ERROR_WEIGHT = 1 / 1.15
RESIDUAL_WEIGHT = 1 / 1.2
DRIFT_WEIGHT = 1 / 1.2
LEVEL_WEIGHT = 1 / 1.35
PEERS_WEIGHT = 1 / 1.5
UNREST_WEIGHT = 1 / 1.1
MOSTLY_DRIFT = 0.5  # a surprise is a drift plus noise if DRIFT has this share of its severity
CLEAR = 2.0  # but not if it is this severe

# The least that a bar can be.
OTHER_SIDE = 0.9  # of the residual's bar on the other side
LEAST_FROM_PEERS = 0.05  # of the error's bar: a copy of another series is implied almost exactly
LEAST_UNREST = 0.3

# The values that a running mean spans.
DRIFT_SPAN = 24.0
LEVEL_SPAN = 10.0
PEERS_SPAN = 5.0
UNREST_SPAN = 60.0
LONG_SPAN = 1400.0

# So that one incident does not hide the next, a value counts for at most this many bars:
QUICK_CAP = 1.35  # in the peaks of ERROR and of the residual,
SLOW_CAP = 4.0  # in those of the other views,
TAME = 4.0  # and in a running mean.
MOST_SCORE = 15.0

# A series that keeps having incidents is like that, and must learn it.
STRIKE_BAR = 0.03  # the bars grow by this share for each recent incident,
STRIKE_CAP = 0.1  # and the caps by this times the square of their number,
FREE_STRIKES = 4.0  # less these

# A series that moves once in this many values, or less often, fires on its smallest move.
RARE = 100.0
MOST_QUANTA = 2.2  # one that moves all the time needs this many of them
QUANTUM_SHARE = 0.25  # of a constant: a first move that is larger counts as several
MOVES_SPAN = 2000.0


class Finding(NamedTuple):
    """What the views say of a value."""

    severity: float  # the highest of the next six
    of_error: float
    of_residual: float
    of_drift: float
    of_level: float
    of_peers: float
    of_unrest: float
    error: float
    usual: float  # the value at this time
    ordinary: float  # how far the series strays from that


@part
def begin(track: Track, watch: Watch, x: float, outlook: Outlook) -> None:
    """Starts the track of a series that was constant until this value."""
    track.quantum = abs(distance(x, watch.last))
    if watch.last:
        track.quantum = min(track.quantum, QUANTUM_SHARE * abs(watch.last))
    track.learned = min(watch.reports, FLAT_VALUES)
    settle(track, watch.last, outlook)
    track.settled = min(watch.reports, LONG_SPAN)


@part
def settle(track: Track, x: float, outlook: Outlook) -> None:
    """Takes this value for the series' normal level."""
    track.mean = clamp(x, -FAR, FAR)
    track.center = distance(x, outlook.origin + outlook.unit * outlook.seasonal)
    track.drift = track.level = track.from_peers = 0.0
    track.settled = 1
    track.unrest = track.usual_unrest


@inlined
def examine(
    track: Track, watch: Watch, x: float, score: float, outlook: Outlook, block: float, cap: float
) -> Finding:
    """Weighs a value, and learns from it. `cap` is how much more than usual it may teach."""
    floor = _floor(track, abs(distance(x, watch.last)), watch.reports)
    newest, ready = 1.0 / (track.learned + track.in_block + 1.0), track.learned > YOUNG
    track.settled = min(track.settled + 1, LONG_SPAN)
    youth, slow = 1 + YOUTH * newest, 1.0 / track.settled
    strikes = max(track.strikes - FREE_STRIKES, 0.0)
    cap = cap * (1 + STRIKE_CAP * strikes * strikes) if ready else math.inf
    quick_cap, slow_cap = cap * QUICK_CAP, cap * SLOW_CAP

    usual = outlook.origin + outlook.unit * outlook.seasonal + track.center
    residual, level = distance(x, usual), distance(x, track.mean)
    side = EXCESS if residual > 0 else SHORTFALL
    other_side = OTHER_SIDE * track.bar[EXCESS + SHORTFALL - side]
    ordinary = max(max(track.bar[side], other_side) * youth, floor)
    wide = max(ordinary, track.bar[LEVEL])
    # A value that is back at both its usual levels is no surprise, whatever was forecast.
    error = _clip(distance(x, outlook.forecast), max(abs(residual), abs(level)))

    track.drift = _ease(track.drift, _clip(residual, cap * TAME * ordinary), 1 / DRIFT_SPAN)
    track.level = _ease(track.level, _clip(level, cap * TAME * wide), 1 / LEVEL_SPAN)
    track.center += slow * _clip(residual, quick_cap * ordinary)
    track.mean += slow * _clip(level, quick_cap * wide)
    # The score is raised by 1 so that its means never decay into the slow subnormal numbers.
    track.unrest += max(newest, 1 / UNREST_SPAN) * (min(score, MOST_SCORE) + 1 - track.unrest)
    track.usual_unrest += max(newest, 1 / LONG_SPAN) * (track.unrest - track.usual_unrest)
    unrest = max(track.unrest - track.usual_unrest, 0.0)

    scale = ready / (1 + STRIKE_BAR * track.strikes)
    of_error = _weigh(track, ERROR, error, youth, floor, quick_cap) * ERROR_WEIGHT * scale
    of_side = _weigh(track, side, residual, youth, ordinary, quick_cap) * RESIDUAL_WEIGHT * scale
    of_drift = _weigh(track, DRIFT, track.drift, youth, floor, slow_cap) * DRIFT_WEIGHT * scale
    of_level = _weigh(track, LEVEL, track.level, youth, floor, slow_cap) * LEVEL_WEIGHT * scale
    of_unrest = _weigh(track, UNREST, unrest, youth, LEAST_UNREST, slow_cap) * UNREST_WEIGHT * scale
    # Unrest has no direction of its own, so it waits for an error that agrees with the drift.
    of_unrest *= (abs(error) > floor) & ((error > 0) == (track.drift > 0))
    of_peers = 0.0
    if not math.isnan(outlook.implied):
        apart = distance(x, outlook.origin + outlook.unit * outlook.implied)
        track.from_peers = _ease(track.from_peers, _clip(apart, cap * ordinary), 1 / PEERS_SPAN)
        least = max(floor, LEAST_FROM_PEERS * track.bar[ERROR])
        of_peers = _weigh(track, PEERS, track.from_peers, youth, least, slow_cap)
        of_peers *= PEERS_WEIGHT * scale

    if tails.count(track, block):
        settle(track, x, outlook)
        return Finding(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, error, usual, ordinary)
    highest = max(max(of_error, of_side), max(of_drift, of_level), max(of_peers, of_unrest))
    return Finding(
        highest, of_error, of_side, of_drift, of_level, of_peers, of_unrest, error, usual, ordinary
    )


@part
def blame(track: Track, x: float, found: Finding) -> tuple[int, float]:
    """The view that a surprise is put down to, and its size there, with its sign."""
    if found.of_peers == found.severity:
        return PEERS, float(track.from_peers)
    if found.of_level == found.severity:
        return LEVEL, float(track.level)
    cause, size = ERROR, found.error
    if found.of_error < found.severity == found.of_residual:
        size = distance(x, found.usual)
        cause = EXCESS if size > 0 else SHORTFALL
    agrees = found.of_drift > MOSTLY_DRIFT * found.severity and (size > 0) == (track.drift > 0)
    if (agrees and found.severity < CLEAR) or found.of_drift == found.severity:
        return DRIFT, float(track.drift)
    return cause, size


@part
def distance(x: float, y: float) -> float:
    return _clip(x - y, FAR)


@inlined
def _floor(track: Track, move: float, reports: float) -> float:
    """The least that a bar can be. It lets a count go from 0 to 1, unless it has seldom moved."""
    if move:
        track.quantum = min(track.quantum, move)
    track.moves = max(track.moves * (1 - 1 / MOVES_SPAN) + (move > 0), 1.0)
    moves, span = RARE * track.moves, min(reports, MOVES_SPAN)
    quanta = MOST_QUANTA if moves > MOST_QUANTA * MOST_QUANTA * span else math.sqrt(moves / span)
    return max(float(track.quantum) * quanta, NEAR)


@inlined
def _weigh(track: Track, view: int, x: float, youth: float, floor: float, cap: float) -> float:
    """The size of a view in units of its bar."""
    bar = max(track.bar[view] * youth, floor)
    track.peak[view] = max(track.peak[view], min(abs(x), cap * bar))
    return min(abs(x) / bar, FAR)


@part
def _clip(x: float, limit: float) -> float:
    return min(max(x, -limit), limit)


@part
def _ease(mean: float, x: float, rate: float) -> float:
    mean += rate * (x - mean)
    return mean if abs(mean) > NEAR else 0.0
