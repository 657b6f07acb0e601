"""The clients of one group member."""

import threading
from functools import partial
from typing import Any

from confluent_kafka import ThrottleEvent, TopicPartition

from worker.kafka import clients
from worker.kafka.consumer.instance_id import local_token
from worker.kafka.topics import Cluster, Topic
from worker.kafka.transactions import Transactions
from worker.monitoring.stats import Stats
from worker.settings.commands.run import MemberSettings

# A static member's restart is quick whatever this is, so it can ride out a broker's. Anyone
# else's successor waits for it, so it is the shortest that brokers allow by default.
_STATIC_SESSION_MS = 30_000
_DYNAMIC_SESSION_MS = 6000

# How soon a new input partition is assigned. Routers close no step until it is.
_METADATA_MS = 5000


class Session:
    """`topic` is the input, and `outputs` are the topics that will be written."""

    def __init__(
        self,
        settings: MemberSettings,
        cluster: Cluster,
        topic: Topic,
        group: str,
        outputs: list[str],
        stats: Stats,
        stop: threading.Event,
    ) -> None:
        self.settings = settings
        self.cluster = cluster
        self.topic = topic
        self.group = group
        self.stats = stats
        self.stop = stop

        given = clients.passed_through(settings)
        instance = settings.instance_id or given.get("group.instance.id")
        transactional_id = (
            given.get("transactional.id") or f"{group}.{instance or local_token(group)}"
        )
        self.transactions = Transactions(
            settings, group, transactional_id, outputs, stats, stop.is_set
        )

        # With "error", librdkafka stops fetching a partition for good; Dispatcher notices resets.
        fixed: dict[str, Any] = {"group.id": group, "auto.offset.reset": "earliest"}
        fixed |= {k: given[k] for k in ("group.protocol", "group.remote.assignor") if k in given}
        fixed["throttle_cb"] = self._throttled
        if instance:
            fixed["group.instance.id"] = instance
        defaults: dict[str, Any] = {"topic.metadata.refresh.interval.ms": _METADATA_MS}
        classic = given.get("group.protocol") != "consumer"
        if classic:  # with the new protocol, the brokers decide all of these
            defaults |= {
                "partition.assignment.strategy": "cooperative-sticky",
                "session.timeout.ms": _STATIC_SESSION_MS if instance else _DYNAMIC_SESSION_MS,
                "heartbeat.interval.ms": 1000,
            }
        self._eager = (
            given.get("partition.assignment.strategy", "cooperative-sticky") != "cooperative-sticky"
        )
        self.static = bool(instance)
        self.cooperative = classic and not self._eager  # partitions move in two rounds
        self.new_consumer = partial(clients.consumer, settings, defaults, fixed)
        self.consumer = self.new_consumer()

    def _throttled(self, event: ThrottleEvent) -> None:
        self.stats.throttled["fetch"] += event.throttle_time

    def assign(self, partitions: list[TopicPartition]) -> None:
        (self.consumer.assign if self._eager else self.consumer.incremental_assign)(partitions)
