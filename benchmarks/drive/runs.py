"""Prepares the sources, and drives the seeds. All is kept in one folder, so a run can resume."""

import json
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.drive.episode import Outcome, drive, drive_knowing
from benchmarks.drive.scenes import SCENES
from benchmarks.drive.sources import HOME, SOURCES, WEIGHTS, Source, Stack
from benchmarks.drive.world import Tracker
from traj_agg_ros.experts.learned.training import train
from traj_agg_ros.recordings.recording import Recording

THRESHOLDS = (0.03, 0.15, 0.3, 0.45, 0.7)
BLIND, KNOWING = "no prediction", "the true future"
_TRAINING_SEEDS, _WARMING_SEEDS = 2 * 10**9, 21 * 10**8  # the first of each, far from those driven

Results = dict[tuple[str, int, str], list[Outcome]]  # by scene, seed and source; for each threshold


def prepare(
    folder: Path, training_drives: int = 400, updates: int = 1500, warming: int = 15
) -> None:
    """The networks, the learned expert, and what each aggregator learns in its first drives."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, scene in SCENES.items():
        scene.build(folder / f"{name}.net.xml")
    if not (folder / WEIGHTS).exists():
        recordings = (_recording(folder, _TRAINING_SEEDS + k) for k in range(training_drives))
        train(recordings, updates=updates, noise=0.05, device="cpu").save(folder / WEIGHTS)
    for source in SOURCES.values():
        for scene in source.scenes if len(source.experts) > 1 else ():
            if not (path := _state_path(folder, scene, source)).exists():
                healthy, state = Source(source.experts, source.preset), None
                for seed in range(_WARMING_SEEDS, _WARMING_SEEDS + warming):
                    stack = Stack(folder, source.comes_from or scene, healthy, state, {})
                    drive(folder, source.comes_from or scene, seed, stack, 0.1)
                    state = stack.aggregator.state()
                path.with_suffix(".part").write_text(json.dumps(state))
                path.with_suffix(".part").replace(path)


def _recording(folder: Path, seed: int) -> Recording:
    tracker, (_, frames) = Tracker(seed), drive(folder, HOME, seed, None, 1)
    return Recording(HOME, [tracker.see(frame, step) for step, frame in enumerate(frames)])


def _state_path(folder: Path, scene: str, source: Source) -> Path:
    return folder / f"{'-'.join([source.comes_from or scene, source.preset, *source.experts])}.json"


@cache
def state_of(folder: Path, scene: str, source: Source) -> Any:
    """What every drive of this source starts from, so that no seed depends on another."""
    path = _state_path(folder, scene, source)
    return json.loads(path.read_text()) if len(source.experts) > 1 else None


def jobs(done: Results, seeds: Iterable[int]) -> Iterator[tuple[str, int, list[str]]]:
    """Each scene and seed, with the sources that have not driven it."""
    for seed in seeds:
        for scene in SCENES:
            names = [BLIND, KNOWING, *(name for name in SOURCES if scene in SOURCES[name].scenes)]
            if missing := [name for name in names if (scene, seed, name) not in done]:
                yield scene, seed, missing


def traffic_seed(folder: Path, scene: str, number: int) -> int:
    """Collisions are rare, so three in four are drawn until an ego that never brakes has one."""
    draws = range(100 * number, 100 * number + 100)
    fitting = (s for s in draws if number % 4 == 0 or drive(folder, scene, s, None, 1)[0].hit)
    return next(fitting, draws[0])


def run(folder: Path, job: tuple[str, int, list[str]]) -> Results:
    (scene, number, names), memo, found = job, {}, {}
    seed = traffic_seed(folder, scene, number)
    for name in names:
        if name == BLIND:
            outcomes = [drive(folder, scene, seed, None, 1)[0]]
        elif name == KNOWING:
            outcomes = [drive_knowing(folder, scene, seed)]
        else:
            source, outcomes = SOURCES[name], []
            for threshold in THRESHOLDS:
                stack = Stack(folder, scene, source, state_of(folder, scene, source), memo)
                outcomes.append(drive(folder, scene, seed, stack, threshold, source.tracks_ego)[0])
        found[scene, number, name] = outcomes
    return found


def save(folder: Path, results: Results) -> None:
    with (folder / "drives.jsonl").open("a") as file:
        file.write("\n" + json.dumps(list(results.items())))


def load(folder: Path) -> Results:
    path, found = folder / "drives.jsonl", {}
    for line in path.read_text().splitlines() if path.exists() else ():
        try:
            found.update({tuple(key): [Outcome(*o) for o in own] for key, own in json.loads(line)})
        except json.JSONDecodeError:  # the run was stopped while it wrote this line
            continue
    return found
