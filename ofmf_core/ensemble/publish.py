"""Forecasts in each series' own numbers. Nothing here changes any state.

The output has a row for each of value, mean, lower and upper, then one for each quantile, and a
column for each series. `tails` has a probability and its normal score for each row from `lower` on.
"""

from typing import Annotated, Any

import numpy as np

from ofmf_core.compiled import Floats, Ints, entry, part
from ofmf_core.engine import LARGEST, LOWER, MEAN, UPPER, VALUE
from ofmf_core.ensemble import change
from ofmf_core.ensemble.change import IN_DOUBT, STEADY, Episode
from ofmf_core.ensemble.model import open_block, series_of, view
from ofmf_core.ensemble.multi_step import bands, forecast
from ofmf_core.ensemble.multi_step.bands import Spread
from ofmf_core.ensemble.multi_step.forecast import Start
from ofmf_core.ensemble.state import ledger
from ofmf_core.ensemble.state.layouts import Series
from ofmf_core.ensemble.state.ledger import Entry
from ofmf_core.numerics.lanes import LANES, Block, Lanes, block, spread, where
from ofmf_core.numerics.layout import Layout, one
from ofmf_core.numerics.packed import pointer
from ofmf_core.spec import MAX_QUANTILES

LEAST_WIDTH = 1e-6  # of the unit: a series that has moved may move again
LEAST_RELATIVE = 1e-15  # of the value, so that rounding leaves a width
SNAP = 0.01  # usual errors within which a forecast is at its floor; the history is no more exact
DOUBT_WIDENING = 2.5  # a surprise is often followed by more
OUTAGE_UNIT = 1e-3  # the spread around a stuck value, as a share of the usual
START_ROWS = Start.ROWS

TAIL = np.dtype([("probability", np.float64), ("score", np.float64)])


class Result(Layout):
    """A block's forecast in the model's units."""

    spread: Spread
    offsets: Annotated[Block, UPPER + 1 + MAX_QUANTILES]  # from the value, by row of the output
    value: Lanes


@entry
def constants(entries: Any, out: Floats) -> None:
    for row in range(len(entries)):
        if not entries[row].lane:
            for line in range(len(out)):
                out[line, row] = entries[row].last


@entry
def next_step(
    plan: Floats, work: Floats, pool: Floats, related: Floats, table: Floats, codes: Any,
    frames: Floats, rows: Ints, clock_changes: Ints, entries: Any, episodes: Any, tails: Any,
    now: int, horizon: int, out: Floats,
) -> None:  # fmt: skip
    """For horizon 1, or for 0, whose values estimate the newest step."""
    model = view(plan, work, pool, related, table, codes, frames, rows, clock_changes, now)
    result = Result(model.work.rest)
    for index in range(model.table.blocks):
        series = series_of(model, index)
        half, skew, offsets = series.next.half, series.interval.skew, result.offsets
        result.value = series.next.forecast if horizon else series.recent.lags[0]
        offsets[MEAN] = series.recent.mean_error
        offsets[LOWER], offsets[UPPER] = half * (skew - 1.0), half * (skew + 1.0)
        if len(out) > UPPER + 1:
            _shape_like_errors(series, tails, result)
        _write(series, index * LANES, rows, entries, episodes, tails, now, horizon, result, out)


@entry
def further(
    plan: Floats, work: Floats, pool: Floats, related: Floats, table: Floats, codes: Any,
    frames: Floats, rows: Ints, clock_changes: Ints, entries: Any, episodes: Any, tails: Any,
    now: int, horizons: Ints, outs: Floats, weights: Any, utc_offsets: Ints, starts: Floats,
    begun: bool,
) -> None:  # fmt: skip
    """An output for each horizon. `starts` has what they share, and is filled in unless `begun`."""
    model = view(plan, work, pool, related, table, codes, frames, rows, clock_changes, now)
    past, result = model.work.past, Result(model.work.rest)
    for index in range(model.table.blocks):
        series, start = open_block(model, index), Start(block(starts, index * START_ROWS))
        own_weights, calibration = pointer(weights, index), model.pool.calibration
        if not begun:
            forecast.begin(past, model.plan, series, own_weights, start)
        for k in range(len(horizons)):
            horizon, out, past.far_offset = horizons[k], outs[k], utc_offsets[k]
            result.value = forecast.forecast(
                past, model.plan, series, own_weights, calibration, horizon, start, result.spread
            )
            result.offsets[MEAN] = result.spread.skew
            for line in range(LOWER, len(out)):
                result.offsets[line] = bands.quantile(result.spread, tails[line - LOWER].score)
            _write(series, index * LANES, rows, entries, episodes, tails, now, horizon, result, out)


@part
def _shape_like_errors(series: Series, tails: Any, result: Result) -> None:
    """Quantiles with the shape of the replayed errors, that pass through the interval's ends."""
    band, shape, offsets = bands.band_at(series.bands, 0), result.spread, result.offsets
    bands.assume(shape, spread(1.0))
    bands.mix(shape, band.spread, spread(1.0), (band.evidence > 0.0) * 0.8)
    for line in range(UPPER + 1, LOWER + len(tails)):
        score = tails[line - LOWER].score
        end = UPPER if score > 0 else LOWER
        offsets[line] = offsets[end] * (
            bands.quantile(shape, score) / bands.quantile(shape, tails[end - LOWER].score)
        )


@part
def _write(
    series: Series, first: int, rows: Ints, entries: Any, episodes: Any, tails: Any, now: int,
    horizon: int, result: Result, out: Floats,
) -> None:  # fmt: skip
    floor = series.recent.floor
    result.value = where(
        result.value - floor < SNAP * series.recent.usual_error, floor, result.value
    )
    for lane in range(min(LANES, len(rows) - first)):
        row, own = rows[first + lane], one(series, lane).recent
        each, z = entries[row], one(result, lane).value
        unit, value = each.unit, each.last + each.unit * (z - own.last)  # exact for the last value
        if z == own.floor and z > ledger.NO_FLOOR:
            value = 0.0
        if each.mode >= IN_DOUBT:
            value, unit = _as_read(each, episodes[first + lane], z)
        low, high = ledger.limits(each)
        out[VALUE, row] = value = _within(value, low, high)
        out[MEAN, row] = _within(value + unit * result.offsets[MEAN, lane], low, high)
        least = max(LEAST_WIDTH * unit, LEAST_RELATIVE * abs(value)) if unit else 0.0
        for line in range(LOWER, len(out)):
            offset = unit * result.offsets[line, lane] + least * tails[line - LOWER].score
            out[line, row] = _within(value + offset, low, high)
        if each.mode != STEADY:
            episode = episodes[first + lane]
            chance = change.other_chance(each, episode, now, horizon)
            other = change.in_own_units(episode.other_origin, episode.other_unit, z)
            other_unit = episode.other_unit * (DOUBT_WIDENING if each.mode == IN_DOUBT else 1.0)
            for line in range(LOWER, len(out)):
                x = _within(other + other_unit * result.offsets[line, lane], low, high)
                if tails[line - LOWER].probability > 1 - chance:
                    out[line, row] = max(out[line, row], x)
                elif tails[line - LOWER].probability < chance:
                    out[line, row] = min(out[line, row], x)


@part
def _as_read(each: Entry, episode: Episode, z: float) -> tuple[float, float]:
    """The forecast, and the unit of its spread, while values are withheld from the model."""
    unit = episode.unit or OUTAGE_UNIT * each.unit
    widening = DOUBT_WIDENING if each.mode == IN_DOUBT else 1.0
    return change.in_own_units(episode.origin, episode.unit, z), min(unit * widening, LARGEST)


@part
def _within(x: float, low: float, high: float) -> float:
    """NaN stays NaN, so that a failure cannot pass for a forecast."""
    return low if x < low else high if x > high else x
