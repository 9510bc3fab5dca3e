"""What goes out while the kernels are being compiled: one expert's prediction, unmixed."""

from dataclasses import replace

import numpy as np

from traj_agg_ros.core.frames import Aggregate, Array, Weights
from traj_agg_ros.core.intake.alignment import Frame
from traj_agg_ros.core.mixing.completion import completed, tracked_headings
from traj_agg_ros.core.mixing.interpolation import SLACK
from traj_agg_ros.core.mixing.resampling import most_steps, padded, resample
from traj_agg_ros.core.settings import Settings


def pass_on(frame: Frame, experts: tuple[str, ...], shared: Array, settings: Settings) -> Aggregate:
    """The answer with the most agents, or of those the most trusted, on its own time grid."""
    name = max(
        (name for name in experts if name in frame.answers),
        key=lambda name: (len(frame.answers[name].ids), shared[experts.index(name)]),
    )
    given, source = frame.answers[name], experts.index(name)
    if (guarded := frame.guarded) and len(guarded.ids) and guarded.time_step < given.time_step:
        time_step = guarded.time_step  # or the guard would have to leave out poses
        steps = int(given.steps * given.time_step / time_step + SLACK)
        given = resample(given, given.stamp, time_step, min(steps, most_steps(len(given.means))))
    headings = None if frame.tracks is None else tracked_headings(given.ids, frame.tracks)
    answer = completed(padded(given), settings.spread, headings)

    # As in any aggregate: agents by rising id, and their modes best first.
    agents = answer.ids.argsort()
    modes = np.lexsort((-answer.probabilities, answer.ids.repeat(answer.mode_counts)))
    mixture = replace(answer.take(agents, modes), sources=np.full(len(modes), source, np.uint16))
    weights = np.zeros((len(agents), len(experts)), np.float32)
    weights[:, source] = 1
    applied = Weights(
        answer.stamp, experts, shared.astype(np.float32), mixture.ids, weights, answer.frame_id
    )
    return Aggregate(mixture, applied, {name: given})
