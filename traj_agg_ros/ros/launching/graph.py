"""Which nodes run, with which parameters. The launch files and the demo both start from this."""

import json
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from traj_agg_ros.config.parameter_file import AGGREGATOR
from traj_agg_ros.config.schema import Config
from traj_agg_ros.errors import UserError
from traj_agg_ros.ros.node.naming import DELAY_VARIABLE, USUAL_DELAY


@dataclass(frozen=True)
class NodeSpec:
    executable: str  # also its module in `traj_agg_ros.ros`
    name: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    remappings: Mapping[str, str] = field(default_factory=dict)
    respawn: bool = True
    threads: int = 1
    is_respawn: bool = False  # the graph may still list the node that it replaces

    @property
    def environment(self) -> dict[str, str]:
        """BLAS and OpenMP read their thread counts on import, before any parameter is known."""
        own = {"OMP_NUM_THREADS": str(self.threads)}
        if self.is_respawn:
            own[DELAY_VARIABLE] = os.environ.get(DELAY_VARIABLE) or str(USUAL_DELAY)
        return own

    def ros_arguments(self) -> list[str]:
        """The parameters and remappings. JSON is YAML in which text stays text."""
        words = []
        for name, value in self.parameters.items():
            words += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
        for old, new in self.remappings.items():
            words += ["-r", f"{old}:={new}"]
        return words

    def program(self) -> list[str]:
        """Runs the node under this Python, with no need of `ros2` or of a launcher."""
        main = f"from traj_agg_ros.ros.start import main; sys.exit(main({self.executable!r}))"
        # Without the first step, a file in the user's folder could shadow a module.
        code = f"import sys; sys.path = [*filter(None, sys.path)]; del sys.argv[0]; {main}"
        return [sys.executable, "-c", code, self.executable]

    def command(self) -> list[str]:
        return [*self.program(), "--ros-args", "-r", f"__node:={self.name}", *self.ros_arguments()]


def describe_graph(
    config: Config,
    *,
    use_sim_time: bool = False,
    remappings: Mapping[str, str] | None = None,
    markers: bool = True,
    extra: Sequence[NodeSpec] = (),
) -> list[NodeSpec]:
    """The aggregator, the hosted experts, the marker node and `extra`, set up by `config`."""
    if not config.experts:
        raise UserError("the config lists no `experts`")
    frame = {"frame_id": fixed} if (fixed := config.values.get("frame_id")) else {}
    nodes = [NodeSpec("aggregator_node", AGGREGATOR)]
    for name, spec in config.hosted.items():
        own = {"frame_id": spec.frame_id} if spec.frame_id else {}
        nodes.append(NodeSpec("expert_node", name, own, threads=spec.threads))
    if markers:
        nodes.append(NodeSpec("marker_node", "markers", {**frame, **_map_to_draw(config, extra)}))
    clock = {"use_sim_time": True} if use_sim_time else {}
    return [
        replace(
            node,
            parameters={**config.parameters(node.name), **clock, **node.parameters},
            remappings={**(remappings or {}), **node.remappings},
        )
        for node in (*nodes, *extra)
    ]


def _map_to_draw(config: Config, extra: Sequence[NodeSpec]) -> dict[str, str]:
    """The markers' own map, or the first hosted expert's, or that of a generated recording."""
    if "map" in config.parameters("markers"):
        return {}
    mapped = [s.options for s in config.hosted.values() if isinstance(s.options.get("map"), str)]
    if not mapped:
        played = (node.parameters.get("recording", "") for node in extra)
        return next(({"map": name} for name in played if name.startswith("generated:")), {})
    origin = mapped[0].get("origin") or ""
    words = origin if isinstance(origin, list | tuple) else [origin]
    return {"map": mapped[0]["map"], "origin": ",".join(map(str, words))}


def listeners(config: Config) -> list[str]:
    """The nodes that must subscribe to the tracks before a recording starts."""
    return [AGGREGATOR, *config.hosted]


def describe_player(
    recording: str, rate: float, wait_for: Sequence[str], **choice: str
) -> NodeSpec:
    """`choice` is the player's `scenes` and `city`."""
    parameters = {"recording": recording, "rate": rate, "wait_for": wait_for, **choice}
    return NodeSpec("player_node", "player", parameters, respawn=False)
