"""An outside client that plays the tracker and the experts for a real aggregator process."""

import time

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from traj_agg_ros.msg import ExpertWeights, MixturePredictions, TrackedAgents

from traj_agg_ros.core import SECOND, Mixture, Tracks
from traj_agg_ros.interfaces.messages import read_mixture, read_weights, stamp_of
from traj_agg_ros.ros.conversion import to_message

SPEEDS = {"good": 10.0, "bad": 6.0}  # what each expert believes; the truth is 10 m/s


def tracks_at(index, agents=3):
    poses = np.zeros((agents, 3))
    poses[:, 0], poses[:, 1] = index, 4 * np.arange(agents)
    return Tracks(100 * SECOND + index * SECOND // 10, np.arange(agents, dtype=np.uint64), poses)


def prediction(tracks, speed, modes=1, steps=10):
    paths = np.zeros((len(tracks.ids), modes, steps, 3))
    paths[..., 0] = speed * 0.1 * np.arange(1, steps + 1)
    return Mixture.from_paths(tracks, 0.1, paths, covariances=[0.5, 0, 0.5, 0.1])


class Statuses:
    """The newest status on /diagnostics under each name."""

    def __init__(self, ros):
        self._ros, self._heard = ros, ros.listen(DiagnosticArray, "/diagnostics")

    def wait(self, name, check=lambda status, values: True, repeat=None):
        """The first status from now on that passes `check`, and its values."""

        def found():
            while self._heard:
                for status in self._heard.pop(0).status:
                    values = {pair.key: pair.value for pair in status.values}
                    if status.name == name and check(status, values):
                        return status, values

        self._heard.clear()
        return self._ros.until(found, repeat)


class Rig:
    """Sends one frame at a time and waits for its aggregate, so a slow machine changes nothing."""

    def __init__(self, ros, qos=100, **parameters):
        self.ros, self.index, self.sent = ros, -1, []
        self.parameters = {"experts": list(SPEEDS), "deadline": 1.0, **parameters}
        self.publishers = {
            "tracks": ros.publisher(TrackedAgents, "tracks", qos),
            **{
                n: ros.publisher(MixturePredictions, f"experts/{n}/predictions", qos)
                for n in SPEEDS
            },
        }
        self.mixtures = ros.listen(MixturePredictions, "aggregate/predictions")
        self.weights = ros.listen(ExpertWeights, "aggregate/weights")
        self.statuses = Statuses(ros)

    def start(self, command=None, environment=None):
        if command:
            self.node = self.ros.run(command, environment)
        else:
            self.node = self.ros.start("aggregator_node", **self.parameters)
        self.ros.until(lambda: "ready" in self.node.log)
        self.ros.connect()
        first = tracks_at(self.index + 1).stamp

        def flowing():
            return (
                all(
                    heard and stamp_of(heard[-1]) >= first
                    for heard in (self.mixtures, self.weights)
                )
                and len(self.weights[-1].weights)
                and min(self.weights[-1].weights) > 0
            )

        self.ros.until(flowing, repeat=self.send, period=0.3)
        return self

    def publish(self, source, frame):
        self.sent.append((source, frame, time.monotonic_ns()))
        self.publishers[source].publish(to_message(frame))

    def send(self, sources=("tracks", *SPEEDS), **sizes):
        self.index += 1
        tracks = tracks_at(self.index, sizes.pop("agents", 3))
        for name in sources:
            self.publish(
                name, tracks if name == "tracks" else prediction(tracks, SPEEDS[name], **sizes)
            )
        return tracks

    def step(self, sources=("tracks", *SPEEDS), frames=1, **sizes):
        for _ in range(frames):
            result = self.result(self.send(sources, **sizes).stamp)
        return result

    def result(self, stamp):
        """The aggregate and the weights with this stamp."""

        def find(heard):
            return self.ros.until(lambda: next((m for m in heard if stamp_of(m) == stamp), None))

        return read_mixture(find(self.mixtures)), read_weights(find(self.weights))
