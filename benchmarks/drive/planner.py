"""The one planner, on the public reader alone. It keeps its lane, and chooses an acceleration."""

from typing import NamedTuple

import numpy as np

from traj_agg_ros.planner import Agent, risks

ACCELERATIONS = np.array([1.5, 0, -1, -2, -3.5, -5, -7])  # m/s²
TIMES = 0.1 * np.arange(1, 29)  # seconds from now
MARGINS = 1.0, 0.3  # metres kept free at each end, and at each side


class Ego(NamedTuple):
    x: float
    y: float
    speed: float
    top_speed: float
    length: float
    width: float


def acceleration(agents: list[Agent], age: float, ego: Ego, threshold: float) -> float:
    """The highest whose risk is under the threshold, or else the safest. `age` is the scene's."""
    speeds = (ego.speed + ACCELERATIONS[:, None] * (TIMES - 0.05)).clip(0, ego.top_speed)
    plans = np.zeros((*speeds.shape, 3))
    plans[..., 0], plans[..., 1] = ego.x + 0.1 * speeds.cumsum(axis=1), ego.y
    others = [agent for agent in agents if not _is_ego_or_follower(agent, age, ego)]
    size = ego.length + 2 * MARGINS[0], ego.width + 2 * MARGINS[1]
    chances = np.array([risk.probability for risk in risks(others, plans, age + TIMES, *size)])
    if (safe := chances < threshold).any():
        return float(ACCELERATIONS[safe.argmax()])
    return float(ACCELERATIONS[chances <= chances.min() + 0.01].min())  # a slower crash is better


def _is_ego_or_follower(agent: Agent, age: float, ego: Ego) -> bool:
    """Braking does not help against either."""
    box = agent.modes[0].at(age)
    return box.x < ego.x + 1 and abs(box.y - ego.y) < 1 and abs(box.heading) < 0.5
