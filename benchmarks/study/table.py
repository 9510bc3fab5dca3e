"""Every expert's result on every agent-frame of a drive, from which any weights can be scored."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.mixing.modes import Modes
from traj_agg_ros.core.mixing.ordering import list_modes

MAX_MODES, TOP = 8, 6
LEADS = (1, 3, 5, 10, 15, 20, 30)  # the steps ahead at which a peer may learn


@dataclass
class Table:
    """R agent-frames in order of time, of which S are scored. N is experts, and L modes."""

    site: Array  # (R,): an index into SITES
    frame: Array  # (R,), counting lost frames too
    agent: Array  # (R,): the tracker's id
    label: Array  # (R,): its class
    standing: Array  # bool (R,): by its speed over the last second
    seen_log_density: Array  # (R, N, LEADS): of what the tracker reported later; NaN if nothing
    seen_distance: Array  # (R, N, LEADS): the top mode's distance to it
    scored: Array  # bool (R,): a sample of those with a complete future
    track: Array  # (S,): the true id
    log_density: Array  # (S, N, STEPS): of the true future
    probability: Array  # (S, N, L); 0 pads, and a real mode has more
    ade: Array  # (S, N, L)
    poses: Array  # (S, N, L, 2, 7): mean and covariance at the steps where the core compares modes

    @property
    def experts(self) -> int:
        return self.ade.shape[1]

    def score(self, weights: Array) -> Array:
        """(S, 3): NLL, first-mode ADE and minADE₆ under these weights (S, N), in our mode order."""
        modes, poses, ades = self._modes
        peak, relative = self._densities
        nll = -(np.log(np.einsum("sn,snk->sk", weights, relative) + 1e-300) + peak).mean(axis=1)
        listed, masses = list_modes(modes, weights, poses)
        top = np.minimum(modes.starts[:-1, None] + np.arange(TOP), modes.starts[1:, None] - 1)
        errors = np.where(masses[top] > 0, ades[listed[top]], np.inf)
        return np.stack([nll, errors[:, 0], errors.min(axis=1)], axis=1)

    @cached_property
    def _densities(self) -> tuple[Array, Array]:
        peak = self.log_density.max(axis=1)
        return peak, np.exp((self.log_density - peak[:, None]).astype(float))

    @cached_property
    def _modes(self) -> tuple[Modes, Array, Array]:
        real = self.probability > 0
        starts = np.concatenate([[0], np.cumsum(real.sum(axis=(1, 2)))])
        poses = np.ascontiguousarray(self.poses[real].transpose(1, 0, 2))
        sources, steps = np.nonzero(real)[1].astype(np.uint16), np.zeros(starts[-1], np.uint32)
        owners = np.nonzero(real)[0]
        modes = Modes(starts, owners, sources, self.probability[real], steps)
        return modes, poses, self.ade[real]
