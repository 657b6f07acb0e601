"""A small network, shared by the panel, that corrects the linear blend.

It learns what a linear blend cannot, such as to follow a small change but not a spike. It has one
hidden layer of LANES rectifiers, starts out silent, and sees each value once.
"""

import math
from functools import cache
from typing import Annotated

import numpy as np

from ofmf_core.compiled import Floats, inlined, part
from ofmf_core.engine import uniform
from ofmf_core.ensemble.one_step.features import INPUTS
from ofmf_core.numerics.lanes import LANES, Block, Lanes, ease, fma, spread, sqrt
from ofmf_core.numerics.layout import Layout, Single

OUTPUT = INPUTS  # the weights have a row for each input, and then one for the output
ROWS = INPUTS + 1

BATCH = 24
RATE, SETTLING, SETTLED = 0.005, 300, 30_000  # the rate falls tenfold over these updates
MOMENTUM_RATE, POWER_RATE, DECAY = 0.1, 0.005, 0.02
BIAS_RATE, BIAS_SERIES = 0.01, 50  # a larger panel moves the slots' biases no faster


class Network(Layout):
    batched: Single
    updates: Single
    warmth: Single  # Adam's correction for moments that start at zero
    weights: Annotated[Block, ROWS]
    gradient: Annotated[Block, ROWS]
    momentum: Annotated[Block, ROWS]
    power: Annotated[Block, ROWS]


@cache
def first_weights() -> Floats:
    draws: Floats = uniform(np.arange(INPUTS)[:, None], np.arange(LANES))
    return (2 * draws - 1) * math.sqrt(3 / INPUTS)


@part
def correct(network: Network, bias: Block, inputs: Block, hidden: Block) -> Lanes:
    """The correction, in units of the noise. Leaves each unit's activation in `hidden`."""
    weights, correction = network.weights, spread(0.0)
    for unit in range(0, LANES, 4):  # four sums at a time keep the multipliers busy
        a, b = spread(bias[0, unit]), spread(bias[0, unit + 1])
        c, d = spread(bias[0, unit + 2]), spread(bias[0, unit + 3])
        for i in range(INPUTS):
            x = inputs[i]
            a, b = fma(x, weights[i, unit], a), fma(x, weights[i, unit + 1], b)
            c, d = fma(x, weights[i, unit + 2], c), fma(x, weights[i, unit + 3], d)
        hidden[unit], hidden[unit + 1] = max(a, 0.0), max(b, 0.0)
        hidden[unit + 2], hidden[unit + 3] = max(c, 0.0), max(d, 0.0)
    for unit in range(LANES):
        correction = fma(hidden[unit], weights[OUTPUT, unit], correction)
    return correction


@inlined
def learn(
    network: Network, bias: Block, inputs: Block, hidden: Block, lane: int, pull: float,
    series: int, work: Block,
) -> None:  # fmt: skip
    """Takes one series, whose correction should have been larger if `pull` is positive."""
    for unit in range(LANES):
        work[0, unit] = hidden[unit, lane]
    active, gradient = work[0], network.gradient
    back = (active > 0.0) * network.weights[OUTPUT] * pull
    gradient[OUTPUT] = fma(active, pull, gradient[OUTPUT])
    for i in range(INPUTS):
        gradient[i] = fma(back, inputs[i, lane], gradient[i])
    bias[0] = fma(back, BIAS_RATE * min(1.0, BIAS_SERIES / series), bias[0])
    network.batched += 1
    if network.batched >= BATCH:
        _adam(network)


@part
def _adam(network: Network) -> None:
    network.batched = 0.0
    network.updates = min(network.updates + 1, SETTLED)
    network.warmth += POWER_RATE * (1 - network.warmth)
    rate = RATE * math.sqrt(network.warmth / (1 + network.updates / SETTLING))
    for i in range(ROWS):
        slope = network.gradient[i] * (1 / BATCH)
        network.momentum[i] = momentum = ease(network.momentum[i], slope, MOMENTUM_RATE)
        network.power[i] = power = ease(network.power[i], slope * slope, POWER_RATE)
        change = momentum * rate / (sqrt(power) + 1e-4)
        network.weights[i] = ease(network.weights[i], 0.0, rate * DECAY) + change
        network.gradient[i] = 0.0
