"""The experts, settings and state that a replay starts from: the job's, or the recorded node's."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from traj_agg_ros.core.aggregator import Aggregator
from traj_agg_ros.core.frames import SECOND, Tracks
from traj_agg_ros.core.problems import Problems
from traj_agg_ros.core.settings import Settings
from traj_agg_ros.core.state import restored_stages
from traj_agg_ros.errors import UserError
from traj_agg_ros.evaluation.job import Job
from traj_agg_ros.interfaces.messages import Snapshot
from traj_agg_ros.interfaces.outputs import OUTPUTS, STATE
from traj_agg_ros.interfaces.snapshot import Opened, follow, open_snapshot, unlisted_experts
from traj_agg_ros.recordings.bags import BagReader
from traj_agg_ros.recordings.bags.topics import namespace_of

PROMOTED = "shadows promoted"  # the label of the settings that shadow experts add
_LONGEST_WAIT = 2 * SECOND  # ns that a state waits for its frame: more than any `deadline`


def output_topic(bag: BagReader, tracks: str, output: str) -> str:
    """Where the bag has this one of the node's outputs for these tracks, or ""."""
    found = [
        topic
        for topic, kind in bag.kinds.items()
        if kind is OUTPUTS[output] and topic.endswith(f"/{output}")
    ]
    beside = f"{namespace_of(tracks)}/{output}"
    alone = len(found) == 1 and sum(topic.endswith("/tracks") for topic in bag.kinds) < 2
    return beside if beside in found else found[0] if alone else ""


class Start:
    """`topics` has the experts that the job finds in the bag, and becomes the replay's line-up."""

    def __init__(self, bag: BagReader, job: Job, tracks: str, topics: Mapping[str, str]) -> None:
        self._bag, self._job, self._topic = bag, job, output_topic(bag, tracks, STATE)
        node, offset = self._first(tracks)
        self._node = node if job.changes is not None else None  # whose settings are in use
        self._warm = node is not None and job.state is None and not job.cold
        self._state = node.state if node and self._warm else job.state
        self._states = bag.frames([self._topic]) if self._node or self._warm else iter(())
        self._next, self._published = next(self._states, None), 0

        self.topics, self._added = dict(topics), tuple[str, ...]()
        if self._node and not job.chosen and topics.keys() & self._node.experts:
            self.topics = dict.fromkeys(self._node.experts, "") | self.topics
            self._added = tuple(name for name in topics if name not in self._node.experts)
            for name in (name for name, topic in self.topics.items() if not topic):
                bag.warn("missing_topic", f"the node's expert {name} has no messages in the bag")
        if job.continues and self._state:  # a bag without an expert must not lose what it learned
            self.topics |= {name: "" for name in self._state["experts"] if name not in self.topics}
        if self._state and (sentence := unlisted_experts(self._state, self.topics)):
            bag.warn("unlisted_expert", sentence)

        self.shadows: tuple[str, ...] = ()
        self.shadows = next(iter(self._variants().values())).shadow_experts
        self.variants = self._variants()
        kind = "earlier_bag" if job.continues else "file" if job.state else "cold"
        self.summary: dict[str, Any] = {
            "state": "bag" if self._warm else kind,
            "source": self._topic if self._warm else job.state_source or None,
            "offset": offset if self._warm else None,
            "settings": "bag" if self._node else "given",
            "followed": 0,
        }

    def restore(self, aggregators: Sequence[Aggregator]) -> None:
        try:
            for aggregator in aggregators if self._state else ():
                aggregator.reset()
                aggregator.restore(self._state or {})
        except UserError as error:
            source = self.summary["source"]
            raise UserError(f"{source}: {error}. --cold starts without a state") from None

    def advance(self, aggregators: Sequence[Aggregator], now: int, published: int | None) -> None:
        """Follow the node up to `now`. `published` is the stamp of a frame that has just gone out.

        A state belongs just after the frame of its stamp, though it may arrive after the next one.
        """
        self._published = self._published if published is None else published
        while self._next:
            _, arrival, message = self._next
            stamp = getattr(message, "stamp", 0)
            patience = _LONGEST_WAIT * (stamp > self._published)
            if stamp != published and now < arrival + patience:
                return
            self._next = next(self._states, None)
            if node := self._open(message):
                restarted = getattr(message, "restarted", False)
                self._follow(aggregators, node, restarted, in_time=stamp == published)

    def _follow(
        self, aggregators: Sequence[Aggregator], node: Opened, restarted: bool, in_time: bool
    ) -> None:
        first = aggregators[0]
        try:
            if self._node and node.settings != self._node.settings:
                self._node = node
                for aggregator, own in zip(aggregators, self._variants().values(), strict=True):
                    aggregator.configure(own)
            listed = tuple(name for name in first.experts if name not in self._added)
            settings = _only_of(first.settings, first.experts, listed)
            same = (listed, settings) == (node.experts, node.settings)
            if self._warm and restarted:
                self._state = node.state
                self.restore(aggregators)
            elif self._warm and in_time and same:
                follow(first, node.state)
                self.summary["followed"] += 1
        except UserError as error:
            self._bag.warn("node_changed", f"the replay cannot follow {self._topic}: {error}")

    def _variants(self) -> dict[str, Settings]:
        variants = dict(self._job.variants)
        if self._node and self._job.changes is not None:
            own = _only_of(self._node.settings, self._node.experts, list(self.topics))
            added = tuple(name for name in self._added if name not in own.left_out)
            own = replace(own, shadow_experts=own.shadow_experts + added)
            variants = {
                "as recorded" if not changes else label: Settings(**asdict(own) | changes)
                for label, changes in self._job.changes.items()
            }
        if self.shadows:
            variants[PROMOTED] = replace(next(iter(variants.values())), shadow_experts=())
        return variants

    def _first(self, tracks: str) -> tuple[Opened | None, float | None]:
        """The first usable state, and the seconds by which it is after the first tracks."""
        node, stamp, first = None, 0, None
        for topic, _, frame in self._bag.frames([tracks, self._topic]) if self._topic else ():
            if isinstance(frame, Tracks) and first is None:
                first = frame.stamp
            elif topic == self._topic and not node:
                node, stamp = self._open(frame), getattr(frame, "stamp", 0)
            if node and first is not None:
                return node, round((stamp - first) / SECOND, 3) if stamp else None
        return node, None

    def _open(self, message: object) -> Opened | None:
        try:
            if not isinstance(message, Snapshot):
                raise UserError("it is unreadable")
            node = open_snapshot(message)
            restored_stages(node.state, node.experts, node.settings, Problems())
        except UserError as error:
            self._bag.warn("bad_state", f"a message on {self._topic} is left out: {error}")
            return None
        return node


def _only_of(settings: Settings, experts: Sequence[str], kept: Sequence[str]) -> Settings:
    """The settings of `experts`, for the line-up `kept`. A newcomer gets the mean prior."""
    prior = dict(zip(experts, settings.prior, strict=False))
    return replace(
        settings,
        prior=tuple(prior.get(name, sum(prior.values()) / len(prior)) for name in kept if prior),
        disabled_experts=tuple(name for name in settings.disabled_experts if name in kept),
        shadow_experts=tuple(name for name in settings.shadow_experts if name in kept),
        guarded_expert=settings.guarded_expert * (settings.guarded_expert in kept),
    )
