"""What a bag is replayed through, to find where the aggregate's gain comes from."""

from collections.abc import Mapping, Sequence

from traj_agg_ros.core.aggregator import Aggregator
from traj_agg_ros.core.settings import Settings
from traj_agg_ros.evaluation.branches import Branching, Fork
from traj_agg_ros.evaluation.scoring.split import ALONE, ORDERED, STAGE, STAGES, SWITCHES, Rung


def plan_runs(
    topics: Mapping[str, str],
    models: Sequence[str],
    variants: Sequence[Settings],
    split: bool = True,
) -> tuple[list[Aggregator], dict[Rung, int]]:
    """The variants' aggregators, and which run gives each rung.

    The runs are the variants and then the first one's branches, of which there are none without
    `split`. `topics` are the experts', or empty if not in the bag, and `models` their rows' names.
    """
    everyone, settings = tuple(topics), variants[0]
    heard = [name for name in everyone if topics[name] and name not in settings.left_out]
    forks: list[Fork] = []

    def run(off: Sequence[str], only: str = "") -> int:
        fork = Fork(tuple(key for key in off if getattr(settings, key)), only * (len(heard) > 1))
        if fork == Fork():
            return 0
        forks.extend([fork] * (fork not in forks))
        return len(variants) + forks.index(fork)

    rungs = {}
    for place, stage in enumerate(STAGES[1:]) if split else ():
        rungs[STAGE, stage] = run(SWITCHES[place:])
    for name in heard if split else ():
        model = models[everyone.index(name)]
        rungs[ALONE, model] = run((), name)
        # Mere reordering is scored from the expert's own errors. Any other change takes a run.
        changed = settings.max_modes or settings.samples or name == settings.guarded_expert
        if changed or len(heard) == 1:
            rungs[ORDERED, model] = run(SWITCHES, name)
    others = [Aggregator(everyone, variant) for variant in variants[1:]]
    return [Branching(everyone, settings, forks), *others], rungs
