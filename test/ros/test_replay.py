"""An incident is recorded from a real node, and replayed."""

import json
import time
from functools import partial

import pytest

pytest.importorskip("rclpy")

from traj_agg_ros.msg import AggregatorState, MixturePredictions, TrackedAgents

from traj_agg_ros.cli.main import main
from traj_agg_ros.core import Mixture
from traj_agg_ros.experts.host import Host
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.interfaces.messages import Snapshot, stamp_of
from traj_agg_ros.interfaces.outputs import PREDICTIONS, STATE
from traj_agg_ros.recordings.bags import BagWriter
from traj_agg_ros.recordings.generator import generate
from traj_agg_ros.ros.conversion import to_message

EXPERTS = ["manoeuvres", "constant_velocity"]
CLIP = 153  # the first frame that is kept, of 330. It lies between two of the node's states


def test_a_clip_from_the_middle_of_a_drive_replays_as_it_ran_live(ros, tmp_path):
    hosts = {f"experts/{name}/predictions": Host(ExpertSpec(name)) for name in EXPERTS}
    publishers = {topic: ros.publisher(MixturePredictions, topic) for topic in hosts}
    publishers["tracks"] = ros.publisher(TrackedAgents, "tracks")
    heard = ros.listen(MixturePredictions, PREDICTIONS)
    outputs = {
        (PREDICTIONS, Mixture): ros.listen(MixturePredictions, PREDICTIONS, raw=True),
        (STATE, Snapshot): ros.listen(AggregatorState, STATE, raw=True),
    }
    node = ros.start("aggregator_node", experts=EXPERTS, deadline=1.0, prior=[1.0, 2.0])
    ros.until(lambda: "ready" in node.log)
    ros.connect()

    def answered(stamp, patience):
        return (heard and stamp_of(heard[-1]) == stamp) or time.monotonic() > patience

    # One frame at a time, on the clock of the stamps, so that a slow machine changes nothing.
    with BagWriter(tmp_path / "clip") as bag:
        for index, tracks in enumerate(generate("intersection", 33, 12).frames):
            frames = {"tracks": tracks}
            for topic, host in hosts.items():
                host.add_tracks(tracks, tracks.stamp)
                frames[topic] = host.predict()
            for topic, frame in frames.items():
                if frame is not None:
                    publishers[topic].publish(to_message(frame))
                    if index >= CLIP:
                        bag.write(topic, frame, tracks.stamp)
            ros.until(partial(answered, tracks.stamp, time.monotonic() + 3))
            for (topic, kind), messages in outputs.items():
                for data in messages if index >= CLIP else ():
                    bag.write_raw(topic, kind, data, tracks.stamp + 1)
                messages.clear()

    def replayed(*flags):
        result = ["--no-split", "--force", "--json", str(tmp_path / "out.json")]
        assert main(["evaluate", str(tmp_path / "clip"), *result, *flags]) == 0
        return json.loads((tmp_path / "out.json").read_text())

    warm, cold = replayed(), replayed("--cold")
    assert (warm["start"]["state"], warm["settings"]["aggregate"]["prior"]) == ("bag", [1, 2])
    assert warm["live"]["settled"]["count"] > 500
    assert warm["live"]["settled"]["differing"] < 0.01 < cold["live"]["settled"]["differing"]
