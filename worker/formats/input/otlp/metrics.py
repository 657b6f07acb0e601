"""OpenTelemetry metrics, in protobuf and JSON."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from worker.formats.input.collector import Collector, to_label
from worker.formats.input.otlp import buckets, json_messages
from worker.formats.reading import DecodeError, Kind
from worker.formats.selection import BUCKET_SUFFIX
from worker.formats.timestamps import to_ms

# The tag of field 1, `resource_metrics`, with which every request starts. Also a line feed.
FIRST_BYTE = 0x0A

_DELTA = (1, "1", "AGGREGATION_TEMPORALITY_DELTA")
_NO_RECORDED_VALUE = 1
_BUCKETS = {"histogram": buckets.explicit, "exponential_histogram": buckets.exponential}

_Convert = Callable[[Any, type], Any]


class _Stream(NamedTuple):
    """What the points of one metric share. `data` is the name of its type's field."""

    name: str
    scope: str
    data: str
    kind: Kind | None


def resembles(item: dict[Any, Any]) -> bool:
    return "resourceMetrics" in item or "resource_metrics" in item


def read(item: dict[Any, Any], collector: Collector) -> None:
    resources = json_messages.modernized(item).get("resourceMetrics")
    if not isinstance(resources, list):
        raise DecodeError("OTLP metrics need the list `resourceMetrics`")
    _read_resources(resources, collector, json_messages.convert)


def read_protobuf(value: bytes, collector: Collector) -> None:
    try:
        from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData
    except ImportError:
        raise DecodeError("OTLP protobuf needs: pip install 'ofmf[otlp]'", "format") from None
    try:
        resources = MetricsData.FromString(value).resource_metrics
    except Exception as error:  # Its class depends on how protobuf was built.
        raise DecodeError(f"invalid OTLP metrics: {error}") from None
    _read_resources(resources, collector, lambda message, _: message)


def looks_like_protobuf(value: bytes) -> bool:
    """Whether the record is a run of length-prefixed fields 1, each starting with a field's tag."""
    at = 0
    while at < len(value) and value[at] == FIRST_BYTE:
        size = 0
        for place, byte in enumerate(value[at + 1 : at + 6]):
            size |= (byte & 0x7F) << 7 * place
            if byte < 0x80:
                break
        else:
            return False
        at += place + 2
        if size and value[at : at + 1] not in b"\x0a\x12\x1a":
            return False
        at += size
    return at == len(value)


def _read_resources(resources: Iterable[Any], collector: Collector, convert: _Convert) -> None:
    for given in resources:
        collector.spend(0)
        with collector:
            resource = convert(given, json_messages.ResourceMetrics)
            outer = _labels(resource.resource.attributes, {})
            # These are in no name, so that a series outlives an upgrade of its library.
            variants: dict[tuple[str, str], tuple[str, str]] = {}
            for scope in resource.scope_metrics:
                collector.spend(0, len(outer))
                labels = _labels(scope.scope.attributes, outer)
                for metric in scope.metrics:
                    with collector:
                        converted = convert(metric, json_messages.Metric)
                        stream = scope.scope.name, converted.name
                        variant = scope.scope.version, converted.unit
                        if variants.setdefault(stream, variant) != variant:
                            collector.ignore(["scope.version", "unit"])
                        _read_metric(converted, scope.scope.name, labels, collector, convert)


def _read_metric(
    metric: Any, scope: str, outer: dict[str, str], collector: Collector, convert: _Convert
) -> None:
    field = metric.WhichOneof("data")
    collector.spend(0)
    if field is None:
        collector.skipped += 1
        return
    if not metric.name:
        raise DecodeError("an OTLP metric has no name")
    data = getattr(metric, field)
    stream = _Stream(metric.name, scope, field, _kind(field, data))
    for given in data.data_points:
        collector.spend(0, len(outer))
        try:
            point = convert(given, json_messages.Point)
            _read_point(point, stream, _labels(point.attributes, outer), collector)
        except DecodeError as error:
            collector.fail(error)


def _kind(field: str, data: Any) -> Kind | None:
    if field not in ("gauge", "summary") and data.aggregation_temporality in _DELTA:
        return Kind.DELTA
    level = field == "gauge" or (field == "sum" and not data.is_monotonic)
    return None if level else Kind.COUNTER


def _read_point(point: Any, stream: _Stream, labels: dict[str, str], collector: Collector) -> None:
    name, scope, data, kind = stream
    end, start = point.time_unix_nano, point.start_time_unix_nano // 1_000_000
    ts = to_ms(end, "ns") if end else None
    recorded = not point.flags & _NO_RECORDED_VALUE
    if data in ("gauge", "sum"):
        field = point.WhichOneof("value")
        values = {name: getattr(point, field) if field else None}
    else:
        values = {f"{name}_count": point.count}
        if data == "summary" or point.HasField("sum"):
            values[f"{name}_sum"] = point.sum or 0.0
    for metric, value in values.items():
        number = value if recorded else None
        collector.add(ts, metric, labels, number, kind, start=start, scope=scope)
    if data == "summary" and recorded:
        for entry in point.quantile_values:
            quantile = {"quantile": to_label(entry.quantile)}
            collector.add(ts, name, labels | quantile, entry.value, Kind.GAUGE, scope=scope)
    elif data in _BUCKETS and recorded and collector.selection.quantiles:
        metric = name + BUCKET_SUFFIX
        for bucket, count in _BUCKETS[data](point):
            collector.add(ts, metric, labels, count, kind, start=start, scope=scope, bucket=bucket)


def _labels(attributes: Iterable[Any], outer: dict[str, str]) -> dict[str, str]:
    """An outer attribute that an inner one hides is still part of the series' identity."""
    labels = outer.copy()
    for attribute in attributes:
        key, given = attribute.key, attribute.value
        value = given.string_value or to_label(_plain(given))
        if outer.get(key, value) != value:
            labels[f"resource.{key}"] = outer[key]
        labels[key] = value
    return labels


def _plain(value: Any) -> object:
    field = value.WhichOneof("value")
    if field == "array_value":
        return [_plain(item) for item in value.array_value.values]
    if field == "kvlist_value":
        return {pair.key: _plain(pair.value) for pair in value.kvlist_value.values}
    return getattr(value, field) if field else None
