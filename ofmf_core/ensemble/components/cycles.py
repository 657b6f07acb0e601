"""Periods that a series has of its own, such as a job's, found in its history."""

import math

import numpy as np

from ofmf_core.compiled import Floats, Singles, entry, part
from ofmf_core.ensemble import seasons
from ofmf_core.ensemble.component import Component, Origin
from ofmf_core.ensemble.history import OWN_PERIODS, Past
from ofmf_core.ensemble.seasons import Season, SeasonalExperts
from ofmf_core.ensemble.state.plan import Plan
from ofmf_core.numerics.lanes import Block, block

SEASON_ROWS, SEASON_EXPERTS = Season.ROWS, SeasonalExperts.ROWS

LEAST_CYCLES = 2.2  # in the history, for a period to be looked for
FALSE_PERIODS = 0.01  # the chance that noise is given one
CHANGES_CHANCE = 1.5  # the autocorrelation of changes strays this much further by chance
LEAST_HEIGHT, LEAST_PROMINENCE = 0.1, 0.2  # of a peak in the autocorrelation
NEARLY = 0.9  # the shortest period whose peak has this share of the highest is taken
BETTER = 0.85  # a multiple of a known period must leave at most this share as much unexplained
TOLERANCE = 0.02  # periods within this share of one another are the same
TINY_VARIANCE = np.float32(1e-30)


@part
def prepare(past: Past, plan: Plan, origin: Origin, notes: Block, usable: Block) -> None:
    for index in range(OWN_PERIODS):
        season = Season(block(notes, index * SEASON_ROWS))
        season.clock_period, season.period = 0.0, past.periods[index]
        seen = seasons.prepare(past, plan, origin, season)
        for expert in range(SEASON_EXPERTS):
            usable[index * SEASON_EXPERTS + expert] = seen


@part
def propose(
    past: Past, plan: Plan, origin: Origin, notes: Block, horizon: int, experts: Block
) -> None:
    for index in range(OWN_PERIODS):
        out = SeasonalExperts(block(experts, index * SEASON_EXPERTS))
        seasons.propose(past, plan, origin, Season(block(notes, index * SEASON_ROWS)), horizon, out)


def find_periods(values: Singles, known: list[float]) -> Floats:
    """Takes series x steps, with no trend. Gives OWN_PERIODS x series, with 0 for none.

    A period is the first of the autocorrelation's highest peaks, unless the `known` periods account
    for it. One is looked for in the values, and one in their changes, where neither a wandering
    level nor a long season can hide it.
    """
    from scipy import fft, special  # slow to import, and few commands need it

    count, steps = values.shape
    lags = int(steps / LEAST_CYCLES) + 2
    size = fft.next_fast_len(steps + lags, real=True)
    spectrum = fft.rfft(values, size)
    spectrum *= spectrum.conj()
    alike = np.empty((2 * count, lags), np.float32)
    _correlate(fft.irfft(spectrum, size, overwrite_x=True), alike)
    chance = float(-special.ndtri(FALSE_PERIODS / lags)) / math.sqrt(steps)
    periods = np.zeros((OWN_PERIODS, count))
    _choose(alike, chance, np.array(known, float), steps, periods)
    return periods


@entry
def _correlate(covariances: Singles, out: Singles) -> None:
    """The autocorrelation of each row's values, and in the rows after those, of their changes."""
    count = len(covariances)
    for row in range(count):
        covariance, of_values, of_changes = covariances[row], out[row], out[count + row]
        variance = covariance[0] + TINY_VARIANCE
        variance_of_changes = (covariance[0] - covariance[1]) * np.float32(2) + TINY_VARIANCE
        of_values[0] = of_changes[0] = 1.0
        for before in range(len(of_values) - 1):
            at = covariance[before + 1]
            of_values[before + 1] = at / variance
            bend = (at - covariance[before + 2]) + (at - covariance[before])
            of_changes[before + 1] = bend / variance_of_changes


@entry
def _choose(alike: Singles, chance: float, known: Floats, steps: int, out: Floats) -> None:
    """Keeps the peaks that are news. The rows of the values come first, then those of changes."""
    count = out.shape[1]
    for row in range(len(alike)):
        period = float(_first_peak(alike, row, chance if row < count else CHANGES_CHANCE * chance))
        first = out[0, row % count]
        new = period > 0 and not _repeats(alike, row, steps, period, first)
        for index in range(len(known)):
            new = new and not _repeats(alike, row, steps, period, known[index])
        if new:
            out[int(first > 0), row % count] = _refined(alike, row, period)


@part
def _first_peak(alike: Singles, row: int, chance: float) -> int:
    """The lag of the first prominent peak that has nearly the greatest height, or 0.

    `scipy.signal.find_peaks` would do, but importing it takes 40 MB and a second.
    """
    prominence, lowest, highest = max(chance, LEAST_PROMINENCE), 1.0, 0.0
    for lag in range(1, alike.shape[1]):
        lowest = min(lowest, alike[row, lag])
        if alike[row, lag] > max(highest, lowest + prominence):
            highest = alike[row, lag]
    if highest <= max(chance, LEAST_HEIGHT):
        return 0
    lowest, height, peak = 1.0, NEARLY * highest, 0
    for lag in range(1, alike.shape[1]):
        lowest = min(lowest, alike[row, lag])
        if alike[row, lag] > max(height, lowest + prominence):
            height, peak = alike[row, lag], lag
        if peak and alike[row, lag] < height - prominence:
            return peak
    return 0


@part
def _repeats(alike: Singles, row: int, steps: int, found: float, known: float) -> bool:
    """Whether a period is a known one, or a multiple of it that explains little more."""
    cycles = int(found / max(known, 1.0) + 0.5)
    if not (known and cycles) or abs(found - cycles * known) > TOLERANCE * known + 0.6:
        return False
    left, left_by_known = (
        _unexplained(alike, row, steps, found),
        _unexplained(alike, row, steps, known),
    )
    return cycles == 1 or left > BETTER * left_by_known - 0.03


@part
def _unexplained(alike: Singles, row: int, steps: int, period: float) -> float:
    lag = min(int(period + 0.5), alike.shape[1] - 1)
    return 1 - float(alike[row, lag]) * steps / (steps - lag)  # a longer lag has fewer pairs


@part
def _refined(alike: Singles, row: int, period: float) -> float:
    """The peak that is several cycles away tells a period to a fraction of a step."""
    cycles = 2
    while period > 3 and cycles <= 16 and cycles * period + 1.5 < alike.shape[1]:
        best = middle = int(cycles * period + 0.5)
        for lag in (middle - 1, middle + 1):
            if alike[row, lag] > alike[row, best]:
                best = lag
        period, cycles = best / cycles, 2 * cycles
    return period


COMPONENT = Component(OWN_PERIODS * SEASON_EXPERTS, OWN_PERIODS * SEASON_ROWS, prepare, propose)
