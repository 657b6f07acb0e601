import numba
import numpy as np
import pytest

from ofmf_core.ensemble.one_step import network
from ofmf_core.ensemble.one_step.features import INPUTS
from ofmf_core.ensemble.one_step.network import BATCH, OUTPUT, Group, Network
from ofmf_core.numerics.lanes import LANES, block


@numba.njit
def learn(rows, bias, inputs, hidden, chosen, pull, work):
    network.learn(
        Network(block(rows, 0)), block(bias, 0), block(inputs, 0), block(hidden, 0),
        block(chosen, 0)[0], block(pull, 0)[0], 1, Group(block(work, 0)),
    )  # fmt: skip


def lanes(rng, rows):
    return rng.normal(size=(rows, LANES)).astype(np.float32)


def taught(chosen, batched=0):
    """A network after one block, and the gradient that each of the block's series asks for."""
    rng = np.random.default_rng(0)
    rows = np.zeros((Network.ROWS, LANES), np.float32)
    net, inputs, pull = Network(rows), lanes(rng, INPUTS), lanes(rng, 1)
    net.weights, net.batched, hidden = lanes(rng, network.ROWS), batched, lanes(rng, LANES).clip(0)
    backs = (hidden > 0) * net.weights[OUTPUT][:, None] * pull
    slopes = np.r_[inputs[:, None] * backs, [hidden * pull]]
    mask = np.isin(np.arange(LANES), chosen)[None].astype(np.float32)
    inputs[:, mask[0] == 0] = np.nan
    learn(rows, lanes(rng, 1), inputs, hidden, mask, pull, lanes(rng, Group.ROWS))
    return net, slopes


@pytest.mark.parametrize("chosen", [[], [15], [0, 3, 4], [1, 2, 5, 8, 9, 14], list(range(LANES))])
def test_the_gradient_is_the_sum_over_the_chosen_series(chosen):
    net, slopes = taught(chosen)
    assert net.batched == len(chosen)
    np.testing.assert_allclose(net.gradient, slopes[..., chosen].sum(axis=-1), atol=1e-4)


def test_a_batch_may_end_inside_a_block():
    net, slopes = taught(range(LANES), batched=BATCH - 5)
    assert (net.updates, net.batched) == (1, LANES - 5)
    first = slopes[..., :5].sum(axis=-1) * network.MOMENTUM_RATE / BATCH
    np.testing.assert_allclose(net.momentum, first, atol=1e-6)
