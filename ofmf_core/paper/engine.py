"""The paper preset: Algorithm 4 as printed, on values scaled into [-1, 1].

The paper has no intervals. These are a multiple of each series' recent error.
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from ofmf_core.compiled import Floats, Ints, kernel
from ofmf_core.engine import (
    COMMON,
    COVERED,
    ERROR,
    GIVEN,
    LARGEST,
    LAST_ERROR,
    MAX_SCORE,
    RESETS,
    SCORE,
    SCORED,
    SEED,
    SEEN,
    TICK,
    TOTALS,
    UPPER,
    VALUE,
    State,
    Tails,
    clamp,
    resized,
    uniform,
)
from ofmf_core.numerics.linalg import dot
from ofmf_core.paper.factorization import METHODS, e_step
from ofmf_core.paper.paths import Paths
from ofmf_core.paper.theta import m_step, predict, push
from ofmf_core.spec import ModelSpec

PEAK, USUAL, COUNT, COLUMNS = range(COMMON, COMMON + 4)  # USUAL is an error, as a share of PEAK
ERROR_RATE = 0.05
DIVERGED = 1e200  # a squared length of v that would overflow within a few steps
MAX_AHEAD = 1000  # iterations of theta in one forecast


class Paper:
    """`theta` has a row for theta, one for r_r, and the rest for r_l."""

    def __init__(self, spec: ModelSpec, tails: Tails) -> None:
        self.ledger, self.totals = np.zeros((0, COLUMNS)), np.zeros(TOTALS)
        self._u = np.zeros((spec.rank, 0))
        self._lags = np.zeros((spec.order, spec.rank))
        self._theta = np.zeros((spec.order + 2, spec.order))
        self._theta[0, 0] = 1.0  # until theta exists, the prior is the previous v
        self._width = NormalDist().inv_cdf(0.5 + tails.level / 2) * math.sqrt(math.pi / 2)
        self._multiples = np.array([0.0, 0.0, -self._width, self._width])  # of the usual error
        self._multiples = np.r_[
            self._multiples, np.array(tails.scores[2:]) * math.sqrt(math.pi / 2)
        ]
        self._settings: tuple[Any, ...] = (
            METHODS[spec.method], spec.iterations, spec.rho_u, spec.rho_v, spec.eps, spec.r0,
            spec.bound or 0.0, self._width,
        )  # fmt: skip

    def resize(self, size: int) -> None:
        self.ledger = resized(self.ledger, size)
        self._u = np.ascontiguousarray(resized(self._u.T, size).T)

    def seed(self, first: int) -> None:
        self._u[:, first:] = uniform(self.ledger[first:, SEED], np.arange(len(self._u))[:, None])

    def move(self, sources: Ints, targets: Ints) -> None:
        self.ledger[targets], self._u[:, targets] = self.ledger[sources], self._u[:, sources]

    def learn(self, step: int, rows: Ints, values: Floats) -> None:
        arrays = self.ledger, self.totals, self._u, self._theta, self._lags
        if not _learn(*arrays, step, rows, values, *self._settings):
            self.totals[RESETS] += 1
            self.totals[TICK] = self._lags[:] = self._theta[:] = 0.0
            self._theta[0, 0] = 1.0
            self.seed(0)

    def stand_at(self, step: int) -> None:
        """Nothing here depends on the time."""

    def forecast(self, step: int, horizon: int) -> Floats:
        return _forecast(self.ledger, self._u, self._theta[0], self._lags, horizon, self._multiples)

    def learn_watched(
        self, step: int, rows: Ints, values: Floats, outlooks: Any, apart: Ints
    ) -> None:
        """The paper's model has no seasons, and fits every series."""
        outlooks["step"], outlooks["implied"] = step, np.nan
        outlooks["forecast"] = self.forecast(step - 1, 1)[VALUE]
        self.learn(step, rows, values)

    def paths(self, step: int, within: int) -> Paths:
        offsets = self._multiples[: UPPER + 1, None] * self.ledger[:, USUAL]
        most = min(within, MAX_AHEAD)
        return Paths(self._u, self._theta[0], self._lags, most, self.ledger[:, PEAK], offsets)

    def ranges(self) -> tuple[Floats, Floats]:
        peaks = np.maximum(self.ledger[:, PEAK], np.abs(self.ledger[:, GIVEN]))
        return -peaks, peaks

    def state(self) -> State:
        return {"u": self._u.copy(), "theta": self._theta.copy(), "lags": self._lags.copy()}

    def fit_to(self, state: State) -> State:
        return state

    def load(self, state: State) -> None:
        self._u[:], self._theta[:], self._lags[:] = state["u"], state["theta"], state["lags"]


@kernel
def _learn(
    ledger: Floats,
    totals: Floats,
    u: Floats,
    theta: Floats,
    lags: Floats,
    step: int,
    given: Ints,
    values: Floats,
    method: int,
    iterations: int,
    rho_u: float,
    rho_v: float,
    eps: float,
    r0: float,
    bound: float,
    width: float,
) -> bool:
    v, column = np.empty(len(u)), np.empty(len(ledger))
    predict(theta[0], lags, v)
    guesses = _fitted(u, v)
    column.fill(np.nan)
    for k in range(len(given)):
        column[given[k]] = values[k]

    # In order of row, so that sums do not depend on the order given.
    rows, x, count = np.empty(len(given), np.int64), np.empty(len(given)), 0
    for i in range(len(ledger)):
        value, before = column[i], ledger[i, PEAK]
        if math.isnan(value):
            continue
        ledger[i, PEAK] = peak = bound if bound else max(before, abs(value))
        peak = peak if peak else 1.0
        rows[count], x[count] = i, clamp(value / peak, -1.0, 1.0)
        if ledger[i, COUNT]:
            error, usual = abs(x[count] - guesses[i] * (before / peak)), ledger[i, USUAL]
            totals[SCORED] += 1
            totals[ERROR] += error
            totals[LAST_ERROR] += abs(x[count] - clamp(ledger[i, GIVEN] / peak, -1.0, 1.0))
            totals[COVERED] += error <= width * usual
            ledger[i, SCORE] = clamp(error / usual, 0.0, MAX_SCORE)
            ledger[i, USUAL] += max(ERROR_RATE, 1 / ledger[i, COUNT]) * (error - usual)
        ledger[i, COUNT] += 1
        ledger[i, SEEN], ledger[i, GIVEN] = step, value
        count += 1

    tick = totals[TICK]
    good = e_step(u, rows[:count], x[:count], v, method, rho_u, rho_v, eps, iterations, tick > 0)
    if good and count and tick >= len(lags):
        good = m_step(theta[2:], theta[1], theta[0], lags, v, r0)
    push(lags, v)
    totals[TICK] += count > 0 or tick > 0
    return good and dot(v, v) < DIVERGED


@kernel
def _forecast(
    ledger: Floats, u: Floats, theta: Floats, lags: Floats, horizon: int, multiples: Floats
) -> Floats:
    lags, v = lags.copy(), np.empty(len(u))
    for _ in range(min(horizon, MAX_AHEAD)):
        predict(theta, lags, v)
        push(lags, v)
    guesses, out = _fitted(u, lags[0]), np.empty((len(multiples), len(ledger)))
    growth = math.sqrt(math.sqrt(horizon))  # between a stationary series and a random walk
    for line in range(len(multiples)):
        multiple = multiples[line] * growth
        for i in range(len(ledger)):
            scaled = guesses[i] + multiple * ledger[i, USUAL]
            out[line, i] = clamp(scaled * ledger[i, PEAK], -LARGEST, LARGEST)
    return out


@kernel
def _fitted(u: Floats, v: Floats) -> Floats:
    """U'v, kept within [-1, 1]."""
    x = np.empty(u.shape[1])
    x.fill(0.0)
    for j in range(len(v)):
        weight = v[j]
        for i in range(len(x)):
            x[i] += weight * u[j, i]
    for i in range(len(x)):
        x[i] = 0.0 if math.isnan(x[i]) else clamp(x[i], -1.0, 1.0)
    return x
