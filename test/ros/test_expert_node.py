import os

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS is not installed")


from ros_rig import Statuses, tracks_at
from traj_agg_ros.msg import MixturePredictions, SignalStates, TrackedAgents

from traj_agg_ros.core.frames import Signals
from traj_agg_ros.interfaces.messages import read_mixture, stamp_of
from traj_agg_ros.ros.conversion import to_message
from traj_agg_ros.ros.launching.respawning import BROKE_DOWN

PREDICTOR = """
import pathlib, time
import numpy as np
from traj_agg_ros.core import Mixture

class Witness:
    '''Predicts x = how many poses it remembers, and y = the first signal's state.'''

    def __init__(self, folder):
        self.folder = pathlib.Path(folder)

    def predict(self, scene):
        if (self.folder / "fail").exists():
            raise KeyError("lane 7")
        while (self.folder / "hold").exists():
            (self.folder / "held").touch()
            time.sleep(0.01)
        paths = np.zeros((len(scene.tracks.ids), 1, 1, 3))
        paths[..., 0] = np.isfinite(scene.history[0, :, 0]).sum()
        paths[..., 1] = scene.signals.states[0] if scene.signals else -1
        return Mixture.from_paths(scene.tracks, 0.1, paths)
"""


class Witness:
    """A user's own predictor in a real expert process, and a tracker for it."""

    def __init__(self, ros):
        (ros.folder / "mine.py").write_text(PREDICTOR)
        paths = [str(ros.folder), *filter(None, [ros.environment.get("PYTHONPATH")])]
        ros.environment["PYTHONPATH"] = os.pathsep.join(paths)
        options = {"folder": str(ros.folder)}
        self.node = ros.start("expert_node", name="mine", predictor="mine:Witness", options=options)
        self.tracks = ros.publisher(TrackedAgents, "tracks")
        self.signals = ros.publisher(SignalStates, "signals")
        self.heard = ros.listen(MixturePredictions, "experts/mine/predictions")
        self.index = -1
        ros.connect()
        ros.until(lambda: self.heard, repeat=self.send)

    def send(self):
        self.index += 1
        self.tracks.publish(to_message(tracks_at(self.index)))


def test_a_slow_expert_skips_to_the_newest_frame_with_its_history_whole(ros, tmp_path):
    witness = Witness(ros)
    (tmp_path / "hold").touch()
    ros.until((tmp_path / "held").exists, repeat=witness.send)
    first_skipped = witness.index + 1
    for _ in range(30):
        witness.send()
    witness.signals.publish(to_message(Signals(0, np.array([5]), np.array([3]))))
    ros.until(lambda: witness.tracks.wait_for_all_acked() and witness.signals.wait_for_all_acked())
    (tmp_path / "hold").unlink()

    newest = tracks_at(witness.index).stamp
    ros.until(lambda: stamp_of(witness.heard[-1]) == newest)
    assert stamp_of(witness.heard[-2]) < tracks_at(first_skipped).stamp
    assert read_mixture(witness.heard[-1]).means[0, 0, :2].tolist() == [21, 3]
    assert witness.node.stop() == 0


def test_a_failing_predictor_is_reported_and_the_node_lives_on(ros, tmp_path):
    statuses, witness = Statuses(ros), Witness(ros)
    (tmp_path / "fail").touch()
    statuses.wait("mine: predictor", lambda status, _: "lane 7" in status.message, witness.send)
    assert "/experts/mine/predictions: failed" in witness.node.log
    (tmp_path / "fail").unlink()
    count = len(witness.heard)
    ros.until(lambda: len(witness.heard) > count, repeat=witness.send)


def test_one_that_fails_for_good_is_an_error_and_ends_its_node(ros, tmp_path):
    statuses, witness = Statuses(ros), Witness(ros)
    witness.node.may_exit = True
    (tmp_path / "fail").touch()
    status, _ = statuses.wait("mine: predictor", lambda s, _: "so the" in s.message, witness.send)
    assert (status.level, "lane 7" in status.message) == (status.ERROR, True)
    assert witness.node.wait() == BROKE_DOWN
    assert "Traceback" not in witness.node.log


def test_tracks_that_flow_and_get_no_answer_are_an_error(ros):
    statuses, witness = Statuses(ros), Witness(ros)

    def repeat():
        witness.tracks.publish(to_message(tracks_at(witness.index)))

    status, _ = statuses.wait("mine: predictor", lambda s, _: s.level == s.ERROR, repeat)
    assert "no output on /experts/mine/predictions" in status.message
    statuses.wait("mine: predictor", lambda s, _: s.level == s.OK, witness.send)


def test_a_predictor_that_cannot_be_loaded_is_named(ros):
    node = ros.start("expert_node", predictor="no_such_module:Predictor")
    assert node.wait() == 1
    assert "no_such_module" in node.log
    assert "Traceback" not in node.log
