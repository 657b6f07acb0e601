"""What tells series apart is read, or else reported, whatever is wrapped around it."""

import numpy as np
import pytest
from google.protobuf import json_format
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData
from structlog.testing import capture_logs

from tests.support.agents import T, decode, dump, otlp_metric, rfc3339, rows, values
from tests.support.pipelines import Run, at, single
from worker.formats.input.decoder import Decoder
from worker.formats.output.line import LineWriter
from worker.formats.reading import Record
from worker.pipeline.decode import panel_key, panel_name
from worker.pipeline.pipeline import Pipeline


def test_gnmic_tags_are_labels_but_a_native_message_keeps_its_names():
    event = {"tags": {"source": "r1"}, "values": {"/in-octets": "12", "/oper-status": "UP"}}
    assert rows(decode(event | {"timestamp": T * 10**6})) == [
        (T, None, '/in-octets{source="r1"}', 12, False)
    ]
    assert decode({"timestamp": T, "tags": {}, "deletes": ["/in-octets"]}) == []
    assert values(decode(event | {"ts": T, "values": {"m": 1}})) == {"m": 1}


def test_vector_host_outside_the_tags():
    event = {"name": "load", "host": "a", "kind": "absolute", "gauge": {"value": 1}}
    assert values(decode(event)) == {'load{host="a"}': 1}


def test_metricbeat():
    about = {
        "@timestamp": rfc3339(T),
        "agent": {"ephemeral_id": "4f2", "name": "a"},
        "event": {"module": "system", "duration": 977},
        "metricset": {"name": "core", "period": 10_000},
        "host": {"name": "a", "os": {"name": "Linux"}, "cpu": {"usage": 0.2}},
    }
    core = {"id": 3, "state": "on", "user": {"pct": 0.25}}
    assert rows(decode(about | {"system": {"core": core}})) == [
        (T, None, 'system.core.user.pct{host.name="a",system.core.id="3"}', 0.25, False)
    ]


def test_connect_and_debezium_envelopes():
    decimal = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    date = {"name": "io.debezium.time.Date", "field": "day"}
    schema = {"fields": [{"field": "after", "fields": [decimal | {"field": "value"}, date]}]}
    row = {"series": "m", "value": "+og=", "day": 2}
    change = {"before": None, "after": row, "op": "u", "source": {"ts_ms": T}}
    message = {"schema": schema, "payload": change}
    assert rows(decode(message)) == [(T, None, "m", -14, False)]
    mapped = decode(message, map_value="value", map_time="day")
    assert rows(mapped) == [(2 * 86_400_000, None, "value", -14, False)]
    assert decode(change | {"before": row, "after": None, "op": "d"}) == []
    assert decode({"schema": None, "payload": None}) == []
    for path in ("payload.after.day", "after.day"):
        assert values(decode({"schema": None, "payload": change}, map_value=path)) == {"day": 2}


@pytest.mark.parametrize(
    "metric",
    [
        {"gauge": {"dataPoints": [{"asInt": "7", "attributes": []}]}},
        {"intGauge": {"dataPoints": [{"value": "7", "labels": []}]}},
        {"double_gauge": {"data_points": [{"value": 7}]}},
    ],
)
def test_the_json_of_an_old_collector(metric):
    library = {"instrumentationLibrary": {"name": "app"}, "metrics": [{"name": "up"} | metric]}
    request = {"resourceMetrics": [{"instrumentationLibraryMetrics": [library]}]}
    assert values(decode(request)) == {"up": 7}


def scoped(step, scope, value, name="pool"):
    point = {"timeUnixNano": at(step) * 10**6, "asDouble": value}
    return Record(dump(otlp_metric({"name": name, "gauge": {"dataPoints": [point]}}, scope)))


def test_a_scope_is_named_only_where_it_tells_series_apart():
    records = [scoped(0, "db", 5), scoped(0, "http", 50), scoped(0, "db", 1, "alone")]
    records += [scoped(1, "db", 6), scoped(1, "renamed", 2, "alone")]
    assert Run().feed(*records).finish().values == {
        0: {'pool{otel_scope_name="db"}': 5, 'pool{otel_scope_name="http"}': 50, "alone": 1},
        1: {'pool{otel_scope_name="db"}': 6, "alone": 2},
    }
    merged = Run(drop_labels="otel_scope_name", merge="sum").feed(*records).finish()
    assert merged.values[0] == {"pool": 55, "alone": 1}


@pytest.mark.parametrize(
    ("more", "other", "conflicts"), [({"room": "x"}, 2, 3), ({"room": "x"}, 1, 0), ({}, 2, 0)]
)
def test_differing_values_beside_unread_fields_are_counted_and_logged_once(more, other, conflicts):
    run = Run()
    decoder = Decoder(run.settings)
    run.pipeline = Pipeline(run.settings, run, decoder=decoder)
    with capture_logs() as logs:
        run.feed_batch([single(step, "m", v, **more) for step in range(3) for v in (1, other)])
    assert decoder.conflicts.count == conflicts
    assert ["['room']" in log["event"] for log in logs] == [True] * bool(conflicts)


def in_two_versions(version, unit, value):
    def scope(version, unit, value):
        gauge = {"dataPoints": [{"timeUnixNano": T * 10**6, "asDouble": value}]}
        metrics = [{"name": "m", "unit": unit, "gauge": gauge}]
        return {"scope": {"name": "db", "version": version}, "metrics": metrics}

    scopes = [scope("1", "s", 1.0), scope(version, unit, value)]
    return {"resourceMetrics": [{"scopeMetrics": scopes}]}


def packed(request):
    return json_format.ParseDict(request, MetricsData()).SerializeToString()


def by_text(path, value):
    return dump({"name": "http", "timestamp": T, "fields": {"path": path, "ms": value}})


@pytest.mark.parametrize(
    ("messages", "field"),
    [
        ([b'http path="/%d",ms=%d %d' % (k, k, T * 10**6) for k in (1, 2)], "path"),
        ([by_text("/a", 1), by_text("/b", 2)], "path"),
        ([dump(in_two_versions("2", "s", 2.0))], "scope.version"),
        ([packed(in_two_versions("2", "s", 2.0))], "scope.version"),
        ([packed(in_two_versions("1", "ms", 2.0))], "unit"),
    ],
)
def test_values_that_only_a_text_field_a_version_or_a_unit_tells_apart(messages, field):
    run = Run()
    decoder = Decoder(run.settings)
    run.pipeline = Pipeline(run.settings, run, decoder=decoder)
    run.feed_batch([Record(message) for message in messages] * 4)
    assert decoder.conflicts.count == 4 and repr(field) in decoder.conflicts.first


@pytest.mark.parametrize("key", [b"\xff\0\1,\x80", b"caf\xc3\xa9\xe9", rb"\xff", rb"\x41", b"a\\"])
def test_any_key_comes_out_as_it_went_in(key):
    [reading] = decode({"series": "m", "value": 1})
    panel = panel_name(reading, Record(None, key))
    assert panel_key(panel, key) == key
    [line] = LineWriter().write("f", {"panel": panel}, T, ["m"], {"value": np.ones(1)})
    assert line.decode()[:-1].isprintable()
    assert list(values(decode(line, drop_labels="panel"))) == ['f{metric="m",series="m"}']
