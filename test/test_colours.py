from itertools import combinations

import numpy as np
import pytest
import yaml

from traj_agg_ros.colours import expert_colour
from traj_agg_ros.files import share_dir

# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
EYES = {
    "typical": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def linear(channels):
    shares = np.array(list(channels)) / 255
    return np.where(shares <= 0.04045, shares / 12.92, ((shares + 0.055) / 1.055) ** 2.4)


def expert(index):
    return linear(bytes.fromhex(expert_colour(index)[1:]))


def test_any_expert_stands_out_on_white_and_in_rviz():
    config = yaml.safe_load((share_dir() / "config/aggregate.rviz").read_text())
    text = config["Visualization Manager"]["Global Options"]["Background Color"]
    ground = XYZ[1] @ linear(map(int, text.split(";")))
    luminances = np.array([XYZ[1] @ expert(index) for index in range(1000)])
    assert (1.05 / (luminances + 0.05)).min() >= 3
    assert ((luminances + 0.05) / (ground + 0.05)).min() >= 3


def test_a_hundred_experts_have_a_hundred_colours():
    assert len({expert_colour(index) for index in range(100)}) == 100


@pytest.mark.parametrize("eye", EYES)
def test_the_first_eight_differ_for_every_eye(eye):
    def lab(index):
        x, y, z = np.cbrt(XYZ @ np.clip(EYES[eye] @ expert(index), 0, 1) / XYZ.sum(axis=1))
        return np.array([116 * y, 500 * (x - y), 200 * (y - z)])

    assert min(np.linalg.norm(lab(a) - lab(b)) for a, b in combinations(range(8), 2)) > 10
