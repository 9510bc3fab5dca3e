"""What to evaluate, and what comes of it. Both travel to and from other processes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from traj_agg_ros.config.bridge_section import BridgeConfig
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.settings import Settings
from traj_agg_ros.evaluation.planning import Totals
from traj_agg_ros.evaluation.scoring.split import Rung
from traj_agg_ros.experts.spec import ExpertSpec

AGGREGATE, UNIFORM, HINDSIGHT = "aggregate", "uniform", "hindsight"
#: The two jobs: to follow the recorded node through an incident, or to let every run learn alone.
REPRODUCE, JUDGE = "reproduce", "judge"


@dataclass(frozen=True)
class Job:
    bag: Path
    #: The settings to compare, by label. The first are those of the model `aggregate`.
    variants: Mapping[str, Settings] = field(default_factory=lambda: {"default": Settings()})
    tracks: str = ""  # the topic, where the bag has several
    chosen: tuple[str, ...] = ()  # experts as NAME, TOPIC or NAME=TOPIC
    listed: tuple[str, ...] = ()  # experts as a config lists them
    horizon: float = 0.0  # seconds; 0 takes the longest that the compared models share
    scenes: int = 0  # the most to keep for a report
    output: Path | None = None  # a bag to write the aggregate to
    overwrite: bool = False
    split: bool = True  # whether to make the further runs that the split and the verdict need
    bridge: BridgeConfig | None = None  # makes the replay follow Autoware's launch file
    hosted: Mapping[str, ExpertSpec] = field(default_factory=dict)  # run if the bag lacks them
    headway: float = 0.0  # seconds of travel that each ego keeps free ahead
    #: What each variant changes. If given, they go over the settings that a bag has recorded.
    changes: Mapping[str, dict[str, Any]] | None = None
    state: dict[str, Any] | None = None  # to start from, in place of the bag's own
    state_source: str = ""  # its file, or the bag that it was learned from
    continues: bool = False  # whether it is an earlier bag's
    cold: bool = False  # whether to start from no state at all
    purpose: str = ""  # REPRODUCE or JUDGE. If empty, the bag and the settings decide


@dataclass(frozen=True)
class Result:
    summary: dict[str, Any]  # the bag's entry in the JSON
    tracks: dict[str, Array]  # each compared model's sums by track, as `gains` takes them
    rungs: dict[Rung, Array]  # and each rung's, as `split` does
    curves: dict[str, Any]
    scenes: list[str]
    state: dict[str, Any]  # the first aggregator's, at the end
    planner: dict[str, Totals]  # each model's


@dataclass(frozen=True)
class Failure:
    bag: Path
    error: str
