"""Throughput on real Kafka, with transactions and checkpoints on."""

import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

from benchmarks.speed import telemetry, workload
from benchmarks.speed.harness import Bench, Row, ours, peer
from tests.support.kafka import PATIENCE, admin, create_topic, produce, results

SERIES = 1000

# Steps that keep each subject busy for several seconds.
_STEPS = {"single": 3000, "line": 1500, "column": 12_000, "quix": 80, "agents": 1000}


@contextmanager
def filled(bench: Bench, records: Iterable[workload.Pair]) -> Iterator[str]:
    """A new one-partition topic. It is deleted afterwards, with the topics named after it."""
    topic = f"bench-{uuid.uuid4().hex[:8]}"
    create_topic(bench.bootstrap, topic)
    try:
        produce(bench.bootstrap, topic, records)
        yield topic
    finally:
        client = admin(bench.bootstrap)
        names = [name for name in client.list_topics(timeout=PATIENCE).topics if topic in name]
        results(client.delete_topics(names))


def rates(ours: dict[str, float], theirs: dict[str, float]) -> tuple[str, float]:
    detail = f"{ours['rate']:,.0f} and {theirs['rate']:,.0f} values/s"
    return detail, ours["rate"] / theirs["rate"]


def _beside_quix(bench: Bench, form: str, *bare: str) -> list[dict[str, float]]:
    count, fewer = SERIES * _STEPS[form], SERIES * _STEPS["quix"]
    with (
        filled(bench, workload.records(form, SERIES, _STEPS[form])) as topic,
        filled(bench, workload.records(form, SERIES, _STEPS["quix"], by_series=True)) as keyed,
    ):
        where = {"bootstrap": bench.bootstrap, "topic": topic, "count": count}
        return bench.medians(
            ours("worker", **where, values=count),
            peer("quix", bootstrap=bench.bootstrap, topic=keyed, count=fewer, form=form),
            *(ours("bare", **where, library=library) for library in bare),
        )


def single(bench: Bench) -> Iterator[Row]:
    worker, quix, bare, barest = _beside_quix(bench, "single", "msgpack", "msgspec")
    yield Row("one measurement a record / bare consumer", *rates(worker, bare), ">=", 0.6)
    yield Row("the same / bare consumer that unpacks with msgspec", *rates(worker, barest))
    yield Row("one measurement a record / Quix Streams", *rates(worker, quix), ">=", 10)


def line(bench: Bench) -> Iterator[Row]:
    worker, quix = _beside_quix(bench, "line")
    yield Row("line protocol / Quix Streams", *rates(worker, quix), ">=", 5)


def column(bench: Bench) -> Iterator[Row]:
    steps = _STEPS["column"]
    with filled(bench, workload.records("column", SERIES, steps)) as topic:
        worker, memory = bench.medians(
            ours(
                "worker", bootstrap=bench.bootstrap, topic=topic, count=steps, values=steps * SERIES
            ),
            ours("in_memory", series=SERIES, steps=steps),
        )
    yield Row(
        "1,000-series column a record / the pipeline in memory", *rates(worker, memory), ">=", 0.7
    )


def alarms(bench: Bench) -> Iterator[Row]:
    """A rule matches a tenth of the series, and looks a day ahead. Some of them pass 300."""
    far, near = (
        ["--alarm-absent", "*", "--threshold", f"meter-*0 > {limit} within 24h"]
        for limit in (1e4, 300)
    )
    for what, form, series, panels, steps in (
        ("one measurement a record", "single", SERIES, 1, 800),
        ("1,000-series columns", "column", SERIES, 1, 1500),
        ("20 panels of 10 series", "column", 10, 20, 400),
    ):
        values = series * panels * steps
        count = values if form == "single" else panels * steps
        with filled(bench, workload.records(form, series, steps, panels=panels)) as topic:
            where = {"bootstrap": bench.bootstrap, "topic": topic, "count": count, "values": values}
            without, anomalies, with_far, with_near = bench.medians(
                *(ours("worker", **where, alarms=flags) for flags in (None, [], far, near))
            )
        yield Row(f"{what}: --alarm-topic / none", *rates(anomalies, without), ">=", 0.8)
        target = (">=", 0.8) if form == "single" else (None, 0)
        yield Row("the same with a threshold and absence", *rates(with_far, without), *target)
        yield Row("the same with a limit that series come near", *rates(with_near, without))


def agents(bench: Bench) -> Iterator[Row]:
    steps = _STEPS["agents"]
    with ExitStack() as topics:
        subjects = []
        for form in ("native", *telemetry.FORMATS):
            topic = topics.enter_context(filled(bench, telemetry.records(form, SERIES, steps)))
            values = SERIES * steps
            count = values // telemetry.OTLP_BATCH if form == "otlp" else values
            where = {"bootstrap": bench.bootstrap, "topic": topic, "count": count}
            subjects.append(ours("worker", **where, values=values))
        native, *others = bench.medians(*subjects)
    for form, found in zip(telemetry.FORMATS, others, strict=True):
        yield Row(f"{form} / native, on the broker", *rates(found, native), ">=", 0.5)
    (cpu,) = bench.medians(ours("agents", series=SERIES, steps=100))
    for form in telemetry.FORMATS:
        ratio = rates({"rate": cpu[form]}, {"rate": cpu["native"]})
        yield Row(f"{form} / native, by CPU time in memory", *ratio)


def labels(bench: Bench) -> Iterator[Row]:
    """Peaks do not vary from run to run, so each is taken once."""
    for form in telemetry.FORMATS:
        peak = ours("new_labels", form=form, values=600_000)()
        detail = f"{peak['whole'] / 2**20:.0f} and {peak['half'] / 2**20:.0f} MB"
        what = f"peak memory after 600,000 new label values / after 300,000: {form}"
        yield Row(what, detail, peak["whole"] / peak["half"], "<=", 1.05)


def formats(bench: Bench) -> Iterator[Row]:
    (found,) = bench.medians(ours("formats", series=SERIES, steps=25))
    for name, rate in found.items():
        yield Row(f"values/s in memory, one measurement a record: {name}", "", rate)
