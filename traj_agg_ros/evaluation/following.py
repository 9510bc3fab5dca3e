"""Keeps a replay in step with the recorded node, for as long as it gives what the node gave."""

from traj_agg_ros.core.aggregator import Aggregator
from traj_agg_ros.core.frames import SECOND
from traj_agg_ros.errors import UserError
from traj_agg_ros.evaluation.live import SETTLING, LiveMatch
from traj_agg_ros.evaluation.start import Start
from traj_agg_ros.interfaces.snapshot import Opened, follow, has_same_input
from traj_agg_ros.recordings.bags import BagReader

_LONGEST_WAIT = 2 * SECOND  # ns that a state waits for its frame: more than any `deadline`


class Astray(Exception):
    """The replay has taken on the node's states and never matched it, so its results are void."""


class Follower:
    """Does nothing unless `start` is to reproduce the node. It fills in the rest of its summary.

    A clip lacks its agents' histories, so a replay may be off for `SETTLING` seconds in a row.
    Where the node's output was not recorded, its states must show that it had the same input.
    """

    def __init__(self, bag: BagReader, start: Start, live: LiveMatch, replay: Aggregator) -> None:
        self._bag, self._start, self._live, self._replay = bag, start, live, replay
        self._node = start.reproduced
        self._states = bag.frames([start.topic]) if self._node else iter(())
        self._next, self._published = next(self._states, None), 0
        self._began: int | None = None

    def advance(self, now: int, published: int | None) -> None:
        """Follow the node up to `now`. `published` is the stamp of a frame that has just gone out.

        A state belongs just after the frame of its stamp, though it may arrive after the next one.
        """
        self._began = now if self._began is None else self._began
        self._published = self._published if published is None else published
        while self._next:
            _, arrival, message = self._next
            stamp = getattr(message, "stamp", 0)
            patience = _LONGEST_WAIT * (stamp > self._published)
            if stamp != published and now < arrival + patience:
                return
            self._next = next(self._states, None)
            if not (node := self._start.open(message)):
                continue
            if not self._start.summary["followed"]:
                self._live.astray = 0  # until now it had nothing to be in step with
            same = None
            if not self._live.topic and stamp == published:
                same = has_same_input(self._replay, node.state)
                self._live.matched |= bool(same)
            if self._live.astray > SETTLING or same is False or not node.is_of_this_version:
                self.finish()
                self._start.summary["other_version"] = not node.is_of_this_version
                self._start.summary["lost"] = round((now - self._began) / SECOND, 3)
                self._next = None
            else:
                self._follow(node, getattr(message, "restarted", False), stamp == published)

    def finish(self) -> None:
        """Raises Astray if there was a node to reproduce, and the replay has never matched it."""
        if self._node and not self._live.matched:
            raise Astray

    def _follow(self, node: Opened, restarted: bool, in_time: bool) -> None:
        assert self._node
        replay, before, self._node = self._replay, self._node, node
        restarted |= node.start != before.start  # a late recorder misses the message that says so
        try:
            changed = node.settings != before.settings
            if settings := changed and self._start.settings_after(node):
                replay.configure(settings)
            if restarted:
                replay.reset()
                replay.restore(node.state)
            if in_step := in_time and self._start.is_like(node, replay.settings):
                follow(replay, node.state)
        except UserError as error:
            self._bag.warn("node_changed", f"the replay cannot follow {self._start.topic}: {error}")
        else:
            first = node.state == before.state  # the replay started from that
            self._start.summary["followed"] += bool(
                settings or in_step or (restarted and not first)
            )
