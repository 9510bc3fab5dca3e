"""Subscriptions to /tf and /tf_static, held only for as long as some input needs them."""

import time
from collections.abc import Callable
from functools import partial

from traj_agg_ros.core.frames import Transforms
from traj_agg_ros.core.problems import TRANSFORMS, Problems
from traj_agg_ros.interfaces import tf
from traj_agg_ros.ros.node.base import TICK, BaseNode
from traj_agg_ros.ros.node.frame_input import MessageInput, installed_type

_DEPTH = 100  # as tf2's listener
_LINGER = 5.0  # wall seconds without need. A busy /tf would wake the node for nothing


class TransformInput:
    """`needed` tells whether the input since its last call had a use for transforms."""

    def __init__(
        self,
        node: BaseNode,
        deliver: Callable[[Transforms], object],
        needed: Callable[[], bool],
        problems: Problems,
    ) -> None:
        self._node, self._deliver, self._needed, self._problems = node, deliver, needed, problems
        self._type = installed_type(tf.TYPENAME)
        self._inputs: list[MessageInput] = []
        self._needed_at = time.monotonic()
        self._faults = 0
        self._review()
        node.wall_timer(TICK, self._review)

    def waiting(self) -> list[Transforms]:
        return [transforms for topic in self._inputs for transforms in topic.frames_waiting()]

    def _review(self) -> None:
        if self._needed():
            self._needed_at = time.monotonic()
        wanted = time.monotonic() - self._needed_at < _LINGER
        if self._type is None:
            self._explain_faults()
        elif wanted and not self._inputs:
            self._inputs = [self._subscribe(self._type, static) for static in (True, False)]
        elif not wanted:
            while self._inputs:
                self._inputs.pop().close()

    def _subscribe(self, kind: type, static: bool) -> MessageInput:
        return MessageInput(
            self._node,
            {kind: partial(tf.read_transforms, static=static)},
            tf.STATIC_TOPIC if static else tf.TOPIC,
            self._deliver,
            self._problems.reporter(TRANSFORMS),
            _DEPTH,
            latched=static,
        )

    def _explain_faults(self) -> None:
        counts = self._problems.counts.items()
        faults = sum(n for (_, reason), n in counts if reason in ("frame_id", "moving_frame"))
        if faults > self._faults:
            self._faults = faults
            detail = "input in another frame needs /tf, and `tf2_msgs` is not installed"
            self._problems.add(TRANSFORMS, "not_installed", detail)
