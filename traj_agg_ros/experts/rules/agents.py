"""What the tree needs to know of each agent. Points and directions are complex, x + iy."""

from dataclasses import dataclass

import numpy as np

from traj_agg_ros.core.frames import AgentClass, Array
from traj_agg_ros.experts.motion import estimate_motion
from traj_agg_ros.experts.protocol import HISTORY_STEP, Scene

# The usual length and width in metres, and how hard each speeds up and brakes beside a car.
_USUAL = {
    AgentClass.TRUCK: (9.0, 2.5, 1.0),
    AgentClass.BUS: (12.0, 2.5, 1.0),
    AgentClass.MOTORCYCLE: (2.2, 0.8, 1.0),
    AgentClass.BICYCLE: (1.8, 0.6, 0.6),
    AgentClass.PEDESTRIAN: (0.6, 0.6, 0.3),
    AgentClass.ANIMAL: (1.0, 0.5, 0.5),
}
_TRAITS = np.array([_USUAL.get(kind, (4.5, 1.8, 1.0)) for kind in AgentClass])
_SIZES, _AGILITY = _TRAITS[:, :2], _TRAITS[:, 2]
_SPAN = 8  # poses between the three that show a lasting acceleration, so they span 1.6 s
_GROWTH = 1.5  # times that: the present one may be more, since a manoeuvre builds up
_FASTEST = 100.0  # m/s: more is a tracker's glitch


@dataclass(frozen=True, slots=True)
class Agents:
    """Each field is (A,)."""

    places: Array
    directions: Array  # of travel
    headings: Array
    speeds: Array
    accelerations: Array
    curvatures: Array
    lengths: Array
    widths: Array
    agility: Array  # its accelerations, as a share of a car's
    walking: Array  # whether it is on foot, and so ignores lanes


def agents_of(scene: Scene) -> Agents:
    tracks = scene.tracks
    motion = estimate_motion(scene.history, tracks.velocities)
    axes = np.exp(1j * motion.axis)
    offsets, velocities, accelerations = (motion.state[..., 0] + 1j * motion.state[..., 1]).T
    # A slow agent's velocity says less about where it will go than its heading does.
    slips = np.exp(1j * np.arctan2(velocities.imag, np.maximum(velocities.real, 2.0)))
    speeds = np.clip((velocities / slips).real, 0, _FASTEST)
    accelerations = _lasting(accelerations / slips, scene.history, axes * slips)

    classes = tracks.labels
    sizes = _SIZES[classes]
    if tracks.sizes is not None:
        sizes = np.where((tracks.sizes > 0) & (tracks.sizes < 100), tracks.sizes, sizes)
    return Agents(
        places=tracks.poses[:, 0] + 1j * tracks.poses[:, 1] + offsets * axes,
        directions=axes * slips,
        headings=motion.heading,
        speeds=speeds,
        accelerations=np.clip(accelerations.real, -6, 4),
        curvatures=np.clip(accelerations.imag / (speeds**2 + 4), -0.2, 0.2),
        lengths=sizes[:, 0].copy(),
        widths=sizes[:, 1].copy(),
        agility=_AGILITY[classes],
        walking=(classes == AgentClass.PEDESTRIAN) | (classes == AgentClass.ANIMAL),
    )


def _lasting(accelerations: Array, history: Array, directions: Array) -> Array:
    """As much of the present acceleration as the recent past bears out. The rest is jitter."""
    early, middle, now = (history[:, -1 - 2 * _SPAN :: _SPAN, :2] @ [1, 1j]).T
    before = _GROWTH * (now - 2 * middle + early) / (_SPAN * HISTORY_STEP) ** 2 / directions
    before = np.where(np.isnan(before), accelerations / 2, before)
    along, across = (
        np.clip(part(accelerations), np.minimum(part(before), 0), np.maximum(part(before), 0))
        for part in (np.real, np.imag)
    )
    return along + 1j * across
