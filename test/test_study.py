"""The study scores from its own tables. They must say what the product's evaluation says."""

import numpy as np
import pytest

from benchmarks.study.noise import degraded
from benchmarks.study.peers import PEERS
from benchmarks.study.rows import agent_columns, expert_columns
from benchmarks.study.table import Table
from traj_agg_ros.core import Aggregator
from traj_agg_ros.evaluation.metrics import score_mixture
from traj_agg_ros.experts.host import Host
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.recordings.generator import generate

NAMES = ("constant_velocity", "manoeuvres", "rule_hierarchy")


@pytest.fixture(scope="module")
def played():
    """A table, the weights of its scored rows, and the product's scores of the real aggregates."""
    frames = generate("intersection", seconds=8, agents=6, seed=0).frames
    seen, aggregator = list(degraded(frames, 0)), Aggregator(NAMES)
    hosts = {name: Host(ExpertSpec(name), lambda _: None) for name in NAMES}
    rows, weights, scores = [], [], []
    for now, tracks in enumerate(seen):
        if tracks is None:
            continue
        columns, true, later = agent_columns(frames, seen, now, True)
        out, experts = aggregator.add_tracks(tracks, tracks.stamp), []
        for name, host in hosts.items():
            host.add_tracks(tracks, tracks.stamp)
            answer = host.predict()
            experts.append(expert_columns(answer, columns["scored"], true, later))
            out += aggregator.add_predictions(name, answer, tracks.stamp)
        columns.update({key: np.stack([e[key] for e in experts], 1) for key in experts[0]})
        columns["standing"] = np.zeros(len(tracks.ids), bool)
        rows.append({**columns, "site": 0 * columns["frame"], "held_out": columns["scored"]})
        agents = out[0].mixture.ids.searchsorted(tracks.ids[columns["scored"]])
        weights.append(out[0].weights.weights[agents])
        scores.append(score_mixture(out[0].mixture, agents, true, ranked=True)[:, :3])
    table = Table(**{key: np.concatenate([row[key] for row in rows]) for key in rows[0]})
    return table, np.concatenate(weights), np.concatenate(scores)


def test_the_table_scores_as_the_evaluation_does(played):
    table, weights, expected = played
    assert len(expected) > 100
    np.testing.assert_allclose(table.score(weights, True).mean(0), expected.mean(0), rtol=1e-3)


@pytest.mark.parametrize("name", PEERS)
def test_a_peer_finds_the_best_expert_and_never_looks_ahead(played, name):
    table = played[0].part(played[0].frame >= 0, [0, 1, 2])
    table.seen_log_density[:, 1] = table.seen_log_density.max(axis=1) + 2
    weights = PEERS[name].weights(table)
    np.testing.assert_allclose(weights[table.frame < 5], 1 / 3)
    assert weights[table.frame > 40, 1].mean() > 0.8
