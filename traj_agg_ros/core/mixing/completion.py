"""Fills in the covariances and headings that an expert did not give, as docs/learning.md says."""

from dataclasses import fields, replace

import numpy as np

from traj_agg_ros.core.density import NO_HEADING
from traj_agg_ros.core.frames import Array, Mixture, PartialMixture, Tracks
from traj_agg_ros.core.ids import find_unsorted, take_rows
from traj_agg_ros.core.settings import Settings

_CREEPING = 0.3  # m/s: below this, the way that a path goes says little about the way it faces
_FASTEST_REVERSING = 3.0  # m/s: any faster against its tracked heading, and that heading is wrong


def completed(answer: Mixture, spread: float, headings: Array | None = None) -> Mixture:
    """`answer` with every heading and covariance. `headings` (A,) are the tracked ones, or NaN."""
    if answer.covariances is not None and not isinstance(answer, PartialMixture):
        return answer
    whole = Mixture(*(getattr(answer, field.name) for field in fields(answer)))
    if not isinstance(answer, PartialMixture):
        whole.covariances = _spread(whole, spread)
        return whole

    given, headless = answer.covariances, np.isnan(answer.means[..., 2])
    if given is not None:
        headless |= given[..., 3] == 0
    whole.means = answer.means.copy()
    whole.means[headless, 2] = _courses(answer, headings)[headless]
    whole.covariances = _spread(whole, spread)
    if given is not None:
        whole.covariances[..., 3] = given[..., 3]
        np.copyto(whole.covariances[..., :3], given[..., :3], where=given[..., :1] != 0)
    whole.covariances[headless, 3] = NO_HEADING
    return whole


def tracked_headings(ids: Array, tracks: Tracks) -> Array:
    """(A,): the headings of these agents, or NaN for one that is not among the tracks."""
    return take_rows(tracks.poses[:, 2], find_unsorted(tracks.ids, ids), np.nan)


def without_unknowns(answer: Mixture) -> Mixture:
    """A checked mixture with every heading, for what draws it or passes it on."""
    if not isinstance(answer, PartialMixture):
        return answer
    return as_given(completed(answer, Settings.spread), answer)


def as_given(whole: Mixture, answer: Mixture) -> Mixture:
    """The completed `answer`, but with no covariances if it gave none at all."""
    gave_some = answer.covariances is not None and bool(answer.covariances[..., 0].any())
    return whole if gave_some else replace(whole, covariances=None)


def _courses(answer: Mixture, tracked: Array | None) -> Array:
    """(M, K): along the path, or against it when reversing. At rest, as it last was."""
    means, steps = answer.means, np.arange(answer.steps)
    start = means[:, 0, 2] if tracked is None else tracked[answer.owners]
    moves = np.diff(means[..., 0] + 1j * means[..., 1], axis=1, prepend=0)
    moves[:, 0] = moves[:, min(1, answer.steps - 1)]  # the origin need not be where it starts
    moved = abs(moves) > _CREEPING * answer.time_step
    last_move = np.maximum.accumulate(np.where(moved, steps, -1), 1)
    courses = np.take_along_axis(moves, last_move, 1)
    if tracked is not None:
        slow = abs(moves[:, 0]) < _FASTEST_REVERSING * answer.time_step
        courses[slow & ((moves[:, 0] * np.exp(-1j * start)).real < 0)] *= -1
    resting = np.nan_to_num(np.where(np.isnan(start), means[:, 0, 2], start))
    return np.where(last_move >= 0, np.angle(courses), resting[:, None])


def _spread(answer: Mixture, spread: float) -> Array:
    """Covariances that grow with lead time."""
    means, leads = answer.means, np.arange(1, answer.steps + 1) * answer.time_step
    speeds = np.ones((len(means), 1))
    if answer.steps > 1:
        travel = means[:, -1, :2] - means[:, 0, :2]
        speeds[:, 0] = np.hypot(*travel.T) / (leads[-1] - leads[0])

    # Standard deviations in metres and radians, from speeds in m/s and leads in seconds. They were
    # fitted to the errors of the rule hierarchy on four sites, then rounded. A mode that stays put
    # is far surer than one that moves, and a fast one holds its heading.
    moving = 0.1 + 0.9 * speeds / (speeds + 0.5)
    along = (moving * (spread * (0.2 + 0.8 * leads**1.5))).astype(np.float32) ** 2
    across = (moving * (spread * (0.1 + 0.26 * leads))).astype(np.float32) ** 2
    heading = (moving / (1 + np.minimum(speeds, 60.0) / 6) * (0.06 + 0.03 * leads)) ** 2

    cos, sin = np.cos(means[..., 2]), np.sin(means[..., 2])
    covariances = np.empty((*along.shape, 4), np.float32)
    covariances[..., 0] = along * cos * cos + across * sin * sin
    covariances[..., 1] = (along - across) * cos * sin
    covariances[..., 2] = along * sin * sin + across * cos * cos
    covariances[..., 3] = heading
    return covariances
