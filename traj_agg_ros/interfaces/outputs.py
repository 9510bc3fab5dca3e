"""All that the aggregator publishes. The node, `record:=` and `--output` follow this one table."""

from collections.abc import Callable, Iterator
from uuid import uuid4

from traj_agg_ros.core import SECOND, Aggregate, Aggregator, Mixture, Tracks, Weights
from traj_agg_ros.interfaces.messages import Frame, PredictedScene, Snapshot
from traj_agg_ros.interfaces.scene import scene_of
from traj_agg_ros.interfaces.snapshot import snapshot_of

PREDICTIONS, WEIGHTS = "aggregate/predictions", "aggregate/weights"
SCENE, STATE = "aggregate/scene", "aggregate/state"
OUTPUTS = {PREDICTIONS: Mixture, WEIGHTS: Weights, SCENE: PredictedScene, STATE: Snapshot}

#: Of stamps, on a vehicle. With longer between two, a clip's replay is slow to fall in step.
RECORDED_STATE_PERIOD = 5 * SECOND
_VELOCITY_SPAN = SECOND  # which evens out a tracker's noise


class Outputs:
    """Makes one aggregator's messages, as pairs of a topic and a frame."""

    def __init__(
        self,
        aggregator: Aggregator,
        wanted: Callable[[str], bool] = bool,
        state_period: int = SECOND,
    ) -> None:
        """The scene is made only while its topic is `wanted`."""
        self._aggregator, self._wanted, self._state_period = aggregator, wanted, state_period
        self._earlier: list[Tracks] = []
        self._stamp = self._state_stamp = 0
        self._asked = self._restarted = True
        self._start = uuid4().hex  # tells this start from the others, and each reset too

    def of(self, *aggregates: Aggregate) -> Iterator[tuple[str, Frame]]:
        """Each is made once the one before has been taken, and so does not delay that.

        Call it even with none: a frame that was withheld still has a scene.
        """
        withheld, self._aggregator.withheld = self._aggregator.withheld, None
        for aggregate in aggregates:
            self._stamp = aggregate.mixture.stamp
            yield PREDICTIONS, aggregate.mixture
            yield WEIGHTS, aggregate.weights
            yield from self._scene(aggregate)
        if withheld and not (aggregates and withheld.mixture.stamp < self._stamp):
            yield from self._scene(withheld)

    def ask_for_state(self, restarted: bool = False) -> None:
        self._asked, self._restarted = True, self._restarted or restarted
        if restarted:
            self._start = uuid4().hex

    def state(self) -> Iterator[tuple[str, Frame]]:
        """The state, if it is due. Call it between frames."""
        if self._asked or abs(self._stamp - self._state_stamp) >= self._state_period:
            snapshot = snapshot_of(self._aggregator, self._stamp, self._restarted, self._start)
            self._asked, self._restarted, self._state_stamp = False, False, self._stamp
            yield STATE, snapshot

    def _scene(self, aggregate: Aggregate) -> Iterator[tuple[str, Frame]]:
        tracks, guarded = aggregate.tracks, self._aggregator.settings.guarded_expert
        if tracks and aggregate.live and self._wanted(SCENE):
            earlier = [t for t in self._earlier if 0 < tracks.stamp - t.stamp <= _VELOCITY_SPAN]
            scene = scene_of(aggregate, tracks, earlier, guarded)
            self._earlier = [*earlier, scene.tracks]
            yield SCENE, scene
