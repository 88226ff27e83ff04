"""Times Forest Kriging and its peers on the same data. Start it with scripts/benchmark."""

from __future__ import annotations

import argparse
import multiprocessing
import os
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest.mock import patch

import core_runs
import whole_runs
from forests import MissingData

JOBS = {job.__name__: job for job in (*whole_runs.JOBS, *core_runs.JOBS)}
# The jobs for --against, which even an old checkout can do, and in minutes.
COMPARED = {job.__name__ for job in (*whole_runs.COMPARED, *core_runs.COMPARED)}


def parse_options():
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(JOBS)}; all by default")
    parser.add_argument("--no-peers", action="store_true", help="time only Forest Kriging")
    parser.add_argument(
        "--against",
        type=Path,
        metavar="FOLDER",
        help="time the plugin in this folder in place of the peers; by default on "
        + ", ".join(name for name in JOBS if name in COMPARED),
    )
    options = parser.parse_args()
    if unknown := set(options.jobs) - set(JOBS):
        parser.error(f"no such job: {', '.join(unknown)}")
    if options.against and not (options.against / "metadata.txt").is_file():
        parser.error(f"{options.against} holds no plugin")
    options.jobs = options.jobs or [x for x in JOBS if x in COMPARED or not options.against]
    return options


def costs_of(name):
    return {row.job: row.cost for row in JOBS[name]()}


def costs_apart(name, checkout=None):
    """The job's costs, from a fresh process that imports the plugin from `checkout`, if given."""
    chosen = {"FORESTKRIGING_CHECKOUT": str(checkout.resolve())} if checkout else {}
    context = multiprocessing.get_context("spawn")
    with patch.dict(os.environ, chosen), ProcessPoolExecutor(1, context) as pool:
        return pool.submit(costs_of, name).result()


def rows_of(name, options):
    """Each row's job and cost, and its cells "Against" and "Result"."""
    if not options.against:
        for row in JOBS[name]():
            yield row.job, row.cost, *(("", "") if options.no_peers else row.compare())
        return
    theirs = costs_apart(name, options.against)
    for job, cost in costs_apart(name).items():
        clock, processor, _ = theirs[job]
        ratios = f"{cost.seconds / clock:.2f} × as long; processor {cost.processor / processor:.2f}"
        yield job, cost, f"{clock:.3g} s; processor {processor:.3g} s", ratios


def print_row(job, cost, against, result):
    memory = f"{cost.memory:.2f} GB" if cost.memory else ""
    cells = job, f"{cost.seconds:.3g} s", f"{cost.processor:.3g} s", memory, against, result
    print("|", " | ".join(cells), "|", flush=True)


def main():
    """The table goes to the standard output, and all else to the standard error."""
    options, failed = parse_options(), []
    print("| Job | Time | Processor | Memory | Against | Result |\n|---|---|---|---|---|---|")
    for name in options.jobs:
        start = time.perf_counter()
        try:
            for row in rows_of(name, options):
                print_row(*row)
        except MissingData as error:
            print(f"Skipped {name}: {error}", file=sys.stderr)
        except Exception:  # The other jobs' figures are worth having all the same.
            traceback.print_exc()
            failed.append(name)
        else:
            print(f"({name} took {time.perf_counter() - start:.0f} s)", file=sys.stderr)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
