"""An expert that is disabled from the start leaves no trace."""

import numpy as np
import pytest
from drives import drive

from traj_agg_ros.core import Aggregator, Settings

ERRORS = {"a": 0.3, "off": 0.0, "b": 0.5}


@pytest.mark.parametrize(
    "values", [{}, {"preset": "weights_only"}, {"preset": "paper"}, {"algorithm": "eg"}]
)
def test_the_output_is_that_of_a_line_up_without_it(values):
    without = Aggregator(["a", "b"], Settings.from_mapping({**values, "prior": (1, 2)}))
    values = {**values, "prior": (1, 9, 2), "disabled_experts": ("off",)}
    disabled = Aggregator(list(ERRORS), Settings.from_mapping(values))
    expected = drive(without, range(60), {name: ERRORS[name] for name in "ab"})
    for one, other in zip(expected, drive(disabled, range(60), ERRORS), strict=True):
        for field in ("means", "covariances", "probabilities"):
            ours, theirs = getattr(other.mixture, field), getattr(one.mixture, field)
            np.testing.assert_allclose(ours, theirs, atol=1e-6)
        np.testing.assert_allclose(other.weights.shared, np.insert(one.weights.shared, 1, 0))
    assert disabled.status()["off"].weight == 0
