"""The experts, settings and state that a replay starts from: the job's, or the recorded node's."""

import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from traj_agg_ros.core.aggregator import Aggregator
from traj_agg_ros.core.frames import SECOND, Tracks
from traj_agg_ros.core.settings import Settings
from traj_agg_ros.core.state import check_state
from traj_agg_ros.errors import UserError
from traj_agg_ros.evaluation.job import JUDGE, REPRODUCE, Job
from traj_agg_ros.interfaces.messages import Snapshot
from traj_agg_ros.interfaces.outputs import OUTPUTS, PREDICTIONS, SCENE, STATE
from traj_agg_ros.interfaces.snapshot import Opened, open_snapshot, unlisted_experts
from traj_agg_ros.recordings.bags import BagReader
from traj_agg_ros.recordings.bags.topics import namespace_of

PROMOTED = "shadows promoted"  # the label of the settings that shadow experts add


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
    """`topics` has the experts that the job finds in the bag, and becomes the replay's line-up.

    Every run starts from the same state. Only one that reproduces the node takes on later ones.
    """

    def __init__(
        self, bag: BagReader, job: Job, tracks: str, topics: Mapping[str, str], astray: bool = False
    ) -> None:
        """With `astray`, an attempt to reproduce the node has failed."""
        self._bag, self._job, self.topic = bag, job, output_topic(bag, tracks, STATE)
        self.live_topic = output_topic(bag, tracks, PREDICTIONS) or output_topic(bag, tracks, SCENE)
        node, offset = self._first(tracks)
        self._node = node if job.changes is not None else None  # whose settings are in use
        warm = node is not None and job.state is None and not job.cold
        self._state = node.state if node and warm else job.state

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

        self.variants = self._variants()
        first = next(iter(self.variants.values()))
        self.shadows = first.shadow_experts
        if self.shadows and job.purpose != REPRODUCE:
            self.variants[PROMOTED] = replace(first, shadow_experts=())

        why = self._obstacle(node if warm else None, first) or "astray" * astray
        #: The node as the replay finds it, if the replay is to reproduce it.
        self.reproduced = None if why else node
        kind = "earlier_bag" if job.continues else "file" if job.state else "cold"
        own = self._state is not None and not job.continues  # that one is part of what is judged
        self.summary: dict[str, Any] = {
            "job": JUDGE if why else REPRODUCE,
            "why": why if node and why else None,
            "state": "bag" if warm else kind,
            "source": self.topic if warm else job.state_source or None,
            "digest": _digest(self._state) if own else None,
            "offset": offset if warm else None,
            "other_version": node is not None and not node.is_of_this_version,
            "settings": "bag" if self._node else "given",
            "followed": 0,
            "lost": None,
        }

    def restore(self, aggregators: Sequence[Aggregator]) -> None:
        try:
            for aggregator in aggregators if self._state else ():
                aggregator.reset()
                aggregator.restore(self._state or {})
        except UserError as error:
            source = self.summary["source"]
            raise UserError(f"{source}: {error}. --cold starts without a state") from None

    def settings_after(self, node: Opened) -> Settings | None:
        """The replay's settings once the node has these. None if the job gave its own."""
        if self._node:
            self._node = node
        return next(iter(self._variants().values())) if self._node else None

    def is_like(self, node: Opened, settings: Settings) -> bool:
        """Whether the replay, with these settings, has the node's experts and settings."""
        listed = tuple(name for name in self.topics if name not in self._added)
        return (listed, _only_of(settings, list(self.topics), listed)) == node[:2]

    def open(self, message: object) -> Opened | None:
        """None, with a warning, for a state that cannot be used."""
        try:
            if not isinstance(message, Snapshot):
                raise UserError("it is unreadable")
            node = open_snapshot(message)
            check_state(node.state, node.experts, node.settings)
        except UserError as error:
            self._bag.warn("bad_state", f"a message on {self.topic} is left out: {error}")
            return None
        return node

    def _obstacle(self, node: Opened | None, settings: Settings) -> str:
        """Why a replay that starts from `node`'s state is not to reproduce it, or else ""."""
        if self._job.purpose == JUDGE:
            return "asked"
        if len(self.variants) > 1:
            return "several_settings" if len(self._job.variants) > 1 else "shadows"
        if node is None:
            return "other_state"
        if not node.is_of_this_version:
            return "other_version"
        if not self.is_like(node, settings):
            return "other_settings"
        return ""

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
        return variants

    def _first(self, tracks: str) -> tuple[Opened | None, float | None]:
        """The first usable state, and the seconds by which it is after the first tracks."""
        node, stamp, first = None, 0, None
        for topic, _, frame in self._bag.frames([tracks, self.topic]) if self.topic else ():
            if isinstance(frame, Tracks) and first is None:
                first = frame.stamp
            elif topic == self.topic and not node:
                node, stamp = self.open(frame), getattr(frame, "stamp", 0)
            if node and first is not None:
                return node, round((stamp - first) / SECOND, 3) if stamp else None
        return node, None


def _digest(state: object) -> str:
    return f"{zlib.crc32(json.dumps(state, sort_keys=True).encode()):08x}"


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
