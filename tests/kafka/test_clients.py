import subprocess
import sys
import threading

from structlog.testing import capture_logs

from tests.support.kafka import PATIENCE, create_topic, produce, wait_until
from worker.kafka import clients
from worker.settings.kafka import ClientSettings


def member(bootstrap, topic, on_revoke):
    create_topic(bootstrap, topic)
    produce(bootstrap, topic, [b"record"])
    consumer = clients.reader(ClientSettings(bootstrap_servers=bootstrap), topic)
    consumer.subscribe([topic], on_revoke=lambda *_: on_revoke())
    wait_until(lambda: consumer.poll(0.1) is not None)
    return consumer


def test_closing_waits_for_the_partitions_to_be_given_up(bootstrap, topic):
    revoked = threading.Event()
    member(bootstrap, topic, revoked.set).close()
    assert revoked.is_set()


def test_a_consumer_that_does_not_close_is_left_behind(bootstrap, topic, monkeypatch):
    monkeypatch.setattr(clients, "_CLOSE_TIMEOUT", 0.2)
    release = threading.Event()
    consumer = member(bootstrap, topic, lambda: release.wait(PATIENCE))
    with capture_logs() as logs:
        consumer.close()
    release.set()
    assert "a consumer did not close; going on without it" in [line["event"] for line in logs]


def test_a_consumer_that_is_closed_as_python_exits_does_not_hold_it_up():
    program = """
from contextlib import closing
from worker.kafka.clients import Consumer

def records():
    with closing(Consumer({"group.id": "group", "log_level": 0})):
        yield

unfinished = records()
next(unfinished)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=PATIENCE)
    assert (done.returncode, done.stderr) == (0, b"")
