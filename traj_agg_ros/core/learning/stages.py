"""The stages, in the order in which a frame passes through them."""

from collections.abc import Sequence

from traj_agg_ros.core.learning.blending import Blending
from traj_agg_ros.core.learning.calibration.agents import AgentCalibration
from traj_agg_ros.core.learning.calibration.stage import ExpertCalibration, OutputCalibration
from traj_agg_ros.core.learning.correction.stage import Correction
from traj_agg_ros.core.learning.reaction import Reaction
from traj_agg_ros.core.learning.reduction import Reduction
from traj_agg_ros.core.learning.stage import Stage
from traj_agg_ros.core.learning.steadying import Steadying
from traj_agg_ros.core.learning.weights.stage import Weighing
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings

STAGES: tuple[type[Stage], ...] = (
    Correction,
    Weighing,
    Reaction,
    ExpertCalibration,
    Reduction,
    Blending,
    Steadying,
    AgentCalibration,
    OutputCalibration,
)


def new_stages(experts: Sequence[str], settings: Settings, problems: Problems) -> list[Stage]:
    return [kind(experts, settings, problems) for kind in STAGES]
