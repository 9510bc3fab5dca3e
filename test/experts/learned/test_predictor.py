import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from expert_trials import assert_moves_with_the_scene, host_of, last_prediction, tracks_at

from traj_agg_ros.errors import UserError
from traj_agg_ros.experts.host import Host
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.recordings.generator import generate

torch = pytest.importorskip("torch")

from traj_agg_ros.experts.learned import predictor  # noqa: E402
from traj_agg_ros.experts.learned.network import Network  # noqa: E402

TIMES = np.arange(21) / 10


def test_predictions_move_with_the_scene(weights):
    frames = generate("intersection", 3, 12, seed=1).frames
    assert_moves_with_the_scene(lambda: host_of("learned", weights=weights), frames)


def test_a_frame_is_one_batch(weights, monkeypatch):
    host, batches, forward = host_of("learned", weights=weights), [], Network.forward

    def counted(network, features):
        batches.append(len(features.own))
        return forward(network, features)

    monkeypatch.setattr(Network, "forward", counted)
    mixture = last_prediction(host, generate("highway", 1, 50).frames)
    assert batches == [50]
    assert mixture.means.shape == (300, 30, 3)


def test_a_near_neighbour_matters_and_neither_a_far_one_nor_their_order_does(weights):
    def first_agent(*others):
        frames = [tracks_at(t, [[8 * t, 0, 0], *others]) for t in TIMES]
        return last_prediction(host_of("learned", weights=weights), frames).means[:6]

    ahead, beside = [25, 0, 0], [16, 4, 0]
    assert np.abs(first_agent(ahead) - first_agent()).max() > 0.01
    np.testing.assert_allclose(first_agent([500, 0, 0]), first_agent(), atol=1e-4)
    np.testing.assert_allclose(first_agent(ahead, beside), first_agent(beside, ahead), atol=1e-4)


@pytest.mark.parametrize("seen", [[20], [19, 20], [0, 3, 4, 11, 20], range(21)])
@pytest.mark.parametrize("heading", [0, np.pi, np.nan])
def test_short_and_gappy_histories_and_bad_headings_are_served(weights, seen, heading):
    frames = [
        tracks_at(i / 10, [0.8 * i, 0, heading], velocities=np.array([[8, 0]]))
        if i in seen
        else tracks_at(i / 10, [])
        for i in range(21)
    ]
    mixture = last_prediction(host_of("learned", weights=weights), frames)
    after_a_second = mixture.probabilities @ mixture.means[:, 9, :2]
    np.testing.assert_allclose(after_a_second, [8, 0], atol=1.5)


def test_traffic_unlike_its_training_still_gets_sound_predictions(weights):
    host, random = host_of("learned", weights=weights), np.random.default_rng(0)
    for tracks in generate("highway", 4, 30).frames:
        poses = tracks.poses * [2, 2, 1] + random.normal(0, 1, (30, 3))
        odd = replace(tracks, poses=poses, velocities=None, classes=random.integers(0, 255, 30))
        assert len(last_prediction(host, [odd]).ids) == 30
    assert not host.problems.counts


def test_an_absent_gpu_is_refused(weights):
    with pytest.raises(UserError, match="`device` is cuda:99"):
        Host(ExpertSpec("learned", "cuda:99", options={"weights": weights}))


def test_weights_inputs_and_outputs_are_on_the_chosen_device(weights, monkeypatch):
    """torch's `meta` device stands in for a GPU: it too refuses to be mixed with CPU tensors."""
    host, devices, forward = host_of("learned", weights=weights), set(), Network.forward

    def watched(network, features):
        outputs = forward(network, features)
        tensors = (*network.parameters(), *network.buffers(), *features, *outputs)
        devices.update(tensor.device.type for tensor in tensors)
        return outputs

    monkeypatch.setattr(Network, "forward", watched)
    monkeypatch.setattr(host._runner, "predictor", predictor.Learned(weights, "meta"))
    assert last_prediction(host, [tracks_at(0, [0, 0, 0])]) is None
    assert devices == {"meta"}
    # It gets as far as copying the answer back, for which `meta` has no numbers.
    assert "copy out of meta" in host.problems.details["predictor", "failed"]


@pytest.mark.process
def test_nothing_compiles_after_the_warm_up(weights):
    script = f"""
import numpy as np
from numba.core.dispatcher import Dispatcher
from traj_agg_ros.core import Tracks
from traj_agg_ros.experts.host import ExpertSpec, Host

specs = [ExpertSpec("constant_velocity"), ExpertSpec("manoeuvres")]
hosts = [*map(Host, specs), Host(ExpertSpec("learned", options={{"weights": {str(weights)!r}}}))]
Dispatcher.compile = None
for index, agents in enumerate([1, 1, 0, 3, 40, 40, 1]):
    poses = np.full((3, agents), index, np.float32).T
    for host in hosts:
        host.add_tracks(Tracks(index * 10**8, np.arange(agents), poses), index * 10**8)
        assert len(host.predict().ids) == agents, host.problems.details
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
