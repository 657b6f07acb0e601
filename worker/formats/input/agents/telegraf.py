"""Telegraf's JSON and MessagePack: `name`, `tags`, `fields`, and `timestamp` or `time`."""

from typing import Any

from worker.formats.input.collector import Collector, text_field, to_labels
from worker.formats.reading import DecodeError

_FIELDS = {"name", "fields", "tags", "timestamp", "time"}


def metric_name(measurement: str, field: str) -> str:
    """`value` is the name that a measurement's only field goes by, and adds nothing."""
    return measurement if field == "value" else f"{measurement}_{field}"


def read(item: dict[Any, Any], collector: Collector) -> None:
    wrapped = item.get("metrics")
    collector.each(wrapped if isinstance(wrapped, list) else [item], _read_metric)


def _read_metric(item: dict[Any, Any], collector: Collector) -> None:
    name, fields = text_field(item, "name"), item.get("fields")
    if not isinstance(fields, dict) or not all(type(field) is str for field in fields):
        raise DecodeError("`fields` must be a map from name to value")
    labels = to_labels(item.get("tags"), "tags")
    ts = collector.time(item.get("timestamp", item.get("time")))
    collector.ignore(item.keys() - _FIELDS)
    collector.ignore(field for field, value in fields.items() if isinstance(value, str | bool))
    for field, value in fields.items():
        collector.add(ts, metric_name(name, field), labels, value)
