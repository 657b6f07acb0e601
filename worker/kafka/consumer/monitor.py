"""Watches the input topic from a thread, so that the loop never waits to learn its lag."""

from typing import NamedTuple

import structlog
from confluent_kafka import KafkaException

from worker.background import Background
from worker.clock import wall_ms
from worker.errors import OfmfError
from worker.kafka.topics import Cluster, Topic
from worker.monitoring.stats import Stats

log = structlog.get_logger()

# Seconds between requests for the end offsets.
_INTERVAL = 1.0

# A request that takes longer than this, in ms, may have spanned an outage.
_PROMPT_MS = 3000


class EndOffsets(NamedTuple):
    """Every record written before wall time `time` lies below its partition's entry in `ends`."""

    time: int
    topic: Topic
    ends: dict[int, int]
    stable: dict[int, int]  # short of `ends` while an upstream transaction is open
    steady_since: int  # the brokers have answered every request since this wall time


class TopicMonitor(Background):
    def __init__(self, cluster: Cluster, topic: str, stats: Stats) -> None:
        self.latest: EndOffsets | None = None
        self._cluster = cluster
        self._topic = topic
        self._stats = stats
        super().__init__("monitor")

    def _watch(self) -> None:
        steady_since: int | None = None
        trouble = None
        while not self._done.is_set():
            now = wall_ms()
            try:
                self._cluster.admin.poll(0)
                if (topic := self._cluster.describe(self._topic)) is None:
                    raise OfmfError("it does not exist")
                ends = self._cluster.ends(self._topic, range(topic.partitions))
                stable = self._cluster.stable_ends(self._topic, ends)
            except (KafkaException, OfmfError) as error:
                self._stats.broker_reachable = isinstance(error, OfmfError)
                steady_since = None
                if trouble != (trouble := str(error)):
                    log.error(
                        "cannot see the input topic; waiting", topic=self._topic, cause=trouble
                    )
            else:
                if trouble is not None:
                    log.info("the input topic is back", topic=self._topic)
                if steady_since is None or wall_ms() - now > _PROMPT_MS:
                    steady_since = wall_ms()
                self._stats.broker_reachable, trouble = True, None
                self._add_lag(ends)
                self.latest = EndOffsets(now, topic, ends, stable, steady_since)
            self._done.wait(_INTERVAL)

    def _add_lag(self, ends: dict[int, int]) -> None:
        """The loop sets the true lag from `latest`. This keeps it rising in a stall."""
        before = self.latest.ends if self.latest else ends
        for number, partition in self._stats.partitions.copy().items():
            if partition.lag is not None and number in before:
                partition.lag += max(0, ends.get(number, 0) - before[number])
