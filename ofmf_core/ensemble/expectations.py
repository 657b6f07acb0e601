"""What the model expected of each series, for the alarms to hold its value against.

`outlooks` has an `alarms.records.OUTLOOK` for each row of the ledger. Nothing here changes state.
"""

import math
from typing import Any

from ofmf_core.compiled import Ints, Singles, entry
from ofmf_core.engine import clamp
from ofmf_core.ensemble import change
from ofmf_core.ensemble.state import ledger
from ofmf_core.ensemble.state.layouts import Series
from ofmf_core.numerics.lanes import LANES


def _row(*names: str) -> int:
    """That of a nested field in a block of the table, which may be narrower than a Layout's."""
    layout: Any = Series
    row = 0
    for name in names:
        row, layout = row + layout.FIELDS[name].row, layout.FIELDS[name].kind
    return row


FORECAST, AHEAD = _row("next", "forecast"), _row("next", "ahead", "mean")
BEHIND, LONG, SIMILAR = (_row("behind", name) for name in ("mean", "long", "similar"))
NEWEST, LEFTOVER = _row("recent", "lags"), _row("recent", "leftover")


@entry
def before(
    table: Singles, rows: Ints, entries: Any, episodes: Any, now: int, outlooks: Any
) -> None:
    """To be called before the step is learned."""
    for at in range(len(rows)):
        index, lane = at // LANES, at % LANES
        each, outlook = entries[rows[at]], outlooks[rows[at]]
        origin, unit = change.shown(each, episodes[at])
        low, high = ledger.limits(each)
        outlook.forecast = clamp(origin + unit * table[index, FORECAST, lane], low, high)
        outlook.step, outlook.floor, outlook.slip = now, low, table[index, AHEAD, lane]


@entry
def after(table: Singles, rows: Ints, entries: Any, factored: bool, outlooks: Any) -> None:
    """To be called once it has been."""
    for at in range(len(rows)):
        index, lane = at // LANES, at % LANES
        each, outlook, mean = entries[rows[at]], outlooks[rows[at]], table[index, BEHIND, lane]
        outlook.origin, outlook.unit, outlook.slip = each.origin, each.unit, outlook.slip - mean
        outlook.seasonal = mean + 0.5 * (table[index, LONG, lane] + table[index, SIMILAR, lane])
        implied = table[index, NEWEST, lane] - table[index, LEFTOVER, lane]
        outlook.implied = implied if factored else math.nan
