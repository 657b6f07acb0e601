"""The loop of a group member: poll, feed each partition's task, commit it all in one transaction.

Memory is a cache of what is committed. After a failure every task is dropped, opened again from
the brokers, and its input rewound, unless the brokers have lost what it would be opened from.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Generic

import structlog
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, TopicPartition

from worker.clock import wall_ms
from worker.errors import OfmfError
from worker.kafka.consumer.assignment import Assignment, open_partition
from worker.kafka.consumer.dispatcher import (
    Dispatcher,
    InstanceIdFenced,
    InstanceIdInUse,
    OwnedPartition,
    T,
)
from worker.kafka.consumer.monitor import EndOffsets, TopicMonitor
from worker.kafka.consumer.orphans import OrphanCheck
from worker.kafka.consumer.pacing import Pacer
from worker.kafka.consumer.session import Session
from worker.kafka.transactions import Aborted, Stopped
from worker.monitoring.stats import PartitionStats

# Partitions restored at once. Each holds its whole checkpoint in memory meanwhile.
_RESTORE_THREADS = 4

# Aborts with no commit between them, after which the cause is taken to be permanent.
_MAX_ABORTS = 20

# Times that one transaction is written again, for tasks that cannot be restored.
_MAX_REPEATS = 5

# Seconds between tries to join under a name that the group has not yet released.
_REJOIN_PAUSE = 1.0

# Being fenced this often within this many seconds shows that the other process is real.
_MAX_FENCINGS, _FENCING_WINDOW = 3, 60.0

# Seconds after which end offsets are sure to be newer than a partition's opening.
_END_OFFSETS_AGE = 2.0

_CHANGED = "the input topic was deleted, created again or resized"
_NO_TOPIC_IDS = (
    "the brokers give topics no ids, as before Kafka 2.8. If the input topic is deleted and "
    "created again, records may be skipped unseen"
)


class ConsumerLoop(Generic[T]):
    """`make_task` runs in a thread; see `open_partition`. `on_poll` runs after each poll.

    `before_drop` runs before tasks are given up, so that each knows whether it is `restorable`.
    """

    def __init__(
        self,
        session: Session,
        make_task: Callable[[Assignment], tuple[T, int | None]],
        on_poll: Callable[["ConsumerLoop[T]", EndOffsets | None], None],
        before_drop: Callable[["ConsumerLoop[T]"], None] = lambda loop: None,
    ) -> None:
        self.owned: dict[int, OwnedPartition[T]] = {}
        self.poll_briefly = False  # set while `on_poll` is waiting for another thread
        self._session = session
        self._topic = session.topic.name
        self._log = structlog.get_logger().bind(topic=self._topic)  # a process may have two loops
        self._stats = session.stats
        self._transactions = session.transactions
        self._dispatcher = Dispatcher(session, self.owned)
        self._orphan_check = OrphanCheck(session)
        self._make_task = make_task
        self._on_poll = on_poll
        self._before_drop = before_drop
        self._pacer = Pacer(session.settings.commit_interval.total_seconds())
        self._restore_pool = ThreadPoolExecutor(_RESTORE_THREADS, "restore")
        self._end_offsets: EndOffsets | None = None
        self._aborts = 0
        self._fenced_at: list[float] = []
        self._leaving = False

    def run(self) -> None:
        """Returns after a clean stop."""
        try:
            if self._session.topic.id is None:
                self._log.warning(_NO_TOPIC_IDS)
            self._transactions.start()
            self._join()
            self._stats.joining_since = time.monotonic()
            self._stats.started = True
            with TopicMonitor(self._session.cluster, self._topic, self._stats) as monitor:
                while not self._session.stop.is_set():
                    self._with_recovery(lambda: self._poll_once(monitor.latest))
                self._stats.stopping = True
                self._with_recovery(self._commit_all)
        except Stopped:
            pass
        finally:
            self._leave()
        self._log.info("stopped")

    def set_throttled(self, partition: int, throttled: bool) -> None:
        """Stops or resumes reading an open partition."""
        self._dispatcher.set_throttled(partition, throttled)

    def _join(self) -> None:
        self._orphan_check.joining()
        self._session.consumer.subscribe([self._topic], self._assigned, self._revoked, self._lost)
        self._log.info("joining the group", group=self._session.group)

    def _poll_once(self, end_offsets: EndOffsets | None) -> None:
        self._stats.beat()
        self._transactions.serve()
        self._start_restored()
        self._dispatcher.seek()
        wait = self._pacer.wait(
            self._transactions.open, self._dispatcher.seeking or self.poll_briefly
        )
        messages = self._dispatcher.fetch(self._pacer.batch, wait)
        started, size = time.monotonic(), self._planned_bytes()
        out_of_range = self._dispatcher.feed(messages)
        share = (self._planned_bytes() - size) / self._transactions.budget.bytes
        self._pacer.fed(len(messages), time.monotonic() - started, share)
        if out_of_range:  # opening them again finds out what happened
            self._commit_all()
            for partition in out_of_range:
                self._open(partition)
        fresh = end_offsets if end_offsets is not self._end_offsets else None
        if fresh is not None:
            self._update_lag(fresh)
        self._on_poll(self, fresh)
        if self._full() or self._pacer.commit_due(
            self._transactions.open or not self._restorable()
        ):
            self._commit()
        if orphans := self._orphan_check.orphans():
            self._log.warning("partitions have no owner; starting a rebalance", partitions=orphans)
            self._session.consumer.unsubscribe()
            self._join()

    def _tasks(self) -> list[T]:
        return [owned.task for owned in self.owned.values() if owned.task is not None]

    def _restorable(self) -> bool:
        return all(task.restorable for task in self._tasks())

    def _planned_bytes(self) -> int:
        """The size of the transaction, if it were committed now."""
        return self._transactions.size + sum(task.pending_bytes for task in self._tasks())

    def _full(self) -> bool:
        return self._transactions.failed or self._planned_bytes() >= self._transactions.budget.bytes

    def _commit_all(self) -> None:
        """Afterwards, any task can be dropped."""
        self._commit()
        self._before_drop(self)
        while not self._restorable():
            self._commit()

    def _commit(self) -> None:
        """Output, checkpoints and offsets become visible together, or not at all."""
        started, now = time.monotonic(), wall_ms()
        self._pacer.committed()
        due = [
            (partition, owned, owned.task)
            for partition, owned in self.owned.items()
            if owned.task is not None and (owned.task.changed or owned.position != owned.committed)
        ]
        if not due:
            return
        planned, budget = self._planned_bytes(), self._transactions.budget.bytes
        limit = max(budget, planned + budget // 2)  # a backlog must not starve snapshots
        offsets = []
        for partition, owned, task in due:
            room = max(0, limit - self._planned_bytes())
            metadata = task.prepare_commit(owned.position, now, room)
            offsets.append(TopicPartition(self._topic, partition, owned.position, metadata))
        self._check_source([owned for _, owned, _ in due])
        self._commit_or_repeat(offsets, planned)
        for _, owned, task in due:
            owned.committed = owned.position
            task.committed()
        self._aborts = 0
        self._stats.commits.add(time.monotonic() - started)

    def _commit_or_repeat(self, offsets: list[TopicPartition], planned: int) -> None:
        """A task that cannot be restored must outlive an abort, so its records are sent again."""
        for repeats_left in reversed(range(_MAX_REPEATS + 1)):
            membership = self._membership()
            try:
                self._transactions.commit(offsets, membership, planned)
                return
            except Aborted as error:
                if not (repeats_left and self._transactions.repeatable):
                    raise
                self._before_drop(self)
                if self._restorable():
                    raise
                self._log.warning("transaction aborted; writing it again", cause=str(error))
            self._stats.totals["aborts"] += 1
            self._transactions.repeat()

    def _check_source(self, due: list[OwnedPartition[T]]) -> None:
        """Records from a replaced or resized topic look like any others, so each commit asks."""
        while True:
            self._stats.beat()
            with suppress(KafkaException):
                topic = self._session.cluster.describe(self._topic)
                break
            time.sleep(0.1)
        if any(owned.outdated(topic) for owned in due):
            raise Aborted(_CHANGED)

    def _membership(self) -> object:
        """What the group checks a commit against. Without a member id it would check nothing."""
        membership = self._session.consumer.consumer_group_metadata()
        if self._session.consumer.memberid() in (None, ""):
            raise Aborted("no longer a member of the group")
        return membership

    def _with_recovery(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Aborted as error:
            self._abort_and_restore(str(error))
        except InstanceIdInUse:  # the consumer protocol keeps a dead member's name for a while
            self._log.warning(
                "another process had this --instance-id; waiting for the group to release it"
            )
            self._join_again()
        except InstanceIdFenced:
            self._rejoin_after_fencing()

    def _rejoin_after_fencing(self) -> None:
        """A client can fence itself while its coordinator moves. A real duplicate keeps at it."""
        now = time.monotonic()
        self._fenced_at = [*(at for at in self._fenced_at if now - at < _FENCING_WINDOW), now]
        if len(self._fenced_at) >= _MAX_FENCINGS:
            group = self._session.group
            raise OfmfError(f"another process in group {group!r} has this --instance-id")
        self._log.warning("fenced under this --instance-id; joining once more")
        self._join_again()

    def _join_again(self) -> None:
        for partition in list(self.owned):
            self._drop(partition)
        self._transactions.abort()
        replaced, self._session.consumer = self._session.consumer, self._session.new_consumer()
        with suppress(KafkaException):
            replaced.close()
        self._session.stop.wait(_REJOIN_PAUSE)
        self._join()

    def _abort_and_restore(self, cause: str) -> None:
        self._stats.totals["aborts"] += 1
        self._aborts += 1
        if self._aborts >= _MAX_ABORTS:
            raise OfmfError(f"{self._aborts} transactions in a row failed, the last with {cause}")
        self._log.warning("transaction aborted; restoring from the last commit", cause=cause)
        self._transactions.abort()
        self._pacer.restart()
        self._session.stop.wait(0.1 * (self._aborts - 1))
        for partition in list(self.owned):
            self._open(partition)

    def _update_lag(self, end_offsets: EndOffsets) -> None:
        self._end_offsets = end_offsets
        for partition, owned in self.owned.items():
            if owned.task is None:
                continue
            if (
                owned.outdated(end_offsets.topic)
                and time.monotonic() - owned.since > _END_OFFSETS_AGE
            ):
                raise Aborted(_CHANGED)
            end = end_offsets.ends.get(partition, 0)
            self._stats.partitions[partition].lag = max(0, end - owned.position)

    def _open(self, partition: int) -> None:
        session, cancel = self._session, threading.Event()
        self._drop(partition)
        self._dispatcher.pause(partition)
        self._stats.partitions[partition] = PartitionStats()
        opening = self._restore_pool.submit(
            open_partition, session, partition, cancel, self._make_task
        )
        self.owned[partition] = OwnedPartition(opening, cancel)

    def _start_restored(self) -> None:
        """Starts the tasks of the partitions that have been opened."""
        for partition, owned in self.owned.items():
            if owned.task is None and owned.opening.done():
                owned.task, owned.position, owned.topic, lost = owned.opening.result()
                seconds, owned.since = time.monotonic() - owned.since, time.monotonic()
                self._stats.totals["input_lost"] += lost
                self._stats.restores.add(seconds)
                self._stats.partitions[partition].restoring = False
                self._log.info(
                    "partition ready",
                    partition=partition,
                    offset=owned.position,
                    seconds=round(seconds, 3),
                )

    def _closing(self, consumer: Consumer) -> bool:
        """Its callbacks then run in another thread, perhaps late, and must change nothing."""
        return self._leaving or consumer is not self._session.consumer

    def _assigned(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        if self._closing(consumer):
            return
        self._orphan_check.assigned()
        self._dispatcher.invalidate_positions()
        # An explicit offset spares a look-up of the group's. `seek` sets the true one.
        places = [TopicPartition(self._topic, p.partition, OFFSET_BEGINNING) for p in partitions]
        self._session.assign(places)
        for assigned in partitions:
            self._open(assigned.partition)
        self._stats.joining_since = None
        self._log.info(
            "assigned", added=[p.partition for p in partitions], partitions=sorted(self.owned)
        )

    def _revoked(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        if not self._closing(consumer):
            self._release(partitions, commit=True)

    def _lost(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        if not self._closing(consumer):
            self._release(partitions, commit=False)

    def _release(self, partitions: list[TopicPartition], commit: bool) -> None:
        self._dispatcher.invalidate_positions()
        cause = None if commit else "the partitions were lost to another member"
        try:
            if commit:
                self._commit_all()
        except Aborted as error:
            cause = str(error)
        for released in partitions:
            self._drop(released.partition)
        self._log.info("revoked" if commit else "lost", removed=[p.partition for p in partitions])
        if cause is not None:
            self._abort_and_restore(cause)

    def _drop(self, partition: int) -> None:
        if (owned := self.owned.pop(partition, None)) is not None:
            owned.cancel.set()
            if owned.task is not None:
                owned.task.close()
            del self._stats.partitions[partition]

    def _leave(self) -> None:
        self._leaving = self._stats.stopping = True
        for partition in list(self.owned):
            self._drop(partition)
        self._session.stop.set()
        with suppress(Stopped, OfmfError):  # then the brokers time it out
            self._transactions.abort()
        self._restore_pool.shutdown(cancel_futures=True)
        try:
            self._session.consumer.close()
        except KafkaException as error:
            self._log.warning("could not leave the group", cause=error.args[0].str())
