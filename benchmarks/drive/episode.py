"""One drive, and how it is judged."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.drive.planner import Ego, acceleration
from benchmarks.drive.scenes import LENGTH, WIDTH
from benchmarks.drive.sources import Future, Output
from benchmarks.drive.world import STEP, Tracker, World
from traj_agg_ros.core import SECOND, AgentClass, Tracks

DELAY = 2  # steps from a moment until its scene is with the planner: the tracker's, and ours
LEAD_IN = 10  # steps in which the ego holds its speed, so that the tracks have a past
PERIOD = 2  # steps between two plans
LONGEST, AFTER = 90, 30  # steps of a drive, and those that the traffic is followed for after it
_RESPONSE = 0.5  # the share of a change in acceleration that the car makes in one step

Predictions = Callable[[Tracks], Output | None]


class Outcome(NamedTuple):
    hit: int  # the id of whoever the ego collided with, or 0
    needless: float  # m/s of braking that the planner would not have asked for, had it known
    seconds: float  # to the goal, or to the collision


def drive(
    folder: Path,
    scene: str,
    seed: int,
    predict: Predictions | None,
    threshold: float,
    tracks_ego: bool = False,
) -> tuple[Outcome, list[Tracks]]:
    """The outcome, and the true frames. With no predictions, the ego never brakes."""
    tracker, scenes, braking, hit = Tracker(seed), [], [], 0
    with World(folder, scene, seed) as world:
        speed, top, rate, wanted = world.scene.speed, world.scene.speed, 0.0, 0.0
        goal = world.frames[0].poses[0, 0] + world.scene.distance
        for step in range(LONGEST):
            truth = world.frames[step]
            ego = Ego(*truth.poses[0, :2], speed, top, LENGTH, WIDTH)
            if ego.x >= goal or (hit := _collision(truth, speed)):
                break
            if predict:
                newest = predict(tracker.see(truth, step, tracks_ego))
                scenes.append(newest or scenes[-1])
            if predict and step >= LEAD_IN and step % PERIOD == 0:
                seen = scenes[step - DELAY]
                wanted = acceleration(
                    seen.agents, (truth.stamp - seen.stamp) / SECOND, ego, threshold
                )
                if wanted < 0 < speed:
                    braking.append((truth, ego, max(wanted, -speed / (PERIOD * STEP))))
            rate += _RESPONSE * (wanted - rate)
            speed = min(max(speed + rate * STEP, 0.0), top)
            rate *= speed > 0
            world.advance(speed)
        for _ in range(AFTER):
            world.advance(speed)

    future, needless = Future(world.frames), 0.0
    for truth, then, asked in braking:
        needed = min(acceleration(future(truth).agents, 0, then, 0.5), 0)
        needless += max(needed - asked, 0) * PERIOD * STEP
    seconds = step * STEP + (0 if hit else float(goal - ego.x) / top)
    return Outcome(hit, round(needless, 3), round(seconds, 3)), world.frames


def drive_knowing(folder: Path, scene: str, seed: int) -> Outcome:
    """With the true future. That depends on the ego, so each try knows that of the one before.

    Where the tries do not settle, the best counts.
    """
    (_, frames), tries = drive(folder, scene, seed, None, 1), []
    for _ in range(4):
        known = Future(frames)
        outcome, frames = drive(folder, scene, seed, known, 0.5)
        tries.append(outcome)
        if np.array_equal(Future(frames).poses[:LONGEST], known.poses[:LONGEST]):
            break
    return min(tries)


def _collision(truth: Tracks, ego_speed: float) -> int:
    """By separating axes. A person who walks into the standing ego does not count."""
    offsets = (truth.poses[:, :2] - truth.poses[0, :2]) @ [1, 1j]
    for row in np.flatnonzero(abs(offsets) < 2 * LENGTH)[1:]:
        if ego_speed < 0.5 and truth.classes[row] == AgentClass.PEDESTRIAN:
            continue
        heading, (length, width) = truth.poses[row, 2], truth.sizes[row]
        cos, sin, ours = abs(math.cos(heading)), abs(math.sin(heading)), offsets[row]
        theirs = ours * np.exp(-1j * heading)
        if (
            2 * abs(ours.real) < LENGTH + length * cos + width * sin
            and 2 * abs(ours.imag) < WIDTH + length * sin + width * cos
            and 2 * abs(theirs.real) < length + LENGTH * cos + WIDTH * sin
            and 2 * abs(theirs.imag) < width + LENGTH * sin + WIDTH * cos
        ):
            return int(truth.ids[row])
    return 0
