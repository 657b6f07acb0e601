"""Makes librdkafka clients from the settings."""

import logging
import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import confluent_kafka
import structlog
from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka import Message as Message
from confluent_kafka.admin import AdminClient

from worker import logs
from worker.errors import UsageError
from worker.kafka.deadline import within
from worker.kafka.login import credentials
from worker.settings.kafka import ClientSettings

C = TypeVar("C")
Properties = Mapping[str, Any]

log = structlog.get_logger()

_SECRET_PROPERTY = re.compile(r"password|secret|passphrase|\.pem$|jaas|oauthbearer\.config")

# Other names that librdkafka takes for a property, which would otherwise both be set.
_ALIASES = {
    "max.in.flight.requests.per.connection": "max.in.flight",
    "metadata.broker.list": "bootstrap.servers",
    "queue.buffering.max.ms": "linger.ms",
    "sasl.mechanisms": "sasl.mechanism",
}

_COMMON = {
    "client.id": "ofmf",
    "allow.auto.create.topics": False,
    "socket.keepalive.enable": True,
    "reconnect.backoff.max.ms": 2000,
    "retry.backoff.ms": 20,  # a commit often has to wait for the markers of the one before it
    "enable.metrics.push": False,
}

_CONSUMER = {
    "check.crcs": True,  # else a flipped bit on a broker's disk becomes a measurement
    "fetch.wait.max.ms": 250,  # a seek waits for the fetch in flight
    "fetch.queue.backoff.ms": 10,  # the default idles for a second whenever the queue fills
    "fetch.error.backoff.ms": 100,
    "queued.max.messages.kbytes": 32 * 1024,
}

# What every reader here relies on, whatever is passed through.
_CONSUMER_FIXED = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    "isolation.level": "read_committed",
}

# Properties that a pass-through cannot change, and what to do instead.
_OVERRIDDEN = dict.fromkeys(_CONSUMER_FIXED, "Leave it out") | {
    "group.id": "Use --group-id",
    "auto.offset.reset": "Use --start-from",
}

_PRODUCER = {
    "enable.idempotence": True,
    # A broker takes any sequence from a producer that is new to a partition. If it refuses the
    # first batch and takes the second, librdkafka reports both as delivered, and the first is lost.
    "max.in.flight": 1,
    "partitioner": "murmur2_random",  # as Java's clients hash keys
    "queue.buffering.max.kbytes": 64 * 1024,
}

# Seconds between equal log lines. A refused connection is tried twenty times a second.
_REPEAT_SPACING = 10.0

# These make a client a member of the group, or a transaction's owner: only one client may be.
_MEMBERSHIP = ("group.instance.id", "group.protocol", "group.remote.assignor", "transactional.id")

# Seconds after which a consumer that is still closing is left behind.
_CLOSE_TIMEOUT = 5.0


class Consumer(confluent_kafka.Consumer):
    """A consumer whose `close` always returns.

    librdkafka deadlocks if a fetch fails as out of range while the client is being destroyed
    (confluentinc/librdkafka#4514). A corrupt batch, retention or a replaced topic can cause that.
    """

    def close(self) -> None:
        if sys.is_finalizing():  # no thread can start, and the process's end closes everything
            return
        try:
            within(_CLOSE_TIMEOUT, super().close)
        except TimeoutError:
            log.warning("a consumer did not close; going on without it", seconds=_CLOSE_TIMEOUT)


class _LibraryLog(logging.Logger):
    """Passes librdkafka's own lines on as structured ones, less those that it keeps repeating."""

    def __init__(self) -> None:
        super().__init__("librdkafka")
        self._said: set[str] = set()
        self._forget_at = 0.0

    def log(self, level: int, msg: object, *args: object, **_: Any) -> None:
        text = str(msg) % args
        if text.startswith("CONFWARN"):  # pass-through gives each client the others' properties
            return
        if level > logging.DEBUG:
            if (now := time.monotonic()) >= self._forget_at:
                self._said, self._forget_at = set(), now + _REPEAT_SPACING
            if (gist := re.sub(r"after \d+ms", "", text)) in self._said:
                return
            self._said.add(gist)
        log.log(min(level, logging.WARNING), "librdkafka", detail=text)


def passed_through(settings: ClientSettings) -> dict[str, str]:
    given = {_ALIASES.get(k, k): v.get_secret_value() for k, v in settings.kafka.items()}
    for name, value in given.items():
        if _SECRET_PROPERTY.search(name):
            logs.hide(value)
    return given


def overridden(settings: ClientSettings) -> Iterator[str]:
    """A warning for each pass-through property that no client is given."""
    given = passed_through(settings)
    for name, way_out in _OVERRIDDEN.items():
        if name in given and given[name].lower() != str(_CONSUMER_FIXED.get(name)).lower():
            yield f"--kafka {name} has no effect: ofmf sets it. {way_out}."


def admin(
    settings: ClientSettings, on_error: Callable[[KafkaError], None] | None = None
) -> AdminClient:
    return _make(AdminClient, settings, {}, {"error_cb": on_error} if on_error else {})


def producer(settings: ClientSettings, defaults: Properties, fixed: Properties) -> Producer:
    """Pass-through properties override `defaults`, but not `fixed`."""
    return _make(Producer, settings, {**_PRODUCER, **defaults}, fixed)


def consumer(settings: ClientSettings, defaults: Properties, fixed: Properties) -> Consumer:
    return _make(Consumer, settings, {**_CONSUMER, **defaults}, {**_CONSUMER_FIXED, **fixed})


def reader(settings: ClientSettings, group: str, defaults: Properties | None = None) -> Consumer:
    """A consumer for `assign`. It never joins `group`, and never commits."""
    return consumer(settings, defaults or {}, {"group.id": group, "auto.offset.reset": "earliest"})


def assign(consumer: Consumer, topic: str, offsets: Mapping[int, int]) -> None:
    """Starts a reader at these offsets, by partition."""
    with suppress(KafkaException):  # else the first fetch waits a second for a metadata scan
        consumer.list_topics(topic, timeout=2)
    consumer.assign([TopicPartition(topic, p, offset) for p, offset in offsets.items()])


def reader_group(topic: str) -> str:
    """For a reader that has no group. librdkafka wants a name, and needs no ACL on it."""
    return f"ofmf.{topic}.reader"


def _make(
    client: type[C],
    settings: ClientSettings,
    defaults: Properties,
    fixed: Properties,
) -> C:
    given = {k: v for k, v in passed_through(settings).items() if k not in _MEMBERSHIP}
    properties = {
        **_COMMON,
        "bootstrap.servers": settings.bootstrap_servers,
        "logger": _LibraryLog(),
        **credentials.properties(settings),
        **defaults,
        "error_cb": credentials.note,
        **given,
        **fixed,
    }
    try:
        make: Callable[[dict[str, Any]], C] = credentials.renewing(client, settings)
        return make(properties)
    except KafkaException as error:
        cause = error.args[0].str()
        if "ssl.key.location failed" in cause:
            cause += "; check --tls-key-file, and --tls-key-password if the key is locked"
        raise UsageError(f"--kafka or the connection settings: {cause}") from None
    except (TypeError, ValueError, AttributeError) as error:  # a property that takes an object
        raise UsageError(f"--kafka: {error}") from None
