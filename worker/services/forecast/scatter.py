"""Finds out whether an input topic spreads its panels over partitions."""

import threading
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from worker.background import Background
from worker.errors import OfmfError, UsageError
from worker.formats import routed
from worker.formats.input.decoder import Decoder
from worker.formats.reading import DecodeError, Record
from worker.kafka.errors import KafkaException
from worker.kafka.reader import read_span, spans
from worker.kafka.topics import Cluster
from worker.pipeline.decode import panel_name
from worker.settings.commands.run import RunSettings

# The newest records of a partition that are looked at, and the most partitions.
_SAMPLE = 100
_PARTITIONS = 12

# Fewer records than this away from their panel's main partition are strays, not a pattern.
_MIN_MISPLACED = 5
_MISPLACED_SHARE = 0.1

# Seconds before the first check of a running worker's input, and between later ones at most.
_FIRST_CHECK = 2.0
_LONGEST_PAUSE = 600.0


class Scattered(UsageError):
    """The input needs `ofmf route`."""


def check(settings: RunSettings, cluster: Cluster) -> None:
    """Raises Scattered, naming the remedy."""
    topic = settings.input_topic
    filled = [(p, span) for p, span in spans(cluster, topic, last=_SAMPLE).items() if span]
    if len(filled) < 2:
        return
    samples = {p: read_span(settings, topic, p, span) for p, span in filled[:_PARTITIONS]}
    if found := scattered_panel(samples, Decoder(settings)):
        panel, partitions = found
        raise Scattered(
            f"topic {topic!r} is scattered: panel {panel[:200]!r} is in partitions "
            f"{', '.join(map(str, partitions))}, and each would train a partial model. Key the "
            "records by panel, or add --route: `ofmf run --route` re-keys them as it goes. Or run "
            f"`ofmf route --input-topic {topic}` apart, and the worker on {topic}.keyed."
        )


def scattered_panel(
    samples: Mapping[int, Iterable[Record]], decoder: Decoder
) -> tuple[str, list[int]] | None:
    """The worst panel and its partitions, if many records lie outside their panel's main one."""
    homes: defaultdict[str, Counter[int]] = defaultdict(Counter)
    for partition, records in _since_keys_moved(samples).items():
        for record in records:
            if not record.value or record.value[:1] == routed.MAGIC:
                continue
            try:
                readings = decoder.decode(record.value, record.key)
            except DecodeError:
                continue
            for panel in {panel_name(reading, record) for reading in readings}:
                homes[panel][partition] += 1
    misplaced = {panel: seen.total() - max(seen.values()) for panel, seen in homes.items()}
    everything = sum(seen.total() for seen in homes.values())
    if sum(misplaced.values()) < max(_MIN_MISPLACED, _MISPLACED_SHARE * everything):
        return None
    worst = max(misplaced, key=misplaced.__getitem__)
    return worst, sorted(homes[worst])


def _since_keys_moved(samples: Mapping[int, Iterable[Record]]) -> dict[int, list[Record]]:
    """Adding partitions moves a key once and for all, and what it left behind is no sign."""
    kept = {partition: list(records) for partition, records in samples.items()}
    arrived: dict[bytes, int] = {}  # when each key was first seen in its newest partition
    for records in kept.values():
        for key, first in {r.key: r.timestamp for r in reversed(records) if r.key}.items():
            arrived[key] = max(first, arrived.get(key, first))
    for records in kept.values():
        last = {record.key: record.timestamp for record in records}
        records[:] = [r for r in records if not r.key or last[r.key] >= arrived[r.key]]
    return kept


class ScatterMonitor(Background):
    """Repeats the check, ever more rarely: the topic may have been empty at the start."""

    def __init__(self, settings: RunSettings, cluster: Cluster) -> None:
        self.finding: Scattered | None = None
        self._settings = settings
        self._cluster = cluster
        self._input = threading.Event()
        super().__init__("scatter", patience=_FIRST_CHECK)

    def _stop(self) -> None:
        super()._stop()
        self._input.set()

    def saw_input(self) -> None:
        self._input.set()

    def _watch(self) -> None:
        pause = _FIRST_CHECK
        while not self._done.is_set() and self._input.wait() and not self._done.wait(pause):
            self._input.clear()
            pause = min(2 * pause, _LONGEST_PAUSE)
            try:
                check(self._settings, self._cluster)
            except Scattered as finding:
                self.finding = finding
                return
            except (KafkaException, OfmfError):
                continue  # the loop reports trouble with the brokers
