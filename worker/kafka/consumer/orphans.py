"""Finds partitions that an interrupted rebalance has left with no owner.

A cooperative rebalance moves a partition in two rounds, and the member that gives it up starts the
second. If that one is static and dies first, its successor is handed the first round's result with
no rebalance. The group is then stable, and nobody reads the partition.
"""

import math
import time
from concurrent.futures import Future
from typing import Any

from confluent_kafka import ConsumerGroupState, KafkaException

from worker.kafka.consumer.session import Session

# Seconds after joining by which a second round that is coming has usually begun.
_PAUSE = 5.0

# Seconds. The admin client can abort the process when such a call times out, so none should.
_TIMEOUT = 3600


class OrphanCheck:
    """Looks at the group once after each join, unless another rebalance comes first."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._joining = False
        self._due = math.inf
        self._answer: Future[Any] | None = None

    def joining(self) -> None:
        self._joining = self._session.static and self._session.cooperative
        self._due, self._answer = math.inf, None

    def assigned(self) -> None:
        self._due = time.monotonic() + _PAUSE if self._joining else math.inf
        self._joining, self._answer = False, None

    def orphans(self) -> list[int]:
        """Never waits. To be called after each poll."""
        session = self._session
        if time.monotonic() >= self._due:
            admin, self._due = session.cluster.admin, math.inf
            answers = admin.describe_consumer_groups([session.group], request_timeout=_TIMEOUT)
            self._answer = answers[session.group]
        if self._answer is None or not self._answer.done():
            return []
        answer, self._answer = self._answer, None
        try:
            group = answer.result()
        except KafkaException:
            self._due = time.monotonic() + _PAUSE
            return []
        if group.state != ConsumerGroupState.STABLE:
            return []
        owned = {p.partition for each in group.members for p in each.assignment.topic_partitions}
        return sorted(set(range(session.topic.partitions)) - owned)
