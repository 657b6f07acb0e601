"""OTLP protobuf that repeats an earlier request's bytes, but for its times and values.

Those are all 64 bits wide, so they are at the same offsets each time. To learn which series each
offset belongs to, the ordinary reader is given a copy in which every one holds its own number.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from worker.formats.cache import Cache
from worker.formats.input.collector import MAX_UNFOLDED, Collector
from worker.formats.input.quick import otlp_slots
from worker.formats.input.quick.otlp_slots import Slot
from worker.formats.reading import DecodeError, Reading
from worker.formats.selection import Selection, Series
from worker.formats.timestamps import LATEST

# A measurement's offsets. `start` is 0 if it has none, and `value` is a number of type `slot`.
_OFFSETS = np.dtype([("time", "i8"), ("start", "i8"), ("value", "i8"), ("slot", "i8")])
# Above every offset, and a valid time in ms.
_MARK = 2**40
_NANOSECONDS = 1_000_000
# Requests of one length but different structure that are told apart.
_MASKS_A_LENGTH = 8
# Beyond these, a request is too expensive to learn and to keep.
_LARGEST_REQUEST, _MOST_RESOURCES = 2 * 2**20, 10_000
# Learning costs as much as reading. After this many templates that were not used again, only one
# miss in `_RETRY` is learned from.
_CREDIT, _RETRY = 10_000, 16


class _Template:
    """`mask` is zero in the bytes that vary. `times` has the offsets of unused times too."""

    def __init__(
        self, mask: bytes, series: list[Series], offsets: np.ndarray, times: np.ndarray, cost: int
    ) -> None:
        self.mask, self.series, self.offsets, self.times = mask, series, offsets, times
        self.cost = cost
        # How measurements were last grouped: the order of their times, and readings of indexes.
        self.grouping: tuple[bytes, list[tuple[Reading, np.ndarray]]] | None = None

    @classmethod
    def joined(cls, parts: list["_Template"]) -> "_Template":
        starts = np.cumsum([0, *(len(part.mask) for part in parts[:-1])])
        offsets = np.concatenate([part.offsets for part in parts])
        shift = starts.repeat([len(part.offsets) for part in parts])
        for field in ("time", "start", "value"):
            offsets[field] += shift * (offsets[field] > 0)
        times = np.concatenate([part.times for part in parts])
        times += starts.repeat([len(part.times) for part in parts])
        series = [each for part in parts for each in part.series]
        mask = b"".join(part.mask for part in parts)
        return cls(mask, series, offsets, times, sum(part.cost for part in parts))


class _Templates:
    def __init__(self) -> None:
        self._masks: Cache[int, list[bytes]] = Cache(16 * 2**20)
        self._known: Cache[tuple[bytes, bytes], _Template] = Cache(32 * 2**20)

    def find(self, data: bytes) -> _Template | None:
        for mask in self._masks.get(len(data)) or ():
            if found := self._known.get((mask, _masked(data, mask))):
                return found
        return None

    def add(self, data: bytes, template: _Template) -> _Template:
        masks = self._masks.get(len(data)) or []
        if template.mask in masks:
            template.mask = masks[masks.index(template.mask)]
        else:
            self._masks.put(len(data), [template.mask, *masks[: _MASKS_A_LENGTH - 1]], len(data))
        size = 2 * len(data) + sum(len(series.name) + 200 for series in template.series)
        return self._known.put((template.mask, _masked(data, template.mask)), template, size + 600)


class OtlpTemplates:
    """A collector regroups resources from one batch to the next, so each has its own template."""

    def __init__(self, selection: Selection, examine: Callable[[bytes], Collector]) -> None:
        self._selection, self._examine = selection, examine
        self._requests, self._resources = _Templates(), _Templates()
        self._credit = _CREDIT * _RETRY

    def read(self, value: bytes) -> list[Reading] | None:
        """What the ordinary reader gives, or None for a record that needs a closer look."""
        try:
            template = self._requests.find(value) or self._learn_request(value)
        except DecodeError:
            return None
        return self._fill(template, value) if template else None

    def _learn_request(self, value: bytes) -> _Template | None:
        resources = list(islice(otlp_slots.resources(value), _MOST_RESOURCES))
        if len(resources) == _MOST_RESOURCES or len(value) > _LARGEST_REQUEST:
            return None
        parts = []
        for resource in resources:
            self._credit = min(self._credit + 1, _CREDIT * _RETRY)
            part = self._resources.find(resource) or self._learn_resource(resource)
            if part is None:
                return None
            parts.append(part)
        template = _Template.joined(parts)
        if template.cost > MAX_UNFOLDED or not template.series:
            return None
        return self._requests.add(value, template)

    def _learn_resource(self, resource: bytes) -> _Template | None:
        if self._credit < _RETRY:
            return None
        self._credit -= _RETRY
        slots = dict(otlp_slots.slots(resource, buckets_matter=bool(self._selection.quantiles)))
        probe, mask = bytearray(resource), bytearray(b"\xff" * len(resource))
        for at, slot in slots.items():
            probe[at : at + 8], mask[at : at + 8] = _marker(at, slot), bytes(8)
        collector = self._examine(bytes(probe))
        if collector.error or collector.skipped or collector.unread or collector.format != "otlp":
            return None
        series, offsets = [], []
        for each, time, start, number in _measurements(collector.readings()):
            marked = number > _MARK
            if time is None or not (marked or number == 0):
                return None
            at = int(number) - _MARK if marked else 0
            series.append(each)
            offsets.append((time - _MARK, start, at, slots.get(at, Slot.UNUSED)))
        times = np.array([at for at, slot in slots.items() if slot == Slot.TIME], np.int64)
        template = _Template(
            bytes(mask), series, np.array(offsets, _OFFSETS), times, collector.spent
        )
        return self._resources.add(resource, template)

    def _fill(self, template: _Template, value: bytes) -> list[Reading] | None:
        words = np.ndarray(len(value) - 7, "<u8", value, strides=1)  # one at every offset
        every_time, offsets = words[template.times], template.offsets
        if every_time.min() == 0 or every_time.max() // _NANOSECONDS > LATEST:
            return None
        times = (words[offsets["time"]] // _NANOSECONDS).astype(np.int64)
        starts = (words[offsets["start"]] // _NANOSECONDS).astype(np.int64)
        starts[(offsets["start"] == 0) | (starts >= times)] = 0
        numbers = otlp_slots.numbers(words[offsets["value"]], offsets["slot"])
        readings = []
        for group, places in self._grouped(template, times):
            began = starts[places].tolist() if group.kind and starts[places].any() else None
            ts = int(times[places[0]])
            readings.append(
                Reading(ts, group.panel, group.names, numbers[places], group.kind, began)
            )
        return readings

    def _grouped(self, template: _Template, times: np.ndarray) -> list[tuple[Reading, np.ndarray]]:
        if (times == times[0]).all():
            ranks = np.zeros_like(times)
        else:
            ranks = np.unique(times, return_inverse=True)[1]
        order = ranks.tobytes()
        if template.grouping is None or template.grouping[0] != order:
            collector = Collector(self._selection, "ms")
            for place, (rank, series) in enumerate(
                zip(ranks.tolist(), template.series, strict=True)
            ):
                collector.put(rank, series, place)
            groups = [(each, np.array(each.values, np.int64)) for each in collector.readings()]
            template.grouping = order, groups
        return template.grouping[1]


def _masked(data: bytes, mask: bytes) -> bytes:
    return (np.frombuffer(data, np.uint8) & np.frombuffer(mask, np.uint8)).tobytes()


def _marker(at: int, slot: Slot) -> bytes:
    if slot == Slot.DOUBLE:
        return np.array(_MARK + at, "<f8").tobytes()
    number = at if slot == Slot.START else _MARK + at
    return (number * (_NANOSECONDS if slot in (Slot.TIME, Slot.START) else 1)).to_bytes(8, "little")


def _measurements(readings: list[Reading]) -> Iterator[tuple[Series, int | None, int, float]]:
    for reading in readings:
        starts = reading.starts or [0] * len(reading.names)
        for name, start, number in zip(reading.names, starts, reading.values, strict=True):
            yield Series(name, reading.panel, reading.kind), reading.ts, start, number
