"""The paper's transformer, small enough to train on a CPU."""

from traj_agg_ros.experts.devices import require_torch

require_torch()
