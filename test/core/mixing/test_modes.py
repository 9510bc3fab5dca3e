from dataclasses import replace

import numpy as np
import pytest
from drives import assert_sound, mix_untracked, stamp

from traj_agg_ros.core import Aggregator, Mixture, Settings


def random_answer(rng, steps):
    """Some of 30 agents in any order, each with its own origin and number of modes."""
    ids = rng.permutation(30)[: rng.integers(1, 30)]
    counts = rng.integers(1, 15, len(ids))
    means = rng.normal(0, 5, (counts.sum(), steps, 3))
    variances = rng.uniform(1, 2, (counts.sum(), steps, 4)) * [1, 0.3, 1, 1]
    chances = np.concatenate([rng.dirichlet(np.ones(count)) for count in counts])
    origins = rng.normal(0, 2, (len(ids), 2))
    answer = Mixture(stamp(0), 0.1, ids, counts, origins, chances, means, variances)
    return replace(answer, means=np.asfortranarray(means)) if rng.random() < 0.5 else answer


def modes_of(mixture, sources):
    """Each mode's covariances and its path in the map, by its agent, expert and first variance."""
    ids, origins = (np.repeat(a, mixture.mode_counts, 0) for a in (mixture.ids, mixture.origins))
    covariances = mixture.covariances.astype(np.float32)
    paths = mixture.means + np.pad(origins, ((0, 0), (0, 1)))[:, None]
    keys = zip(ids.tolist(), sources, covariances[:, 0, 0].tolist(), strict=True)
    return dict(zip(keys, np.dstack([paths, covariances]), strict=True))


@pytest.mark.parametrize("seed", range(10))
def test_every_mode_comes_out_once_and_whole(seed):
    rng = np.random.default_rng(seed)
    steps = rng.integers(1, 40)
    answers = {name: random_answer(rng, steps) for name in "abcd"}
    out = mix_untracked(Aggregator(list(answers), Settings(max_modes=0, correction=False)), answers)
    assert_sound(out)
    given = {}
    for index, answer in enumerate(answers.values()):
        given |= modes_of(answer, [index] * len(answer.means))
    found = modes_of(out.mixture, out.mixture.sources.tolist())
    assert found.keys() == given.keys()
    assert len(found) == len(out.mixture.means)
    np.testing.assert_allclose([found[key] for key in given], list(given.values()), atol=1e-5)
