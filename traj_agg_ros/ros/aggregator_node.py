"""The live driver of `core.Aggregator`: it converts, calls and publishes."""

import os
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from std_srvs.srv import Trigger

from traj_agg_ros.config.parameter_file import AGGREGATOR, Section
from traj_agg_ros.config.schema import read_aggregator
from traj_agg_ros.core import SECOND, Aggregate, Aggregator, Mixture, Settings, Tracks, Transforms
from traj_agg_ros.core.intake.checks import compile_checks
from traj_agg_ros.core.problems import TRACKS, TRANSFORMS
from traj_agg_ros.errors import UserError
from traj_agg_ros.interfaces.outputs import OUTPUTS, RECORDED_STATE_PERIOD, STATE, Outputs
from traj_agg_ros.ros.aggregator_status import STATE_FILE, AggregatorStatus
from traj_agg_ros.ros.backlog import Arrival, Backlog
from traj_agg_ros.ros.compiler import Compiler
from traj_agg_ros.ros.conversion import message_type, publish
from traj_agg_ros.ros.node.base import TICK, BaseNode
from traj_agg_ros.ros.node.flow import Flow
from traj_agg_ros.ros.node.frame_input import FrameInput
from traj_agg_ros.ros.node.parameters import declare_table, on_change
from traj_agg_ros.ros.node.process import run_node
from traj_agg_ros.ros.node.qos import DEPTH, create_output
from traj_agg_ros.ros.node.transform_input import TransformInput
from traj_agg_ros.ros.shadow import Shadow
from traj_agg_ros.ros.state_file import StateFile

STANDSTILL = 1.0  # wall seconds that frames wait for a clock that does not move
LOADING = 1.5  # wall seconds to wait for the kernels, which is enough to load them from the cache
HELD_UP = 2 * TICK  # wall seconds without a step or a tick, in which the process cannot have run
SETTLING, SETTLING_ROUNDS = 0.02, 5  # wall seconds for DDS to hand over more of what it has held
BURST = DEPTH // 2  # frames that an idle node finds at once only if DDS has held them back
SIM_POLL = SECOND // 100  # wall time between looks at sim time, whose speed is unknown


class AggregatorNode(BaseNode):
    def __init__(self, sections: Sequence[Section]) -> None:
        super().__init__(AGGREGATOR, sections)
        options, values = read_aggregator(self.sections, self.get_logger().warning)
        if not options.experts:
            raise UserError("`experts` is empty: give their names, as in -p experts:=[a,b]")
        self._core = Aggregator(options.experts, Settings.from_mapping(values))
        declare_table(self, options)
        declare_table(self, self._core.settings)
        on_change(self, Settings, self._configure)
        self._state = StateFile(options.state_file, self._core) if options.state_file else None
        if self._state:
            self._restore(self._state)
            self.wall_timer(options.state_period, self._state.save_if_changed)

        self.get_logger().info("warming up")
        started = time.monotonic()
        compile_checks()
        self._compiler = Compiler()
        self._compiler.start()
        self._compiler.join(max(started + LOADING - time.monotonic(), 0))
        self._core.stand_in(True)

        self._topics = {
            topic: create_output(self, message_type(kind), topic, latched=topic == STATE)
            for topic, kind in OUTPUTS.items()
        }
        self._flows = {topic: Flow(self._topics[topic]) for topic in OUTPUTS if topic != STATE}
        self._outputs = Outputs(
            self._core, lambda topic: self._subscribers(topic) > 0, RECORDED_STATE_PERIOD
        )
        self._shadow = Shadow(self._core)
        self._recorders = 0  # the subscribers to the state
        self._now, self._was_busy = 0, False  # of the last step
        self._awake_at = time.monotonic()
        self._alarm = self.wall_timer(1.0, self._on_alarm)
        self._alarm.cancel()
        self._alarm_for: int | None = None  # the deadline that it is set for
        self._still_since = (0, 0.0)  # a ROS time, and the wall time of the last progress

        self._inputs = {TRACKS: self._listen(TRACKS, Tracks, "tracks")}
        for name in options.experts:
            self._inputs[name] = self._listen(name, Mixture, f"experts/{name}/predictions")
        self._transforms = TransformInput(
            self, partial(self._on_frame, TRANSFORMS), self._needs_transforms, self._core.problems
        )
        self._status = AggregatorStatus(
            self, self._core, self._shadow, self._inputs, self._state, self._compiler, self._flows
        )
        self._between_frames()
        self.wall_timer(TICK, self._on_tick)
        self._compiling = self.wall_timer(0.1, self._start_mixing_if_compiled)
        self._start_mixing_if_compiled()

    def close(self) -> None:
        if self._state:
            self._state.close()
            if self._state.fault:
                self.get_logger().error(f"{self._state.path}: {self._state.fault}")

    def _start_mixing_if_compiled(self) -> None:
        if self._compiler.is_alive() or self._compiler.fault:
            return
        self._compiling.cancel()
        self._core.stand_in(False)
        self._shadow.configure(self.now())
        # A player takes these as the sign that we are ready.
        name, group = self.get_name(), ReentrantCallbackGroup()
        self.create_service(Trigger, f"{name}/reset", self._reset)
        self.create_service(Trigger, f"{name}/save", self._save, callback_group=group)
        self.get_logger().info(f"ready, with the experts {', '.join(self._core.experts)}")

    def _listen(self, source: str, kind: type, topic: str) -> FrameInput:
        report = self._core.problems.reporter(source)
        return FrameInput(self, kind, topic, partial(self._on_frame, source), report)

    def _needs_transforms(self) -> bool:
        shadow = self._shadow.aggregator
        return self._core.needs_transforms() or bool(shadow and shadow.needs_transforms())

    def _on_frame(self, source: str, frame: Tracks | Mixture | Transforms) -> None:
        if source in self._core.settings.shadow_experts:
            self._shadow.add(Arrival(source, frame, self.now()))
            return
        # The executor hands over one at a time, which would hide that the queue was full.
        is_idle = source in self._inputs and not self._was_busy
        self._step({source: [frame, *(self._inputs[source].frames_waiting() if is_idle else ())]})
        if self._core.next_deadline != self._alarm_for:  # touching a timer wakes the executor
            self._set_alarm()

    def _step(self, queues: dict[str, list[Any]], flush: bool = False) -> None:
        """Feed these sources' frames to the core, and publish what is ready."""
        found = max(map(len, queues.values()), default=0)
        if self._was_held_up() or found >= BURST:
            for _ in range(SETTLING_ROUNDS):
                time.sleep(SETTLING)
                if not self._take_waiting(queues):
                    break
        self._awake_at, started, frames = time.monotonic(), time.perf_counter(), 0
        if self._was_busy or found > 1:
            self._take_waiting(queues)
        backlog = self._backlog(queues)
        before, self._now = self._now, self.now()
        with backlog.skipping(self._core, self._status.frame_time, DEPTH):
            for arrival in backlog.arrivals(before, self._now):
                frames += self._publish(arrival.feed(self._core))
                self._shadow.add(arrival)
            frames += self._publish((self._core.flush if flush else self._core.poll)(self._now))
        if frames or self._now != self._still_since[0] or self._alarm_for is None:
            self._still_since = (self._now, time.monotonic())
        self._status.count(frames, time.perf_counter() - started)
        self._was_busy = frames > 0
        if frames:
            self._core.skipping = ()
            self._between_frames()

    def _backlog(self, queues: dict[str, list[Any]]) -> Backlog:
        queues = {TRACKS: [], **queues}  # which come first among equal stamps
        if self._inputs[TRACKS].heard:
            return Backlog(queues, TRACKS)
        return Backlog(queues, max(self._inputs, key=lambda name: len(queues.get(name, ()))))

    def _take_waiting(self, queues: dict[str, list[Any]]) -> bool:
        """Add the frames that have queued up, and tell whether there were any."""
        found = {TRANSFORMS: self._transforms.waiting()}
        for name, topic in self._inputs.items():
            if name not in self._core.settings.shadow_experts:
                found[name] = topic.frames_waiting()
        for name, frames in found.items():
            queues.setdefault(name, []).extend(frames)
        return any(found.values())

    def _was_held_up(self) -> bool:
        """Then frames have queued up although it was not busy, and some are still on their way."""
        return time.monotonic() - self._awake_at > HELD_UP

    def _publish(self, aggregates: Sequence[Aggregate]) -> int:
        for topic, frame in self._outputs.of(*aggregates):
            publish(self._topics[topic], frame)
            self._flows[topic].note_message()
        return len(aggregates)

    def _between_frames(self) -> None:
        """Work that can wait is done just after a frame, when the next one is furthest off."""
        for topic, frame in self._outputs.state():
            publish(self._topics[topic], frame)
        self._shadow.work(self._status.frame_time)

    def _on_tick(self) -> None:
        if self._was_held_up():
            self._step({})
            self._set_alarm()
        self._awake_at = time.monotonic()
        before, self._recorders = self._recorders, self._subscribers(STATE)
        if self._recorders > before:
            self._outputs.ask_for_state()
        if time.monotonic() - self._status.published_at > STANDSTILL:
            self._between_frames()

    def _subscribers(self, topic: str) -> int:
        return self._topics[topic].get_subscription_count()

    def _set_alarm(self) -> None:
        self._alarm_for = deadline = self._core.next_deadline
        if deadline is None:
            self._alarm.cancel()
            return
        simulated = self.get_clock().ros_time_is_active
        self._alarm.timer_period_ns = SIM_POLL if simulated else max(deadline - self.now(), 1)
        self._alarm.reset()

    def _on_alarm(self) -> None:
        then, since = self._still_since
        stuck = self.now() == then and time.monotonic() - since > STANDSTILL
        self._step({}, flush=stuck)
        self._set_alarm()

    def _configure(self, changes: Mapping[str, Any]) -> None:
        self._core.configure(replace(self._core.settings, **changes))
        if self._compiling.is_canceled():  # the shadow needs the kernels
            self._shadow.configure(self.now())
        self._outputs.ask_for_state()
        self._step({})  # a frame may have been waiting for an expert now disabled
        self._set_alarm()

    def _restore(self, state: StateFile) -> None:
        try:
            if state.restore():
                self.get_logger().info(f"continuing from {state.path}")
            if state.unlisted:
                self.get_logger().warning(f"{state.path}: {state.unlisted}")
        except UserError as error:
            self._core.problems.add(STATE_FILE, "unusable", str(error))

    def _reset(self, _: Any, response: Any) -> Any:
        self._core.reset()
        if self._shadow.aggregator:
            self._shadow.aggregator.reset()
        self._outputs.ask_for_state(restarted=True)
        if self._state:  # or a crash would bring the old weights back
            self._state.save()
        response.success, response.message = True, "the weights are back at the prior"
        return response

    async def _save(self, _: Any, response: Any) -> Any:
        if not self._state:
            response.message = "`state_file` is not set"
            return response
        written = Future(executor=self.executor)  # awaited, so that frames flow meanwhile
        self._state.save().add_done_callback(lambda write: written.set_result(write.result()))
        fault = await written
        response.success, response.message = not fault, f"{self._state.path}: {fault or 'saved'}"
        return response


def main() -> int:
    code = run_node(AggregatorNode)
    if any(isinstance(thread, Compiler) for thread in threading.enumerate()):
        os._exit(code)  # LLVM may crash if Python's exit frees what it is working on
    return code
