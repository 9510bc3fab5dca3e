"""What RViz shows of one frame, as plain shapes.

A shape's place is float64 and its points are relative to it. RViz draws in float32, in which a UTM
coordinate is good to half a metre.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from traj_agg_ros.colours import expert_colour
from traj_agg_ros.core.frames import AgentClass, Array, Mixture, Tracks, Weights

# As in visualization_msgs/Marker.
CUBE, CYLINDER, LINE_STRIP, LINE_LIST, TEXT, TRIANGLE_LIST = 1, 3, 4, 5, 9, 11

_SEGMENTS = 10  # of a path
_SIGMAS = math.sqrt(-2 * math.log(1 - 0.9))  # the radius of the 90% region
_GREY = (0.85, 0.87, 0.9)
_CAR_SIZE, _SMALL_SIZE = (4.5, 1.8), (0.8, 0.8)  # for an agent that came with none
_READOUT_CORNER, _READOUT_ROWS = (-74.0, 46.0), 8  # metres from the focus
_BAR_LENGTH, _ROW_HEIGHT = 34.0, 7.0


class Shape(NamedTuple):
    key: tuple[str, int, int]  # namespace, owner and part: the same from frame to frame
    kind: int
    place: tuple[float, float, float, float]  # x, y, z, yaw
    scale: tuple[float, float, float]
    colour: tuple[float, float, float, float]
    points: Sequence[Sequence[float]] = ()
    text: str = ""


def draw_agents(tracks: Tracks) -> Iterator[Shape]:
    """A box for each agent, or a cylinder as wide as its mean side where its heading is unknown."""
    large = (tracks.labels >= AgentClass.CAR) & (tracks.labels <= AgentClass.TRAILER)
    sizes = np.where(large[:, None], _CAR_SIZE, _SMALL_SIZE)
    if tracks.sizes is not None:
        sizes = np.where(np.isfinite(tracks.sizes) & (tracks.sizes > 0), tracks.sizes, sizes)
    for agent, (x, y, heading), (length, width) in zip(
        tracks.ids.tolist(), tracks.poses.tolist(), sizes.tolist(), strict=True
    ):
        kind = CUBE
        if math.isnan(heading):
            kind, heading, length, width = CYLINDER, 0.0, (length + width) / 2, (length + width) / 2
        place = (x, y, 0.75, heading)
        yield Shape(("agents", agent, 0), kind, place, (length, width, 1.5), (*_GREY, 1.0))


def draw_modes(mixture: Mixture, modes: int, ellipses: int) -> Iterator[Shape]:
    """Each agent's first `modes` paths, and the 90% region at the end of its first `ellipses`."""
    owners = mixture.owners
    ranks = np.arange(len(owners)) - mixture.starts[owners]
    shown = np.flatnonzero(ranks < modes)
    fractions = np.linspace(0, 1, 1 + min(_SEGMENTS, mixture.steps))[1:]
    picks = np.ceil(mixture.lengths[shown, None] * fractions).astype(np.int64) - 1
    paths = mixture.means[shown[:, None], picks, :2].tolist()

    for mode, path, last in zip(shown.tolist(), paths, picks[:, -1:].tolist(), strict=True):
        agent, rank = int(mixture.ids[owners[mode]]), int(ranks[mode])
        x, y = mixture.origins[owners[mode]].tolist()
        colour = _GREY if mixture.sources is None else _rgb(int(mixture.sources[mode]))
        opacity = 0.1 + 0.9 * math.sqrt(mixture.probabilities[mode])
        # Better modes lie on top, and no two share a plane, which would flicker.
        place, width = (x, y, 0.2 + 0.3 / (1 + rank), 0.0), (0.3 if rank else 0.5, 0.0, 0.0)
        points = [(0.0, 0.0), *path]
        yield Shape(("paths", agent, rank), LINE_STRIP, place, width, (*colour, opacity), points)
        if rank < ellipses and mixture.covariances is not None:
            yaw, scale = _ellipse(*mixture.covariances[mode, last[0], :3].tolist())
            place = (x + path[-1][0], y + path[-1][1], 0.1 / (1 + rank), yaw)
            yield Shape(("ellipses", agent, rank), CYLINDER, place, scale, (*colour, opacity / 3))


def draw_weights(weights: Weights, focus: Array) -> Iterator[Shape]:
    """A name and a bar for each of the most trusted experts, in their listed order."""
    shares = np.clip(np.nan_to_num(weights.shared), 0, 1)
    left, top = (focus + _READOUT_CORNER).tolist()
    shown = sorted(np.argsort(-shares, kind="stable")[:_READOUT_ROWS].tolist())
    for row, expert in enumerate(shown):
        y, share, colour = top - row * _ROW_HEIGHT, float(shares[expert]), (*_rgb(expert), 1.0)
        # No spaces: RViz does not scale them with the letters.
        text = f"{weights.experts[expert]}:{share:.0%}"
        place = (left + _BAR_LENGTH / 2, y + 3, 3.0, 0.0)
        yield Shape(("weights", expert, 0), TEXT, place, (0.0, 0.0, 3.4), (*_GREY, 1.0), text=text)
        for part, length, tint in ((1, 1.0, (*_GREY, 0.15)), (2, max(share, 0.005), colour)):
            place = (left + length * _BAR_LENGTH / 2, y, 1.5 + part / 2, 0.0)
            scale = (length * _BAR_LENGTH, 1.6, 0.1)
            yield Shape(("weights", expert, part), CUBE, place, scale, tint)


def _ellipse(var_x: float, cov_xy: float, var_y: float) -> tuple[float, tuple[float, float, float]]:
    """The major axis's direction, and the diameters."""
    middle, gap = (var_x + var_y) / 2, math.hypot((var_x - var_y) / 2, cov_xy)
    major, minor = (2 * _SIGMAS * math.sqrt(max(v, 1e-6)) for v in (middle + gap, middle - gap))
    return math.atan2(2 * cov_xy, var_x - var_y) / 2, (major, minor, 0.01)


@lru_cache
def _rgb(expert: int) -> tuple[float, float, float]:
    red, green, blue = bytes.fromhex(expert_colour(expert)[1:])
    return red / 255, green / 255, blue / 255
