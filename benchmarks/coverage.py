"""How often the truth is in the kinematic experts' 90% regions, on traffic they were not fitted to.

It needs the study's recordings, so `make bench` leaves it out: `python -m benchmarks.coverage`.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchmarks.study import sites
from traj_agg_ros.core import Tracks
from traj_agg_ros.evaluation.metrics import score_mixture
from traj_agg_ros.evaluation.scoring.scores import COVERAGE_90
from traj_agg_ros.experts.host import Host
from traj_agg_ros.experts.spec import ExpertSpec

_NOISE = np.array([0.2, 0.2, 0.05, 0.4, 0.4])  # x, y, heading and velocity
_LEADS = (10, 30)  # steps of 0.1 s
_EVERY = 5  # frames from one prediction to the next


def tracked(frames: Sequence[Tracks], noisy: bool, velocities: bool) -> list[Tracks]:
    rng, seen = np.random.default_rng(0), []
    for frame in frames:
        noise = noisy * rng.normal(0, _NOISE, (len(frame.ids), 5))
        measured = frame.velocities + noise[:, 3:] if velocities else None
        seen.append(replace(frame, poses=frame.poses + noise[:, :3], velocities=measured))
    return seen


def coverage(predictor: str, frames: list[Tracks], known: set[int]) -> list[float]:
    """At each of `_LEADS`, over the agents that stay that long and are not `known` from fitting."""
    host, inside = Host(ExpertSpec(predictor)), []
    poses = [dict(zip(frame.ids.tolist(), frame.poses, strict=True)) for frame in frames]
    for index, frame in enumerate(frames[: -_LEADS[-1]]):
        host.add_tracks(frame, frame.stamp)
        ahead = poses[index + 1 : index + 1 + _LEADS[-1]]
        if index % _EVERY or not (ids := list(set(poses[index]).intersection(*ahead) - known)):
            continue
        mixture = host.predict()
        rows = [mixture.ids.tolist().index(agent) for agent in ids]
        futures = np.array([[step[agent] for step in ahead] for agent in ids])
        inside.append(
            [score_mixture(mixture, rows, futures[:, :k])[:, COVERAGE_90] for k in _LEADS]
        )
    return np.hstack(inside).mean(axis=1).tolist()


def main() -> None:
    parts = {}
    for site in sites.TRAINED:
        earlier = [*sites.part(site, "train").frames, *sites.part(site, "tune").frames]
        known = {agent for frame in earlier for agent in frame.ids.tolist()}
        parts[site] = sites.part(site, "report").frames, known
    print(
        f"| Predictor | Noise | Velocities | {' | '.join(parts)} |\n{'| --- ' * (3 + len(parts))}|"
    )
    for predictor in ("constant_velocity", "manoeuvres"):
        for noisy, velocities in ((False, True), (False, False), (True, True), (True, False)):
            cells = [f"`{predictor}`", *("yes" if flag else "no" for flag in (noisy, velocities))]
            for frames, known in parts.values():
                shares = coverage(predictor, tracked(frames, noisy, velocities), known)
                cells.append(" / ".join(f"{100 * share:.0f}" for share in shares))
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
