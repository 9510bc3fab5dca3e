import math
from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose
from scipy.stats import chi2

from traj_agg_ros.colours import expert_colour
from traj_agg_ros.core import Mixture, Tracks
from traj_agg_ros.core.frames import Weights
from traj_agg_ros.ros.markers.drawing import CUBE, CYLINDER, draw_agents, draw_modes, draw_weights

X, Y = 604_750.123, 5_792_800.456
TRACKS = Tracks(0, np.array([2**64 - 1], np.uint64), np.array([[X, Y, 0.5]]))


def mixture(covariance=None, **fields):
    paths = np.zeros((1, 4, 30, 3))
    paths[..., 0] = np.arange(1, 31)
    return replace(
        Mixture.from_paths(TRACKS, 0.1, paths, [0.3, 0.6, 0.06, 0.04], covariance), **fields
    )


def hex_of(shape):
    return "#" + bytes(round(255 * part) for part in shape.colour[:3]).hex()


def test_an_agent_is_its_box_or_a_cylinder_where_its_heading_is_unknown():
    tracks = Tracks(
        0,
        np.arange(3, dtype=np.uint64),
        np.array([[X, Y, 0.5], [0, 0, 0], [0, 0, math.nan]]),
        classes=np.array([1, 1, 7], np.uint8),
        sizes=np.array([[5, 2], [math.nan, 0], [1, 1]], np.float32),
    )
    sized, unsized, walker = draw_agents(tracks)
    assert (sized.kind, sized.place, sized.scale[:2]) == (CUBE, (X, Y, 0.75, 0.5), (5, 2))
    assert unsized.scale[:2] == (4.5, 1.8)
    assert (walker.kind, walker.place[3]) == (CYLINDER, 0)


def test_the_best_modes_have_their_experts_colour_and_opacity_by_probability():
    paths = list(draw_modes(mixture(sources=np.array([2, 0, 11, 1], np.uint16)), 3, 1))
    assert [hex_of(path) for path in paths] == [expert_colour(n) for n in (2, 0, 11)]
    assert 1 >= paths[1].colour[3] > paths[0].colour[3] > paths[2].colour[3] > 0


def test_a_path_is_drawn_from_its_origin_to_its_own_end():
    paths = list(draw_modes(mixture(mode_steps=np.array([30, 7, 1, 30], np.uint32)), 3, 0))
    assert {path.place[:2] for path in paths} == {(X, Y)}
    assert [(path.points[0][0], path.points[-1][0]) for path in paths] == [(0, 30), (0, 7), (0, 1)]


def test_an_ellipse_is_the_90_percent_region():
    _, ellipse = draw_modes(mixture([4, -1.5, 1, 1]), 1, 1)
    variances, axes = np.linalg.eigh([[4, -1.5], [-1.5, 1]])
    assert ellipse.place[:2] == (X + 30, Y)
    assert_allclose(ellipse.scale[:2], 2 * np.sqrt(chi2.ppf(0.9, 2) * variances[::-1]))
    assert_allclose(math.tan(ellipse.place[3]), axes[1, 1] / axes[0, 1])


def test_the_readout_names_the_most_trusted_of_many_experts():
    shared = np.full(100, 0.004, np.float32)
    shared[[70, 90]] = 0.2, 0.4
    names = tuple(f"e{n}" for n in range(100))
    shapes = list(draw_weights(Weights(0, names, shared, TRACKS.ids, shared[None]), np.zeros(2)))
    texts = [shape.text for shape in shapes if shape.text]
    assert (len(texts), texts[-2:]) == (8, ["e70:20%", "e90:40%"])
    *_, whole, bar = shapes
    assert hex_of(bar) == expert_colour(90)
    assert_allclose(bar.scale[0] / whole.scale[0], 0.4, 1e-6)
