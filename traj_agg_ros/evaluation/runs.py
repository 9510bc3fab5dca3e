"""The aggregators that a bag is replayed through, to find where the aggregate's gain comes from.

Each is one that a user could run, so the split cannot drift from what the core does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from traj_agg_ros.core.aggregator import Aggregator
from traj_agg_ros.core.settings import Settings
from traj_agg_ros.evaluation.replay import PACE
from traj_agg_ros.evaluation.scoring.split import ALONE, ORDERED, STAGE, Rung

_LineUp = tuple[tuple[str, ...], Settings]


class Runs:
    """The variants' `aggregators` and then the added ones, and which of them gives each rung.

    `topics` are the experts', or empty for those not in the bag, and `models` their rows' names.
    The split is of the first variant. Without `split`, nothing is added.
    """

    def __init__(
        self,
        topics: Mapping[str, str],
        models: Sequence[str],
        variants: Sequence[Settings],
        split: bool = True,
    ) -> None:
        self._everyone = tuple(topics)
        self._heard = {
            name: model
            for name, model in zip(topics, models, strict=True)
            if topics[name] and name not in variants[0].left_out
        }
        line_ups = [(self._everyone, variant) for variant in variants]
        self.rungs: dict[Rung, int] = {}
        for rung, line_up in self._wanted(variants[0]).items() if split else ():
            line_ups += [line_up] * (line_up not in line_ups)
            self.rungs[rung] = line_ups.index(line_up)
        self.aggregators = [Aggregator(*line_up) for line_up in line_ups]

    def configure(self, variants: Sequence[Settings]) -> None:
        wanted = self._wanted(variants[0])
        added = {run: wanted[rung][1] for rung, run in self.rungs.items() if rung in wanted}
        for run, settings in sorted((added | dict(enumerate(variants))).items()):
            self.aggregators[run].configure(settings)

    def _wanted(self, settings: Settings) -> dict[Rung, _LineUp]:
        def alone(wanted: Settings, name: str) -> _LineUp:
            if len(self._heard) == 1:
                return self._everyone, wanted
            # A lone expert has all the weight whatever is learned, so learn in the cheapest way.
            wanted = only_of(wanted, self._everyone, [name])
            return (name, PACE), replace(wanted, prior=(), pooling="shared", lead_times=(0.0,))

        untouched = replace(settings, correction=False, calibration=False)
        rungs = {
            (STAGE, "weights"): (self._everyone, untouched),
            (STAGE, "correction"): (self._everyone, replace(settings, calibration=False)),
            (STAGE, "calibration"): (self._everyone, settings),
        }
        for name, model in self._heard.items():
            rungs[ALONE, model] = alone(settings, name)
            # Mere reordering is scored from the expert's own errors. Any other change takes a run.
            changed = settings.max_modes or settings.samples or name == settings.guarded_expert
            if changed or len(self._heard) == 1:
                rungs[ORDERED, model] = alone(untouched, name)
        return rungs


def only_of(settings: Settings, experts: Sequence[str], kept: Sequence[str]) -> Settings:
    """The settings of `experts`, for the line-up `kept`. A newcomer gets the mean prior."""
    prior = dict(zip(experts, settings.prior, strict=False))
    return replace(
        settings,
        prior=tuple(prior.get(name, sum(prior.values()) / len(prior)) for name in kept if prior),
        disabled_experts=tuple(name for name in settings.disabled_experts if name in kept),
        shadow_experts=tuple(name for name in settings.shadow_experts if name in kept),
        guarded_expert=settings.guarded_expert * (settings.guarded_expert in kept),
    )
