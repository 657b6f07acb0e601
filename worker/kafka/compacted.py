"""Reads a partition of a compacted topic to its true end."""

import time
from collections.abc import Callable, Iterator

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException

from worker.kafka import clients
from worker.kafka.clients import Consumer
from worker.kafka.errors import CorruptBatch, is_corrupt, permanent_error
from worker.kafka.topics import Cluster

# Seconds without progress after which reading starts over. It outlasts a transaction's timeout.
_STALL = 60.0

_BATCH = 1000

_WAY_OUT = (
    "restart with --kafka check.crcs=false: checkpoints have checksums of their own, and the "
    "batch may no longer be needed"
)


def read_to_end(
    reader: Consumer,
    cluster: Cluster,
    topic: str,
    partition: int,
    last_key: bytes,
    check: Callable[[], None],
) -> Iterator[tuple[bytes | None, bytes | None]]:
    """Keys and values. Waits for transactions that are open below the end.

    Every transaction ends with `last_key`, so reading stops between two of them even while the
    topic is being written. `check` may raise, to cancel.
    """
    target = cluster.ends(topic, [partition])[partition]
    position = cluster.starts(topic, [partition])[partition]
    if position >= target:
        return
    clients.assign(reader, topic, {partition: OFFSET_BEGINNING})
    deadline = time.monotonic() + _STALL
    done = False
    while not done:
        check()
        before = position
        for message in reader.consume(_BATCH, 0.02):
            error, offset = message.error(), message.offset() or 0
            if error is None:
                yield message.key(), message.value()
                position = offset + 1
                done = position >= target and message.key() == last_key
            elif error.code() == KafkaError._PARTITION_EOF:  # the last offsets may be markers
                position = max(position, offset)
                done = position >= target
            elif is_corrupt(error):
                raise CorruptBatch(message, _WAY_OUT)
            elif failure := permanent_error(error, topic=topic):
                raise failure
            if done:
                break
        if position > before:
            deadline = time.monotonic() + _STALL
        elif time.monotonic() > deadline:
            stuck = f"reading {topic} stalled at offset {position} of {target}"
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, stuck))
    reader.unassign()
