"""librdkafka's built-in cluster: it speaks Kafka on loopback, and needs nothing installed.

It has no compaction and no read_committed, and keeps 5 MiB a partition. It serves the demo only.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import Producer, TopicPartition

from worker.kafka import clients
from worker.kafka.topics import TIMEOUT, Cluster, Topic


class BuiltinAdmin(Cluster):
    """The built-in cluster has no controller, so it answers only plain metadata requests."""

    def connect(self) -> None:
        self.admin.list_topics(timeout=TIMEOUT)

    def describe(self, name: str) -> Topic:
        partitions = self.admin.list_topics(name, TIMEOUT).topics[name].partitions
        return Topic(name, len(partitions), replicas=1, id=None, allowed=None)


class BuiltinCluster:
    def __init__(self, producer: Producer, topics: list[str], output: str) -> None:
        self._producer = producer
        partitions = {t: producer.list_topics(t, TIMEOUT).topics[t].partitions for t in topics}
        (broker,) = producer.list_topics(timeout=TIMEOUT).brokers.values()
        self.address = f"{broker.host}:{broker.port}"
        self.consumer = clients.Consumer(
            {
                "bootstrap.servers": self.address,
                "group.id": "demo",
                "fetch.wait.max.ms": 20,
                "log_level": 0,
            }
        )
        self.consumer.assign([TopicPartition(output, p, 0) for p in partitions[output]])

    def send(self, topic: str, value: bytes) -> None:
        self._producer.produce(topic, value, partition=0)
        self._producer.poll(0)

    def receive(self, timeout: float) -> list[bytes]:
        """What has arrived on the output topic."""
        messages = self.consumer.consume(1000, timeout)
        return [message.value() or b"" for message in messages if message.error() is None]


@contextmanager
def builtin_cluster(topics: list[str], output: str) -> Iterator[BuiltinCluster]:
    """Asking it for a topic creates it. `output` is the one of `topics` to receive from."""
    producer = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    cluster = BuiltinCluster(producer, topics, output)
    try:
        yield cluster
    finally:
        cluster.consumer.close()
        producer.flush(TIMEOUT)
