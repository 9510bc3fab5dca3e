"""Runs hosted experts on made-up and recorded traffic, and scores them."""

from dataclasses import replace

import numpy as np

from traj_agg_ros.core import SECOND, Tracks
from traj_agg_ros.evaluation.metrics import score_mixture
from traj_agg_ros.evaluation.scoring.scores import METRICS
from traj_agg_ros.experts.host import Host
from traj_agg_ros.experts.spec import ExpertSpec

START = 1000 * SECOND


def tracks_at(seconds, poses, ids=None, **fields):
    poses = np.array(poses, float).reshape(-1, 3)
    ids = np.arange(len(poses)) if ids is None else ids
    return Tracks(START + round(seconds * SECOND), np.array(ids, np.uint64), poses, **fields)


def host_of(predictor, **options):
    return Host(ExpertSpec(predictor, device="cpu", options=options))


def last_prediction(host, frames):
    for tracks in frames:
        host.add_tracks(tracks, tracks.stamp)
    return host.predict()


def moved(tracks, angle, offset):
    """The same scene, turned about the origin and then shifted."""
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    poses = np.column_stack([tracks.poses[:, :2] @ turn + offset, tracks.poses[:, 2] + angle])
    velocities = None if tracks.velocities is None else tracks.velocities @ turn
    return replace(tracks, poses=poses, velocities=velocities)


def assert_moves_with_the_scene(make_host, frames):
    """Turning a scene and moving it to UTM coordinates turns the means and the covariances."""
    angle = 2.5
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    here = last_prediction(make_host(), frames)
    there = last_prediction(make_host(), [moved(f, angle, (6e5, 5.8e6)) for f in frames])

    def matrices(mixture):
        return mixture.covariances[..., [0, 1, 1, 2]].reshape(-1, 2, 2)

    close = np.testing.assert_allclose
    close(there.probabilities, here.probabilities, atol=1e-3)
    close(there.means[..., :2], here.means[..., :2] @ turn.T, atol=0.01)
    close(np.cos(there.means[..., 2] - here.means[..., 2] - angle), 1, atol=1e-4)
    close(matrices(there), turn @ matrices(here) @ turn.T, rtol=0.01, atol=0.01)
    assert np.abs(there.covariances[..., 1]).max() > 0.1


def degraded(frames, noise=0.0, velocities=True):
    random = np.random.default_rng(0)
    for tracks in frames:
        poses = tracks.poses + random.normal(0, [noise, noise, noise / 4], tracks.poses.shape)
        noisy = tracks.velocities + random.normal(0, 2 * noise, tracks.velocities.shape)
        yield replace(tracks, poses=poses, velocities=noisy if velocities else None)


def mean_scores(host, frames, every=10):
    """Each metric over 3 s of 10 Hz frames, for the agents that stay that long."""
    frames, scores = list(frames), []
    poses = [dict(zip(f.ids.tolist(), f.poses, strict=True)) for f in frames]
    for index, tracks in enumerate(frames[:-30]):
        host.add_tracks(tracks, tracks.stamp)
        if index % every == every - 1:
            mixture, ahead = host.predict(), poses[index + 1 : index + 31]
            ids = mixture.ids.tolist()
            rows = [row for row, agent in enumerate(ids) if all(agent in step for step in ahead)]
            futures = np.reshape([[step[ids[row]] for step in ahead] for row in rows], (-1, 30, 3))
            scores.append(score_mixture(mixture, rows, futures))
    return dict(zip(METRICS, np.concatenate(scores).mean(axis=0), strict=True))
