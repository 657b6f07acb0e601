"""Notices that the state topic has lost its checkpoints, while the models are still in memory."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import structlog

from worker.background import Background
from worker.errors import OfmfError
from worker.kafka.errors import KafkaException
from worker.kafka.topics import Cluster, Topic

log = structlog.get_logger()

# Seconds between looks at the topic.
_INTERVAL = 1.0

# Seconds that whoever deleted the topic gets to create it again, with their own settings.
_CREATE_AFTER = 15.0


class Bounds(NamedTuple):
    """One partition of the state topic, as of monotonic time `time` or later."""

    time: float
    topic_id: str | None
    start: int
    end: int

    def loss_since(self, before: "Bounds") -> str | None:
        """Compaction moves neither end of a log."""
        if self.topic_id != before.topic_id:
            return "it was deleted and created again"
        if self.end < before.end:
            return f"its end went back from offset {before.end} to {self.end}"
        if self.start > before.start:
            return f"its records before offset {self.start} were deleted"
        return None


def bounds(cluster: Cluster, name: str, partition: int) -> Bounds | None:
    """None if the topic, or the partition, does not exist."""
    now, topic = time.monotonic(), cluster.describe(name)
    if topic is None or topic.partitions <= partition:
        return None
    return _bounds(cluster, topic, [partition], now)[partition]


def _bounds(
    cluster: Cluster, topic: Topic, partitions: Sequence[int], now: float
) -> dict[int, Bounds]:
    starts, ends = cluster.starts(topic.name, partitions), cluster.ends(topic.name, partitions)
    return {p: Bounds(now, topic.id, starts[p], ends[p]) for p in partitions}


class StateWatch(Background):
    """A context manager that looks from a thread. `ensure` creates and checks the topic."""

    def __init__(
        self, cluster: Cluster, topic: str, partitions: int, ensure: Callable[[], object]
    ) -> None:
        self.latest: dict[int, Bounds] = {}
        self.missing_since: float | None = None
        self._cluster = cluster
        self._topic = topic
        self._partitions = range(partitions)
        self._ensure = ensure
        self._trouble: str | None = None
        self._lock = threading.Lock()
        super().__init__("state-watch")

    def look(self) -> None:
        """Brings `latest` and `missing_since` up to date, if the brokers answer."""
        with self._lock:
            try:
                self._look()
            except KafkaException:  # the input's monitor reports outages
                pass
            except OfmfError as error:  # stopping would lose the only copy of the models
                if self._trouble != str(error):
                    log.error("the state topic needs repair", topic=self._topic, cause=str(error))
                self._trouble = str(error)

    def _look(self) -> None:
        now, topic = time.monotonic(), self._cluster.describe(self._topic)
        if topic is not None and topic.partitions >= len(self._partitions):
            replaced = any(before.topic_id != topic.id for before in self.latest.values())
            if replaced and self.missing_since is None:  # until its partitions have leaders
                self.missing_since = now
            self.latest = _bounds(self._cluster, topic, self._partitions, now)
            self.missing_since = None
            if replaced:
                self._ensure()
        elif self.missing_since is None:
            self.missing_since = time.monotonic()
            log.error(
                "the state topic is gone, or has too few partitions. The models are only in "
                "memory: do not restart the workers",
                topic=self._topic,
                partitions=len(self._partitions),
            )
        elif time.monotonic() - self.missing_since > _CREATE_AFTER:
            self._ensure()

    def _watch(self) -> None:
        while not self._done.wait(_INTERVAL):
            self.look()
