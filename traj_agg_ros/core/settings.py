"""The aggregator's settings. This one table gives the ROS parameters, the YAML and their docs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from traj_agg_ros.core.options import Table, option, options_of, refuse_unknown
from traj_agg_ros.errors import UserError

LOSSES = ("log", "density", "min_frde", "squared_error", "best_k_squared_error", "distance")


@dataclass(frozen=True)
class Settings(Table):
    """Every field has a working default. `live` ones can change while the aggregator runs."""

    # fmt: off
    # Aligning
    deadline: float = option(
        0.1, "Seconds that a frame waits for the other experts after its first prediction.",
        low=0.0, high=1.0, live=True)
    stamp_tolerance: float = option(
        0.02, "Stamps within this many seconds belong to one frame. A fast tracker lowers it to"
        " 0.4 of its period.",
        low=0.0, high=0.5, live=True)
    silent_after: int = option(
        3, "An expert that misses this many frames in a row is no longer waited for.",
        low=1, high=1000, live=True)
    disabled_experts: tuple[str, ...] = option(
        (), "Experts to ignore. What was learned about them is kept.", str, live=True)
    frame_id: str = option(
        "", "The fixed frame that all input is moved into. Empty follows the tracker.")

    # The output
    time_step: float = option(
        0.0, "Seconds between output steps. 0 takes the finest among the frame's experts.",
        low=0.0, high=10.0, live=True)
    horizon: float = option(
        0.0, "Cut the output to this many seconds. 0 keeps the longest expert's horizon.",
        low=0.0, high=600.0, live=True)
    mode_order: str = option(
        "expected_error", "How an agent's modes are listed: so that the first few have the least"
        " expected error, or by falling probability.",
        choices=("expected_error", "probability"), live=True)
    max_modes: int = option(
        6, "Publish at most this many distinct modes for each agent, the most probable first."
        " 0 keeps every mode.",
        low=0, high=32, live=True)
    mode_separation: float = option(
        0.3, "With `max_modes`: modes that stay within this many metres are one mode.",
        low=0.0, high=100.0, live=True)
    samples: int = option(
        0, "Publish exactly this many equally likely modes for each agent, drawn by weight."
        " 0 publishes the mixture.", low=0, high=1000, live=True)
    spread: float = option(
        0.5, "Metres of deviation, one second ahead, for moving modes that have no covariance.",
        low=0.01, high=100.0, live=True)

    # Learning
    algorithm: str = option(
        "squint", "Squint, or exponentiated gradient.", choices=("squint", "eg"))
    pooling: str = option(
        "hierarchical", "One learner for all agents, one for each, or one for each that starts"
        " from what its class has taught.", choices=("hierarchical", "shared", "agent"))
    loss: str = option("distance", "What a prediction is scored by.", choices=LOSSES)
    lead_times: tuple[float, ...] = option(
        (0.5, 1.5, 3.0, 5.0), "Seconds ahead at which each prediction is scored. 0 is the first"
        " step, and one past the horizon is the last.",
        float, low=0.0, high=5.0, live=True)
    prior: tuple[float, ...] = option(
        (), "One positive weight for each expert, before any learning. Empty is uniform.",
        float, low=1e-9, high=1e9)
    clipping: str = option(
        "own", "Where regret is not in usual misses: divide each gradient by its own largest entry,"
        " or by the largest so far.",
        choices=("own", "running"))
    sequential: bool = option(
        False, "Measure regret against the learner's newest weights, agent after agent, instead"
        " of the weights that were applied to the prediction.")
    discount: float = option(
        1.0, "The paper's λ: the share of its past that a learner keeps at each update.",
        low=0.0, high=1.0, live=True)
    shared_memory: float = option(
        60.0, "Seconds in which the shared and class learners' past fades to 1/e. 0 never fades.",
        low=0.0, high=1e6, live=True)
    agent_memory: float = option(
        3.0, "The same for each agent's own learner.", low=0.0, high=1e6, live=True)
    openness: float = option(
        0.25, "With hierarchical pooling: the share of `prior` in what a new agent starts from, and"
        " in its weights. An expert that usually misses by more than the best gets less of it.",
        low=0.0, high=1.0, live=True)
    displacement_share: float = option(
        0.7, "With the log loss: the share of the regret that comes from the distance loss.",
        low=0.0, high=1.0, live=True)
    top_k: int = option(
        10, "The k of `min_frde` and `best_k_squared_error`.", low=1, high=1000, live=True)
    softmin_beta: float = option(
        10.0, "The β of `min_frde`, in 1/m.", low=1e-3, high=1e6, live=True)
    softsort_temperature: float = option(
        0.1, "The τ of `min_frde`.", low=1e-6, high=1e3, live=True)

    # New fields come last, since callers may give the others by position.
    max_age: float = option(
        1.0, "Seconds for which a late or slower expert's last prediction is carried forward."
        " 0 uses only predictions that are in time.", low=0.0, high=5.0, live=True)
    correction: bool = option(
        True, "Move each expert's modes by the error that is expected of them, and centre and"
        " steady the first mode.", live=True)
    calibration: bool = option(
        True, "Scale the published covariances to the errors that they have had.", live=True)
    guarded_expert: str = option(
        "", "The expert whose modes a planner must not lose. They go out pose for pose, its most"
        " probable stay the most probable, and none falls under a cut-off of up to 0.1.")
    shadow_experts: tuple[str, ...] = option(
        (), "Experts that are checked and scored, but kept out of the output.", str, live=True)
    reaction: bool = option(
        True, "Measure regret in units of the usual miss, so that a large miss moves the weights at"
        " once. Otherwise all misses count alike.", live=True)
    # fmt: on

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 <= len(self.lead_times) <= 10:
            raise UserError(f"`lead_times` needs 1 to 10 values, not {len(self.lead_times)}")
        if 0 < self.time_step < 0.001:
            raise UserError(f"`time_step` must be 0 or at least 0.001, not {self.time_step}")
        if self.samples and self.max_modes not in (0, Settings.max_modes):
            raise UserError("`samples` and `max_modes` cannot both be set")
        if self.samples and self.guarded_expert:
            raise UserError(
                "`samples` and `guarded_expert` cannot both be set: a draw may miss a guarded mode"
            )

    @property
    def left_out(self) -> tuple[str, ...]:
        """The experts that have no part in the output."""
        return self.disabled_experts + self.shadow_experts

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> Settings:
        """Settings from users' keys and values, laid over the preset that `preset` names."""
        refuse_unknown(values, [*options_of(cls), "preset"])
        changes = dict(values)
        preset = changes.pop("preset", "default")
        if not isinstance(preset, str):
            raise UserError(f"`preset` must be one of {', '.join(PRESETS)}, not {preset!r}")
        refuse_unknown([preset], PRESETS, "preset")
        return cls(**{**PRESETS[preset], **changes})


_WEIGHTS_ONLY = {"correction": False, "calibration": False, "reaction": False, "max_modes": 0}
_PAPER = {
    **_WEIGHTS_ONLY,
    "pooling": "shared",
    "loss": "density",
    "lead_times": (0.0,),
    "clipping": "running",
    "sequential": True,
    "shared_memory": 0.0,
    "agent_memory": 0.0,
    "displacement_share": 0.0,
    "mode_order": "probability",
    "max_age": 0.0,
}

PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "weights_only": _WEIGHTS_ONLY,
    "paper": _PAPER,
    "paper_min_frde": {**_PAPER, "loss": "min_frde"},
    "paper_nonstationary": {**_PAPER, "discount": 0.9999},
}
