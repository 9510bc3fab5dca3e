"""Experts that give the same path have one vote between them against a better expert.

Against a worse one they keep all their votes, since agreeing is then a sign of being right: several
sound experts leave a parked car where it is, and one that does not should gain nothing by that.
"""

import numpy as np

from traj_agg_ros.core.frames import Array, Mixture
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.core.mixing.modes import Modes, comparison_poses
from traj_agg_ros.core.mixing.ordering import distance

_SAME = 0.2  # metres: two paths count as one less and less, up to this far apart
_CLEARLY = 0.1  # an expert with this share more weight is wholly the better one


def share_votes(mixture: Mixture, modes: Modes, weights: Array) -> None:
    """In `weights` (A, N), move what an expert has as one of several copies to those above it."""
    tops, starts = np.empty(weights.size, np.int64), np.zeros(len(weights) + 1, np.int64)
    _list_tops(modes, tops, starts)
    tops = tops[: starts[-1]]
    middle, end = comparison_poses(mixture, tops)
    _share(starts, modes.sources[tops], middle, end, weights)


@kernel
def _list_tops(modes: Modes, tops: Array, starts: Array) -> None:
    """The most probable mode of each of an agent's experts, and where each agent's begin."""
    sources, probabilities, count = modes.sources, modes.probabilities, 0
    for agent in range(len(starts) - 1):
        for mode in range(modes.starts[agent], modes.starts[agent + 1]):
            if count == starts[agent] or sources[mode] != sources[tops[count - 1]]:
                tops[count], count = mode, count + 1
            elif probabilities[mode] > probabilities[tops[count - 1]]:
                tops[count - 1] = mode
        starts[agent + 1] = count


@kernel
def _share(starts: Array, experts: Array, middle: Array, end: Array, weights: Array) -> None:
    own, claims = np.empty(len(experts)), np.empty(len(experts))
    for agent in range(len(weights)):
        tops = range(starts[agent], starts[agent + 1])
        for one in tops:
            own[one] = weights[agent, experts[one]]
        for one in tops:
            copies, claimed = 0.0, 0.0
            for other in tops:
                apart = min(distance(middle, end, one, other) / _SAME, 1.0)
                claims[other] = apart * max(own[other] - own[one], 0.0)
                copies, claimed = copies + 1 - apart, claimed + claims[other]
            share = own[one] * (1 - 1 / copies) / (max(claimed, _CLEARLY * own[one]) + 1e-300)
            if share > 0:
                for other in tops:
                    weights[agent, experts[other]] += share * claims[other]
                weights[agent, experts[one]] -= share * claimed
