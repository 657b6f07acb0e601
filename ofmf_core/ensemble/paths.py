"""Forecasts of many horizons for a few series, as `alarms.crossing` asks for them."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ofmf_core.compiled import Floats, Ints, entry
from ofmf_core.engine import UPPER
from ofmf_core.ensemble import history
from ofmf_core.ensemble.change import IN_DOUBT
from ofmf_core.ensemble.model import open_block, view
from ofmf_core.numerics.lanes import LANES, anywhere, pick, spread, where

# Each works on these blocks. The first gives horizons x rows x lanes, and the second 2 x lanes.
Forecasts = Callable[[slice, Ints], Floats]
Peaks = Callable[[slice, int], Floats]


class Paths:
    """Only the blocks that hold a chosen series are worked on."""

    def __init__(self, entries: Any, episodes: Any, forecasts: Forecasts, peaks: Peaks) -> None:
        self._entries, self._episodes = entries, episodes
        self._forecasts, self._peaks = forecasts, peaks
        self._lanes = entries["lane"].astype(np.int64) - 1

    def at(self, horizons: Ints, rows: Ints) -> Floats:
        out = np.empty((len(horizons), UPPER + 1, len(rows)))
        out[:] = self._entries["last"][rows]  # for those that are constant
        for blocks, places, lanes in self._runs(rows):
            out[..., places] = self._forecasts(blocks, horizons)[..., lanes]
        return out

    def peaks(self, rows: Ints, short: int) -> Floats:
        out = np.zeros((2, len(rows)))
        for blocks, places, lanes in self._runs(rows):
            own = rows[places]
            in_doubt = self._entries["mode"][own] >= IN_DOUBT
            other_unit = in_doubt * self._episodes["unit"][self._lanes[own]]
            unit = np.maximum(self._entries["unit"][own], other_unit)
            out[:, places] = unit * self._peaks(blocks, short)[:, lanes]
        return out

    def groups(self, rows: Ints) -> list[Ints]:
        blocks = self._lanes[rows] // LANES
        return [np.flatnonzero(blocks == block) for block in np.unique(blocks)]

    def passable(self, limits: Floats, sign: int) -> Floats:
        """A disk is full at 0 bytes free, and at a share of 1 or 100."""
        entries = self._entries
        if sign < 0:
            empty = (limits == 0) & (entries["low"] >= 0) & (entries["high"] > 0)
            return np.where(empty, sys.float_info.min, limits)
        full = np.isin(limits, (1, 100)) & (entries["high"] <= limits) & (entries["given"] < limits)
        return np.where(full, np.nextafter(limits, 0), limits)

    def _runs(self, rows: Ints) -> list[tuple[slice, Ints, Ints]]:
        """Each run of blocks that hold these series, their places in `rows`, and their lanes."""
        lanes, runs = self._lanes[rows], []
        blocks = set((lanes[lanes >= 0] // LANES).tolist())
        firsts = sorted(block for block in blocks if block - 1 not in blocks)
        ends = sorted(block + 1 for block in blocks if block + 1 not in blocks)
        for first, end in zip(firsts, ends, strict=True):
            (places,) = ((lanes >= first * LANES) & (lanes < end * LANES)).nonzero()
            runs.append((slice(first, end), places, lanes[places] - first * LANES))
        return runs


@entry
def find_peaks(
    plan: Floats, work: Floats, pool: Floats, related: Floats, table: Floats, codes: Any,
    frames: Floats, rows: Ints, clock_changes: Ints, now: int, short: int, out: Floats,
) -> None:  # fmt: skip
    """A peak is a rise and a fall, so neither a trend nor a shift makes one."""
    model = view(plan, work, pool, related, table, codes, frames, rows, clock_changes, now)
    past = model.work.past
    for index in range(model.table.blocks):
        open_block(model, index)
        x = history.value(past, 0)
        low = high = near_low = near_high = later_low = later_high = x
        rise = fall = near_rise = near_fall = spread(0.0)
        ago, reach, turn = 1, history.reach(past), short
        while ago < reach and anywhere(past.span > ago):
            x = where(past.span > ago, history.value(past, ago), x)
            if ago >= turn:  # the near extremes are those of the last two windows
                near_low, near_high, later_low, later_high = later_low, later_high, x, x
                turn = ago + short
            low, near_low, later_low = min(low, x), min(near_low, x), min(later_low, x)
            high, near_high, later_high = max(high, x), max(near_high, x), max(later_high, x)
            rise, near_rise = max(rise, high - x), max(near_rise, near_high - x)
            fall, near_fall = max(fall, x - low), max(near_fall, x - near_low)
            ago += 1 if ago < past.fine.readable else past.stride
        for at in range(index * LANES, min((index + 1) * LANES, len(rows))):
            out[0, at] = pick(min(rise, fall), at - index * LANES)
            out[1, at] = pick(min(near_rise, near_fall), at - index * LANES)
