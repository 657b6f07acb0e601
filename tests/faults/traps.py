"""Points inside a worker at which a test can kill, freeze or hold it.

They sit in subclasses of the Kafka clients, so the product has no such code. A test arms a point
by writing a file named after it; the first process to get there takes the file and does as it says.
"""

import contextlib
import os
import random
import signal
import threading
import time

import confluent_kafka

from worker.checkpoint.records import POSITION_KEY, panel_of
from worker.kafka import clients

COMMIT = [
    "input fetched",
    "transaction begun",
    "output written",
    "offsets due",
    "offsets sent",
    "commit in flight",
    "committed",
]
CHECKPOINT = [
    "dead letter written",
    "journal written",
    "snapshot chunk written",
    "tombstone written",
    "manifest written",
    "position written",
]
START = ["producer started", "offset looked up", "input rewound"]
RESTORE = ["state fetched", "state read"]

# About as long as the brokers take to commit, so that a kill lands on either side of it.
_COMMIT_SECONDS = 0.003

_directory = None


def install(directory):
    global _directory
    _directory = directory
    clients.Producer, clients.Consumer = _Producer, _Consumer


def _take(point):
    try:
        (_directory / point).rename(sprung := _directory / f"sprung.{os.getpid()}")
    except FileNotFoundError:
        return None
    return sprung


def _spring(sprung):
    """The file says SIGKILL, SIGSTOP, or `hold`: stop this thread until the file is removed."""
    with contextlib.suppress(FileNotFoundError):
        while (action := sprung.read_text()) == "hold":
            time.sleep(0.05)
        os.kill(os.getpid(), signal.Signals[action])


def _reach(point, producer=None):
    if sprung := _take(point):
        if producer is not None:
            producer.flush(5)  # What never left the process could do no harm.
        _spring(sprung)


def _written(topic, key, value):
    if topic.endswith(".dead-letters"):
        return "dead letter written"
    if not topic.endswith(".state"):
        return "output written"
    if value is None:
        return "tombstone written"
    if panel_of(key) is None:
        return "position written" if key == POSITION_KEY else "identity written"
    return {b"j": "journal", b"s": "snapshot chunk", b"m": "manifest"}[key[:1]] + " written"


class _Producer(confluent_kafka.Producer):
    def init_transactions(self, *arguments):
        super().init_transactions(*arguments)
        _reach("producer started")

    def begin_transaction(self):
        super().begin_transaction()
        _reach("transaction begun")

    def produce(self, topic, value, key, *arguments, **options):
        super().produce(topic, value, key, *arguments, **options)
        _reach(_written(topic, key, value), self)

    def send_offsets_to_transaction(self, *arguments):
        _reach("offsets due", self)
        super().send_offsets_to_transaction(*arguments)
        _reach("offsets sent", self)

    def commit_transaction(self, *arguments):
        if sprung := _take("commit in flight"):
            self.flush(5)
            threading.Timer(random.uniform(0, _COMMIT_SECONDS), _spring, [sprung]).start()
        super().commit_transaction(*arguments)
        _reach("committed")


class _Consumer(clients.Consumer):
    def consume(self, *arguments):
        messages = super().consume(*arguments)
        records = [message for message in messages if not message.error()]
        # A worker also reads the state topic before it joins, to check its settings.
        if records and not threading.current_thread().name.startswith("check"):
            _reach("state fetched" if records[0].topic().endswith(".state") else "input fetched")
        return messages

    def committed(self, *arguments, **options):
        offsets = super().committed(*arguments, **options)
        if threading.current_thread().name.startswith("restore"):  # A WatermarkReader asks too.
            _reach("offset looked up")
        return offsets

    def unassign(self):
        restoring = any(place.topic.endswith(".state") for place in self.assignment())
        super().unassign()
        if restoring:
            _reach("state read")

    def seek(self, place):
        super().seek(place)
        _reach("input rewound")
