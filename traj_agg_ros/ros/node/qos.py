"""Publishers and subscriptions with the QoS that frames need."""

from collections.abc import Callable, Sequence
from typing import Any

from rclpy.qos import (
    DurabilityPolicy,
    QoSCompatibility,
    QoSPolicyKind,
    QoSProfile,
    ReliabilityPolicy,
    qos_check_compatible,
)
from rclpy.qos_overriding_options import QoSOverridingOptions

from traj_agg_ros.errors import UserError
from traj_agg_ros.interfaces import vision
from traj_agg_ros.ros.node.base import BaseNode
from traj_agg_ros.ros.node.rclpy_internals import take

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # before Iron
    from rclpy.qos_event import SubscriptionEventCallbacks

DEPTH = 10
_POLICIES = (
    QoSPolicyKind.HISTORY,
    QoSPolicyKind.DEPTH,
    QoSPolicyKind.DURABILITY,
    QoSPolicyKind.RELIABILITY,
)


def create_output(
    node: BaseNode, kind: type, topic: str, depth: int = DEPTH, latched: bool = False
) -> Any:
    """Reliable, which suits every subscriber, and keep-last, which never waits for a slow one."""
    qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL) if latched else depth
    try:
        return node.create_publisher(
            kind, topic, qos, qos_overriding_options=QoSOverridingOptions(_POLICIES)
        )
    except RuntimeError as error:
        raise UserError(f"cannot publish on `{topic}`: {error}") from None


class Input:
    """A subscription that is reliable unless a publisher is best effort or the user has chosen.

    Neither fixed choice serves: reliable hears nothing from a best-effort publisher, and best
    effort loses a large frame whenever one of its fragments is lost. `mismatch` says why some
    publisher cannot be heard, or is empty. Of several `kinds`, it takes the publishers'.
    """

    def __init__(
        self,
        node: BaseNode,
        kinds: type | Sequence[type],
        topic: str,
        callback: Callable[[Any], object],
        depth: int = DEPTH,
        raw: bool = False,
        latched: bool = False,
    ) -> None:
        self.topic = node.resolve_topic_name(topic)
        self.mismatch = ""
        kinds = kinds if isinstance(kinds, Sequence) else [kinds]
        self.kind, self._kinds = kinds[0], {_typename(kind): kind for kind in kinds}
        self._node, self._callback, self._raw, self._latched = node, callback, raw, latched
        self._given_topic, self._depth = topic, depth
        self._fixed = node.has_parameter(f"qos_overrides.{self.topic}.subscription.reliability")
        self.subscription = self._subscribe(ReliabilityPolicy.RELIABLE)
        node.inputs.append(self)

    @property
    def publishers(self) -> int:
        return self._node.count_publishers(self.topic)

    def waiting(self) -> list[Any]:
        """Take the messages that have queued up, oldest first."""
        messages: list[Any] = []
        depth = max(self._depth, self.subscription.qos_profile.depth)  # it may be overridden
        while len(messages) < depth and (message := take(self.subscription)):
            messages.append(message)
        return messages

    def close(self) -> None:
        self._node.inputs.remove(self)
        self._node.destroy_subscription(self.subscription)

    def review(self) -> None:
        """Follow the publishers that are there now. The node calls this a few times a second."""
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        kinds = {self._kinds[p.topic_type] for p in publishers if p.topic_type in self._kinds}
        if kinds and self.kind not in kinds:
            self.kind = kinds.pop()
            self._renew(self.subscription.qos_profile.reliability, _typename(self.kind))
        if publishers and not self._fixed:
            offered = {publisher.qos_profile.reliability for publisher in publishers}
            lossy = ReliabilityPolicy.BEST_EFFORT in offered
            wanted = ReliabilityPolicy.BEST_EFFORT if lossy else ReliabilityPolicy.RELIABLE
            if wanted != self.subscription.qos_profile.reliability:
                self._renew(wanted, wanted.name.lower())
        self.mismatch = next(filter(None, map(self._mismatch_with, publishers)), "")
        if self.mismatch:
            self._node.warn_throttled((self.topic, self.mismatch), f"{self.topic}: {self.mismatch}")

    def _renew(self, reliability: ReliabilityPolicy, change: str) -> None:
        self._node.destroy_subscription(self.subscription)
        self.subscription = self._subscribe(reliability)
        self._node.get_logger().info(f"{self.topic}: now {change}")

    def _mismatch_with(self, publisher: Any) -> str:
        expected = _typename(self.kind)
        unnamed = publisher.node_name == "_NODE_NAME_UNKNOWN_"  # its name is discovered later
        who = "a node" if unnamed else f"`{publisher.node_name}`"
        if publisher.topic_type != expected:
            absent = publisher.topic_type == vision.TYPENAME and vision.TYPENAME not in self._kinds
            hint = "; for tracks, that needs `vision_msgs` to be installed" if absent else ""
            return f"{who} publishes {publisher.topic_type}, not {expected}{hint}"
        verdict, why = qos_check_compatible(publisher.qos_profile, self.subscription.qos_profile)
        if verdict == QoSCompatibility.ERROR:
            cause = why.split(";")[0].removeprefix("ERROR: ")
            return f"{who} has an incompatible QoS: {cause}"
        return ""

    def _subscribe(self, reliability: ReliabilityPolicy) -> Any:
        durability = (
            DurabilityPolicy.TRANSIENT_LOCAL if self._latched else DurabilityPolicy.VOLATILE
        )
        try:
            return self._node.create_subscription(
                self.kind,
                self._given_topic,
                self._callback,
                QoSProfile(depth=self._depth, reliability=reliability, durability=durability),
                event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
                qos_overriding_options=QoSOverridingOptions(_POLICIES[: 4 if self._fixed else 3]),
                raw=self._raw,
            )
        except RuntimeError as error:
            raise UserError(f"cannot subscribe to `{self.topic}`: {error}") from None


def _typename(kind: type) -> str:
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
