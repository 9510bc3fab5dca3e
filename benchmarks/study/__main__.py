"""Reruns the study from the recordings, and rewrites the tables and plots of its docs page."""

import argparse
import os
import pickle
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from benchmarks.study import sites
from benchmarks.study.drive import Run, drive
from benchmarks.study.methods import ABLATIONS, PUBLISHED, TEMPERATURES
from benchmarks.study.page import write_page
from benchmarks.study.peers import PEERS, Peer
from benchmarks.study.results import ORDERED
from benchmarks.study.tuning import tune
from traj_agg_ros.errors import UserError

SEEDS, TUNING_SEEDS = (0, 1, 2), (0, 1)
FOLDER = Path("out/study")


def drive_part(part: str, noisy: bool) -> list[list[Run]]:
    if part == "tune":
        return drive(part, noisy, TUNING_SEEDS, TEMPERATURES, FOLDER)
    return drive(part, noisy, SEEDS, {**PUBLISHED, **ABLATIONS}, FOLDER)


def tune_peer(name: str, by_error: bool) -> Peer:
    runs = []
    for noisy in (False, True):
        by_seed = _stored(True, drive_part, "tune", noisy)
        runs += [
            seeds[index % len(seeds)] for index, seeds in enumerate(zip(*by_seed, strict=True))
        ]
    return tune(PEERS[name], runs, by_error)


def _stored(resume: bool, stage: Callable[..., Any], *arguments: Any) -> Any:
    """A stage's result. Only this program writes the files that it unpickles."""
    path = FOLDER / f"{'-'.join(map(str, (stage.__name__, *arguments)))}.pickle"
    if not (resume and path.exists()):
        draft = path.with_suffix(".draft")
        draft.write_bytes(pickle.dumps(stage(*arguments)))
        draft.replace(path)
        print(f"  {path.stem}", flush=True)
    return pickle.loads(path.read_bytes())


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
            [pool.submit(_stored, resume, drive_part, part, noisy) for noisy in (False, True)]
            for part in ("tune", "report")
        )
        tuned_on = [job.result() for job in tuning]
        peers = {
            name + ORDERED * by_error: pool.submit(_stored, resume, tune_peer, name, by_error)
            for by_error in (False, True)
            for name in PEERS
        }
        reported = [job.result() for job in report]
        write_page(tuned_on, reported, {name: job.result() for name, job in peers.items()})


if __name__ == "__main__":
    try:
        main()
    except UserError as error:
        sys.exit(str(error))
