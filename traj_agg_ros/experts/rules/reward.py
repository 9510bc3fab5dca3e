"""The rank-preserving reward of a rule hierarchy (Veer et al., ICRA 2023)."""

import numpy as np

from traj_agg_ros.core.frames import Array

# The paper's rules, most important first, with the scale that brings each robustness near 1.
RULES = {
    "collision": 1.0,  # metres to the nearest other agent
    "drivable area": 1.0,  # metres inside its edge
    "traffic lights": 1.0,  # metres short of the stop line
    "speed limit": 1.0,  # m/s under it
    "progress": 1.0,  # metres beyond the least expected
    "near the lane": 1.0,  # metres inside the current lane
    "aligned with the lane": 5.0,  # radians within the tolerance
}
_BASE = 2.01  # just over 2, so that one rule outweighs all those below it


def reward(robustness: Array) -> Array:
    """Of (..., N) robustness values, one for each of RULES. A rule is kept where it is above 0."""
    ranks = _BASE ** np.arange(len(RULES), 0, -1)
    return (robustness > 0) @ ranks + np.tanh(robustness * list(RULES.values())).mean(axis=-1)
