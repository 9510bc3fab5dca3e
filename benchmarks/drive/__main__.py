"""`make drive`: drives each source through each scene, and writes one table and one plot."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")  # before NumPy loads: each process has one core

from benchmarks.drive import report, runs

QUICK, FULL = 56, 1000  # seeds in each scene


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.drive", description=__doc__)
    add = parser.add_argument
    add("--seeds", type=int, default=QUICK, help="in each scene (default: %(default)s)")
    add("--full", dest="seeds", action="store_const", const=FULL, help=f"{FULL} seeds")
    add("--first", type=int, default=0, help="the first seed. Tune on others than you report")
    add(
        "--jobs",
        type=int,
        default=len(os.sched_getaffinity(0)),
        help="processes: one for each core",
    )
    add("--out", type=Path, default=Path("out/drive"), help="a run resumes from what is here")
    arguments = parser.parse_args()
    for name, least in (("seeds", 2), ("first", 0), ("jobs", 1)):
        if getattr(arguments, name) < least:
            parser.error(f"--{name} must be at least {least}")
    folder, seeds = arguments.out, range(arguments.first, arguments.first + arguments.seeds)

    print(f"Training the learned expert and warming the aggregators, unless {folder} has them")
    runs.prepare(folder)
    jobs = list(runs.jobs(runs.load(folder), seeds))
    pool = ProcessPoolExecutor(arguments.jobs, get_context("spawn"))
    try:
        for done, results in enumerate(pool.map(partial(runs.run, folder), jobs), 1):
            runs.save(folder, results)
            print(f"\r{done} of {len(jobs)}", end="", flush=True)
    finally:
        pool.shutdown(cancel_futures=True)

    results = runs.load(folder)
    (folder / "table.md").write_text(table := report.table(results, seeds))
    report.plot(results, seeds, folder / "curves.png")
    print(f"\n{table}\nWrote table.md and curves.png in {folder}")


if __name__ == "__main__":
    main()
