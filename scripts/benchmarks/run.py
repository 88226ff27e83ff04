"""Times Forest Kriging and its peers on the same data. Start it with scripts/benchmark."""

from __future__ import annotations

import argparse
import os
import sys
from importlib import import_module
from pathlib import Path


def parse_options():
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__, add_help=False)
    parser.add_argument("--checkout", type=Path, help="time the plugin in this folder instead")
    parser.add_argument("--no-peers", action="store_true", help="time only Forest Kriging")
    # The jobs import the plugin, so its folder must be settled first.
    if checkout := parser.parse_known_args()[0].checkout:
        if not (checkout / "metadata.txt").is_file():
            parser.error(f"{checkout} holds no plugin")
        os.environ["FORESTKRIGING_CHECKOUT"] = str(checkout.resolve())
    modules = map(import_module, ("whole_runs", "core_runs"))
    jobs = {job.__name__: job for module in modules for job in module.JOBS}
    parser.add_argument("-h", "--help", action="help", help="show this help")
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(jobs)}; all by default")
    options = parser.parse_args()
    if unknown := set(options.jobs) - set(jobs):
        parser.error(f"no such job: {', '.join(unknown)}")
    return [jobs[name] for name in options.jobs or jobs], not options.no_peers


def print_row(row, with_peers):
    seconds, processor, memory = row.cost
    cells = [
        row.job,
        f"{seconds:.3g} s",
        f"{processor:.3g} s",
        f"{memory:.2f} GB" if memory else "",
    ]
    cells += row.compare() if with_peers else ["", ""]
    print("|", " | ".join(cells), "|", flush=True)


def main():
    jobs, with_peers = parse_options()
    print("| Job | Time | Processor | Memory | Against | Result |\n|---|---|---|---|---|---|")
    failed = []
    for job in jobs:
        try:
            for row in job():
                print_row(row, with_peers)
        except FileNotFoundError as error:
            print(f"Skipped {job.__name__}: {error}", file=sys.stderr)
        except RuntimeError as error:  # An older checkout may lack the algorithm.
            print(f"{job.__name__} failed: {str(error)[-1000:]}", file=sys.stderr)
            failed.append(job.__name__)
    print("\n† Timed on part of the cells or stands and scaled up; its set-up is counted once.")
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
