"""A panel's alarms: their arrays, and the calls of their kernels."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ofmf_core.alarms import absence, step
from ofmf_core.alarms.crossing import Paths
from ofmf_core.alarms.records import OUTLOOK, PANEL, PLAN, TRACK, WATCH
from ofmf_core.compiled import Floats, Ints
from ofmf_core.engine import Engine, State, check_arrays, resized
from ofmf_core.grid import DAY, HOUR

SPARE = 1.125  # the tracks grow by this factor, so that a trickle of new series costs few copies

# At sensitivity 1, a panel may page once in this time, or in this many steps if that is longer.
BUDGET_TIME, BUDGET_STEPS = DAY, 72
# An incident is the new normal after this time, or after this many steps if that is longer.
ACCEPT_TIME, ACCEPT_STEPS = 6 * HOUR, 48
BLOCK_TIME, BLOCK_STEPS = 5 * HOUR, (8, 60)  # of which each peak is taken, within these steps
QUIET_TIME, QUIET_STEPS = 4 * HOUR, (10, 48)  # the aftermath of a surprise, within these steps
LEEWAY = HOUR // 2  # by which a nightly job may be early or late

_NO_SERIES = np.zeros(0, np.int64)


class Watched(Engine, Protocol):
    """What the alarms ask of a preset."""

    def learn_watched(
        self, step: int, rows: Ints, values: Floats, outlooks: Any, apart: Ints, /
    ) -> None:
        """Like `learn`, and fills in the outlooks. The rows in `apart` have left their peers."""

    def paths(self, step: int, within: int, /) -> Paths: ...

    def ranges(self) -> tuple[Floats, Floats]: ...


class Alarms(NamedTuple):
    """The last step, by series."""

    severity: Floats
    firing: NDArray[np.int8]
    opened: Ints  # the step in which the alarm that is firing opened
    expected: Floats


class Detector:
    def __init__(self, step_ms: int, sensitivity: float) -> None:
        self._plan, self._panel = plan_for(step_ms, sensitivity), np.zeros(1, PANEL)
        self._watches, self._tracks = np.zeros(0, WATCH), np.zeros(0, TRACK)
        self._outlooks = np.zeros(0, OUTLOOK)
        self._apart = 0

    def resize(self, size: int) -> None:
        """Keeps the first series, and blanks any new ones."""
        fewer, self._watches = size < len(self._watches), resized(self._watches, size)
        self._outlooks = np.zeros(size, OUTLOOK)
        self._outlooks["step"], self._outlooks["floor"] = math.nan, -math.inf
        if fewer:
            self._watches, self._tracks = self._packed()
            self._panel["tracks"] = len(self._tracks)

    def move(self, sources: Ints, targets: Ints) -> None:
        self._watches[targets] = self._watches[sources]

    def learn(self, engine: Watched, now: int, rows: Ints, values: Floats) -> None:
        """Has the engine learn a step, and judges the values against what it expected."""
        apart = self._rows_apart() if self._apart else _NO_SERIES
        engine.learn_watched(now, rows, values, self._outlooks, apart)
        while (result := self._advance(engine.ledger, now)) < 0:
            self._tracks = resized(self._tracks, min(int(-result * SPARE), len(self._watches)))
        self._apart = result

    def alarms(self) -> Alarms:
        size = len(self._watches)
        out = Alarms(
            np.empty(size), np.empty(size, np.int8), np.empty(size, np.int64), np.empty(size)
        )
        step.publish(self._watches, self._tracks, *out)
        return out

    def silent(self, now: int) -> NDArray[np.bool_]:
        return absence.silent(self._watches, now)

    def state(self) -> State:
        watches, tracks = self._packed()
        arrays = {"panel": self._panel.copy(), "watches": watches, "tracks": tracks}
        return {f"alarms.{name}": _bytes(array) for name, array in arrays.items()}

    def load(self, state: State) -> None:
        """A state from before there were alarms leaves every series new to them."""
        if "alarms.panel" not in state:
            return
        _fill(self._panel, state, "alarms.panel")
        _fill(self._watches, state, "alarms.watches")
        numbers = self._watches["track"][self._watches["track"] != 0]
        if not np.array_equal(numbers, np.arange(1, self._panel["tracks"][0] + 1)):
            raise ValueError("'alarms.watches' does not give each moving series a track")
        self._tracks = np.zeros(len(numbers), TRACK)
        _fill(self._tracks, state, "alarms.tracks")
        self._apart = len(self._rows_apart())

    def _advance(self, ledger: Floats, now: int) -> int:
        own = self._plan, self._panel, self._watches, self._tracks, self._outlooks
        return step.advance(*own, ledger, now)

    def _rows_apart(self) -> Ints:
        apart = np.empty(len(self._watches), bool)
        step.find_apart(self._panel, self._watches, self._tracks, apart)
        return np.flatnonzero(apart)

    def _packed(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Copies, with only the tracks that are in use, in the order of their series."""
        watches = self._watches.copy()
        moving = np.flatnonzero(watches["track"])
        tracks = self._tracks[watches["track"][moving] - 1]
        watches["track"][moving] = np.arange(1, len(moving) + 1)
        return watches, tracks


def plan_for(step_ms: int, sensitivity: float) -> NDArray[Any]:
    plan = np.zeros(1, PLAN)
    plan["gain"] = math.sqrt(math.sqrt(sensitivity))
    plan["budget"] = sensitivity / max(BUDGET_TIME / step_ms, BUDGET_STEPS)
    plan["block"] = np.clip(BLOCK_TIME / step_ms, *BLOCK_STEPS)
    plan["accept"] = max(ACCEPT_TIME / step_ms, ACCEPT_STEPS)
    plan["quiet"] = np.clip(QUIET_TIME / step_ms, *QUIET_STEPS)
    plan["day"], plan["leeway"] = DAY / step_ms, LEEWAY / step_ms
    return plan


def _fill(records: NDArray[Any], state: State, name: str) -> None:
    check_arrays(state, {name: _bytes(records)})
    _bytes(records)[:] = state[name]


def _bytes(records: NDArray[Any]) -> NDArray[np.uint8]:
    return records.view(np.uint8).reshape(len(records), records.itemsize)
