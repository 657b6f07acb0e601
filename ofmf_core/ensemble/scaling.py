"""From a series' own numbers to the model's, and keeping those near 1."""

from ofmf_core.compiled import Ints, part
from ofmf_core.engine import LARGEST, clamp
from ofmf_core.ensemble import change, history
from ofmf_core.ensemble.change import ABSURD, CHANGED, IN_DOUBT, RELEASE, RESTART, WITHHOLD, Episode
from ofmf_core.ensemble.components.recent import LAGS, YOUNG
from ofmf_core.ensemble.model import Model
from ofmf_core.ensemble.state import ledger
from ofmf_core.ensemble.state.layouts import FIRST_LOADING, FIRST_STORED, Series
from ofmf_core.ensemble.state.ledger import Entry
from ofmf_core.numerics.lanes import Lanes, block, lane_numbers
from ofmf_core.numerics.layout import one

CALM_STEPS = 8  # after this many moves too small for the scale, the scale is wrong
NEW, NEW_CALM = 16, 0.01  # a series with this few values has little to lose by starting afresh
FAR_OFF, OUTGROWN = 64.0, 1e3  # a level this many scales out, or a scale of this many units
NEW_COURSE_REVIEW = 8.0  # steps


@part
def admit(model: Model, series: Series, lane: int, entry: Entry, episode: Episode) -> None:
    """Passes the entry's newest value on to its lane."""
    own, x = one(series, lane), entry.given
    z = (x - entry.origin) / entry.unit
    own.observation.scored, own.observation.move = 1.0, (x - entry.previous) / entry.unit
    own.observation.error = z - own.next.forecast
    ordinary = (
        entry.mode <= CHANGED and entry.moved and abs(z - own.next.forecast) <= own.next.surprise
    )
    if not ordinary:
        if not _examine(model, series, lane, entry, episode):
            return
        z = (x - entry.origin) / entry.unit if entry.unit else 0.0

    move = abs(x - entry.last)
    if move:
        size = max(own.recent.scale, own.recent.move, 1.0) * entry.unit
        calm = move < (NEW_CALM if entry.count < NEW else 1 / ABSURD) * size
        entry.calm = entry.calm + 1 if calm else 0.0
        if entry.calm >= CALM_STEPS:
            restart(model, series, lane, entry, episode)
            z = 0.0
    negative = x < 0 <= entry.low
    ledger.record(entry, x)
    if negative or not ordinary:
        own.recent.floor = ledger.zero_floor(entry)
    own.observation.value, own.observation.believed = z, 1.0


@part
def restart(model: Model, series: Series, lane: int, entry: Entry, episode: Episode) -> None:
    """Forgets all but the loadings, and makes the newest value the series' first."""
    rows, slots = block(series, 0), FIRST_LOADING + 2 * model.plan.rank
    for row in range(model.table.rows):
        if FIRST_STORED <= row < FIRST_LOADING or row >= slots:
            rows[row, lane] = 0.0
    own = one(series, lane)
    own.next.forecast = own.next.ahead.mean = own.next.ahead.long = own.next.ahead.cycle = 0.0
    own.recent.floor, own.next.noise = ledger.NO_FLOOR, 1.0
    history.forget(model.work.past, lane)
    ledger.begin(entry, entry.given)
    episode.wild_jump = episode.lasting_jump = 0.0


@part
def strayed(series: Series) -> Lanes:
    """1 for the series whose last value shows that they need a new origin or unit."""
    recent = series.recent
    size = max(recent.scale, recent.move)
    off = min(abs(recent.level), abs(recent.last)) > FAR_OFF * max(size, 1 / OUTGROWN)
    return series.observation.believed * max(off, size > OUTGROWN)


@part
def rebase(
    model: Model, series: Series, lane: int, entry: Entry, episode: Episode, positions: Ints,
    distances: Ints,
) -> None:  # fmt: skip
    """Moves a series' origin to its last value, and widens its unit to its scale."""
    recent, rows = one(series, lane).recent, block(series, 0)
    shift, size = recent.last, max(recent.scale, recent.move, 1.0)
    entry.origin, entry.unit = entry.last, min(entry.unit * size, LARGEST)
    episode.other_origin = change.in_own_units(episode.other_origin, episode.other_unit, shift)
    episode.other_unit = min(episode.other_unit * size, LARGEST)
    for k in range(len(positions)):
        rows[positions[k], lane] = (rows[positions[k], lane] - shift) / size
    for k in range(len(distances)):
        rows[distances[k], lane] /= size
    history.rescale(model.work.past, lane, shift, 1 / size)
    recent.floor = ledger.zero_floor(entry)


@part
def _examine(model: Model, series: Series, lane: int, entry: Entry, episode: Episode) -> bool:
    """For a surprise, an episode under way, or a series that has not moved. True if believed."""
    own, x, past = one(series, lane), entry.given, model.work.past
    if not entry.moved and entry.mode < IN_DOUBT:
        if x == entry.origin:
            own.observation.error = own.observation.move = 0.0
            return True
        if _first_move(entry, episode, own):
            return True
    origin, unit = change.shown(entry, episode)
    error = x - change.in_own_units(origin, unit, own.next.forecast)
    own.observation.error = clamp(error / entry.unit, -ABSURD * ABSURD, ABSURD * ABSURD)
    own.observation.move = clamp(
        (x - entry.previous) / entry.unit, -ABSURD * ABSURD, ABSURD * ABSURD
    )

    verdict = change.judge(entry, episode, own, model.pool, past.now, past.fine.slots)
    if verdict == WITHHOLD:
        return False
    if verdict == RESTART:
        restart(model, series, lane, entry, episode)
        return True
    if verdict == RELEASE:
        _release(model, series, lane, entry, episode)
    if not entry.moved:
        if verdict == RELEASE or entry.mode == CHANGED:
            entry.moved = 1.0
        elif x != entry.origin:
            entry.unit, entry.moved = min(abs(x - entry.origin), LARGEST), 1.0
        elif entry.origin:  # a wild value says little about the series' size
            entry.unit = min(entry.unit, abs(entry.origin))
    return True


@part
def _first_move(entry: Entry, episode: Episode, own: Series) -> bool:
    """Sets the unit. True if the move is believed at once: when young, or after a wild value."""
    move = min(abs(entry.given - entry.origin), LARGEST)
    size = max(abs(entry.origin), episode.wild_jump, episode.lasting_jump)
    plausible = move / ABSURD < size or (size == 0 and entry.count <= YOUNG)
    expected = entry.count <= YOUNG or episode.wild_jump > 0 or episode.lasting_jump > 0
    entry.unit, entry.moved = move, plausible and expected
    own.observation.error = own.observation.move = 1.0 if entry.given > entry.origin else -1.0
    own.next.surprise, own.large_error = 1 / ABSURD, 0.0
    return bool(entry.moved)


@part
def _release(model: Model, series: Series, lane: int, entry: Entry, episode: Episode) -> None:
    """Gives the history the values that were withheld, and the lags too if they go on."""
    own, past, chosen = one(series, lane), model.work.past, abs(lane_numbers() - lane) < 0.5
    now, goes_on = (
        past.now,
        abs(entry.given - entry.origin - entry.unit * own.next.forecast)
        > own.next.surprise * entry.unit,
    )
    history.set_time(past, now - 1)  # this step is not written yet
    for k in range(int(episode.count)):
        ago, z = now - 1 - int(episode.steps[k]), (episode.values[k] - entry.origin) / entry.unit
        z = clamp(z, -ABSURD * ABSURD, ABSURD * ABSURD)
        history.amend(past, ago, chosen, z)
        if goes_on and ago < LAGS:
            own.recent.lags[ago, 0], own.recent.last, own.recent.age = z, z, ago
    history.set_time(past, now)
    if goes_on:
        own.schedule.review_in = min(own.schedule.review_in, NEW_COURSE_REVIEW)
