"""Agents on straight lines, and experts with a known error, for driving the core."""

import numpy as np

from traj_agg_ros.core import SECOND, Mixture, Tracks

MS = SECOND // 1000
START = 1000 * SECOND
SPEED = 10.0


def stamp(frame):
    return START + round(frame * 100) * MS


def tracks_at(frame, ids=(1, 2, 3), centre=(0.0, 0.0), heading=0.0, classes=None):
    """Agent i drives along x in lane i."""
    ids = np.array(ids, np.uint64)
    poses = np.zeros((len(ids), 3))
    poses[:] = centre[0] + SPEED * frame / 10, centre[1], heading
    poses[:, 1] += 4.0 * (ids % 100)
    return Tracks(stamp(frame), ids, poses, classes)


def predict(tracks, error=0.0, sigma=0.5, steps=30, time_step=0.1, modes=2, heading=0.0):
    """Right along the road, and `error` metres off across it. `error` may be one for each agent."""
    paths = np.zeros((len(tracks.ids), modes, steps, 3))
    paths[..., 0] = SPEED * time_step * np.arange(1, steps + 1)
    paths[..., 1] = np.reshape(error, (-1, 1, 1)) + 0.1 * np.arange(modes)[:, None]
    paths[..., 2] = heading
    covariances = None if sigma is None else [sigma**2, 0, sigma**2, 0.01]
    return Mixture.from_paths(tracks, time_step, paths, covariances=covariances)


def step(aggregator, tracks, answers, now=None):
    """One frame: the tracks, the answers 5 ms later, and a poll just before the next frame."""
    now = tracks.stamp if now is None else now
    out = aggregator.add_tracks(tracks, now)
    for name, answer in answers.items():
        out += aggregator.add_predictions(name, answer, now + 5 * MS)
    return out + aggregator.poll(now + 99 * MS)


def mix_untracked(aggregator, answers):
    """One frame with no tracker, so that the modes may start anywhere."""
    for name, answer in answers.items():
        aggregator.add_predictions(name, answer, START)
    (aggregate,) = aggregator.flush(START)
    return aggregate


def drive(aggregator, frames, errors, **where):
    """Drive these frames, with an expert for each entry of `errors`."""
    out = []
    for frame in frames:
        tracks = tracks_at(frame, **where)
        out += step(aggregator, tracks, {name: predict(tracks, e) for name, e in errors.items()})
    return out


def reasons(aggregator, source):
    return {reason for name, reason in aggregator.problems.counts if name == source}


def assert_sound(aggregate):
    """What a planner may rely on."""
    mixture, weights = aggregate.mixture, aggregate.weights
    for array in (mixture.origins, mixture.means, mixture.covariances, weights.weights):
        assert np.isfinite(array).all()
    assert len(set(mixture.ids.tolist())) == len(mixture.ids)
    assert (mixture.mode_counts > 0).all()
    assert mixture.mode_counts.sum() == len(mixture.means) == len(mixture.sources)
    assert (mixture.probabilities >= 0).all()
    xx, xy, yy, hh = np.moveaxis(mixture.covariances.astype(float), -1, 0)
    assert ((xx > 0) & (hh > 0) & (xx * yy > xy * xy)).all()
    np.testing.assert_allclose(weights.shared.sum(), 1, atol=1e-5)
    if len(mixture.ids):
        totals = np.add.reduceat(mixture.probabilities, mixture.starts[:-1])
        np.testing.assert_allclose(totals, 1, atol=1e-5)
        np.testing.assert_allclose(weights.weights.sum(axis=1), 1, atol=1e-5)
