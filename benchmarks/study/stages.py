"""The study's long stages. Each runs in a worker process and leaves its result in a file."""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.study.drive import Run, drive
from benchmarks.study.methods import ABLATIONS, PUBLISHED, TEMPERATURES
from benchmarks.study.peers import PEERS, Peer
from benchmarks.study.slow_expert import measure_site
from benchmarks.study.tuning import tune
from traj_agg_ros.core.frames import Array

SEEDS, TUNING_SEEDS = (0, 1, 2), (0, 1)
FOLDER = Path("out/study")


def drive_part(part: str, noisy: bool) -> list[list[Run]]:
    if part == "tune":
        return drive(part, noisy, TUNING_SEEDS, TEMPERATURES, FOLDER)
    return drive(part, noisy, SEEDS, {**PUBLISHED, **ABLATIONS}, FOLDER)


def slow_site(site: str, noisy: bool) -> dict[str, Array]:
    return measure_site(site, noisy, FOLDER)


def tune_peer(name: str, by_error: bool) -> Peer:
    runs = []
    for noisy in (False, True):
        by_seed = stored(True, drive_part, "tune", noisy)
        runs += [
            seeds[index % len(seeds)] for index, seeds in enumerate(zip(*by_seed, strict=True))
        ]
    return tune(PEERS[name], runs, by_error)


def stored(resume: bool, stage: Callable[..., Any], *arguments: Any) -> Any:
    """A stage's result. Only this program writes the files that it unpickles."""
    path = FOLDER / f"{'-'.join(map(str, (stage.__name__, *arguments)))}.pickle"
    if not (resume and path.exists()):
        draft = path.with_suffix(".draft")
        draft.write_bytes(pickle.dumps(stage(*arguments)))
        draft.replace(path)
        print(f"  {path.stem}", flush=True)
    return pickle.loads(path.read_bytes())
