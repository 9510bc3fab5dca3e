"""What goes out while the kernels are being compiled: one expert's prediction, unmixed."""

from dataclasses import replace

import numpy as np

from traj_agg_ros.core.frames import Aggregate, Array, Mixture, Weights
from traj_agg_ros.core.intake.alignment import Frame
from traj_agg_ros.core.mixing.completion import completed
from traj_agg_ros.core.settings import Settings


def pass_on(frame: Frame, experts: tuple[str, ...], shared: Array, settings: Settings) -> Aggregate:
    """The answer with the most agents, or of those the most trusted, on its own time grid."""
    name = max(
        (name for name in experts if name in frame.answers),
        key=lambda name: (len(frame.answers[name].ids), shared[experts.index(name)]),
    )
    answer, source = completed(_padded(frame.answers[name]), settings.spread), experts.index(name)

    # As in any aggregate: agents by rising id, and their modes best first.
    agents = answer.ids.argsort()
    modes = np.lexsort((-answer.probabilities, answer.ids.repeat(answer.mode_counts)))
    mixture = replace(answer.take(agents, modes), sources=np.full(len(modes), source, np.uint16))
    weights = np.zeros((len(agents), len(experts)), np.float32)
    weights[:, source] = 1
    applied = Weights(
        answer.stamp, experts, shared.astype(np.float32), mixture.ids, weights, answer.frame_id
    )
    return Aggregate(mixture, applied, {name: frame.answers[name]})


def _padded(answer: Mixture) -> Mixture:
    """With each mode's last pose after its end, since the checks let anything stand there."""
    steps = np.minimum(np.arange(answer.steps), answer.lengths[:, None].astype(int) - 1)
    poses = np.arange(len(steps))[:, None], steps
    covariances = None if answer.covariances is None else answer.covariances[poses]
    return replace(answer, means=answer.means[poses], covariances=covariances)
