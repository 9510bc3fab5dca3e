"""The stages, in the order in which a frame passes through them.

The first two change nothing. They give the five steps what they all go by.
"""

from traj_agg_ros.core.learning.calibration import Calibration
from traj_agg_ros.core.learning.correction import Correction
from traj_agg_ros.core.learning.misses import Bookkeeping
from traj_agg_ros.core.learning.motion import Motion
from traj_agg_ros.core.learning.reduction import Reduction
from traj_agg_ros.core.learning.stage import Stage
from traj_agg_ros.core.learning.steadying import Steadying
from traj_agg_ros.core.learning.weights.stage import Weighing

STAGES: tuple[type[Stage], ...] = (
    Motion,
    Bookkeeping,
    Correction,
    Weighing,
    Reduction,
    Steadying,
    Calibration,
)
