"""Reruns the study from the recordings, and rewrites the tables and plots of its docs page."""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from benchmarks.study import sites
from benchmarks.study.page import write_page
from benchmarks.study.peers import PEERS
from benchmarks.study.results import ORDERED
from benchmarks.study.stages import FOLDER, SEEDS, drive_part, slow_site, stored, tune_peer
from traj_agg_ros.errors import UserError


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.study", description=__doc__)
    parser.add_argument("--resume", action="store_true", help=f"keep the stages done in {FOLDER}")
    resume = parser.parse_args().resume
    sites.ngsim_path("peachtree")
    FOLDER.mkdir(parents=True, exist_ok=True)
    os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(min(os.cpu_count() or 1, 4), get_context("spawn")) as pool:
        print(f"Training the experts that are not in {FOLDER}", flush=True)
        missing = [(FOLDER, site, seed) for seed in SEEDS for site in sites.TRAINED]
        list(pool.map(sites.train_missing, *zip(*missing, strict=True)))

        print("Playing the sites, and tuning the peers", flush=True)
        tuning, report = (
            [pool.submit(stored, resume, drive_part, part, noisy) for noisy in (False, True)]
            for part in ("tune", "report")
        )
        tuned_on = [job.result() for job in tuning]
        peers = {
            name + ORDERED * by_error: pool.submit(stored, resume, tune_peer, name, by_error)
            for by_error in (False, True)
            for name in PEERS
        }
        slow = {
            (site, noisy): pool.submit(stored, resume, slow_site, site, noisy)
            for noisy in (False, True)
            for site in sites.TRAINED
        }
        reported = [job.result() for job in report]
        tuned = {name: job.result() for name, job in peers.items()}
        write_page(tuned_on, reported, tuned, {key: job.result() for key, job in slow.items()})


if __name__ == "__main__":
    try:
        main()
    except UserError as error:
        sys.exit(str(error))
