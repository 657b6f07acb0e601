"""Alarms in a panel: fleets, storms and the budget."""

import numpy as np
import pytest

from tests.support.incidents import fleet, watch


@pytest.fixture(params=[0, 1])
def rng(request):
    return np.random.default_rng(request.param)


def wandering(rng, steps=1200):
    return np.cumsum(rng.normal(0, 3, steps))


@pytest.mark.parametrize(
    "departure", [0.5 * np.arange(120), np.full(120, 10.0), np.full(120, 60.0)]
)
def test_a_host_that_leaves_its_fleet_fires_until_it_is_back(rng, departure):
    x = fleet(rng, wandering(rng))
    normal = x[:, 7].copy()
    x[1000:1120, 7] += departure
    seen = watch("1m", x)
    assert seen.alarm[1000:, 7].sum() == 1
    assert (seen.firing[1025:1120, 7] == 1).all() and not seen.firing[1140:, 7].any()
    off = np.abs(seen.expected[1025:1120, 7] - normal[1025:1120])
    assert off.mean() < 5 + 0.25 * departure.mean()
    assert np.delete(seen.alarm[1000:], 7, axis=1).sum() <= 2


@pytest.mark.parametrize("jump", [25, 60, -400])
def test_a_fleet_that_moves_together_opens_a_few_alarms(rng, jump):
    load = wandering(rng)
    load[1000:1050] += jump
    seen = watch("1m", fleet(rng, load))
    assert 1 <= len(seen.opened(1000, 1100)) <= 5


def test_a_few_series_that_fail_at_once_all_fire(rng):
    x = rng.normal(50, 1, (700, 50))
    x[600:630, [3, 20, 21, 44]] = 10
    assert (watch("1m", x).firing[600:630, [3, 20, 21, 44]] == -1).all()


def test_a_large_panel_keeps_to_the_budget_and_still_sees_an_incident(rng):
    x = rng.standard_t(4, (1500, 500))
    x[1490, 123] = 300
    seen = watch("1h", x)
    assert len(seen.opened(500, 1490)) <= 15  # the budget is 10, and one series alone opens 1 or 2
    assert seen.alarm[1490, 123]


def test_more_sensitivity_means_more_alarms(rng):
    x = rng.standard_t(3, (3000, 4))
    counts = [len(watch("5m", x, alarm_sensitivity=s).opened()) for s in (0.1, 1, 10)]
    assert counts[0] < counts[1] < counts[2]


def test_over_its_budget_a_step_opens_one_alarm_for_the_change_that_is_largest_for_its_value(rng):
    x = rng.normal(0, 1, (700, 60)) + np.r_[np.full(59, 1e5), 10]
    for series, step in enumerate(range(100, 600, 25)):
        x[step, series] += 40 * 1.1**series
    x[680, 50:59] += 9000
    x[680, 59] += 3000
    assert np.flatnonzero(watch("1m", x).alarm[680]).tolist() == [59]


def overspent(rng):
    """60 gauges whose first 600 steps have had far too many wild values."""
    x = rng.normal(0, 1, (760, 60)) + np.r_[np.full(50, 1e3), np.full(5, 1e9), np.full(5, 3)]
    for series, step in enumerate(range(100, 600, 25)):
        x[step, series] += 40 * 1.2**series
    return x


def test_over_its_budget_a_panel_drops_a_slight_step_but_not_a_slight_growth(rng):
    x = overspent(rng)
    x[680:, 50] += 60
    x[720:, 51] += 60 * np.arange(1, 41)
    seen = watch("1m", x)
    assert not seen.alarm[680:, 50].any()
    assert seen.alarm[720:723, 51].sum() == 1


def test_within_its_budget_a_panel_fires_on_a_slight_step(rng):
    x = rng.normal(1e9, 1, (700, 5))
    x[680:, 2] += 60
    assert watch("1m", x).alarm[680, 2]


def test_over_its_budget_a_tenfold_change_that_lasts_fires_though_it_is_no_more_severe(rng):
    x = overspent(rng)
    for series, step in enumerate(range(312, 600, 25), 35):
        x[step : step + 5, series] += 90
    x[680:, 30] += 55
    x[720:, 55] += 55
    seen = watch("1m", x)
    assert not seen.alarm[680:, 30].any()
    assert seen.alarm[720:723, 55].sum() == 1


def test_over_its_budget_an_incident_that_loses_its_step_to_a_blip_fires_when_it_has_lasted(rng):
    x = overspent(rng)
    x[680, 40] += 1e6
    x[680:, 41] += 1e4
    seen = watch("1m", x)
    assert np.argwhere(seen.alarm[680:690]).tolist() == [[0, 40], [2, 41]]
