"""Ways in which other stream processors have failed, where no scenario already covers them."""

import base64
import json
import random
import subprocess
import sys
import time
from contextlib import closing, contextmanager

import msgpack
from confluent_kafka import Consumer, Producer, TopicPartition
from confluent_kafka.admin import ResourceType

from tests.faults.deployment import Deployment, configure
from tests.faults.workload import START, STEP, measurement
from tests.support.kafka import admin, create_topic, produce, read_committed, results


def forecasts(bootstrap, topic, count=0):
    messages = read_committed(bootstrap, f"{topic}.forecasts", count)
    return [msgpack.unpackb(message.value()) for message in messages]


def test_a_restore_waits_out_an_open_transaction_and_ends_on_its_marker(
    launcher, bootstrap, tmp_path
):
    """Committed checkpoints lie beyond the last stable offset, behind a stranger's record."""
    with Deployment(launcher, bootstrap, tmp_path, patches=["short_stall"]) as deployment:
        fleet = deployment.fleet
        deployment.begin(1, static=True)
        stranger = Producer({"bootstrap.servers": bootstrap, "transactional.id": deployment.topic})
        stranger.init_transactions(60)
        stranger.begin_transaction()
        stranger.produce(deployment.state, b"never committed", b"position", 0)
        stranger.flush()
        deployment.feeder.send(5)
        fleet.catch_up()
        fleet.kill()
        successor = fleet.start()
        fleet.wait(lambda: len(successor.events("partition ready")) >= 2, "the other partitions")
        fleet.wait(lambda: "stalled at offset" in successor.log, "the stall to be reported")
        assert {event["partition"] for event in successor.events("partition ready")} == {1, 2}
        stranger.produce(deployment.state, b"nor this", b"position", 0)
        stranger.flush()
        stranger.abort_transaction()
        assert (+deployment.verdict()).keys() == {"compared"}


def test_a_static_member_that_is_fenced_twice_joins_again(launcher, bootstrap, tmp_path):
    """As when a request of its own, sent before its coordinator moved, arrives after a new join."""
    with Deployment(launcher, bootstrap, tmp_path) as deployment:
        fleet = deployment.fleet
        deployment.begin(1, static=True)
        properties = {
            "bootstrap.servers": bootstrap,
            "group.id": fleet.group,
            "group.instance.id": "pod-0",
            "partition.assignment.strategy": "cooperative-sticky",
            "enable.auto.commit": False,
            "log_level": 0,
        }
        worker = fleet.running[0]
        for turn in (1, 2):
            ghost = Consumer(properties)
            ghost.subscribe([deployment.topic])
            fleet.wait(lambda g=ghost: g.poll(0) or g.memberid(), "the ghost to join")
            ghost.close()
            fleet.wait(lambda n=turn: worker.log.count("joining once more") == n, "it to find out")
            deployment.feeder.send(1)
            fleet.catch_up()
        assert (+deployment.verdict()).keys() == {"compared"}


DIES_WHILE_REVOKING = """
import os, sys
from confluent_kafka import Consumer

bootstrap, group, topic = sys.argv[1:]
consumer = Consumer({
    "bootstrap.servers": bootstrap, "group.id": group, "group.instance.id": "pod-0",
    "partition.assignment.strategy": "cooperative-sticky", "enable.auto.commit": False,
    "heartbeat.interval.ms": 200, "session.timeout.ms": 300_000,
})
consumer.subscribe([topic], lambda *_: print(flush=True), lambda *_: os._exit(0))
for _ in range(1200):
    consumer.poll(0.1)
"""


@contextmanager
def member_that_dies_while_revoking(bootstrap, fleet):
    """It has every partition when the block begins, and is waited for when the block ends."""
    fleet.stop()
    command = [sys.executable, "-c", DIES_WHILE_REVOKING, bootstrap, fleet.group, fleet.topic]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as owner:
        owner.stdout.readline()
        yield


def test_a_static_member_that_dies_in_a_rebalance_leaves_no_partition_unread(
    launcher, bootstrap, tmp_path
):
    with Deployment(launcher, bootstrap, tmp_path) as deployment:
        fleet = deployment.fleet
        deployment.begin(1, static=True)
        with member_that_dies_while_revoking(bootstrap, fleet):
            joiner = fleet.start(1)
        fleet.wait(lambda: joiner.events("assigned"), "the first round to end")
        fleet.start(0)
        deployment.feeder.send(5)
        fleet.settle()
        assert (+deployment.verdict()).keys() == {"compared"}


def test_its_successor_finishes_the_rebalance_if_no_other_member_does(
    launcher, bootstrap, tmp_path
):
    with Deployment(launcher, bootstrap, tmp_path) as deployment:
        fleet, rounds = deployment.fleet, []
        deployment.begin(1, static=True)
        properties = {"bootstrap.servers": bootstrap, "group.id": fleet.group}
        properties |= {"partition.assignment.strategy": "cooperative-sticky"}
        with closing(Consumer(properties | {"enable.auto.commit": False})) as joiner:
            with member_that_dies_while_revoking(bootstrap, fleet):
                joiner.subscribe([fleet.topic], lambda _, given: rounds.append(given))
                fleet.wait(lambda: joiner.poll(0) or rounds, "the first round to end")
            successor = fleet.start(0)
            fleet.wait(lambda: joiner.poll(0) or any(rounds), "the joiner to get a partition")
        assert successor.events("partitions have no owner; starting a rebalance")
        deployment.feeder.send(5)
        fleet.settle()
        assert (+deployment.verdict()).keys() == {"compared"}


def test_an_emptied_state_topic_restores_as_empty(bootstrap, topic, workers):
    state = f"{topic}.state"
    create_topic(bootstrap, topic)
    create_topic(bootstrap, state)
    produce(bootstrap, state, [(b"old", b"record")] * 3)
    results(admin(bootstrap).delete_records([TopicPartition(state, 0, 3)]))
    configure(bootstrap, ResourceType.TOPIC, state, {"cleanup.policy": "compact"})
    produce(bootstrap, topic, [measurement(step, "a", 1) for step in range(4)])
    workers("--step", "1m").start()
    assert len(forecasts(bootstrap, topic, 3)) == 3


def test_a_quiet_stream_closes_once_across_restarts_with_no_new_offsets(bootstrap, topic, workers):
    create_topic(bootstrap, topic)
    fleet = workers("--step", "1s", "--idle-steps", "1")
    now = int(time.time())
    produce(bootstrap, topic, [json.dumps({"ts": now, "series": "a", "value": 1})])
    fleet.start(0, "--idle-after", "1h")
    fleet.catch_up()
    fleet.kill()
    assert forecasts(bootstrap, topic) == []
    fleet.start(0, "--idle-after", "1s")
    forecasts(bootstrap, topic, 2)
    fleet.kill()
    last = fleet.start(0, "--idle-after", "1s")
    fleet.wait(lambda: last.events("partition ready"), "the restore")
    fleet.sleep(3)
    fleet.stop()
    assert [f["origin"] for f in forecasts(bootstrap, topic)] == [now * 1000, now * 1000 + 1000]


def test_state_forecasts_and_dead_letters_over_1_mb_go_in_parts(bootstrap, topic, workers):
    create_topic(bootstrap, topic, config={"max.message.bytes": 8 << 20})
    names = sorted(random.Random(index).randbytes(250).hex() for index in range(5000))
    columns = [
        msgpack.packb({"ts": START + step * STEP, "values": dict.fromkeys(names, step + 0.5)})
        for step in range(3)
    ]
    garbage = b"\xff" * (3 << 20)
    fleet = workers("--step", "1m")
    produce(bootstrap, topic, [*columns[:2], garbage])
    fleet.start()
    fleet.catch_up()
    fleet.kill()
    produce(bootstrap, topic, columns[2:])
    fleet.start()
    fleet.catch_up()
    for origin in (START, START + STEP):
        parts = [f for f in forecasts(bootstrap, topic) if f["origin"] == origin]
        assert len(parts) == parts[0]["parts"] > 1
        assert [name for part in parts for name in part["series"]] == names
    dead_letters = [
        json.loads(m.value()) for m in read_committed(bootstrap, f"{topic}.dead-letters")
    ]
    assert (
        b"".join(base64.b64decode(dead_letter["value"]) for dead_letter in dead_letters) == garbage
    )
    assert sum(len(m.value() or b"") for m in read_committed(bootstrap, f"{topic}.state")) > 2 << 20


PARTITIONER = """
import org.apache.kafka.common.utils.Utils;
class Partitioner {
    public static void main(String[] keys) {
        for (String key : keys) {
            System.out.println(Utils.toPositive(Utils.murmur2(key.getBytes())) % 3);
        }
    }
}
"""


def test_forecasts_go_where_java_puts_the_key_and_state_stays_with_its_input(
    bootstrap, kafka_classpath, topic, workers, tmp_path
):
    panels = [f"panel-{index}" for index in range(12)]
    (source := tmp_path / "Partitioner.java").write_text(PARTITIONER)
    java = subprocess.check_output(["java", "-cp", kafka_classpath, source, *panels])
    create_topic(bootstrap, topic, 3)
    records = [(panel, measurement(step, "a", 1)) for step in range(3) for panel in panels]
    produce(bootstrap, topic, records, partition=2)
    workers("--step", "1m").start()
    output = read_committed(bootstrap, f"{topic}.forecasts", 2 * len(panels))
    expected = set(zip(panels, map(int, java.split()), strict=True))
    assert {(message.key().decode(), message.partition()) for message in output} == expected
    state = read_committed(bootstrap, f"{topic}.state")
    assert {message.partition() for message in state if b"panel-" in message.key()} == {2}


def test_one_row_from_tomorrow_makes_nothing_late(bootstrap, topic, workers):
    create_topic(bootstrap, topic)
    steps = [0, 1, 2, 1440, 3, 4, 5]
    produce(bootstrap, topic, [measurement(step, "a", 1) for step in steps])
    workers("--step", "1m").start()
    origins = [forecast["origin"] for forecast in forecasts(bootstrap, topic, 5)]
    assert origins == [START + step * STEP for step in range(5)]
    (dead_letter,) = read_committed(bootstrap, f"{topic}.dead-letters", 1)
    assert json.loads(dead_letter.value())["offset"] == steps.index(1440)


def test_a_silent_panel_is_retired_and_tombstoned(bootstrap, topic, workers):
    create_topic(bootstrap, topic)
    produce(bootstrap, topic, [measurement(step, "a", 1) for step in range(4)], key="gone")
    fleet = workers("--step", "1m", "--retire-after", "2s", "--idle-after", "1s")
    fleet.start()
    fleet.catch_up()

    def stored():
        latest = {m.key(): m.value() for m in read_committed(bootstrap, f"{topic}.state")}
        return [value for key, value in latest.items() if key.endswith(b"/gone")]

    assert stored()
    fleet.wait(lambda: not any(stored()), "tombstones")
    fleet.kill()
    successor = fleet.start()
    fleet.wait(lambda: successor.events("partition ready"), "the restore")
    assert not successor.events("restored")


def test_every_time_unit_agrees_on_the_edge_of_a_step(bootstrap, topic, workers):
    """Values one tick before an edge and right on it must land as if they were mid-step."""
    edge, values = (START + STEP) // 1000, (1, 100, 7)
    times = {"control": (edge - 30, edge + 30, edge + 90)}
    for unit, ticks in {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}.items():
        times[unit] = edge * ticks - 1, edge * ticks, (edge + 60) * ticks
    records = [
        (panel, json.dumps({"ts": ts, "series": "a", "value": value}))
        for panel in times
        for ts, value in zip(times[panel], values, strict=True)
    ]
    create_topic(bootstrap, topic)
    produce(bootstrap, topic, records)
    workers("--step", "1m").start()
    panels = {panel: [] for panel in times}
    for forecast in forecasts(bootstrap, topic, 2 * len(times)):
        panels[forecast["panel"]].append((forecast["origin"], forecast["value"]))
    assert panels == dict.fromkeys(times, panels["control"])


def test_records_are_stamped_with_neither_event_time_nor_target_time(bootstrap, topic, workers):
    create_topic(bootstrap, topic)
    began = time.time()
    days = [
        json.dumps({"ts": int(began) - ago * 86_400, "series": "a", "value": 1})
        for ago in range(9, -1, -1)
    ]
    produce(bootstrap, topic, [*days, b"garbage"])
    fleet = workers("--step", "1d", "--horizon", "3")
    fleet.start()
    fleet.catch_up()
    assert max(f["ts"] for f in forecasts(bootstrap, topic)) > (began + 86_400) * 1000
    for suffix in ("forecasts", "state", "dead-letters"):
        stamps = [m.timestamp()[1] / 1000 for m in read_committed(bootstrap, f"{topic}.{suffix}")]
        assert began - 1 <= min(stamps) <= max(stamps) <= time.time()
