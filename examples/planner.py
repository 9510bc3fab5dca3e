"""A planner in a few lines: it takes the fastest safe speed north, across the road at x = 20."""

import math

import rclpy
from traj_agg_ros.msg import PredictedScene

from traj_agg_ros.planner import agents, risks

SPEEDS, TIMES = [8, 4, 0], [k / 10 for k in range(31)]
PLANS = [[(20, speed * t - 12, math.pi / 2) for t in TIMES] for speed in SPEEDS]


def plan(scene):
    for speed, risk in zip(SPEEDS, risks(agents(scene), PLANS, TIMES, 4.5, 1.8), strict=True):
        if risk.probability < 0.1:
            print("drive at", speed, "m/s")
            break
        print("yield to", risk.agent)


rclpy.init()
node = rclpy.create_node("planner")
node.create_subscription(PredictedScene, "aggregate/scene", plan, 1)
rclpy.spin(node)
