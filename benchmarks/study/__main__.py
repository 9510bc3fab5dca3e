"""Reruns the study from the recordings, and rewrites the tables and plots of its docs pages."""

import argparse
import os
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

from benchmarks.study import sites, stages
from benchmarks.study.page import write_pages
from benchmarks.study.results import result_of, runs_of
from benchmarks.study.stages import ANSWERS, BASELINES, FOLDER, JOBS, OURS, Job
from traj_agg_ros.errors import UserError

#: For each choice of `--resume`, the folders that are emptied first.
_REDONE = {None: (ANSWERS, BASELINES, OURS), "baselines": (OURS,), "all": ()}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.study", description=__doc__)
    parser.add_argument(
        "--resume", nargs="?", const="all", choices=("all", "baselines"),
        help=f"keep all the stages done in {FOLDER}, or those that do not depend on the default",
    )  # fmt: skip
    parser.add_argument("--baselines-only", action="store_true", help="stop before the default")
    parser.add_argument("--workers", type=int, default=min(os.cpu_count() or 1, 4))
    arguments = parser.parse_args()
    if arguments.workers < 1:
        parser.error("--workers must be at least 1")
    sites.check_files()
    FOLDER.mkdir(parents=True, exist_ok=True)
    for folder in _REDONE[arguments.resume]:
        for path in (FOLDER / folder).glob("*.pickle"):
            path.unlink()

    os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(arguments.workers, get_context("spawn")) as pool:
        print(f"Training the experts that are not in {FOLDER}", flush=True)
        list(pool.map(partial(sites.train_missing, FOLDER), (*sites.TRAINED, *sites.RIVALS)))
        for folder in (ANSWERS, BASELINES, *(() if arguments.baselines_only else (OURS,))):
            print(f"Filling {FOLDER / folder}", flush=True)
            list(pool.map(Job.run, [job for job in JOBS if job.folder == folder]))
    if not arguments.baselines_only:
        report()


def report() -> None:
    outcomes, slow, home = defaultdict(list), {}, []
    for job in JOBS:
        if job.stage is stages.slow:
            (slow[job.site, job.noisy],) = job.read()
        elif job.stage is stages.at_home:
            home += [result_of(run, False) for run in runs_of(job.site, [*job.read()], True)]
        elif job.folder != ANSWERS:
            outcomes[job.site, job.noisy] += job.read()
    results = [
        result_of(run, noisy)
        for (site, noisy), own in outcomes.items()
        for run in runs_of(site, own)
    ]
    write_pages(results, home, slow)


if __name__ == "__main__":
    try:
        main()
    except UserError as error:
        sys.exit(str(error))
