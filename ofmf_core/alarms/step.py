"""What the detector does at every step."""

import math
from typing import Any

from ofmf_core.alarms import absence, budget, incidents, views
from ofmf_core.alarms.incidents import FIRING, PROPOSED
from ofmf_core.alarms.records import Outlook, Track, Watch
from ofmf_core.compiled import Floats, Ints, entry, part
from ofmf_core.engine import GIVEN, SCORE, SEEN


@entry
def advance(
    plans: Any, panels: Any, watches: Any, tracks: Any, outlooks: Any, ledger: Floats, now: int
) -> int:
    """Judges the ledger's values for this step, and returns the series that stand apart.

    If more tracks are needed, it does nothing, and returns minus the number there should be.
    """
    plan, panel = plans[0], panels[0]
    needed = panel.tracks
    for row in range(len(watches) if needed < len(watches) else 0):
        needed += ledger[row, SEEN] == now and _first_move(watches[row], ledger[row, GIVEN])
    if needed > len(tracks):
        return -int(needed)

    budget.begin_step(panel, now, plan)
    proposed = False
    for row in range(len(watches)):
        watch, x, outlook = watches[row], ledger[row, GIVEN], outlooks[row]
        if ledger[row, SEEN] == now:
            if _first_move(watch, x):
                watch.track = panel.tracks = panel.tracks + 1
                _begin(tracks[watch.track - 1], watch, x, outlook, now)
            if watch.track:
                if outlook.step != now:
                    _expect(outlook, watch.last)
                track = tracks[watch.track - 1]
                incidents.judge(track, watch, x, ledger[row, SCORE], outlook, panel, plan)
                proposed |= track.state == PROPOSED
            watch.last = x
            absence.report(watch, now)
        elif watch.track:
            incidents.wait(tracks[watch.track - 1], now, plan)
        if watch.track:
            panel.apart += incidents.is_apart(tracks[watch.track - 1], now)
    if proposed:
        budget.decide(panel, watches, tracks)
    return int(panel.apart)


@entry
def publish(
    watches: Any, tracks: Any, severity: Floats, firing: Any, opened: Ints, expected: Floats
) -> None:
    for row in range(len(watches)):
        watch = watches[row]
        severity[row], firing[row], opened[row], expected[row] = 0.0, 0, 0, watch.last
        if watch.track:
            track = tracks[watch.track - 1]
            severity[row], opened[row], expected[row] = track.severity, track.opened, track.expected
            if track.state == FIRING:
                firing[row] = 1 if track.size > 0 else -1


@entry
def find_apart(panels: Any, watches: Any, tracks: Any, out: Any) -> None:
    """By series, whether it had left its peers in the last step."""
    for row in range(len(watches)):
        track = watches[row].track
        out[row] = track > 0 and incidents.is_apart(tracks[track - 1], panels[0].step)


@part
def _first_move(watch: Watch, x: float) -> bool:
    return bool(not watch.track and watch.reports and x != watch.last)


@part
def _begin(track: Track, watch: Watch, x: float, outlook: Outlook, now: int) -> None:
    if outlook.step != now:
        _expect(outlook, watch.last)
    outlook.forecast, track.quiet_until = watch.last, now - 1
    views.begin(track, watch, x, outlook)


@part
def _expect(outlook: Outlook, x: float) -> None:
    """For a series that the model has nothing to say of, since it took it for a constant."""
    outlook.forecast = outlook.origin = x
    outlook.unit = outlook.slip = outlook.seasonal = 0.0
    outlook.floor, outlook.implied = -math.inf, math.nan
