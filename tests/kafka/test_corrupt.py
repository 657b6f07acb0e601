"""A bit flips in a broker's log file."""

import time
from concurrent.futures import Future
from signal import SIGKILL
from threading import Thread
from types import SimpleNamespace

import msgpack
import pytest

from tests.faults.fleet import Child
from tests.faults.workload import START, STEP, measurement
from tests.support.broker import Cluster, free_port
from tests.support.kafka import PATIENCE, create_topic, produce, read_committed, wait_until
from tests.support.probing import scrape
from worker.kafka import topics
from worker.kafka.consumer.corruption import offset_after
from worker.monitoring.stats import Stats
from worker.settings.kafka import ClientSettings

BATCHES = range(0, 5), range(5, 16), range(16, 20)


@pytest.fixture(scope="module")
def cluster(kafka_classpath):
    with Cluster() as started:
        yield started


def flip(file):
    """Turns the value 1007 into 1006 or back, which still leaves a well-formed record."""
    with file.open("r+b") as log:
        at = log.read().index(measurement(7, "a", 1007)[:-2]) + len(measurement(7, "a", 1007)) - 2
        log.seek(at)
        flipped = bytes([log.read(1)[0] ^ 1])
        log.seek(at)
        log.write(flipped)


@pytest.fixture
def start(cluster, launcher, topic, tmp_path):
    """Starts commands on a topic whose second batch is corrupt. Each step is one offset."""
    create_topic(cluster.bootstrap, topic)
    for batch in BATCHES:
        records = [measurement(step, "a", 1000 + step) for step in batch]
        produce(cluster.bootstrap, topic, records, linger=True)
    flip(cluster.segment(topic))
    children = []

    def started(*words):
        where = ["--bootstrap-servers", cluster.bootstrap, "--input-topic", topic, "--step", "1m"]
        children.append(Child(launcher, 0, [*words, *where], tmp_path / f"{len(children)}.log"))
        return children[-1]

    yield started
    for child in children:
        child.signal(SIGKILL)
        print(child.log)  # pytest shows it if the test has failed


def origins(cluster, topic, count):
    found = read_committed(cluster.bootstrap, f"{topic}.forecasts", count)
    return [(msgpack.unpackb(m.value())["origin"] - START) // STEP for m in found]


def test_it_blocks_the_partition_until_a_sound_copy_is_served(cluster, topic, start):
    port = free_port()
    worker = start("run", "--http-port", port, "--skip-corrupt", "0:16,1:5")
    wait_until(lambda: scrape(port).get("ofmf_partition_corrupt_offset:0") == 5)
    assert origins(cluster, topic, 4) == list(range(4))
    wait_until(lambda: "--skip-corrupt 0:5" in worker.log)
    flip(cluster.segment(topic))
    assert origins(cluster, topic, 19) == list(range(19))
    assert "ofmf_partition_corrupt_offset:0" not in scrape(port)


def test_only_the_named_batch_is_skipped(cluster, topic, start):
    port = free_port()
    worker = start("run", "--http-port", port, "--skip-corrupt", "0:5")
    assert origins(cluster, topic, 19) == list(range(19))
    assert [event["lost"] for event in worker.events("skipped a corrupt batch")] == [11]
    wait_until(lambda: scrape(port)["ofmf_measurements_total:accepted"] == 9)
    assert scrape(port)["ofmf_input_lost_records_total"] == 11


@pytest.mark.slow
@pytest.mark.usefixtures("start")
def test_the_search_for_the_batch_end_never_hangs(cluster, topic):
    """On a busy machine, about one of its consumers in 500 deadlocks as it closes."""
    settings, stop_at = ClientSettings(bootstrap_servers=cluster.bootstrap), time.monotonic() + 30
    admin = topics.Cluster(settings)
    session = SimpleNamespace(
        settings=settings, group=topic, cluster=admin, topic=admin.existing(topic), stats=Stats()
    )

    def search(outcome):
        ends = set()
        while time.monotonic() < stop_at:
            ends.add(offset_after(session, 0, 5))
        outcome.set_result(ends)

    outcomes = [Future() for _ in range(8)]
    for outcome in outcomes:
        Thread(target=search, args=[outcome], daemon=True).start()
    assert [outcome.result(PATIENCE) for outcome in outcomes] == [{16}] * 8


def test_a_backtest_names_it(start):
    backtest = start("backtest")
    assert backtest.wait() == 1 and "partition 0 has a corrupt batch at offset 5" in backtest.log
