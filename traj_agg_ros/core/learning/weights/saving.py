"""The pooled learners in the state file, by expert name.

Agents' own learners are left out, since ids do not outlive a run.
"""

from collections.abc import Sequence

from traj_agg_ros.core.learning.stage import State
from traj_agg_ros.core.learning.weights.pooling import MOVING, POOLED, SHARED, Learners
from traj_agg_ros.core.learning.weights.rounds import REGRET, VARIANCE
from traj_agg_ros.core.settings import Settings
from traj_agg_ros.errors import UserError

# All sections but this first are optional, so that a release that is rolled back opens the file.
_SECTIONS = {"experts": range(MOVING), "by_motion": range(MOVING, len(POOLED))}
KEYS = ("algorithm", "loss", "largest_gradient", *_SECTIONS)
_MAX_VALUE = 1e100  # no regret gets near this, and its square is still finite


def state_of(learners: Learners, experts: Sequence[str], settings: Settings) -> State:
    pooled = learners.pooled
    return {
        "algorithm": settings.algorithm,
        "loss": settings.loss,
        "largest_gradient": float(learners.shared_G[0]),
        **{
            section: {
                name: {
                    POOLED[row]: pooled[row, [REGRET, VARIANCE], expert].tolist()
                    for row in rows
                    if pooled[row, VARIANCE, expert] > 0
                }
                for expert, name in enumerate(experts)
            }
            for section, rows in _SECTIONS.items()
        },
    }


def restore(learners: Learners, state: State, experts: Sequence[str], settings: Settings) -> None:
    """Fill new `learners`. An expert that the state does not know starts afresh."""
    if not isinstance(state["algorithm"], str) or not isinstance(state["loss"], str):
        raise TypeError
    if state["algorithm"] != settings.algorithm:
        raise UserError(
            f"the state was learned with `algorithm: {state['algorithm']}`,"
            f" not {settings.algorithm}"
        )
    largest = _number(state["largest_gradient"], least=0.0)
    # Regrets are scaled to ±1 under any loss. Gradients are not.
    learners.shared_G[0] = largest if state["loss"] == settings.loss else 0.0
    pooled = learners.pooled
    for name, own in (*state["experts"].items(), *state.get("by_motion", {}).items()):
        for learner, (regret, variance) in ({} if own == [] else own).items():
            row, pair = POOLED.index(learner), (_number(regret), _number(variance, least=0.0))
            if name in experts:
                pooled[row, [REGRET, VARIANCE], experts.index(name)] = pair
    if settings.pooling == "hierarchical" and not pooled[MOVING:].any():
        pooled[MOVING] = pooled[SHARED]  # it was learned without telling the two apart


def _number(value: float, least: float = -_MAX_VALUE) -> float:
    if isinstance(value, bool) or not least <= value < _MAX_VALUE:
        raise ValueError
    return float(value)
