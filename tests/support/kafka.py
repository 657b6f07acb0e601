"""What tests do to a broker: make topics, write records, read what was committed."""

import subprocess
import time

from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from tests.support.broker import JVM, classpath
from worker.kafka.clients import Consumer

# Reached only by a test that fails, so generous enough for a busy machine.
PATIENCE = 120

_admins = {}


def wait_until(condition, timeout=PATIENCE, what=None, interval=0.1):
    """The first true value of `condition()`; AssertionError after `timeout` seconds."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s for {what or condition}")
        time.sleep(interval)
    return value


def admin(bootstrap):
    """One client a broker, kept: a client that is collected fails the calls it has under way."""
    if bootstrap not in _admins:
        properties = {"bootstrap.servers": bootstrap, "reconnect.backoff.max.ms": 500}
        _admins.setdefault(bootstrap, AdminClient(properties | {"log_level": 0}))
    return _admins[bootstrap]


def results(futures):
    """Wait for what an admin call returned."""
    return [future.result(PATIENCE) for future in futures.values()]


def partition_count(bootstrap, topic):
    """0 for a topic that does not exist."""
    return len(admin(bootstrap).list_topics(topic, timeout=PATIENCE).topics[topic].partitions)


def create_topic(bootstrap, topic, partitions=1, config=None):
    """Create `topic` and wait until the broker lists it. It keeps records with old timestamps."""
    config = {"retention.ms": -1} | (config or {})
    new = NewTopic(topic, partitions, config={k: str(v) for k, v in config.items()})
    results(admin(bootstrap).create_topics([new]))
    wait_until(lambda: partition_count(bootstrap, topic) == partitions, what=f"topic {topic}")


def produce(bootstrap, topic, records, *, key=None, partition=-1, linger=False):
    """Write `records` in order: each a value, a (key, value) pair, or a dict of the keyword
    arguments of `Producer.produce`. Keys are hashed as Java clients hash them. With `linger`,
    a few records are sure to share a batch."""
    failures = []
    producer = Producer(
        {
            "bootstrap.servers": bootstrap,
            "enable.idempotence": True,
            "max.in.flight": 1,  # See worker/kafka/clients.py.
            "partitioner": "murmur2_random",
            "linger.ms": 60_000 if linger else 5,
            "message.max.bytes": 100 << 20,
            "delivery.report.only.error": True,
            "on_delivery": lambda error, _: failures.append(error),
            "log_level": 0,
        }
    )
    producer.list_topics(topic, timeout=PATIENCE)  # Or the first record waits for a periodic scan.
    for record in records:
        if isinstance(record, tuple):
            record = {"key": record[0], "value": record[1]}
        elif not isinstance(record, dict):
            record = {"value": record}
        arguments = {"key": key, "partition": partition} | record
        try:
            producer.produce(topic, **arguments)
        except BufferError:
            producer.flush(PATIENCE)
            producer.produce(topic, **arguments)
    assert producer.flush(PATIENCE) == 0, f"records for {topic} were not delivered"
    assert not failures, failures[0]


class Reader:
    """Follows a topic from its start, outside any group. A context manager."""

    def __init__(self, bootstrap, topic, isolation="read_committed"):
        self._bootstrap, self._topic = bootstrap, topic
        self._partitions, self._at_end = 0, set()
        self._consumer = Consumer(
            {
                "bootstrap.servers": bootstrap,
                "group.id": "test-reader",
                "enable.auto.commit": False,
                "auto.offset.reset": "earliest",
                "isolation.level": isolation,
                "enable.partition.eof": True,
                "fetch.wait.max.ms": 100,
                "reconnect.backoff.max.ms": 500,
                "log_level": 0,
            }
        )
        self.messages = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._consumer.close()

    def assign(self):
        """Take up the partitions that are new since the last call; true if there are any at all."""
        count = partition_count(self._bootstrap, self._topic)
        if count > self._partitions:
            new = [TopicPartition(self._topic, p, 0) for p in range(self._partitions, count)]
            self._consumer.list_topics(self._topic, PATIENCE)  # Or the first fetch waits a second.
            self._consumer.incremental_assign(new)
            self._partitions = count
        return self._partitions > 0

    def poll(self, timeout=0.05):
        """The messages that have arrived since the last call; they join `.messages`."""
        start = len(self.messages)
        for message in self._consumer.consume(10_000, timeout):
            if message.error() is None:
                self._at_end.discard(message.partition())
                self.messages.append(message)
            elif message.error().code() == KafkaError._PARTITION_EOF:
                self._at_end.add(message.partition())
            elif message.error().fatal():
                raise KafkaException(message.error())
        return self.messages[start:]

    @property
    def at_end(self):
        return len(self._at_end) == self._partitions


def read_committed(bootstrap, topic, count=0, timeout=PATIENCE):
    """Every committed message of `topic`, by partition and offset, once there are at least
    `count`. With a count it also waits for the topic to exist."""
    with Reader(bootstrap, topic) as reader:
        wait_until(lambda: reader.assign() or not count, timeout, f"topic {topic}")
        deadline = time.monotonic() + timeout
        while len(reader.messages) < count or not reader.at_end:
            assert time.monotonic() < deadline, f"{topic} has {len(reader.messages)} of {count}"
            reader.poll()
    return sorted(reader.messages, key=lambda message: (message.partition(), message.offset()))


def set_quota(bootstrap, client_id, bytes_per_second):
    """Limits what that client may produce to each broker; None lifts the limit.

    librdkafka has no call for this, so it takes Kafka's own tool.
    """
    change = ["--add-config", f"producer_byte_rate={bytes_per_second}"]
    if bytes_per_second is None:
        change = ["--delete-config", "producer_byte_rate"]
    tool = ["java", *JVM, "-cp", classpath(), "kafka.admin.ConfigCommand", "--alter", *change]
    where = ["--bootstrap-server", bootstrap, "--client", client_id]
    subprocess.run([*tool, *where], check=True, capture_output=True, timeout=PATIENCE)
