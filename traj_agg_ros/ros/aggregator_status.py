"""What the aggregator says about itself and its inputs, once a second."""

import statistics
import time
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

from traj_agg_ros.core import Aggregator
from traj_agg_ros.core.problems import OUTPUT, TRACKS, TRANSFORMS
from traj_agg_ros.ros.compiler import Compiler
from traj_agg_ros.ros.node.base import BaseNode
from traj_agg_ros.ros.node.diagnostics import ERROR, PERIOD, WARN, Diagnostics
from traj_agg_ros.ros.node.frame_input import FrameInput
from traj_agg_ros.ros.state_file import StateFile

STATE = "state file"  # a source of problems
_STALLED = 2.5  # wall seconds without a frame
_UNMIXED = "one expert's prediction is passed on, and nothing is learned"


class AggregatorStatus:
    def __init__(
        self,
        node: BaseNode,
        core: Aggregator,
        inputs: Mapping[str, FrameInput],
        state: StateFile | None,
        compiler: Compiler,
    ) -> None:
        self._node, self._core, self._inputs, self._state = node, core, inputs, state
        self._compiler = compiler
        places = {source: frames.topic for source, frames in inputs.items()}
        places[OUTPUT] = node.resolve_topic_name("aggregate/predictions")
        places[STATE] = str(state.path) if state else ""
        places[TRANSFORMS], self._output = TRANSFORMS, places[OUTPUT]
        self._diagnostics = Diagnostics(node, core.problems, places)
        self._frames = 0
        self._published_at = time.monotonic()
        self._busy = 0.0  # seconds of work since the last frame went out
        self._frame_times: deque[float] = deque(maxlen=100)
        self._last_now: int | None = None
        node.wall_timer(PERIOD, lambda: self._diagnostics.publish(self._statuses()))

    def count(self, frames: int, seconds: float) -> None:
        self._frames += frames
        self._busy += seconds
        if frames:
            self._frame_times.append(self._busy / frames)
            self._busy, self._published_at = 0.0, time.monotonic()

    def _statuses(self) -> Iterator[Any]:
        status, experts = self._diagnostics.status, self._core.status()
        times = self._frame_times or [0.0]
        figures = {
            "frames": self._frames,
            "processing_time_ms": 1e3 * statistics.median(times),
            "processing_time_max_ms": 1e3 * max(times),
            "correction_m": self._core.correction.size,
            "correction_gain": self._core.correction.gain,
        }
        yield status(OUTPUT, figures, *self._output_fault())
        yield from self._diagnostics.once_faulty(TRANSFORMS)

        fault = self._inputs[TRACKS].fault
        yield status(TRACKS, {}, fault and f"{fault}; nothing is being learned")
        for name, expert in experts.items():
            heard = self._inputs[name].heard  # the core sees no time pass while all are silent
            figures = {
                "enabled": expert.enabled,
                "live": expert.live and heard,
                "rate_hz": expert.rate if heard else 0.0,
                "lateness_ms": 1e3 * expert.lateness,
                "age_ms": 1e3 * expert.age,
                "coverage": expert.coverage if heard else 0.0,
                "weight": expert.weight,
                "error_m": expert.error,
                "calibration": expert.calibration,
            }
            yield status(name, figures, self._inputs[name].fault if expert.enabled else "")
        if self._state:
            yield status(STATE, {"saves": self._state.saves}, self._state.fault)

    def _output_fault(self) -> tuple[str, bytes]:
        clock = self._clock_fault()
        if time.monotonic() - self._published_at > _STALLED:
            self._busy = 0.0
            enabled = set(self._core.experts) - set(self._core.settings.disabled_experts)
            if all(self._inputs[name].fault for name in enabled):
                return "no output: every expert is silent or disabled", ERROR
            return "no output: no prediction is usable, or the experts predict no agent", ERROR
        if self._compiler.fault:
            return (
                f"numba could not compile the kernels ({self._compiler.fault}); {_UNMIXED}",
                ERROR,
            )
        if self._compiler.is_alive():
            return f"compiling the kernels; meanwhile {_UNMIXED}", WARN
        if self._node.count_publishers(self._output) > 1:
            return "another node also publishes here, so the planner gets both: remap one", WARN
        return clock or ("" if self._frames else "no output yet"), WARN

    def _clock_fault(self) -> str:
        before, self._last_now = self._last_now, self._node.now()
        if before != self._last_now:
            return ""
        return f"/clock {'stands still' if before else 'is missing'}, and `use_sim_time` is set"
