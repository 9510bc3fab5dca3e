"""Seeds the stages from the sections that earlier releases wrote into a state file."""

from collections.abc import Sequence

import numpy as np

from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.learning.calibration import GROUPS, Calibration
from traj_agg_ros.core.learning.correction import FEATURES, Correction
from traj_agg_ros.core.learning.draft import KINDS, LEADS
from traj_agg_ros.core.learning.packing import pack, unpack
from traj_agg_ros.core.learning.stage import State


def migrated(state: State, experts: Sequence[str]) -> State:
    """With the sections that it lacks. Raises a built-in error for damage."""
    seeded = {}
    if Correction.name not in state and (sums := _regression(state, experts)):
        seeded[Correction.name] = {"sums": {name: pack(own) for name, own in sums.items()}}
    if Calibration.name not in state and "calibration" in state:
        names = state["calibration"]["experts"]
        seeded[Calibration.name] = {"sums": {name: pack(_scales(state, name)) for name in names}}
    return state | seeded


def _regression(state: State, experts: Sequence[str]) -> dict[str, Array]:
    """Our features and the error are sums of those that were saved."""
    section = state.get("corrections", state.get("correction"))
    if section is None:
        return {}
    saved, found = [*section["features"], None], {}
    for name in section.get("experts", experts):
        text = section["experts"][name]["sums"] if "experts" in section else section["sums"]
        sums = unpack(text, (len(KINDS), len(LEADS), 2, len(saved) - 1, len(saved)))
        terms = np.array([[ours == own for own in saved] for ours in (*FEATURES, None)], float)
        # One regression of the first mode had a feature for each expert: its mean less that mode.
        if f"expert {name}" in saved:
            terms[[FEATURES.index("coasting"), -1], saved.index(f"expert {name}")] = -1
        found[name] = terms[:-1, :-1] @ sums @ terms.T
    return found


def _scales(state: State, expert: str) -> Array:
    """The expert's own scales, times the output's. One for the position served both axes."""
    each = len(KINDS), 2, len(LEADS), 2
    own = unpack(state["calibration"]["experts"][expert], each, signed=False)
    sums = np.array([own] * len(GROUPS))
    for group, name in enumerate(GROUPS if "output_calibration" in state else ()):
        output = unpack(state["output_calibration"]["experts"][name], each, signed=False)
        sums[group, ..., 0] *= (output[..., 0] + 1) / (output[..., 1] + 1)
    return sums[:, :, [0, 0, 1]].swapaxes(2, 3)
