from itertools import product

import numpy as np
import pytest

from traj_agg_ros.experts.rules.reward import RULES, reward


@pytest.mark.parametrize("rule", range(len(RULES)), ids=list(RULES))
def test_a_rule_outweighs_all_lower_ones_together(rule):
    # At its least favourable: the margins all speak for the branch that breaks the rule.
    lower = len(RULES) - rule - 1
    for kept in product([False, True], repeat=rule):
        keeps = np.r_[np.where(kept, 1e-9, -np.inf), 1e-9, np.full(lower, -np.inf)]
        breaks = np.r_[np.where(kept, np.inf, 0), 0, np.full(lower, np.inf)]
        assert reward(keeps) > reward(breaks)


def test_the_reward_is_the_published_formula():
    margins = [0.5, -1, 2, 0, 0.1, -3, 0.2]
    ranks = 2.01**7 + 2.01**5 + 2.01**3 + 2.01
    assert reward(np.array(margins)) == pytest.approx(ranks + np.tanh([*margins[:6], 1]).mean())
