"""What the aggregator says about itself and its inputs, once a second."""

import statistics
import time
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np

from traj_agg_ros.core import Aggregator
from traj_agg_ros.core.kernel_cache import MISSES
from traj_agg_ros.core.problems import OUTPUT, TRACKS, TRANSFORMS
from traj_agg_ros.interfaces.outputs import PREDICTIONS, SCENE
from traj_agg_ros.ros.compiler import Compiler
from traj_agg_ros.ros.node.base import BaseNode
from traj_agg_ros.ros.node.diagnostics import ERROR, PERIOD, WARN, Diagnostics
from traj_agg_ros.ros.node.flow import STALLED, Flow
from traj_agg_ros.ros.node.frame_input import FrameInput
from traj_agg_ros.ros.shadow import Shadow
from traj_agg_ros.ros.state_file import StateFile

STATE_FILE = "state file"  # a source of problems
_LATELY = 4  # frames: enough that one or two slow ones do not count
_UNMIXED = "one expert's prediction is passed on, and nothing is learned"


class AggregatorStatus:
    def __init__(
        self,
        node: BaseNode,
        core: Aggregator,
        shadow: Shadow,
        inputs: Mapping[str, FrameInput],
        state: StateFile | None,
        compiler: Compiler,
        flows: Mapping[str, Flow],
    ) -> None:
        self._node, self._core, self._inputs, self._state = node, core, inputs, state
        self._compiler, self._shadow, self._flows = compiler, shadow, flows
        places = {source: frames.topic for source, frames in inputs.items()}
        places[OUTPUT] = node.resolve_topic_name(PREDICTIONS)
        places[STATE_FILE] = str(state.path) if state else ""
        places[TRANSFORMS], self._output = TRANSFORMS, places[OUTPUT]
        self._diagnostics = Diagnostics(node, core.problems, places)
        self._frames = 0
        self.frame_time = 0.0  # seconds of work for a frame, just now
        self.published_at = time.monotonic()
        self._busy = 0.0  # seconds of work since the last frame went out
        self._frame_times: deque[float] = deque(maxlen=100)
        self._last_now: int | None = None
        node.wall_timer(PERIOD, lambda: self._diagnostics.publish(self._statuses()))

    def count(self, frames: int, seconds: float) -> None:
        self._frames += frames
        self._busy += seconds
        if frames:
            self._frame_times.append(self._busy / frames)
            self.frame_time = statistics.median_low(islice(reversed(self._frame_times), _LATELY))
            self._busy, self.published_at = 0.0, time.monotonic()

    def _statuses(self) -> Iterator[Any]:
        status = self._diagnostics.status
        times = self._frame_times or [0.0]
        figures = {
            "frames": self._frames,
            "processing_time_ms": 1e3 * statistics.median(times),
            "processing_time_max_ms": 1e3 * max(times),
            "kernel_cache": MISSES[0] if MISSES else "ok",
            **{key: value for key, value in self._core.figures().items() if not np.ndim(value)},
        }
        yield status(OUTPUT, figures, *self._output_fault())
        yield from self._diagnostics.once_faulty(TRANSFORMS)

        fault = self._inputs[TRACKS].fault
        yield status(TRACKS, {}, fault and f"{fault}; nothing is being learned")
        own = dict(self._experts_of(self._core))
        tried = dict(self._experts_of(self._shadow.aggregator)) if self._shadow.aggregator else own
        for name in self._core.experts:
            shadow = name in self._core.settings.shadow_experts
            figures = {**(tried if shadow else own)[name], "shadow": shadow}
            yield status(name, figures, self._inputs[name].fault if figures["enabled"] else "")
        if self._state:
            yield status(STATE_FILE, {"saves": self._state.saves}, self._state.fault)

    def _experts_of(self, aggregator: Aggregator) -> Iterator[tuple[str, dict[str, Any]]]:
        learned = {key: value for key, value in aggregator.figures().items() if np.ndim(value)}
        for index, (name, expert) in enumerate(aggregator.status().items()):
            heard = self._inputs[name].heard  # the core sees no time pass while all are silent
            conduct = {
                "enabled": expert.enabled,
                "live": expert.live and heard,
                "rate_hz": expert.rate if heard else 0.0,
                "lateness_ms": 1e3 * expert.lateness,
                "age_ms": 1e3 * expert.age,
                "coverage": expert.coverage if heard else 0.0,
            }
            yield name, conduct | {key: float(values[index]) for key, values in learned.items()}

    def _output_fault(self) -> tuple[str, bytes]:
        clock, heard = self._clock_fault(), any(topic.heard for topic in self._inputs.values())
        stopped = {topic: flow.fault(heard) for topic, flow in self._flows.items()}
        if time.monotonic() - self.published_at > STALLED:
            self._busy = 0.0
            enabled = set(self._core.experts) - set(self._core.settings.left_out)
            if all(self._inputs[name].fault for name in enabled):
                return "no output: every expert is silent or disabled", ERROR
            return "no output: no prediction is usable, or the experts predict no agent", ERROR
        if fault := "; ".join(filter(None, stopped.values())):
            hint = ": it needs each frame's tracks, and a live expert" if stopped[SCENE] else ""
            return fault + hint, ERROR
        if self._compiler.fault:
            fault = f"numba could not compile the kernels ({self._compiler.fault})"
            return f"{fault}; {_UNMIXED}", ERROR
        if self._compiler.is_alive():
            why = f" ({MISSES[0]})" if MISSES else ""
            return f"compiling the kernels{why}; meanwhile {_UNMIXED}", WARN
        if self._node.count_publishers(self._output) > 1:
            return "another node also publishes here, so the planner gets both: remap one", WARN
        return clock or ("" if self._frames else "no output yet"), WARN

    def _clock_fault(self) -> str:
        before, self._last_now = self._last_now, self._node.now()
        if before != self._last_now:
            return ""
        return f"/clock {'stands still' if before else 'is missing'}, and `use_sim_time` is set"
