"""An expert in a node of your own: every agent stays where it is. List it as `standing`."""

from contextlib import suppress

import numpy as np
import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from traj_agg_ros.msg import MixturePredictions, TrackedAgents

from traj_agg_ros.core import Mixture
from traj_agg_ros.messages import read_tracks
from traj_agg_ros.ros.conversion import to_message


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("standing")
    output = node.create_publisher(MixturePredictions, "experts/standing/predictions", 10)

    def predict(message: TrackedAgents) -> None:
        tracks = read_tracks(message)
        paths = np.zeros((len(tracks.ids), 1, 30, 3))  # agents, modes, steps; x, y, heading
        paths[..., 2] = np.nan_to_num(tracks.poses[:, 2, None, None])
        output.publish(to_message(Mixture.from_paths(tracks, 0.1, paths)))

    node.create_subscription(TrackedAgents, "tracks", predict, qos_profile_sensor_data)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
