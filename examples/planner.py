"""A planner in a few lines: it yields to whoever may be at a crossing within 3 s."""

import math

import rclpy
from traj_agg_ros.msg import PredictedScene

from traj_agg_ros.planner import agents


def at_crossing(box, x=20.0, y=0.0):
    return math.hypot(box.x - x, box.y - y) < box.length / 2 + math.sqrt(box.var_x + box.var_y)


def plan(scene):
    for agent in agents(scene):
        modes = [m for m in agent.modes if any(at_crossing(m.at(k / 10)) for k in range(31))]
        if sum(mode.probability for mode in modes) > 0.1:
            print("yield to", agent.id)


rclpy.init()
node = rclpy.create_node("planner")
node.create_subscription(PredictedScene, "aggregate/scene", plan, 1)
rclpy.spin(node)
