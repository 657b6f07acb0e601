"""Each kind of incident, and each thing that looks like one and is not."""

import numpy as np
import pytest

from tests.support.incidents import daily, watch

pytestmark = pytest.mark.parametrize("rng", [0, 2], indirect=True)


@pytest.fixture
def rng(request):
    return np.random.default_rng(request.param)


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize("direction", [1, -1])
def test_a_spike_or_a_drop_opens_one_alarm_that_resolves(rng, direction, preset):
    x = rng.normal(50, 1, 700)
    x[600] += 15 * direction
    seen = watch("1m", x, preset=preset)
    assert seen.opened(590) == [600]
    assert seen.firing[600, 0] == direction and not seen.firing[610:].any()
    assert seen.expected[600, 0] == pytest.approx(50, abs=4)


def test_a_severity_of_1_opens_an_alarm_unless_one_is_firing(rng):
    seen = watch("1m", rng.standard_t(2, (1500, 3)))
    assert seen.alarm.sum() > 3
    assert (seen.severity[seen.alarm] >= 1).all() and (seen.severity[seen.firing == 0] < 1).all()


@pytest.mark.parametrize("change", [lambda x: x - 30, lambda x: x / 100, lambda x: 0 * x])
def test_an_alarm_stays_up_while_the_forecast_follows_the_incident(rng, change):
    normal = daily(rng, 800)
    x = normal.copy()
    x[700:736] = change(x[700:736])
    seen = watch("1h", x)
    assert seen.opened(690, 770) == [700]
    assert (seen.firing[700:736] == -1).all() and not seen.firing[745:770].any()
    assert (seen.severity[700:736] > 0.3).all()
    assert np.abs(seen.expected[700:736, 0] - normal[700:736]).max() < 6


def test_an_erratic_incident_stays_up(rng):
    x = rng.normal(50, 1, 900)
    x[700:800] += rng.uniform(20, 80, 100)
    seen = watch("1m", x)
    assert seen.opened(690) == [700]
    assert (seen.firing[700:800] == 1).all() and not seen.firing[810:].any()


def test_a_lasting_change_is_normal_after_six_hours_and_the_next_is_caught(rng):
    x = rng.normal(50, 1, 1300)
    x[600:] += 30
    x[1200] -= 15
    seen = watch("1m", x)
    assert seen.opened(590) == [600, 1200]
    assert seen.firing[600:960].all() and not seen.firing[960:1200].any()


def test_one_wild_value_does_not_hide_the_next_incident(rng):
    x = rng.normal(50, 1, 800)
    x[600], x[720] = 1e9, 62
    assert watch("1m", x).opened(590) == [600, 720]


def test_a_peak_that_does_not_come(rng):
    x = daily(rng, 800)
    at = 700 + x[700:724].argmin()
    x[at : at + 18] = x[at] + rng.normal(size=18)
    seen = watch("1h", x)
    assert (seen.firing[at + 6 : at + 18] == -1).all()
    assert len(seen.opened(at, at + 18)) == 1


@pytest.mark.parametrize("seasonal", [False, True])
def test_a_slow_drift(rng, seasonal):
    """One that first shows as a single large value may resolve early, as about one in ten do."""
    lasted = []
    for _ in range(5):
        x = daily(rng, 1400) if seasonal else rng.normal(50, 1, 1400)
        x[1200:] += 0.05 * np.arange(200)  # a twentieth of the noise in each step
        seen = watch("1h" if seasonal else "1m", x)
        first = seen.opened(1200, 1300)[0]
        assert seen.firing[first, 0] == 1
        lasted.append((seen.firing[first:] == 1).sum() >= 20)
    assert sum(lasted) >= 4


def test_a_series_that_turns_erratic(rng):
    x = rng.normal(0, 1, 1100)
    x[1000:] = 3 * rng.choice([-1, 1], 100)
    assert watch("1m", x).opened(1000, 1060)


@pytest.mark.parametrize("before, after", [(1, 0), (0, 1), (8e9, 8e9 + 4096)])
def test_a_constant_that_moves(rng, before, after):
    at = rng.integers(300, 400)
    x = np.full(at + 400, float(before))
    x[at : at + 20] = x[at + 350 : at + 370] = after
    seen = watch("1m", x)
    assert seen.opened() == [at, at + 350]
    assert (seen.firing[at : at + 20] == np.sign(after - before)).all()
    assert (seen.expected[at : at + 20] == before).all() and not seen.firing[at + 30, 0]


def test_a_rare_count_fires_when_it_jumps_and_not_when_it_is_1(rng):
    x = (rng.random(2000) < 0.03).astype(float)
    x[1900] = 8
    assert watch("1m", x).opened(500) == [1900]


@pytest.mark.parametrize("step, day", [("1h", 24), ("5m", 288), ("1m", 1440)])
def test_a_nightly_job_is_learned_but_not_at_another_time(rng, step, day):
    x, length = rng.normal(20, 1, 7 * day), max(day // 100, 1)
    for night in range(7):
        start = night * day + day // 3 + rng.integers(day // 200 + 1)
        x[start : start + length] += rng.uniform(70, 90)
    x[6 * day + day * 3 // 4] += 400
    seen = watch(step, x)
    assert [t for t in seen.opened(3 * day) if x[t] > 50] == [6 * day + day * 3 // 4]


def test_first_values_do_not_fire(rng):
    x = np.c_[np.r_[np.zeros(5), rng.normal(1e6, 1e4, 95)], np.r_[np.ones(20), np.zeros(80)]]
    assert not watch("1m", x).opened()


def test_a_counter_and_its_restart_do_not_fire(rng):
    steps = rng.uniform(90, 110, 1200)
    x = np.r_[1e9 + np.cumsum(steps[:700]), np.cumsum(steps[700:])]
    assert not watch("1m", x).opened(100)


def test_an_alarm_outlasts_a_gap_but_not_its_time(rng):
    x = np.c_[rng.normal(50, 1, 1000), np.ones(1000)]
    x[500:, 0], x[500, 0] = np.nan, 0
    seen = watch("1m", x)
    assert (seen.firing[500:860, 0] == -1).all() and not seen.firing[860:].any()
    assert np.isnan(seen.severity[501:, 0]).all()


@pytest.mark.parametrize("unit", [1e-200, 1e-9, 1e200])
def test_the_unit_does_not_matter(rng, unit):
    x = rng.normal(50, 1, 700)
    x[600:620] = 20
    np.testing.assert_array_equal(watch("1m", x * unit).firing, watch("1m", x).firing)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_extreme_values_give_finite_results(rng, preset):
    x = rng.normal(0, 1, (600, 6))
    x[100:] *= rng.choice([1, 1, 1, 0, 1e-320, 1e300], (500, 6))
    x[200::7], x[203::7] = np.finfo(float).max, np.finfo(float).min
    seen = watch("1m", x, preset=preset)
    assert np.isfinite(seen.severity).all() and np.isfinite(seen.expected).all()


def test_nothing_negative_is_expected_of_a_series_that_never_was(rng):
    x = rng.exponential(100, (300, 12)) * (rng.random((300, 12)) < 0.05)
    x[250:260, :4] = 1e6
    seen = watch("1s", x)
    assert seen.firing[250:260].any() and (seen.expected >= 0).all()


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_the_ranges_hold_every_value_up_to_a_wild_one(rng, preset):
    x = np.c_[daily(rng, 200), np.full(200, -3.0)]
    x[-1, 0] = 5000
    low, high = watch("1h", x, preset=preset).model.ranges()
    assert (low <= x.min(axis=0)).all() and high[0] == 5000 and -3 <= high[1] <= 3
