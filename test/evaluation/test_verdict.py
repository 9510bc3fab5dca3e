import numpy as np
import pytest

from traj_agg_ros.evaluation.differences import for_a_planner, in_errors
from traj_agg_ros.evaluation.scoring.scores import DECIDING
from traj_agg_ros.evaluation.scoring.split import ALONE, GIVEN, STAGE, STAGES, split
from traj_agg_ros.evaluation.verdict import answers_of, verdict

PLANNER = {"missed_conflicts": 100, "false_conflicts": 100, "jitter": 0.5, "undrivable": 0.01}


def summary_with(ours, tracks=8, other_answered=1.0, enough=True, **planner):
    """`best` errs by 4 as it is. `other` is worse, but errs by only 2 alone in the aggregator.

    `ours` is one error, or one for each deciding metric, or a column with one for each track.
    """
    means = {
        (GIVEN, "best"): 4.0, (ALONE, "best"): 2.5, (GIVEN, "other"): 5.0, (ALONE, "other"): 2.0,
        ("ordered", "best"): 4.0, ("ordered", "other"): 5.0,
        **{(STAGE, stage): np.array(ours) for stage in STAGES},
    }  # fmt: skip
    counts = np.full((tracks, 1), 100)
    rungs = {
        rung: np.hstack([mean * counts * np.ones(len(DECIDING)), counts])
        for rung, mean in means.items()
    }
    aggregate = {"count": counts.sum(), "coverage": 1.0, **dict.fromkeys(DECIDING, np.mean(ours))}
    return {
        "experts": {name: {"model": name} for name in ("best", "other")},
        "models": {
            "aggregate": aggregate | PLANNER | planner,
            "best": {"coverage": 1.0, **PLANNER},
            "other": {"coverage": other_answered, **dict.fromkeys(PLANNER, 0)},
        },
        "conflicts": {"real": 200, "enough": enough},
        "gains": {"aggregate": {"nll": {}}},
        "split": split(rungs),
        "settings": {"aggregate": {"label": "default", "guarded_expert": ""}},
    }


@pytest.mark.parametrize(
    ("ours", "first", "second"),
    [
        (1.5, "is better than your best predictor.", "beat any one alone in the aggregator."),
        (2.2, "is better than", "One predictor is enough: other alone in the aggregator does bet"),
        (1.982, "is better than", "other alone in the aggregator does as well."),  # 0.9% lower
        ([[1.0], [2.9]] * 4, "is better than", "does as well."),  # lower, but not clearly
        (3.99, "is no different from your best predictor.", "One predictor is enough"),
        ([1.5, 2, 2, 2], "is better than", "in the aggregator, but only in likelihood."),
        ([1.5, 1.5, 1.5, 2.2], "is better than", ", except in the best of six paths."),
        (
            [1.5, 4.5, 4.5, 4.5],
            "is worse than your best predictor in the most probable path, the first path and",
            "the best of six paths, though worse in likelihood.",
        ),
    ],
)
def test_it_answers_both_questions_and_claims_only_what_is_clear_and_large(ours, first, second):
    better, enough = answers_of(summary_with(ours))
    assert first in better
    assert second in enough


def test_it_names_what_got_worse_for_a_planner_unless_that_is_small_or_too_rare_to_judge():
    def answer(**changes):
        return answers_of(summary_with(1.5, **changes))[0]

    worse = {"missed_conflicts": 110, "jitter": 0.6}
    assert answer(**worse).endswith("but worse in missed conflicts and jitter.")
    assert answer(**worse, enough=False).endswith("but worse in jitter.")
    assert "worse" not in answer(missed_conflicts=101, jitter=0.505, undrivable=0.012)


def test_the_cards_give_differences():
    summary = summary_with(3.0, false_conflicts=80, jitter=0.6)
    cards = [*in_errors(summary, "whole"), *for_a_planner(summary)]
    assert [(card.figure, card.judgement) for card in cards] == [
        ("1.00 nats lower", "better"),
        *[("25.0% lower", "better")] * 3,
        ("the same", "no difference"),
        ("20 fewer", "better"),
        ("0.10 m more", "worse"),
        ("the same", "no difference"),
    ]


def test_an_expert_that_leaves_agents_out_is_not_called_enough():
    said = answers_of(summary_with(2.0, other_answered=0.39))[1]
    assert "enough" not in said
    assert "other answered only 39% of the agent-frames" in said


def test_a_card_says_when_its_agent_frames_are_not_the_main_tables():
    summary = summary_with(3.0)
    assert in_errors(summary, "whole")[1].values == "3.000 against 4.000 m"
    summary["models"]["aggregate"]["count"] = 1000
    assert in_errors(summary, "whole")[1].values.endswith(
        "800 of the main table's 1,000 agent-frames"
    )


def test_one_expert_or_few_tracks_are_too_little_to_tell():
    assert answers_of(summary_with(1.5, other_answered=0.0))[1].startswith("Only one expert")
    assert verdict(summary_with(1.5, tracks=3)).startswith("No verdict")


def test_it_names_the_best_settings_unless_they_tie():
    summary = summary_with(1.0)
    summary["models"]["paper"] = {**summary["models"]["aggregate"], "nll": 0.5, "min_ade_6": 2}
    summary["gains"]["paper"] = {}
    summary["settings"]["paper"] = {"label": "paper"}
    assert verdict(summary).endswith(
        '"paper" has the lowest NLL, and "default" has the lowest minADE₆.'
    )
