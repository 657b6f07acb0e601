"""Opens a newly assigned partition, off the loop's thread, and finds its start position."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import structlog
from confluent_kafka import KafkaException, TopicPartition

from worker.kafka import clients
from worker.kafka.clients import Consumer
from worker.kafka.consumer.session import Session
from worker.kafka.errors import permanent_error
from worker.kafka.topics import Cluster, Topic

T = TypeVar("T")

log = structlog.get_logger()

# Seconds to wait for the group's offsets before asking again.
_CALL_TIMEOUT = 2.0


class Cancelled(Exception):
    """The partition was taken away, or the process is stopping."""


@dataclass
class Assignment:
    """A partition whose earlier owner can commit nothing more."""

    topic: Topic
    partition: int
    committed: int | None  # the group's offset
    metadata: str  # committed with it
    reader: Consumer  # not the group's consumer: free for a restore to use
    cancel: threading.Event

    def check(self) -> None:
        if self.cancel.is_set():
            raise Cancelled


class StartPosition(NamedTuple, Generic[T]):
    task: T
    position: int
    topic: Topic
    lost: int  # input offsets that expired before they were read


def open_partition(
    session: Session,
    partition: int,
    cancel: threading.Event,
    make_task: Callable[[Assignment], tuple[T, int | None]],
) -> StartPosition[T]:
    """Tries until it succeeds or is cancelled.

    `make_task` also gives the next input offset: None for a new deployment, -1 for the oldest.
    """
    settings, cluster = session.settings, session.cluster
    group, topic = session.group, session.topic.name
    trouble = None
    while not cancel.is_set():
        reader = clients.reader(settings, group)
        try:
            if (found := cluster.describe(topic)) is not None:
                committed, metadata = stable_offset(reader, topic, partition, cancel)
                task, position = make_task(
                    Assignment(found, partition, committed, metadata, reader, cancel)
                )
                if position is None and settings.start_from == "earliest":
                    position = -1
                position, lost = _within_log(cluster, topic, partition, position)
                return StartPosition(task, position, found, lost)
        except KafkaException as error:
            if failure := permanent_error(error.args[0], topic=topic, group=group):
                raise failure from None
            if trouble != (trouble := error.args[0].str()):
                log.warning("cannot take up the partition yet", partition=partition, cause=trouble)
        finally:
            reader.close()
        cancel.wait(0.5)
    raise Cancelled


def stable_offset(
    reader: Consumer, topic: str, partition: int, cancel: threading.Event
) -> tuple[int | None, str]:
    """A read_committed consumer is not told the offset while a transaction on it is pending."""
    if cancel.is_set():
        raise Cancelled
    (found,) = reader.committed([TopicPartition(topic, partition)], timeout=_CALL_TIMEOUT)
    if found.error is not None:
        raise KafkaException(found.error)
    return (found.offset if found.offset >= 0 else None), found.metadata or ""


def _within_log(
    cluster: Cluster, topic: str, partition: int, position: int | None
) -> tuple[int, int]:
    start = cluster.starts(topic, [partition])[partition]
    end = cluster.ends(topic, [partition])[partition]
    if position is None:
        return end, 0
    if 0 <= position < start:
        log.error(
            "input expired before it was read",
            partition=partition,
            lost=start - position,
            resuming_at=start,
        )
        return start, start - position
    if position > end:
        log.error("the input was truncated", partition=partition, read_to=position, resuming_at=end)
    return min(max(position, start), end), 0
