"""How much a change matters beside the value itself, for a panel that has to choose.

Severity measures surprise, and a gauge that was nearly constant is very surprised by a move of
0.01%. While a panel keeps to its budget its bars are 1, and none of this has any effect.
"""

import math

from ofmf_core.alarms.records import Panel
from ofmf_core.alarms.views import NEAR, distance
from ofmf_core.compiled import part
from ofmf_core.engine import clamp

SLIGHT = 0.05  # a smaller relative change has a higher bar, unless it keeps growing
GROSS = 0.9  # a larger one, which is tenfold, has the square root of the bar


@part
def relative_change(x: float, expected: float) -> float:
    return abs(distance(x, expected)) / max(abs(x), abs(expected), NEAR)


@part
def lasting_bar(panel: Panel, x: float, expected: float, growing: bool) -> float:
    """The severity at which this incident is proposed, once it has lasted."""
    change, bar = relative_change(x, expected), float(panel.lasting_bar)
    if change > GROSS:
        return math.sqrt(bar)
    if growing:
        return bar
    return bar * clamp(SLIGHT / max(change, NEAR), 1.0, max(bar, panel.sudden_bar))
