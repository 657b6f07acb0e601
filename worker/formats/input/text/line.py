"""Influx line protocol: `measurement,tag=v field=1.5,n=3i TIMESTAMP`."""

import codecs
import re
import reprlib
from collections.abc import Iterator

import msgspec

from worker.formats.cache import Cache
from worker.formats.input.agents.telegraf import metric_name
from worker.formats.input.collector import Collector
from worker.formats.input.quick.layout import Layout, Parsed
from worker.formats.reading import DecodeError
from worker.formats.selection import Selection, Series
from worker.formats.timestamps import Times, to_ms

# A record that starts with one of these bytes is in no other format.
STARTS = frozenset(range(0x21, 0x7F)) - frozenset(b"{[")

# As Telegraf writes it, a backslash escapes a separator and is itself anywhere else.
_WORD = rb"(?:[^\\ ,=\n]++|\\[ ,=]?+)++"
_VALUE = rb'"(?:[^"\\]++|\\.)*+"|[^ ,"\t\r\n]++'
_FIELD = re.compile(rb"(%b)=(%b),?" % (_WORD, _VALUE), re.DOTALL)
_HEAD = rb"(?:[^\\ \n]++|\\ ?+)++"
_FIELDS = rb"%b=(?:%b)(?:,%b=(?:%b))*+" % (_WORD, _VALUE, _WORD, _VALUE)
_LINE = re.compile(
    rb"[ \t]*+(%b) ++(%b)(?: ++(-?\d{1,30}))?[ \t\r]*+(?=\n|\Z)" % (_HEAD, _FIELDS),
    re.DOTALL,
)
is_line = _LINE.fullmatch
_FLOAT = re.compile(
    rb"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|nan|inf(?:inity)?)|-?\d++[iu]", re.IGNORECASE
).fullmatch
# What follows the last `=` of the commonest lines. So few digits cannot overflow.
_PLAIN_END = re.compile(rb"(-?\d{1,99}+(?:\.\d++(?= ))?)[iu]? (\d{1,19})\n?").fullmatch
# Cuts the fields of a line that has only numbers into key, number, key, number ... and b"".
_NUMBERS = re.compile(rb"=(-?\d{1,99}+(?:\.\d++(?![iu]))?)[iu]?(?:,(?!\Z)|\Z)").split
_TIMESTAMP = re.compile(rb"\d{1,19}\n?").fullmatch
_COMMA, _EQUALS = re.compile(r"(?<!\\),"), re.compile(r"(?<!\\)=")
_ESCAPE = re.compile(r"\\([ ,=])")
_BOOLEANS = {b"t", b"T", b"true", b"True", b"TRUE", b"f", b"F", b"false", b"False", b"FALSE"}

# JSON's numbers are line protocol's too, and msgspec reads them several times faster than `float`.
_json_number = msgspec.json.Decoder(float).decode
_json_numbers = msgspec.json.Decoder(list[float]).decode
_SPACE, _ZERO, _NINE = b" 09"


class LineReader:
    def __init__(self, selection: Selection, unit: str) -> None:
        self._selection = selection
        self._unit = unit
        self._times = Times(unit, _epoch_number)
        # By `measurement,tags field`. The series is None for a metric that is not kept.
        self._series: Cache[bytes, tuple[Series | None, Layout]] = Cache()
        # By `measurement,tags` and the keys, as `_NUMBERS` gives them.
        self._layouts: Cache[tuple[bytes, ...], Layout] = Cache()

    def read_quickly(self, line: bytes) -> Parsed:
        """A QuickReader for one line of plain numbers, like one that `read` has seen."""
        if line[0] not in STARTS:
            raise LookupError
        start, _, rest = line.rpartition(b"=")
        if known := self._series.get(start):
            number, _, time = rest.partition(b" ")
            if number[0] <= _SPACE or not _ZERO <= number[-1] <= _NINE:
                number = _integer(number)
            return known[1], self._times[time], _json_number(number), None
        rest, _, time = line.rpartition(b" ")
        head, _, fields = rest.rpartition(b" ")
        parts = _NUMBERS(fields)
        if (layout := self._layouts.get((head, *parts[::2]))) is None:
            raise LookupError
        first, *others = _json_numbers(b"[%b]" % b",".join(parts[1::2]))
        return layout, self._times[time], first, others

    def read(self, text: bytes, collector: Collector) -> None:
        known, unit = self._series.get, self._unit
        for number, line in enumerate(_lines(text), 1):
            try:
                start, _, rest = line.rpartition(b"=")
                if (found := known(start)) and found[0] and (end := _PLAIN_END(rest)):
                    collector.put(to_ms(int(end[2]), unit), found[0], float(end[1]))
                elif line.strip() and not line.lstrip().startswith(b"#"):
                    self._read_line(line, collector)
            except DecodeError as error:
                collector.fail(DecodeError(f"line {number}: {error.detail}", error.reason))

    def _read_line(self, line: bytes, collector: Collector) -> None:
        match = is_line(line)
        if match is None:
            raise DecodeError(f"{_shown(line)} is not line protocol")
        head, fields, given = match.groups()
        ts = to_ms(int(given), self._unit) if given else None
        pairs = _FIELD.findall(fields)
        collector.spend(len(head), head.count(b","), len(pairs))
        kept, skipped = [], 0
        for field, value in pairs:
            if _FLOAT(value):
                known = self._series.get(key := b"%b %b" % (head, field))
                if known is None:
                    series = self._resolve(head, field)
                    layout = Layout.of([series]) or Layout(())
                    known = self._series.put(key, (series, layout), len(key) + layout.size)
                kept.append((known[0], value))
            elif value.startswith(b'"') or value in _BOOLEANS:
                skipped += 1
                collector.ignore([field.decode(errors="replace")])
            else:
                raise DecodeError(f"field {_shown(field)} has the invalid value {_shown(value)}")
        collector.skipped += skipped
        for series, value in kept:
            if series:
                collector.put(ts, series, float(value.rstrip(b"iuIU")))
        if len(pairs) > 1 and not skipped:
            shape = (head, *(field for field, _ in pairs), b"")
            if not self._layouts.get(shape) and (whole := Layout.of([each for each, _ in kept])):
                self._layouts.put(shape, whole, len(line) + 50 * len(shape) + whole.size)

    def _resolve(self, head: bytes, field: bytes) -> Series | None:
        measurement, *tags = _COMMA.split(_text(head.removeprefix(codecs.BOM_UTF8)))
        if not measurement:
            raise DecodeError("the measurement has no name")
        labels = {}
        for tag in tags:
            label, *value = _EQUALS.split(tag, maxsplit=1)
            if not label or not value:
                raise DecodeError(f"tag {reprlib.repr(tag)} is not of the form key=value")
            labels[_unescape(label)] = _unescape(value[0])
        metric = metric_name(_unescape(measurement), _unescape(_text(field)))
        return self._selection.resolve(metric, labels)


def _integer(field: bytes) -> bytes:
    if field[-1] not in b"iu" or not field[:-1].removeprefix(b"-").isdigit():
        raise LookupError
    return field[:-1]


def _epoch_number(time: bytes) -> int:
    if not _TIMESTAMP(time):
        raise LookupError
    return int(time)


def _lines(text: bytes) -> Iterator[bytes]:
    if b'="' not in text:
        yield from text.split(b"\n")
        return
    # A quoted string may hold a line break.
    start = 0
    while start < len(text):
        match = None if text.startswith(b"#", start) else _LINE.match(text, start)
        end = match.end() if match else text.find(b"\n", start)
        end = len(text) if end < 0 else end
        yield text[start:end]
        start = end + 1


def _text(raw: bytes) -> str:
    return raw.decode(errors="surrogateescape")


def _unescape(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _shown(raw: bytes) -> str:
    return repr(raw[:60])[1:] + "..." * (len(raw) > 60)
