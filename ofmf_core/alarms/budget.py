"""Which of a panel's incidents become alarms, so that a large panel pages no more than a small.

A step that opens alarms raises the panel's pressure, and high pressure raises the bar. Pressure
falls at a steady pace, so in the long run such steps come no faster than the budget. Alarms that
open on their first value and those that had to last have a pressure each, and half of the budget.
Otherwise a panel's many wild values would drown a moderate incident that goes on.
"""

import math
from typing import Any

from ofmf_core.alarms import incidents, stakes
from ofmf_core.alarms.incidents import FIRING, PROPOSED
from ofmf_core.alarms.records import Panel, Plan
from ofmf_core.compiled import part

RAISE = 1.2  # the factor by which a pressure is raised
FREE = 4.0  # the pressure that raises no bar: that of eight such steps
LOG_RAISE = float(f"{math.log(RAISE):.7g}")  # rounded, so that it is the same from any libm

# A large new panel may need a far higher bar. To find it soon, a severe alarm adds to the factor
HASTE = 4.0  # up to this much;
HASTE_SERIES = 50  # half as much with this many moving series,
HASTE_STEPS = 300  # and a quarter after this many steps

STORM_GAP = 20  # steps: alarms that open closer together are one storm
STORM_ALARMS = 4  # the most that a storm opens. One that the panel explains must be its first
OVERSPENT = 2.5  # a panel whose bar has risen this far opens only one alarm in a step
LEAST_SHARE = 0.01  # of its value, that a change counts for when alarms compete
STORM_ESCALATION = 2.0  # unless an incident is this many times as severe as the storm's worst


@part
def begin_step(panel: Panel, now: int, plan: Plan) -> None:
    relief = 1 + 0.5 * LOG_RAISE * plan.budget * (now - panel.step)
    panel.sudden_pressure = max(panel.sudden_pressure / relief, 1.0)
    panel.lasting_pressure = max(panel.lasting_pressure / relief, 1.0)
    panel.sudden_bar = max(panel.sudden_pressure / FREE, 1.0)
    panel.lasting_bar = max(panel.lasting_pressure / FREE, 1.0)
    # More series make more chance extremes: the 16th root is 1.33 for 100, and 1.78 for 10,000.
    crowd = math.sqrt(math.sqrt(math.sqrt(math.sqrt(max(panel.tracks, 1)))))
    panel.step, panel.gain, panel.apart = now, plan.gain / crowd, 0
    panel.steps += 1


@part
def decide(panel: Panel, watches: Any, tracks: Any) -> None:
    """Opens the most severe of the incidents proposed, and mutes the rest.

    An overspent panel opens just one, and gives those that are new another chance.
    """
    if panel.step > panel.storm_until:
        panel.storm_alarms, panel.storm_worst = 0, 0.0
    sudden = lasting = 0.0  # the highest severities
    overspent = max(panel.sudden_bar, panel.lasting_bar) > OVERSPENT
    for _ in range(1 if overspent else panel.tracks):
        chosen = _next_to_open(panel, watches, tracks, overspent)
        if chosen < 0:
            break
        track = tracks[chosen]
        if track.opened == panel.step:
            sudden = max(sudden, track.severity)
        else:
            lasting = max(lasting, track.severity)
        track.state, track.opened = FIRING, panel.step
        panel.storm_alarms, panel.storm_until = panel.storm_alarms + 1, panel.step + STORM_GAP
        panel.storm_worst = max(panel.storm_worst, track.severity)
        panel.apart += incidents.is_apart(track, panel.step)
    panel.sudden_pressure *= _raise(panel, sudden)
    panel.lasting_pressure *= _raise(panel, lasting)
    for index in range(panel.tracks):
        track = tracks[index]
        if track.state == PROPOSED and overspent and track.opened == panel.step:
            incidents.defer(track)
        elif track.state == PROPOSED:
            incidents.mute(track)


@part
def _raise(panel: Panel, severity: float) -> float:
    if not severity:
        return 1.0
    large = panel.tracks / (panel.tracks + HASTE_SERIES)
    new = HASTE_STEPS / (panel.steps + HASTE_STEPS)
    return float(RAISE + min(2 * severity - 1, HASTE) * large * new * new)


@part
def _next_to_open(panel: Panel, watches: Any, tracks: Any, overspent: bool) -> int:
    """The most severe track that may open, or -1. Of equals, it is that of the first series.

    If it is to be the step's only one, a change that is a small share of its value counts for less.
    """
    chosen, most = -1, 0.0
    for row in range(len(watches)):
        if not watches[row].track:
            continue
        track = tracks[watches[row].track - 1]
        room = panel.storm_alarms < (1 if track.shared else STORM_ALARMS)
        allowed = room or track.severity > STORM_ESCALATION * panel.storm_worst
        if track.state == PROPOSED and allowed:
            share = max(stakes.relative_change(watches[row].last, track.expected), LEAST_SHARE)
            weight = track.severity * (share if overspent else 1)
            if weight > most:
                chosen, most = watches[row].track - 1, weight
    return chosen
