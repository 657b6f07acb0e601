"""A threshold's alarm opens in time, says when, and does not flap."""

import numpy as np
import pytest

from ofmf_core import Forecaster
from tests.support.alarms import Paged, filling, noise, records, step_of
from worker.pipeline.alarms import thresholds


def alarms(rule, **series):
    return Paged(threshold=[rule]).feed(records(**series)).of("threshold")


@pytest.mark.parametrize(
    "sign, rule", [(1, "d* < 1000 within 200h"), (-1, "d* > -1000 within 200h")]
)
def test_it_opens_once_when_the_limit_comes_within_reach_and_says_when(sign, rule):
    disk = sign * filling(760, 300)  # it passes the limit in step 700
    [alarm] = alarms(rule, disk=disk, data=sign * noise(760, 5000), other=disk)
    assert (alarm.series, alarm.state, alarm.direction) == ("disk", "firing", -sign)
    assert (alarm.rule, alarm.limit) == (rule, sign * 1000)
    assert alarm.value == disk[step_of(alarm.ts)]
    assert step_of(alarm.ts) == pytest.approx(500, abs=25)
    assert step_of(alarm.crossing) == pytest.approx(700, abs=25)
    assert alarm.ts < alarm.earliest <= alarm.crossing <= (alarm.latest or np.inf)


def test_it_resolves_soon_after_the_disk_is_cleaned():
    disk = filling(700, 300)
    disk[600:] = noise(100, 5000)
    opened, resolved = alarms("disk < 1000 within 200h", disk=disk)
    assert (resolved.state, resolved.since) == ("resolved", opened.ts)
    assert 600 < step_of(resolved.ts) < 660


@pytest.mark.parametrize("swing, within", [(0, "1h"), (0, "24h"), (20, "18h"), (20, "300h")])
def test_a_series_that_hovers_at_the_limit_does_not_flap(swing, within):
    """Until the day's shape is learned, each peak that passes the limit is an incident."""
    values = noise(800) + swing * np.cos(2 * np.pi * np.arange(800) / 24)
    *earlier, last = alarms(f"a > {50 + swing} within {within}", a=values)
    assert last.state == "firing" and all(step_of(alarm.ts) < 48 for alarm in earlier)


def test_a_disk_that_fills_in_fits_and_starts_has_one_alarm():
    writes = np.random.default_rng(0).exponential(50, 900) * (np.arange(900) % 5 == 0)
    [alarm] = alarms("disk < 1000 within 200h", disk=9000 - writes.cumsum())
    assert alarm.state == "firing"


@pytest.mark.parametrize("limit", [0, 0.5])
def test_it_resolves_for_a_series_that_returns_to_its_floor_beside_the_limit(limit):
    errors = np.zeros(300)
    errors[100:160] = noise(60).round()
    opened, resolved = alarms(f"errors > {limit} within 5h", errors=errors)
    assert 100 <= step_of(opened.ts) <= 103 and 160 < step_of(resolved.ts) < 185


def test_one_wild_value_opens_none():
    values = noise(500, 5000)
    values[400] = 0
    assert not alarms("a < 1000 within 24h", a=values)


def test_a_series_that_is_past_the_limit_does_not_wait_for_the_next_check():
    late = np.r_[np.full(13, np.nan), np.full(7, 99.0)]
    [alarm] = alarms("* > 90 within 2000h", calm=np.ones(20), late=late)
    assert (step_of(alarm.ts), step_of(alarm.crossing)) == (13, 14)


def test_a_series_that_has_gone_opens_none():
    disk = filling(760, 300)
    disk[400:] = np.nan
    assert not alarms("disk < 1000 within 200h", disk=disk, other=noise(760))


def test_two_rules_on_one_series_have_an_alarm_each():
    rules = ["disk < 1000 within 200h", "disk < 1000 within 20h"]
    found = Paged(threshold=rules * 2).feed(records(disk=filling(720, 300))).of("threshold")
    assert [(alarm.rule, alarm.state) for alarm in found] == [(rule, "firing") for rule in rules]


def test_a_series_far_from_its_limit_is_forecast_only_now_and_then(monkeypatch):
    asked, crossing = [], Forecaster.crossing

    def counted(model, *, below, within):
        asked.append(~np.isnan(below))
        return crossing(model, below=below, within=within)

    monkeypatch.setattr(Forecaster, "crossing", counted)
    assert not alarms("* < 0 within 24h", far=noise(300, 5000), near=noise(300, 20))
    far, near = np.sum(asked, axis=0)
    assert far <= 31 and near > 280


def test_a_fall_from_far_away_opens_as_soon_as_if_every_step_were_checked(monkeypatch):
    disk = noise(420, 9000) - 100 * np.maximum(np.arange(420) - 303, 0)
    [screened] = alarms("disk < 1000 within 48h", disk=disk)
    monkeypatch.setattr(thresholds, "MOST_STEPS_APART", 1)
    assert [screened] == alarms("disk < 1000 within 48h", disk=disk)
    assert step_of(screened.ts) < 383 - 24
