"""A series' incident: how it starts, what would be normal meanwhile, and how it ends.

The model soon follows a series to its new level, so its forecast cannot say when the trouble is
over. An incident keeps the frame that the model had at its start, and lets the seasons or the
panel's other series move within that.
"""

import math

from ofmf_core.alarms import habits, stakes, tails, views
from ofmf_core.alarms.records import (
    DRIFT,
    ERROR,
    LEVEL,
    PEERS,
    Outlook,
    Panel,
    Plan,
    Track,
    Watch,
)
from ofmf_core.alarms.views import Finding, distance
from ofmf_core.compiled import inlined, part
from ofmf_core.engine import LARGEST, clamp

# A track's state. An incident is PROPOSED to the panel once it is severe enough. Until then it is
# WAITING to see if it lasts. One that is MUTED runs its course without an alarm.
CALM, RESTARTED, MUTED, WAITING, PROPOSED, FIRING = range(6)

# What normal moves with.
NOTHING, SEASONS, FLEET = range(3)

MAX_SEVERITY = 1e6
ESCALATION = 1.25  # just after one surprise, the next must be this many times as severe
WORSE = 2.0  # times as far from normal as it started, an incident is news again
MOST_WAITING = 30  # steps
HOLD, SETBACK = 3, 2  # steps back at normal that end an incident, and those that a relapse costs
GRADUAL_HOLD, GRADUAL_SETBACK = 10, 1  # the same for one that noise can hide
BACK = 0.5  # of the first surprise: the most that is left of it when the series is back,
BAND = 1.0  # and the most in bars of the residual
EXPLAINED = 0.5  # the panel explains something if it leaves less than this share of it
COUNTER_RISES, RESTART_SHARE = 20, 0.5  # a counter has only risen, and restarts below this share
RESTART_STEPS = 10  # the model has followed a restart by then


@inlined
def judge(
    track: Track, watch: Watch, x: float, score: float, outlook: Outlook, panel: Panel, plan: Plan
) -> None:
    """Takes a value of the panel's step."""
    now = panel.step
    if _restarts(track, x, watch.last):
        track.state, track.opened = RESTARTED, now
    if track.state == RESTARTED:
        views.settle(track, x, outlook)
        tails.forget(track)
        track.severity, track.expected = 0.0, x
        track.state = RESTARTED if now - track.opened < RESTART_STEPS else CALM
        return

    found = views.examine(track, watch, x, score, outlook, plan.block, panel.sudden_bar)
    news = _news(track, min(found.severity * panel.gain, MAX_SEVERITY), now, plan)
    strayed = min(found.of_peers * panel.gain, MAX_SEVERITY)
    cause, size = ERROR, 0.0
    if news >= 1:
        cause, size = views.blame(track, x, found)
    elif strayed >= 1 and track.reference != FLEET and track.state != FIRING:
        # The aftermath of the fleet's own move does not hide a host that leaves it.
        news, cause, size = strayed, PEERS, track.from_peers
    if track.state != CALM and _goes_on(track, x, outlook, news, cause, panel, plan):
        return
    track.severity, track.expected = news / panel.sudden_bar, outlook.forecast
    if news >= 1:
        track.opened, track.size = now, size
        _start(track, x, cause, found, outlook, watch.reports > plan.day)
        track.first_severity, track.state = news, PROPOSED if track.severity >= 1 else WAITING
        if habits.is_habit(track, now, distance(x, track.mean), plan):
            mute(track)


@part
def wait(track: Track, now: int, plan: Plan) -> None:
    """For a step without a value. No alarm outlasts its time by having none."""
    if track.state != CALM and now - track.opened >= plan.accept:
        track.state = CALM


@part
def mute(track: Track) -> None:
    track.state, track.severity = MUTED, _held(track.severity)


@part
def defer(track: Track) -> None:
    """It is proposed again if it lasts."""
    track.state, track.severity = WAITING, _held(track.severity)


@part
def is_apart(track: Track, now: int) -> bool:
    """Whether it has left its peers, with more than one wild value."""
    away = track.state == FIRING and track.reference == FLEET
    return bool(away and (track.gradual or now - track.opened > track.calm))


@part
def _restarts(track: Track, x: float, last: float) -> bool:
    counter = track.rises >= COUNTER_RISES
    track.rises = min(track.rises + (x > last), COUNTER_RISES) * (x >= last)
    return bool(counter and 0 <= x < RESTART_SHARE * last and track.state != FIRING)


@part
def _news(track: Track, severity: float, now: int, plan: Plan) -> float:
    """The severity, held under 1 if it is only the aftermath of the last surprise."""
    if now > track.quiet_until:
        track.worst = 0.0
    fresh = severity > ESCALATION * track.worst
    if severity >= 1:
        track.quiet_until = now + int(plan.quiet)
        if fresh or track.state != CALM:  # or trouble that grows slowly would never be news
            track.worst = max(track.worst, severity)
    return severity if fresh else _held(severity)


@part
def _start(
    track: Track, x: float, cause: int, found: Finding, outlook: Outlook, seasoned: bool
) -> None:
    """Until a series is `seasoned`, its profile is made of today's values, the incident's too."""
    normal, implied = found.usual, outlook.origin + outlook.unit * outlook.implied
    if cause == ERROR:
        normal = outlook.forecast
    elif cause == LEVEL:
        normal = distance(x, track.size)
    in_fleet = not math.isnan(implied) and track.bar[PEERS] < EXPLAINED * found.ordinary
    explained = distance(x, implied) / track.size < EXPLAINED
    track.reference, track.shared = SEASONS if seasoned else NOTHING, in_fleet and explained
    if cause == PEERS or (in_fleet and not explained):
        track.reference, track.shared, normal = FLEET, False, implied

    normal = clamp(normal, -LARGEST, LARGEST)
    track.expected = max(normal, outlook.floor)
    track.unit = outlook.unit if track.reference != NOTHING else 0.0
    track.origin = normal - track.unit * _reference(track, outlook)
    track.band = min(BACK * abs(track.size), BAND * found.ordinary)
    track.calm, track.last_share, track.earlier_share = 0, 1.0, 0.0
    track.gradual = (cause == DRIFT) | (cause == LEVEL)
    track.strikes += 1


@part
def _goes_on(
    track: Track, x: float, outlook: Outlook, news: float, cause: int, panel: Panel, plan: Plan
) -> bool:
    """Follows the incident. False if a new one takes its place."""
    track.origin += track.unit * outlook.slip
    normal = clamp(track.origin + track.unit * _reference(track, outlook), -LARGEST, LARGEST)
    share, age = distance(x, normal) / track.size, panel.step - track.opened
    worse, strayed = share > WORSE, cause == PEERS and track.reference != FLEET
    if news >= 1 and (share < -1 or (track.state == MUTED and (worse or strayed))):
        return False
    track.expected = max(normal, outlook.floor)
    track.severity = _held(clamp(share * track.first_severity, 0.0, MAX_SEVERITY))
    if news >= 1 and worse and track.state == FIRING:
        track.severity = news
    if track.state == WAITING and _has_lasted(track, x, share, panel):
        return True

    back = share * abs(track.size) <= track.band
    hold, setback = (GRADUAL_HOLD, GRADUAL_SETBACK) if track.gradual else (HOLD, SETBACK)
    track.calm = track.calm + 1 if back else max(track.calm - setback, 0)
    if track.calm >= hold:
        track.state = CALM
    elif age >= plan.accept:
        track.state = CALM
        views.settle(track, x, outlook)
    elif age >= MOST_WAITING and track.state == WAITING:
        track.state = MUTED
    return True


@part
def _has_lasted(track: Track, x: float, share: float, panel: Panel) -> bool:
    """Proposes the incident if its last three values are all severe enough for one that lasts."""
    share = clamp(share, 0.0, MAX_SEVERITY)
    severity = track.first_severity * min(share, track.last_share, track.earlier_share)
    growing = share > WORSE and share > track.last_share > track.earlier_share
    bar = stakes.lasting_bar(panel, x, track.expected, growing)
    track.last_share, track.earlier_share = share, track.last_share
    if severity >= bar:
        track.state, track.severity = PROPOSED, min(severity / bar, MAX_SEVERITY)
    return bool(track.state == PROPOSED)


@part
def _reference(track: Track, outlook: Outlook) -> float:
    by_fleet = track.reference == FLEET and not math.isnan(outlook.implied)
    return float(outlook.implied if by_fleet else outlook.seasonal)


@part
def _held(severity: float) -> float:
    """A severity that opens no alarm. It keeps its order, and stays under a half."""
    return 0.5 * severity / (1 + severity)
