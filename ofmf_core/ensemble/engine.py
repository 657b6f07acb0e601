"""The default preset: which kernel is called when."""

from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ofmf_core.compiled import Floats, Ints
from ofmf_core.engine import LOWER, RESETS, TOTALS, UPPER, State, Tails, resized
from ofmf_core.ensemble import expectations, history, paths, publish, step
from ofmf_core.ensemble.clock import Clock
from ofmf_core.ensemble.components import cycles
from ofmf_core.ensemble.model import Work
from ofmf_core.ensemble.multi_step import experts, turns
from ofmf_core.ensemble.multi_step.bands import BAND_ROWS, BANDS, Band
from ofmf_core.ensemble.multi_step.review import Scratch
from ofmf_core.ensemble.one_step.features import FEATURES
from ofmf_core.ensemble.state import layouts, storage
from ofmf_core.ensemble.state.layouts import Series
from ofmf_core.ensemble.state.ledger import COLUMNS, ENTRY
from ofmf_core.ensemble.state.moving import MovingSeries
from ofmf_core.ensemble.state.plan import Plan, plan_for
from ofmf_core.ensemble.state.units import DISTANCE, POSITION
from ofmf_core.numerics import regression
from ofmf_core.numerics.lanes import LANES
from ofmf_core.spec import ModelSpec

Arrays = tuple[Any, Any, Any, Any, Any, Any, Any, Ints, Ints]

FLEET = 5  # moving series before the factors can tell one from the rest

_NO_SERIES = np.zeros(0, np.int64)


class Ensemble:
    def __init__(self, spec: ModelSpec, tails: Tails) -> None:
        self._settings = plan_for(spec, tails.level, experts.switched_on(spec.without))
        self._plan = plan = Plan(self._settings)
        self._tails = _tails(tails)
        self._clock = Clock(spec.grid(), history.most_steps(plan))
        self._work = _work(int(plan.rank), int(plan.order))
        self._noted = _noted_rows(int(plan.rank), int(plan.profile_slots))
        self.ledger, self.totals = np.zeros((0, COLUMNS)), np.zeros(TOTALS)
        self._entries = self.ledger.view(ENTRY)[:, 0]
        self._moving = MovingSeries(plan)
        self._has_factors = bool(plan.rank)
        self._apart: Ints = _NO_SERIES  # the rows that the step being learned is not fitted to
        self._now: int | None = None  # the newest step of the history
        self._starts: Floats | None = None  # what forecasts from that step have in common

    def resize(self, size: int) -> None:
        dropped = self._moving.rows >= size
        self.ledger = resized(self.ledger, size)
        self._entries = self.ledger.view(ENTRY)[:, 0]
        if dropped.any():
            self._moving.drop(self._entries, dropped)
            self._starts = None

    def seed(self, first: int) -> None:
        """Loadings are drawn when a series first moves."""

    def move(self, sources: Ints, targets: Ints) -> None:
        self.ledger[sources], self.ledger[targets] = self.ledger[targets], self.ledger[sources]
        self._moving.find_rows(self._entries, len(self._moving.rows))

    def learn(self, now: int, rows: Ints, values: Floats) -> None:
        if not step.enter(self._entries, self.totals, now, rows, values):
            entries = self._entries[rows]
            moving = (entries["lane"] == 0) & (entries["count"] > 0) & (entries["last"] != values)
            self._moving.add(self._entries, np.unique(rows[moving]), now - 1)
            self._run(now - 1, False)
            step.enter(self._entries, self.totals, now, rows, values)
        self._advance(now, learning=True)

    def learn_watched(
        self, now: int, rows: Ints, values: Floats, outlooks: Any, apart: Ints
    ) -> None:
        own = self._moving
        if len(own.rows):
            expectations.before(own.table, own.rows, self._entries, own.episodes, now, outlooks)
        self._apart = apart
        self.learn(now, rows, values)
        self._apart = _NO_SERIES
        if len(own.rows):
            factored = len(own.rows) >= FLEET and self._has_factors
            expectations.after(own.table, own.rows, self._entries, factored, outlooks)

    def stand_at(self, now: int) -> None:
        if len(self._moving.rows) and self._now is not None and self._now < now:
            step.skip(*self._arrays(now), self._now, now)
        self._advance(now, learning=False)

    def forecast(self, now: int, horizon: int) -> Floats:
        own, out = self._moving, np.empty((LOWER + len(self._tails), len(self.ledger)))
        if len(own.rows) < len(self.ledger):
            publish.constants(self._entries, out)
        if not len(own.rows):
            return out
        given = (*self._arrays(now), self._entries, own.episodes, self._tails, now)
        if horizon <= 1:
            publish.next_step(*given, horizon, out)
            return out
        starts = self._starts
        if starts is None:
            starts = storage.aligned(len(own.table) * publish.START_ROWS, LANES)
        horizons, offsets = np.array([horizon]), np.array([self._clock.utc_offset(now + horizon)])
        begun = starts is self._starts
        publish.further(*given, horizons, out[None], own.weights, offsets, starts, begun)
        if own.table.shape[2] == LANES:  # for fewer series, it is not worth the memory
            self._starts = starts
        return out

    def paths(self, now: int, within: int) -> paths.Paths:
        own, tails, per_block = self._moving, self._tails[: UPPER + 1 - LOWER], publish.START_ROWS
        starts = storage.aligned(len(own.table) * per_block, LANES)
        begun = np.zeros(len(own.table), bool)

        def forecasts(blocks: slice, horizons: Ints) -> Floats:
            lanes = slice(blocks.start * LANES, blocks.stop * LANES)
            entries, episodes = (self._entries[own.rows[lanes]], own.episodes[lanes])
            given = *self._some_arrays(now, blocks), entries, episodes, tails, now
            weights, own_starts = own.weights[blocks], starts[blocks.start * per_block :]
            out = np.empty((len(horizons), UPPER + 1, len(entries)))
            near = int(horizons[0] == 1)
            if near:
                publish.next_step(*given, 1, out[0])
            if len(far := horizons[near:]):
                offsets = np.array([self._clock.utc_offset(now + ahead) for ahead in far.tolist()])
                ready, begun[blocks] = bool(begun[blocks].all()), True
                publish.further(*given, far, out[near:], weights, offsets, own_starts, ready)
            return out

        def peaks(blocks: slice, short: int) -> Floats:
            out = np.empty((2, (blocks.stop - blocks.start) * LANES))
            paths.find_peaks(*self._some_arrays(now, blocks), now, short, out)
            return out

        return paths.Paths(self._entries, own.episodes, forecasts, peaks)

    def ranges(self) -> tuple[Floats, Floats]:
        newest = self._entries["given"]  # which may not be believed yet
        return np.minimum(self._entries["low"], newest), np.maximum(self._entries["high"], newest)

    def state(self) -> State:
        return self._moving.state()

    def fit_to(self, state: State) -> State:
        return self._moving.fit_to(self._entries, state)

    def load(self, state: State) -> None:
        self._moving.load(state)

    def _arrays(self, now: int) -> Arrays:
        """What `model.view` takes."""
        own = self._moving
        return (
            self._settings, self._work, own.pool, own.related, own.table, own.codes, own.frames,
            own.rows, self._clock.changes(now),
        )  # fmt: skip

    def _some_arrays(self, now: int, blocks: slice) -> Arrays:
        """The same for these blocks alone, whose series are numbered by lane."""
        own = self._moving
        lanes = len(own.rows[blocks.start * LANES : blocks.stop * LANES])
        return (
            self._settings, self._work, own.pool, own.related, own.table[blocks],
            own.codes[blocks], own.frames[blocks], np.arange(lanes), self._clock.changes(now),
        )  # fmt: skip

    def _advance(self, now: int, *, learning: bool) -> None:
        loaded, self._now, self._starts = self._now is None, now, None
        if not len(self._moving.rows):
            return
        left = self._run(now, learning)
        if left & step.TURNS_DUE:
            left |= self._take_turns(now)
        if loaded and not np.isfinite(self._moving.frames).all():
            left |= step.FORECAST_FAILED  # a one-step forecast may not show it
        if left & (step.FACTORS_FAILED | step.FORECAST_FAILED):
            self._recover(now, left)

    def _run(self, now: int, learning: bool) -> int:
        own = self._entries, self._moving.episodes, *self._noted, self._apart, self.totals
        return step.advance(*self._arrays(now), *own, now, learning)

    def _take_turns(self, now: int) -> int:
        steps_by_lanes = np.empty((self._plan.fine_slots, LANES), np.float32)
        index, steps, sound = turns.take_turns(
            *self._arrays(now), self._moving.weights, self._moving.averages, now, steps_by_lanes
        )
        if index >= 0:
            self._search(Series(self._moving.table[index]), steps_by_lanes[:steps].T.copy(), now)
        return 0 if sound else step.FORECAST_FAILED

    def _search(self, series: Series, values: NDArray[np.float32], now: int) -> None:
        lanes = np.flatnonzero(values[: self._moving.table.shape[2]].any(axis=1))
        if not len(lanes):
            return
        calendar = [float(period) for period in self._plan.seasons[0] if period]
        found = cycles.find_periods(values[lanes], calendar)
        before = series.extent.periods[:, lanes]
        if np.array_equal(found.astype(np.float32), before):
            return
        series.extent.periods[:, lanes] = found
        changed = lanes[(np.abs(found - before) > cycles.TOLERANCE * before).any(axis=0)]
        series.schedule.review_in[changed] = np.minimum(series.schedule.review_in[changed], -LANES)
        for band in range(BANDS):
            evidence = Band(series.bands[band * BAND_ROWS :]).evidence
            evidence[changed] = np.minimum(evidence[changed], 1.0)
        self._run(now, False)

    def _recover(self, now: int, failed: int) -> None:
        """Starts afresh whatever is not finite. The caller logs it."""
        self.totals[RESETS] += 1
        self._moving.mend_shared(self._entries, factors_failed=bool(failed & step.FACTORS_FAILED))
        broken = self._moving.broken()
        if not broken.any() and self._run(now, False) & step.FORECAST_FAILED:
            forecasts = Series(storage.flattened(self._moving.table, len(broken))).next
            broken = ~np.isfinite(forecasts.forecast + forecasts.half + forecasts.unbounded)
        rows = self._moving.rows[broken]
        self._moving.drop(self._entries, broken)
        for row in rows.tolist():
            step.start_afresh(self._entries, row)
        if len(self._moving.rows):
            self._run(now, False)


@cache
def _work(rank: int, order: int) -> NDArray[Any]:
    systems = regression.rows(max(order, rank, FEATURES))
    return storage.aligned(Work.ROWS + max(Scratch.ROWS, 2 * systems + (rank + 3) ** 2), LANES)


@cache
def _noted_rows(rank: int, slots: int) -> tuple[Ints, Ints]:
    positions, distances = (layouts.rows_noted(rank, slots, note) for note in (POSITION, DISTANCE))
    return np.array(positions), np.array(distances)


@lru_cache(maxsize=64)
def _tails(tails: Tails) -> NDArray[Any]:
    return np.array(list(zip(tails.probabilities, tails.scores, strict=True)), publish.TAIL)
