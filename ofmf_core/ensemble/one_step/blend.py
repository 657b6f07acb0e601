"""The one-step forecast.

Features are blended by weights that the panel shares, then corrected by the network, then by each
series' own weights. Each stage is an expert, beside four simple rules, in the series' vote.
"""

from typing import Annotated

from ofmf_core.compiled import part
from ofmf_core.ensemble import seasons
from ofmf_core.ensemble.components.recent import LAGS, Recent
from ofmf_core.ensemble.model import Model, blend_of, regimes, slots_of
from ofmf_core.ensemble.one_step import features, network, outlook, profile, vote
from ofmf_core.ensemble.one_step.features import FEATURES, INPUT_LIMIT, Features
from ofmf_core.ensemble.one_step.network import Group
from ofmf_core.ensemble.state.layouts import REGIMES, NextExperts, Series
from ofmf_core.ensemble.state.units import TINY
from ofmf_core.numerics import regression
from ofmf_core.numerics.lanes import (
    LANES,
    Block,
    Lanes,
    anywhere,
    block,
    clip,
    fma,
    pick,
    spread,
    sqrt,
    where,
)
from ofmf_core.numerics.layout import Layout

EXPERTS = NextExperts.ROWS

# The most samples that each pooled learner takes in a step, so that a large panel costs no more.
BLEND_SAMPLES, LAG_SAMPLES, NETWORK_SAMPLES = 96, 24, 256

RIDGE = 10.0  # samples that a blend's prior is worth
OWN_RATE = 0.015
MARGIN = 2.0  # usual moves by which a blend may pass all the simple rules
MARGIN_VALUES = 32.0  # a series with fewer values has that much less margin
UNTRIED = 4.0  # a cycle starts with this many times the blend's loss, and must earn its vote
LONG_GAP = 16.0  # steps of silence after which the interval keeps growing
ANOMALY_LIMIT = 6.0  # scales beyond which an earlier week or day is not followed
LEAST_WIDTH = 1e-3  # of an interval, in usual moves
PROFILE_CHANGE = Features.FIELDS["profile_change"].row


class Taken(Layout):
    """The samples that the pooled learners have had in this step."""

    network: int
    lags: int
    blends: Annotated[Block, 1]  # a lane for each regime


@part
def look_ahead(model: Model, series: Series) -> None:
    """Writes what the seasons expect of the step that the work area's `place` is at."""
    past, plan, recent, ahead = model.work.past, model.plan, series.recent, series.next.ahead
    profile.expect(
        slots_of(model, series), model.work.place, recent.level, recent.usual_error, ahead
    )
    limit = ANOMALY_LIMIT * max(recent.scale, recent.move)
    ahead.long = outlook.long_season(past, plan, ahead.mean, limit)
    unlikeness, days = model.pool.unlikeness, series.next.days
    ahead.similar = outlook.similar_days(past, plan, ahead.mean, limit, unlikeness, days)
    ahead.cycle = outlook.own_cycle(past, plan, ahead.mean)


@part
def forecast(model: Model, series: Series, by_factors: Lanes) -> None:
    """Needs the outlook, and the factors' shock."""
    plan, recent, out = model.plan, series.recent, series.next
    usual, experts = recent.usual_error, out.experts
    out.noise = noise = sqrt(sqrt(recent.recent_error * usual) * out.ahead.spread) + TINY
    _follow_rules(series)
    widening = _blend(model, series, by_factors)
    if not plan.with_trend:
        experts.drifted = experts.repeated
    if not plan.with_recent:
        experts.pooled = experts.corrected = experts.personal = by_factors
    if not plan.with_rules:
        experts.repeated = experts.drifted = experts.profile = experts.personal
    experts.cyclic = where(out.ahead.cycle, experts.cyclic, experts.personal)
    losses = NextExperts(series.losses)
    losses.cyclic = where(out.ahead.cycle, losses.cyclic, UNTRIED * losses.personal)

    value, past = vote.vote(block(experts, 0), series.losses, EXPERTS), model.work.past
    if plan.main_period > 1:
        rough = max(usual, seasons.ROUGHNESS * recent.move)
        value = seasons.recurring(past, plan, plan.main_period, spread(0.0), 1, value, rough)
    out.forecast = max(recent.floor, value)

    growth = max(min(sqrt(recent.age * (1 / LONG_GAP)), recent.scale / (usual + TINY)), 1.0)
    half = noise * growth * (series.interval.widening + 1.0) * (widening + 1.0) * plan.half_width
    out.half = max(LEAST_WIDTH * recent.move, half)


@part
def learn(model: Model, series: Series, taken: Taken) -> None:
    """Teaches the blends the values whose column has a weight."""
    x, made, recent = series.observation.value, series.next, series.recent
    inputs, inverse, squares = block(made.inputs, 0), 4.0 / made.noise, spread(0.0)
    for i in range(FEATURES):
        squares = fma(inputs[i], inputs[i], squares)
    pull = series.column.weight * clip((x - made.experts.personal) * inverse, 1.0)
    pull *= OWN_RATE / fma(squares, 0.15, 1.0)
    for i in range(FEATURES):
        series.own_weights[i] = fma(pull, inputs[i], series.own_weights[i])
    if taken.network >= NETWORK_SAMPLES:
        return

    described, sample = block(made.features, 0), model.work.sample
    lags = block(sample, 2)
    lately, usual = recent.recent_error, recent.usual_error
    importance = vote.importance(described, FEATURES, x - made.unbounded, lately, usual)
    pull = clip((x - made.experts.corrected) * inverse, 1.0) * min(made.noise / (usual + TINY), 3.0)
    lag_importance = spread(0.0)
    if taken.lags < LAG_SAMPLES:
        _centered_lags(recent, lags)
        lag_error = x - recent.lags[0] - made.features.to_autoregression
        lag_importance = vote.importance(lags, LAGS, lag_error, lately, usual)
    for lane in range(LANES):
        if not pick(series.column.weight, lane):
            continue
        regime = int(pick(made.regime, lane))
        if taken.blends[0, regime] < BLEND_SAMPLES:
            taken.blends[0, regime] += 1
            regression.gather(described, FEATURES, lane, pick(x - recent.lags[0], lane), sample)
            regression.add(blend_of(model, regime), FEATURES, sample, pick(importance, lane))
        if taken.lags < LAG_SAMPLES:
            taken.lags += 1
            regression.gather(lags, LAGS, lane, pick(x - recent.level, lane), sample)
            regression.add(model.pool.autoregression, LAGS, sample, pick(lag_importance, lane))
        taken.network += 1
    network.learn(
        model.pool.network, _bias(model), inputs, made.hidden, series.column.weight, pull,
        model.series, Group(sample),
    )  # fmt: skip


@part
def solve(model: Model) -> bool:
    """Each regime's prior is the one before it. False if one failed, and went back to its prior."""
    good, prior, work = True, _prior(model, PROFILE_CHANGE, 0.3), model.work.rest
    for regime in range(regimes(model)):
        good &= regression.refresh(blend_of(model, regime), FEATURES, prior, RIDGE, work)
        prior = block(blend_of(model, regime), regression.WEIGHTS)
    return good & regression.refresh(
        model.pool.autoregression, LAGS, _prior(model, 0, 0.5), RIDGE, work
    )


@part
def _follow_rules(series: Series) -> None:
    recent, ahead, experts = series.recent, series.next.ahead, series.next.experts
    experts.repeated = recent.last
    experts.drifted = fma(recent.drift, recent.age + 1.0, recent.last)
    experts.profile = where(ahead.count, ahead.mean + ahead.median, recent.last)
    experts.cyclic = ahead.mean + ahead.cycle + recent.cycle_anomaly


@part
def _blend(model: Model, series: Series, by_factors: Lanes) -> Lanes:
    """Writes the three learned experts. Returns the panel's widening for each series' regime."""
    recent, out, lags = series.recent, series.next, model.work.sample
    experts, noise, age = out.experts, out.noise, recent.age
    _centered_lags(recent, lags)
    by_lags = recent.level + regression.predict(model.pool.autoregression, LAGS, lags)
    features.describe(
        out.features, recent, out.ahead, series.behind, by_factors, by_lags, out.shock * noise
    )
    described, inputs = block(out.features, 0), block(out.inputs, 0)

    out.regime = min((age > 0.5) + (age > 2.5) + (age > 8.5), regimes(model) - 1.0)
    change, widening = spread(0.0), spread(0.0)
    for regime in range(REGIMES):
        chosen = abs(out.regime - regime) < 0.5
        if anywhere(chosen):
            change = where(
                chosen, regression.predict(blend_of(model, regime), FEATURES, described), change
            )
            widening = where(chosen, model.pool.widenings[0, regime], widening)
    low, high = _bounds(series, by_factors)
    out.unbounded = recent.lags[0] + change
    experts.pooled = max(low, min(high, out.unbounded))

    inverse, own = 0.5 / noise, spread(0.0)
    for i in range(FEATURES):
        inputs[i] = clip(described[i] * inverse, INPUT_LIMIT)
        own = fma(series.own_weights[i], inputs[i], own)
    losses = NextExperts(series.losses)
    features.situate(
        out.inputs.context, recent, out.ahead, series.behind, noise, experts.pooled, losses.pooled,
        losses.repeated,
    )  # fmt: skip
    correction = network.correct(model.pool.network, _bias(model), inputs, out.hidden)
    experts.corrected = max(low, min(high, fma(correction, noise, experts.pooled)))
    experts.personal = max(low, min(high, fma(own, noise, experts.corrected)))
    return widening


@part
def _bounds(series: Series, by_factors: Lanes) -> tuple[Lanes, Lanes]:
    """What no blend may leave. In a gap a blend feeds on itself, and could run away."""
    recent, ahead, experts = series.recent, series.next.ahead, series.next.experts
    seasonal, carried = ahead.mean + ahead.long, ahead.mean + recent.observed_anomaly
    margin = MARGIN * (recent.move + recent.recent_error) * min(recent.count / MARGIN_VALUES, 1.0)
    cyclic = ahead.mean + ahead.cycle
    low = min(
        min(min(recent.last, experts.drifted), min(seasonal, carried)), min(by_factors, cyclic)
    )
    high = max(
        max(max(recent.last, experts.drifted), max(seasonal, carried)), max(by_factors, cyclic)
    )
    return low - margin, high + margin


@part
def _centered_lags(recent: Recent, out: Block) -> None:
    for lag in range(LAGS):
        out[lag] = recent.lags[lag] - recent.level


@part
def _prior(model: Model, feature: int, weight: float) -> Block:
    prior = model.work.sample
    prior[0] = prior[1] = 0.0
    prior[0, feature] = weight
    return prior


@part
def _bias(model: Model) -> Block:
    return block(model.pool.slot_biases, model.work.place.earlier)
