"""One hosted expert's section of the config."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from traj_agg_ros.core.options import Table, option, options_of, suggestion
from traj_agg_ros.errors import UserError

SHIPPED = {
    "constant_velocity": "traj_agg_ros.experts.kinematic:ConstantVelocity",
    "manoeuvres": "traj_agg_ros.experts.kinematic:Manoeuvres",
    "learned": "traj_agg_ros.experts.learned.predictor:Learned",
    "rule_hierarchy": "traj_agg_ros.experts.rules:RuleHierarchy",
}


@dataclass(frozen=True)
class ExpertSpec(Table):
    """Which predictor to host, and on what. `options` go to its class as keywords."""

    predictor: str = option(
        "constant_velocity", f"One of {', '.join(SHIPPED)}, or your own as module:Class."
    )
    device: str = option("auto", "Where a predictor that takes a device runs: auto, cpu or cuda:N.")
    threads: int = option(1, "CPU threads that the predictor may use.", low=1, high=1024)
    options: dict[str, Any] = field(default_factory=dict)
    frame_id: str = option(
        "", "The fixed frame to predict in. The launch file gives the aggregator's."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"\w+(\.\w+)*:\w+", self.import_path):
            raise UserError(
                f"`predictor` must be one of {', '.join(SHIPPED)} or an import path such as "
                f"my_package.my_module:MyClass, not {self.predictor!r}"
                + suggestion(self.predictor, SHIPPED)
            )
        check_device(self.device)

    @property
    def import_path(self) -> str:
        return SHIPPED.get(self.predictor, self.predictor)

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> ExpertSpec:
        """From a config section. Options are nested under `options`, or dotted as ROS has them."""
        if not isinstance(values, Mapping):
            raise UserError(f"an expert's section must be `key: value` lines, not {values!r}")
        known = options_of(cls)
        fields: dict[str, Any] = {}
        options: dict[str, Any] = {}
        for key, value in values.items():
            if key in known:
                fields[key] = value
            elif key == "options" and isinstance(value, Mapping | None):
                options.update(value or {})
            elif key == "options":
                raise UserError(f"`options` must be `key: value` lines, not {value!r}")
            elif str(key).startswith("options."):
                options[key.removeprefix("options.")] = value
            else:
                hint = suggestion(str(key), [*known, "options"])
                raise UserError(
                    f"unknown parameter `{key}`"
                    + (hint or "; a predictor's own settings go under `options`")
                )
        return cls(**fields, options=_nested(options))


def check_device(device: str) -> None:
    if not re.fullmatch(r"auto|cpu|cuda(:[0-9]+)?", device):
        raise UserError(f"`device` must be auto, cpu or cuda:N, not {device!r}")


def _nested(dotted: Mapping[str, Any]) -> dict[str, Any]:
    """Undo ROS's flattening, so that a predictor gets the same options live and offline."""
    nested: dict[str, Any] = {}
    for key, value in dotted.items():
        *parents, leaf = str(key).split(".")
        section = nested
        for parent in parents:
            section = section.setdefault(parent, {})
            if not isinstance(section, dict):
                raise UserError(f"the option `{parent}` has both a value and `{key}` under it")
        section[leaf] = _nested(value) if isinstance(value, Mapping) else value
    return nested
