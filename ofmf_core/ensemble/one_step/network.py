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
from ofmf_core.numerics.lanes import LANES, Block, Lanes, ease, fma, pick, spread, sqrt
from ofmf_core.numerics.layout import Layout, Single

OUTPUT = INPUTS  # the weights have a row for each input, and then one for the output
ROWS = INPUTS + 1

BATCH = 24
GROUP = 4  # samples that share a pass over the gradient, whose stores cost more than its sums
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


class Group(Layout):
    """Samples on their way into the gradient."""

    size: int
    lanes: Annotated[Block, 1]  # this and the next have a number for each sample
    pulls: Annotated[Block, 1]
    active: Annotated[Block, GROUP]  # this and the next have a row for each, of the hidden units
    backs: Annotated[Block, GROUP]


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


@part
def learn(
    network: Network, bias: Block, inputs: Block, hidden: Block, chosen: Lanes, pull: Lanes,
    series: int, group: Group,
) -> None:  # fmt: skip
    """Takes a block's chosen series. `pull` is positive where the correction was too small."""
    group.size = 0
    for lane in range(LANES):
        if pick(chosen, lane):
            for unit in range(LANES):
                group.active[group.size, unit] = hidden[unit, lane]
            group.lanes[0, group.size], group.pulls[0, group.size] = lane, pick(pull, lane)
            group.size += 1
        full = group.size == GROUP or network.batched + group.size >= BATCH
        if full or (group.size and lane == LANES - 1):
            _backpropagate(network, bias, inputs, BIAS_RATE * min(1.0, BIAS_SERIES / series), group)
            network.batched += group.size
            group.size = 0
            if network.batched >= BATCH:
                _adam(network)


@inlined
def _backpropagate(
    network: Network, bias: Block, inputs: Block, bias_rate: float, group: Group
) -> None:
    gradient, backs, lanes = network.gradient, group.backs, group.lanes
    for k in range(group.size):
        active, pull = group.active[k], group.pulls[0, k]
        backs[k] = (active > 0.0) * network.weights[OUTPUT] * pull
        gradient[OUTPUT] = fma(active, pull, gradient[OUTPUT])
        bias[0] = fma(backs[k], bias_rate, bias[0])
    for k in range(group.size, GROUP):
        backs[k], lanes[0, k] = 0.0, lanes[0, 0]
    a, b, c, d = backs[0], backs[1], backs[2], backs[3]
    of_a, of_b, of_c, of_d = int(lanes[0, 0]), int(lanes[0, 1]), int(lanes[0, 2]), int(lanes[0, 3])
    for i in range(INPUTS):
        slope = fma(b, inputs[i, of_b], fma(a, inputs[i, of_a], gradient[i]))
        gradient[i] = fma(d, inputs[i, of_d], fma(c, inputs[i, of_c], slope))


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
