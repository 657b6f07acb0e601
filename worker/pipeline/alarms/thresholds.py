"""A threshold rule's alarms: quick to open and slow to resolve, so that they do not flap."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ofmf_core import Crossing, Forecaster
from worker.pipeline.alarms.changes import Changes
from worker.pipeline.alarms.patterns import Pattern
from worker.pipeline.columns import Column, Floats, Ints
from worker.pipeline.journal import RaisedAlarm
from worker.settings.alarms import Threshold

# To resolve, a forecast must stay clear of the limit this many times as far ahead as the rule asks,
FURTHER = 1.5
# by a margin, and for a tenth of the rule's duration, but between these numbers of steps.
LEAST_HOLD, MOST_HOLD = 3, 30

# Far forecasts are expensive, so a rule is checked this often in its duration, at most these apart.
CHECKS, MOST_STEPS_APART = 100, 10

# A forecast strays past a series' range by at most this many ranges, and this many for each step
# ahead. A series that is further from the limit is checked only once in MOST_STEPS_APART steps.
REACH, REACH_PER_STEP = 4, 1 / 8

# The latest crossing is looked for this many times as far ahead as the rule asks.
LATEST = 4


class ThresholdRule:
    def __init__(self, rule: Threshold, step_ms: int) -> None:
        self.text, self.pattern = rule.text, Pattern(rule.pattern)
        self._limit, self._direction = rule.limit, rule.direction
        self._within = within = rule.steps(step_ms)
        self._hold = min(max(within // 10, LEAST_HOLD), MOST_HOLD)
        self._apart = min(max(within // CHECKS, 1), MOST_STEPS_APART)

    def check(
        self, changes: Changes, step: int, column: Column, rows: Ints, row_of: Callable[[str], int]
    ) -> None:
        """`rows` are those of the series that match."""
        if step % self._apart and not self._passed(changes, column):
            return
        model, raised = changes.model, changes.raised("threshold", self.text)
        if step % (MOST_STEPS_APART // self._apart * self._apart):
            rows = rows[self._in_reach(model, rows)]
        if not len(rows) and not raised:
            return
        firing = np.array([row_of(name) for name in raised], np.int64)
        limits = np.full(len(model.series), np.nan)
        limits[rows] = self._limit
        limits[model.silent()] = np.nan  # a series that has gone is not filling up
        within = self._within
        if raised:
            limits[firing] = self._limit + self._margins(model)[firing]
            within = int(np.ceil(FURTHER * within))
        steps = self._crossing(model, limits, within).steps

        for row, alarm in zip(firing.tolist(), raised.values(), strict=True):
            self._follow(changes, step, alarm, row, clear=bool(np.isinf(steps[row])))
        steps[firing] = np.inf
        if (opening := steps <= self._within).any():
            self._open(changes, step, opening, steps)

    def _in_reach(self, model: Forecaster, rows: Ints) -> NDArray[np.bool_]:
        low, high = (bound[rows] for bound in model.ranges())
        with np.errstate(over="ignore"):
            room = self._limit - high if self._direction > 0 else low - self._limit
            return room <= (high - low) * (REACH + REACH_PER_STEP * self._within)

    def _margins(self, model: Forecaster) -> Floats:
        """The one-step interval's safe side. A series at its floor has none, and so can resolve."""
        _, value, lower, upper, _ = model.forecast(1)
        return (lower if self._direction > 0 else upper) - value

    def _passed(self, changes: Changes, column: Column) -> bool:
        """A value that is past the limit already does not wait for the next check."""
        values = column.values
        past = values > self._limit if self._direction > 0 else values < self._limit
        if not past.any():
            return False
        raised = changes.raised("threshold", self.text)
        names = (column.series[row] for row in column.rows[past].tolist())
        return any(name not in raised and self.pattern.matches(name) for name in names)

    def _follow(
        self, changes: Changes, step: int, alarm: RaisedAlarm, row: int, *, clear: bool
    ) -> None:
        if clear != (alarm.clear_since is not None):
            changes.amend(RaisedAlarm(alarm.record, step if clear else None))
        elif alarm.clear_since is not None and step - alarm.clear_since >= self._hold:
            changes.resolve(alarm, row)

    def _open(self, changes: Changes, step: int, opening: NDArray[np.bool_], steps: Floats) -> None:
        model = changes.model
        far = self._crossing(model, np.where(opening, self._limit, np.nan), LATEST * self._within)

        def time(ahead: float) -> int | None:
            return model.grid.start(step + int(ahead)) if ahead < np.inf else None

        for row in np.flatnonzero(opening).tolist():
            left = float(steps[row])
            changes.open(
                "threshold",
                row,
                self._direction,
                self._within / left,
                rule=self.text,
                limit=self._limit,
                crossing=time(left),
                earliest=time(min(far.earliest[row], left)),
                latest=time(max(far.latest[row], left)),
            )

    def _crossing(self, model: Forecaster, limits: Floats, within: int) -> Crossing:
        if self._direction > 0:
            return model.crossing(above=limits, within=within)
        return model.crossing(below=limits, within=within)
