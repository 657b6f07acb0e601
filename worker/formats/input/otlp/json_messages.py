"""OTLP's JSON, as objects that answer like the protobuf classes, so that one walk reads both."""

import re
from typing import Any, ClassVar

import msgspec

from worker.formats.reading import DecodeError

# What fields were called before the protocol became stable.
_OLD_NAMES = {
    "instrumentationLibraryMetrics": "scopeMetrics",
    "instrumentationLibrary": "scope",
    **{
        f"{number}{data.title()}": data
        for number in ("int", "double")
        for data in ("gauge", "sum", "histogram", "summary")
    },
}
_SNAKE = re.compile(r"_([a-z])")


class _Message(msgspec.Struct, rename="camel"):
    _one_of: ClassVar[tuple[str, ...]] = ()

    def HasField(self, field: str) -> bool:
        return getattr(self, field) is not None

    def WhichOneof(self, _group: str) -> str | None:
        for field in self._one_of:
            if getattr(self, field) is not None:
                return field
        return None


class _Array(_Message):
    values: "list[_AnyValue]" = []


class _Pairs(_Message):
    values: "list[_Attribute]" = []


class _AnyValue(_Message):
    _one_of = (
        "string_value",
        "int_value",
        "bool_value",
        "double_value",
        "bytes_value",
        "array_value",
        "kvlist_value",
    )
    string_value: str | None = None
    int_value: int | None = None
    bool_value: bool | None = None
    double_value: float | None = None
    bytes_value: bytes | None = None
    array_value: _Array | None = None
    kvlist_value: _Pairs | None = None


class _Attribute(_Message):
    key: str = ""
    value: _AnyValue = msgspec.field(default_factory=_AnyValue)


class _Attributed(_Message):
    attributes: list[_Attribute] = []


class _Quantile(_Message):
    quantile: float = 0.0
    value: float = 0.0


class _Side(_Message):
    offset: int = 0
    bucket_counts: list[int] = []


class Point(_Attributed):
    _one_of = ("as_double", "as_int")
    start_time_unix_nano: int = 0
    time_unix_nano: int = 0
    flags: int = 0
    as_double: float | None = None
    as_int: int | None = None
    count: int = 0
    sum: float | None = None
    quantile_values: list[_Quantile] = []
    bucket_counts: list[int] = []
    explicit_bounds: list[float] = []
    scale: int = 0
    zero_count: int = 0
    zero_threshold: float = 0.0
    positive: _Side = msgspec.field(default_factory=_Side)
    negative: _Side = msgspec.field(default_factory=_Side)


class _Data(_Message):
    data_points: list[Any] = []
    aggregation_temporality: int | str = 0
    is_monotonic: bool = False


class Metric(_Message):
    _one_of = ("gauge", "sum", "histogram", "exponential_histogram", "summary")
    name: str = ""
    unit: str = ""
    gauge: _Data | None = None
    sum: _Data | None = None
    histogram: _Data | None = None
    exponential_histogram: _Data | None = None
    summary: _Data | None = None


class _Scope(_Attributed):
    name: str = ""
    version: str = ""


class _ScopeMetrics(_Message):
    scope: _Scope = msgspec.field(default_factory=_Scope)
    metrics: list[Any] = []


class ResourceMetrics(_Message):
    resource: _Attributed = msgspec.field(default_factory=_Attributed)
    scope_metrics: list[_ScopeMetrics] = []


def modernized(request: dict[Any, Any]) -> Any:
    """An old collector's request, or one with the .proto file's names, as today's JSON has it."""
    resources = request.get("resourceMetrics")
    if isinstance(resources, list) and not any(
        isinstance(each, dict) and "instrumentationLibraryMetrics" in each for each in resources
    ):
        return request
    return _renamed(request)


def _renamed(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_renamed, value))
    if not isinstance(value, dict):
        return value
    found: dict[str, Any] = {}
    for key, inner in value.items():
        name = _SNAKE.sub(lambda match: match[1].upper(), str(key))
        # While both names were in use, a sender could fill both with the same.
        if name not in _OLD_NAMES or not found.get(_OLD_NAMES[name]):
            found[_OLD_NAMES.get(name, name)] = _renamed(inner)
    points = found.get("dataPoints")
    for point in points if isinstance(points, list) else ():
        if isinstance(point, dict):
            _modernize_point(point)
    return found


def _modernize_point(point: dict[str, Any]) -> None:
    """The oldest points have one `value`, and `labels` of plain text."""
    if "value" in point:
        point["asDouble"] = point.pop("value")
    if isinstance(labels := point.get("labels"), list) and "attributes" not in point:
        point["attributes"] = [
            label | {"value": {"stringValue": label.get("value")}}
            if isinstance(label, dict)
            else label
            for label in labels
        ]


def convert(item: Any, kind: type) -> Any:
    """Metrics and points are converted one by one, so that a bad one costs only itself."""
    try:
        # Not strict, because 64-bit integers, NaN and infinities come as strings.
        return msgspec.convert(item, kind, strict=False)
    except (msgspec.ValidationError, UnicodeError, OverflowError) as error:
        raise DecodeError(f"invalid OTLP {kind.__name__}: {error}") from None
