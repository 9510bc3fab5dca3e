"""A steady synthetic load for the core: the same arrays each frame, on agents that move."""

from dataclasses import replace

import numpy as np

from traj_agg_ros.core import SECOND, Mixture, Tracks

MODES, STEPS = 6, 30


class Load:
    """Agents at 10 m/s, and experts whose modes scatter about the truth, some more than others."""

    def __init__(self, agents: int, experts: int) -> None:
        rng = np.random.default_rng(0)
        self.names = [f"expert_{index}" for index in range(experts)]
        self._frame = 0
        ids = rng.permutation(agents).astype(np.uint64)
        poses = np.column_stack([rng.uniform(0, 500, (agents, 2)), np.zeros(agents)])
        self._tracks = Tracks(0, ids, poses, rng.choice([1, 1, 1, 2, 7], agents).astype(np.uint8))
        leads = 0.1 * np.arange(1, STEPS + 1)[:, None]
        self._answers = []
        for scatter in np.linspace(0.2, 0.6, experts):
            drift = rng.normal(0, scatter, (agents, MODES, 1, 3)) * [1, 1, 0.1]
            self._answers.append(
                Mixture.from_paths(
                    self._tracks,
                    0.1,
                    (drift + np.array([10, 0, 0])) * leads,
                    rng.dirichlet(np.ones(MODES), agents),
                    (scatter * leads) ** 2 * [1, 0.2, 1, 0.01],
                )
            )

    def next(self) -> tuple[Tracks, list[Mixture]]:
        self._frame += 1
        stamp = self._frame * SECOND // 10
        poses = self._tracks.poses + np.array([self._frame, 0, 0])
        origins = poses[:, :2].copy()
        answers = [replace(answer, stamp=stamp, origins=origins) for answer in self._answers]
        return replace(self._tracks, stamp=stamp, poses=poses), answers
