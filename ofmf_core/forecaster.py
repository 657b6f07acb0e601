"""The public model: the step grid, series that come and go, and state."""

import math
import zlib
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ofmf_core.alarms import crossing
from ofmf_core.alarms.detector import Detector, Watched
from ofmf_core.arguments import TIME_RANGE, Names, Row, Time, epoch_ms, observed, series_name
from ofmf_core.compiled import Floats, Ints, entry
from ofmf_core.engine import (
    GIVEN,
    LOWER,
    MEAN,
    RESETS,
    SCORE,
    SEED,
    SEEN,
    UPPER,
    VALUE,
    State,
    Tails,
    check_arrays,
)
from ofmf_core.ensemble.engine import Ensemble
from ofmf_core.ensemble.state import migration
from ofmf_core.grid import DAY, MILLISECOND, Grid, Start, milliseconds
from ofmf_core.header import VERSION as VERSION
from ofmf_core.header import Header, pack, settings_of, unpack
from ofmf_core.paper.engine import Paper
from ofmf_core.results import Crossing, Errors, Forecast, Nowcast
from ofmf_core.spec import positive, probabilities, resolve, whole

MAX_BLANK = 200  # after this many blank steps in a row, only the seasons still move
MAX_HORIZON = 1_000_000
RETIRE_STEPS = 5000
CHANGEABLE = {"horizon", "level", "quantiles", "retire_after", "alarm_sensitivity"}

_NO_ROWS, _NO_VALUES = np.empty(0, np.int64), np.empty(0)


class Forecaster:
    """Forecasts a panel of series in one pass. docs/reference/python.md describes each argument.

    >>> from datetime import datetime
    >>> model = Forecaster(step=timedelta(hours=1))
    >>> model.update(datetime(2024, 1, 1, 0), {"meter-7": 14.0})
    >>> model.update(datetime(2024, 1, 1, 1), {"meter-7": 14.0, "meter-9": 3.5})
    >>> forecast = model.forecast(horizon=24)
    >>> forecast.series, forecast.value.tolist()
    (('meter-7', 'meter-9'), [14.0, 3.5])

    A bad argument raises a ValueError and changes nothing. One thread at a time may use a model.
    """

    def __init__(
        self,
        step: timedelta | str,
        method: str = "fp",
        *,
        preset: str = "default",
        rank: int | None = None,
        order: int | None = None,
        horizon: int = 1,
        level: float = 0.9,
        timezone: str = "UTC",
        seasons: Sequence[timedelta] | None = None,
        retire_after: timedelta | None = None,
        factors: bool = True,
        bound: float | None = None,
        iterations: int | None = None,
        rho_u: float | None = None,
        rho_v: float | None = None,
        eps: float | None = None,
        r0: float | None = None,
        quantiles: Iterable[float] | None = None,
        history: int | None = None,
        without: Sequence[str] = (),
        grid_start: Start | None = None,
        alarm_sensitivity: float = 1.0,
    ) -> None:
        self._spec = spec = resolve(
            step, method, preset, timezone, seasons, factors, bound, history, without, grid_start,
            rank=rank, order=order, iterations=iterations, rho_u=rho_u, rho_v=rho_v, eps=eps, r0=r0,
        )  # fmt: skip
        self.grid = Grid(spec.step, spec.months, timezone, grid_start)
        self.step: timedelta | str = f"{spec.months}mo" if spec.months else spec.step * MILLISECOND
        self.quantiles = probabilities(quantiles)
        self.horizon = whole("horizon", horizon, MAX_HORIZON)
        self.level = positive("level", level, 1)
        self.alarm_sensitivity = positive("alarm_sensitivity", alarm_sensitivity)
        if retire_after is None:
            retire_after = min(max(DAY, RETIRE_STEPS * spec.step), TIME_RANGE) * MILLISECOND
        self.retire_after = retire_after
        self.series: tuple[str, ...] = ()
        """The series by row. It stays the same object until one comes or goes."""

        self._silence = -(-milliseconds("retire_after", retire_after) // spec.step)
        self._engine: Watched = (Paper if preset == "paper" else Ensemble)(
            spec, Tails(self.level, self.quantiles)
        )
        self._detector = Detector(spec.step, self.alarm_sensitivity)
        self._index: dict[str, int] = {}
        self._now: int | None = None
        self._blanks = 0
        self._layout: Sequence[Any] | None = None  # of the last frame
        self._next_retirement = -math.inf

    @property
    def time(self) -> int | None:
        """The start of the last step, in epoch ms."""
        return None if self._now is None else self.grid.start(self._now)

    @property
    def shape(self) -> dict[str, Any]:
        """The settings that the state depends on, as JSON values."""
        return self._spec._asdict()

    @property
    def errors(self) -> Errors:
        count, error, last_error, covered = self._engine.totals[:RESETS].tolist()
        return Errors(int(count), error, last_error, int(covered))

    @property
    def resets(self) -> int:
        """How often a numerical failure has restarted a part of the model."""
        return int(self._engine.totals[RESETS])

    def update(
        self, time: Time, values: Mapping[Any, float | None] | Row, names: Names | None = None
    ) -> None:
        """Learns from the step that holds `time`. None, NaN and pd.NA mean not observed.

        With `names`, the values are a row. Of a scipy.sparse one, the stored entries are observed.
        """
        self._step_of(time)
        seen = observed(values, names)
        self.update_rows(time, self.rows(list(seen)), list(seen.values()))

    def rows(self, names: Sequence[Any]) -> Ints:
        """The row of each name, adding new ones. Rows hold while `series` is the same object."""
        if unknown := set(names) - self._index.keys():
            names = list(map(series_name, names))
        if unknown and (new := sorted(set(names) - self._index.keys())):
            new.sort(key=str.casefold)  # rows and seeds ignore case, so the forecasts do too
            seeds = [zlib.crc32(name.casefold().encode(errors="surrogatepass")) for name in new]
            first, engine = len(self.series), self._engine
            self._index.update(zip(new, range(first, first + len(new)), strict=True))
            self.series += tuple(new)
            engine.resize(len(self.series))
            engine.ledger[first:, SEEN], engine.ledger[first:, SEED] = np.inf, seeds
            engine.seed(first)
            self._detector.resize(len(self.series))
        return np.array([self._index[name] for name in names], np.int64)

    def update_rows(self, time: Time, rows: ArrayLike, values: ArrayLike) -> None:
        """The array form of `update`. Of a row given twice, the later value counts."""
        step, engine = self._step_of(time), self._engine
        rows = np.ascontiguousarray(rows, np.int64)
        values = np.ascontiguousarray(values, np.float64)
        if rows.ndim != 1 or rows.shape != values.shape:
            raise ValueError("rows and values must be flat and equally long")
        if not (rows.flags.writeable and values.flags.writeable):
            rows, values = rows.copy(), values.copy()  # or each kernel would be compiled twice
        if not _sound(rows, values, len(self.series)):
            raise ValueError("rows must come from rows(), and values must be finite")

        if self._now != step - 1:
            self._cross(step - 1)
        self._now = step
        if len(rows) or self._blanks < MAX_BLANK:
            self._detector.learn(engine, step, rows, values)
            self._blanks = 0 if len(rows) else self._blanks + 1
        else:
            engine.stand_at(step)
        if len(rows) and step >= self._next_retirement:
            self._retire(step)

    def forecast(self, horizon: int | None = None) -> Forecast:
        """The step this many after the last; by default, as many as the model's `horizon`."""
        if horizon is None:
            horizon = self.horizon
        elif type(horizon) is not int or not 1 <= horizon <= MAX_HORIZON:
            horizon = whole("horizon", horizon, MAX_HORIZON)
        now = self._now
        out = self._engine.forecast(now or 0, horizon)
        time = None if now is None else self.grid.start(now + horizon)
        made = Forecast(self.series, out[VALUE], out[LOWER], out[UPPER], time)
        made.mean, made.quantiles = out[MEAN], out[UPPER + 1 :]
        return made

    def update_frame(self, frame: Any) -> None:
        """Learns from a pandas or polars frame: wide, or long as `unique_id`, `ds` and `y`.

        A new model without a `grid_start` takes its grid from the frame's times.
        """
        from ofmf_core import frames  # it needs an extra

        self._layout = frames.update(self, frame)

    def forecast_frame(
        self, horizon: int | None = None, *, name: str = "y", long: bool = False
    ) -> Any:
        """Every step up to the horizon, laid out like the last frame given, or else `long`.

        The long layout has intervals and quantiles too, in columns that start with `name`.
        """
        from ofmf_core import frames

        last = whole("horizon", self.horizon if horizon is None else horizon, MAX_HORIZON)
        if self._now is None:
            raise ValueError("the model has seen no step to forecast from")
        layout = frames.Layout(*self._layout or ())
        made = [self.forecast(ahead) for ahead in range(1, last + 1)]
        return frames.write(self, made, layout._replace(long=long or layout.long), name)

    def nowcast(self) -> Nowcast:
        ledger = self._engine.ledger
        observed = ledger[:, SEEN] == self._now
        estimate = np.where(
            observed, ledger[:, GIVEN], self._engine.forecast(self._now or 0, 0)[VALUE]
        )
        score = np.where(observed, ledger[:, SCORE], np.nan)
        made, alarms = Nowcast(self.series, estimate, score, observed), self._detector.alarms()
        made.severity = np.where(observed, alarms.severity, np.nan)
        made.expected = np.where(observed, alarms.expected, estimate)
        made.firing, made.since = alarms.firing, np.full(len(ledger), np.nan)
        made.alarm = (alarms.firing != 0) & (alarms.opened == self._now)
        for row in np.flatnonzero(alarms.firing):
            made.since[row] = self.grid.start(int(alarms.opened[row]))
        return made

    def firing(self) -> NDArray[np.int8]:
        """The same as `nowcast().firing`, for a fraction of the work."""
        return self._detector.alarms().firing

    def silent(self) -> NDArray[np.bool_]:
        """By series, whether one that reported regularly had stopped by the last step."""
        return self._detector.silent(self._now or 0)

    def ranges(self) -> tuple[Floats, Floats]:
        """By series, a low and a high around its newest value and those that were learned."""
        return self._engine.ranges()

    def crossing(
        self, *, below: ArrayLike | None = None, above: ArrayLike | None = None, within: int
    ) -> Crossing:
        """In how many steps each series will be past a limit, looking `within` steps ahead.

        The limit is one number, or one for each series. NaN leaves a series out, which saves time.
        """
        limits, sign = crossing.limits_of(below, above, len(self.series))
        within, now = whole("within", within, MAX_HORIZON), self._now or 0
        found = crossing.first_crossings(self._engine.paths(now, within), limits, sign, within)
        return Crossing(self.series, *found)

    def __repr__(self) -> str:
        spec, time = self._spec, self.time
        facts = [f"step {self.grid}", f"{spec.preset} preset", f"{len(self.series):,} series"]
        last = "no step yet" if time is None else f"last step {np.datetime64(time, 'ms')}Z"
        return f"<Forecaster: {', '.join(facts)}, {last.replace('.000Z', 'Z')}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_state, (self.state(),)

    def state(self) -> State:
        """A copy of everything, as plain arrays. `numpy.savez` can store it."""
        header = {
            "shape": self.shape,
            "horizon": self.horizon,
            "level": self.level,
            "quantiles": self.quantiles,
            "alarm_sensitivity": self.alarm_sensitivity,
            "retire_after": self.retire_after // MILLISECOND,
            "series": self.series,
            "step": self._now,
            "blanks": self._blanks,
            "layout": self._layout,
        }
        return {
            **pack(header),
            "ledger": self._engine.ledger.copy(),
            "totals": self._engine.totals.copy(),
            **self._engine.state(),
            **self._detector.state(),
        }

    @classmethod
    def from_state(cls, state: Mapping[str, NDArray[Any]], **changes: Any) -> Self:
        """The model that gave this state. Any earlier release's state will do.

        Only `horizon`, `level`, `quantiles`, `retire_after` and `alarm_sensitivity` may change.
        A state of version 1 has no history, so it may be given any `history` too.
        """
        first_version = np.array_equal(state.get("version", ()), [1])
        if fixed := changes.keys() - CHANGEABLE - ({"history"} if first_version else set()):
            raise ValueError(f"{min(fixed)} cannot change in a model that has state")
        try:
            header, arrays = unpack(state), dict(state)
            model = cls(**settings_of(header) | changes)
            if first_version and model._spec.preset == "default":
                arrays = migration.from_format_1(arrays, model._spec, header["step"])
            model._load(header, arrays)
        except KeyError as error:
            raise ValueError(f"cannot load this state: it lacks {error}") from None
        except (TypeError, ValueError) as error:
            raise ValueError(f"cannot load this state: {error}") from None
        return model

    def _load(self, header: Header, state: State) -> None:
        engine = self._engine
        self._name(header["series"])
        engine.resize(len(self.series))
        check_arrays(state, {"ledger": engine.ledger, "totals": engine.totals})
        engine.ledger[:], engine.totals[:] = state["ledger"], state["totals"]
        self._detector.resize(len(self.series))
        self._detector.load(state)
        state = engine.fit_to(state)
        check_arrays(state, engine.state())
        engine.load(state)
        self._now, self._blanks = header["step"], header["blanks"]
        self._layout = header.get("layout")
        if self._now is not None:
            engine.stand_at(self._now)

    def _move_to(self, grid: Grid) -> None:
        """For a model that has seen no step."""
        state = self.state()
        header = unpack(state)
        header["shape"] |= {"grid_start": grid.anchor, "timezone": grid.zone.key}
        vars(self).update(vars(self.from_state(state | pack(header))))

    def _step_of(self, time: Time) -> int:
        step = self.grid.step_of(time := epoch_ms(time, self.grid.zone))
        if self._now is not None and step <= self._now:
            raise ValueError(f"time {time} is not in a later step than the last, {self.time}")
        return step

    def _cross(self, last: int) -> None:
        """Takes the steps up to this one as blank, in bounded time."""
        if self._now is not None:
            for step in range(self._now + 1, last + 1)[: MAX_BLANK - self._blanks]:
                self._engine.learn(step, _NO_ROWS, _NO_VALUES)
                self._blanks += 1
        self._engine.stand_at(last)

    def _retire(self, step: int) -> None:
        """Drops the silent series. The last rows take their places, so that few have to move."""
        engine = self._engine
        silent = engine.ledger[:, SEEN] <= step - self._silence
        if silent.any():
            size = len(silent) - int(silent.sum())
            sources, targets = size + np.flatnonzero(~silent[size:]), np.flatnonzero(silent[:size])
            names = np.array(self.series, object)
            names[targets] = names[sources]
            self._name(names[:size].tolist())
            for holder in (engine, self._detector):
                holder.move(sources, targets)
                holder.resize(size)
            engine.stand_at(step)
        self._next_retirement = engine.ledger[:, SEEN].min() + self._silence

    def _name(self, series: Sequence[str]) -> None:
        self.series = tuple(series)
        self._index = dict(zip(series, range(len(series)), strict=True))


@entry
def _sound(rows: Ints, values: Floats, size: int) -> bool:
    sound = True
    for k in range(len(rows)):
        sound &= (rows[k] >= 0) & (rows[k] < size) & (abs(values[k]) < math.inf)
    return sound
