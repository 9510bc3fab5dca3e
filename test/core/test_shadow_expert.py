from dataclasses import replace

import numpy as np
import pytest
from drives import MS, drive, predict, tracks_at

from traj_agg_ros.core import SECOND, Aggregator, Settings
from traj_agg_ros.errors import UserError


@pytest.mark.parametrize("others", [["a"], ["a", "b"]])
@pytest.mark.parametrize("preset", ["default", "paper"])
def test_the_output_is_as_without_it_and_never_waits_for_it(preset, others):
    settings = Settings.from_mapping({"preset": preset})
    plain = Aggregator(others, settings)
    shadowed = Aggregator([*others, "new"], replace(settings, shadow_experts=("new",)))
    random = np.random.default_rng(0)
    for frame in range(80):
        tracks = tracks_at(frame)
        answers = {name: predict(tracks, random.normal(0.5, 0.3, 3)) for name in others}
        shadow = predict(tracks, time_step=0.05, steps=100)
        shadow.stamp += 50 * SECOND * (frame % 7 == 0)
        results = []
        for aggregator in (plain, shadowed):
            out = aggregator.add_tracks(tracks, tracks.stamp)
            if aggregator is shadowed and frame % 3:
                out += aggregator.add_predictions("new", shadow, tracks.stamp)
            for name, answer in answers.items():
                out += aggregator.add_predictions(name, answer, tracks.stamp + MS)
            (aggregate,) = out
            results.append(aggregate.mixture)
        for field in ("mode_counts", "probabilities", "means", "covariances", "sources"):
            np.testing.assert_array_equal(*(getattr(result, field) for result in results))
    assert shadowed.problems.counts == plain.problems.counts


def test_it_stays_in_the_shadow_through_a_reset_and_is_promoted_by_a_setting():
    aggregator = Aggregator(["a", "new"], Settings(shadow_experts=("new",)))
    aggregator.reset()
    aggregator.restore(aggregator.state())
    assert drive(aggregator, range(9), {"a": 2, "new": 0})[-1].weights.shared.tolist() == [1, 0]
    with pytest.raises(UserError, match="`shadow_experts`: `nwe`"):
        aggregator.configure(Settings(shadow_experts=("nwe",)))
    assert aggregator.settings.shadow_experts == ("new",)
    aggregator.configure(Settings())
    assert drive(aggregator, range(9, 30), {"a": 2, "new": 0})[-1].weights.weights[:, 1].min() > 0.3
