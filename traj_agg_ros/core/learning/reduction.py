"""Reduce: lists each agent's modes best first, and cuts them down to a few distinct ones."""

from collections.abc import Mapping

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.learning.draft import Draft
from traj_agg_ros.core.learning.stage import Stage
from traj_agg_ros.core.mixing.entries import Yardsticks, entries_of
from traj_agg_ros.core.mixing.extension import extended
from traj_agg_ros.core.mixing.merging import merged
from traj_agg_ros.core.mixing.modes import (
    Weighted,
    comparison_poses,
    comparison_steps,
    masses_of,
    modes_of,
    relisted,
    shifted_poses,
)
from traj_agg_ros.core.mixing.ordering import list_modes
from traj_agg_ros.core.mixing.selection import ANY_LEEWAY, Rules, select
from traj_agg_ros.core.mixing.shifting import shift
from traj_agg_ros.core.tuning import Tuning


class Reduction(Stage[None]):
    """After it, each agent's probabilities sum to 1, over all its experts."""

    name = "reduction"

    def apply(self, draft: Draft) -> tuple[Draft, Mapping[int, None]]:
        return (self._reduced(draft) if self._most else self._listed(draft)), {}

    def skip(self, draft: Draft) -> Draft:
        """The most probable modes, as the experts gave them."""
        modes, masses = draft.modes, masses_of(draft.modes, draft.weights)
        order = np.lexsort((-masses, modes.owners))
        if self._most:
            order = order[np.arange(len(order)) - modes.starts[modes.owners] < self._most]
        owners = modes.owners[order]
        chances = (masses[order] / np.bincount(owners, masses[order])[owners]).astype(np.float32)
        mixture = relisted(draft.mixture, order, np.bincount(owners).astype(np.uint32), chances)
        return draft._replace(mixture=mixture, modes=modes_of(mixture), shifts=None)

    @property
    def _most(self) -> int:
        return 0 if self.settings.samples else self.settings.max_modes

    def _listed(self, draft: Draft) -> Draft:
        """Every mode, once."""
        pooled, spline, shifts = draft.mixture, draft.leads.spline, draft.shifts
        poses = None
        if self.settings.mode_order == "expected_error":
            steps = comparison_steps(pooled.steps)
            poses = comparison_poses(pooled, shifted_poses(pooled, steps, shifts, spline))
        order, masses = list_modes(draft.modes, draft.weights, poses)
        mixture = relisted(pooled, order, pooled.mode_counts, masses)
        if shifts is not None:
            ways = draft.motion.ways[draft.modes.owners]
            shift(mixture, np.arange(len(order)), shifts[order], ways, spline)
        modes = modes_of(mixture)
        leeway = np.full(draft.misses.least.shape, ANY_LEEWAY)
        return draft._replace(mixture=mixture, modes=modes, shifts=None, leeway=leeway)

    def _reduced(self, draft: Draft) -> Draft:
        settings, tuning, leads, motion = self.settings, self.tuning, draft.leads, draft.motion
        points, _, tops = draft.forecasts
        shifts = np.zeros_like(points) if draft.shifts is None else draft.shifts
        masses = masses_of(draft.modes, draft.weights)
        given = Weighted(draft.mixture, draft.modes, masses, points, shifts, tops)
        radii = radii_of(draft, settings.mode_separation, tuning)
        if draft.mixture.mode_steps is not None:
            given = extended(given, leads.steps, radii)
        by_error, usual = settings.mode_order == "expected_error", draft.misses.usual
        rules = Rules(self._most, by_error, settings.correction, settings.mode_separation)
        times = leads.steps, len(leads.times), leads.middle
        yardsticks = Yardsticks(motion.kinds, motion.ways, radii, usual, *times)
        entries = entries_of(given, draft.weights, self._most, yardsticks, self.constants)
        picks = select(entries, given.modes.sources, yardsticks, rules, self.constants)
        mixture = merged(given, entries, picks, yardsticks, leads.spline, leads.squares)
        modes = modes_of(mixture)
        return draft._replace(mixture=mixture, modes=modes, shifts=None, leeway=picks.leeway)


def radii_of(draft: Draft, separation: float, tuning: Tuning) -> Array:
    """complex (A, P): the half axes of the ellipses within which two paths are near each other."""
    return np.maximum(tuning.near * draft.misses.least.view(float), separation + 1e-6).view(complex)
