"""Runs fault scenarios on real Kafka, and compares each with an undisturbed run."""

import argparse
import contextlib
import fnmatch
import math
import os
import shutil
import signal
import sys
import tempfile
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.faults import suite
from tests.faults.compare import FAULTS
from tests.faults.launcher import Launcher
from tests.support.broker import NoBroker, broker

KINDS = ("kills", "freezes", "rebalances", "broker faults", "other")
COUNTS = (*KINDS, "compared", *FAULTS)


def parse():
    parser = argparse.ArgumentParser("python -m tests.faults", description=__doc__)
    names = ", ".join(suite.SCENARIOS)
    parser.add_argument("scenarios", nargs="*", default=["*"], help=f"names or patterns: {names}")
    parser.add_argument("--protocol", choices=suite.PROTOCOLS, help="default: both")
    parser.add_argument("--seed", type=int, default=1, help="of the data and the faults' order")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of faults")
    parser.add_argument("--jobs", type=int, default=4, help="scenarios that run side by side")
    options = parser.parse_args()
    options.runs = [
        (name, protocol)
        for name, scenario in suite.SCENARIOS.items()
        for protocol in scenario.protocols
        if options.protocol in (None, protocol)
        if any(fnmatch.fnmatch(name, pattern) for pattern in options.scenarios)
    ]
    unknown = [p for p in options.scenarios if not fnmatch.filter(suite.SCENARIOS, p)]
    if unknown or not options.runs:
        parser.error(f"nothing matches {' '.join(unknown or options.scenarios)}; there are {names}")
    return options


def row(name, protocol, counts, verdict):
    cells = "".join(f"{counts[column]:>{len(column) + 2}}" for column in COUNTS)
    print(f"{name:<29}{protocol:<9}{cells}  {verdict}", flush=True)


def main():
    options = parse()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    logs = Path(tempfile.mkdtemp(prefix="ofmf-faults-"))
    totals, failed = Counter(), 0
    # With more brokers than the cores can carry, workers fall behind their feeders for good.
    clusters = threading.Semaphore(os.cpu_count())
    with ThreadPoolExecutor(options.jobs) as pool, broker() as bootstrap, Launcher() as launcher:

        def run(name, protocol):
            count = math.ceil(options.scale * suite.SCENARIOS[name].count)
            directory = logs / f"{name}-{protocol}"
            with clusters if suite.SCENARIOS[name].nodes else contextlib.nullcontext():
                return suite.run(
                    name, protocol, launcher, bootstrap, directory, options.seed, count
                )

        futures = [pool.submit(run, *chosen) for chosen in options.runs]
        row("scenario", "protocol", {column: column for column in COUNTS}, "verdict")
        try:
            for chosen, future in zip(options.runs, futures, strict=True):
                result = future.result()
                counts = result.faults + result.records
                good = "caught" if result.scenario.sabotage else "ok"
                row(
                    *chosen, counts, f"{good if result.passed else 'FAILED'} {result.seconds:.0f} s"
                )
                if not result.scenario.sabotage:
                    totals += counts
                if not result.passed:
                    failed += 1
                    print(result.error or "", file=sys.stderr, flush=True)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
    row("total, without sabotage", "", totals, "")
    print(f"{len(futures) - failed} passed, {failed} failed")
    if failed:
        sys.exit(f"The processes' logs are in {logs}")
    shutil.rmtree(logs)


if __name__ == "__main__":
    try:
        main()
    except NoBroker as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
