"""Runs one predictor on a stream of tracks, with no ROS and no clock."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from traj_agg_ros.core.frames import AgentClass, Mixture, Signals, Tracks, Transforms, nanoseconds
from traj_agg_ros.core.intake.checks import check_mixture, check_tracks
from traj_agg_ros.core.intake.tracker import TrackerIntake
from traj_agg_ros.core.options import Option
from traj_agg_ros.core.problems import Problems, reported
from traj_agg_ros.errors import MessageError, UserError
from traj_agg_ros.experts.history import History
from traj_agg_ros.experts.loading import described, load_predictor
from traj_agg_ros.experts.protocol import HISTORY_POSES, HISTORY_STEP, Log, Predictor, Scene
from traj_agg_ros.experts.spec import ExpertSpec

PREDICTOR = "predictor"  # the source that a predictor's own faults are counted under
_CROWD = 100  # agents: a busy frame, so that the first real one finds its memory allocated
_HISTORY = {
    "history_poses": Option(HISTORY_POSES, "", int, 1, 1000),
    "history_step": Option(HISTORY_STEP, "", float, 0.01, 2.0),
}


class Host:
    """Feed it every frame, and predict as often as there is time for: the history stays whole.

    Once made, it never raises on bad tracks or a failing predictor. It counts them in `problems`.
    The predictor works in a fixed frame: the spec's `frame_id`, or else the tracker's.
    """

    def __init__(self, spec: ExpertSpec, log: Log = print) -> None:
        self.problems = Problems()
        self.failures = 0  # of the predictor's last calls, in a row
        self._runner = load_predictor(spec, log)
        self._intake = TrackerIntake(spec.frame_id, self.problems, self._restart)
        self._history = _history_for(self._runner.predictor, spec.predictor)
        self._signals: Signals | None = None
        self.waiting: Tracks | None = None  # the newest frame, until it is predicted
        self._restarted = False
        try:
            trial = self._warm_up()
        except MessageError as error:
            raise UserError(f"predictor `{spec.predictor}` failed its warm-up: {error}") from error
        self._nothing = trial.select(np.zeros(len(trial.ids), bool))
        try:
            self._run(self._made_up_scene(_CROWD))
        except MessageError as error:  # it may be built for fewer, and never meet as many
            log(f"the predictor failed its warm-up with {_CROWD} agents: {error}")
        self.problems.counts.clear()
        self.problems.details.clear()

    def add_tracks(self, tracks: Tracks, now: int) -> None:
        self._follow(self._intake.add(tracks, now))

    def add_transforms(self, transforms: Transforms, now: int) -> None:
        """Tracks may have been waiting for them, so there may be something new to predict."""
        self._follow(self._intake.add(transforms, now))

    def needs_transforms(self) -> bool:
        """Whether the tracks since the last call, or else those before, had a use for /tf."""
        return self._intake.fixed_frame.needs_transforms()

    def add_signals(self, signals: Signals) -> None:
        self._signals = signals

    def predict(self) -> Mixture | None:
        """For the newest frame. None if that was predicted already, or if the predictor failed."""
        tracks, self.waiting = self.waiting, None
        if tracks is None:
            return None
        if not len(tracks.ids):  # answered all the same, or the aggregator would wait for it
            return replace(self._nothing, stamp=tracks.stamp, frame_id=tracks.frame_id)
        mixture, faults = None, self.problems.counts.total()
        with reported(self.problems.reporter(PREDICTOR)):
            mixture = self._run(Scene(tracks, self._history.poses(tracks.ids), self._signals))
        failed = self.problems.counts.total() > faults and not (mixture and len(mixture.ids))
        self.failures = self.failures + 1 if failed else 0
        return mixture

    def _follow(self, frames: Iterable[Tracks]) -> None:
        for tracks in frames:
            if self._restarted and self._signals and self._signals.stamp > tracks.stamp:
                self._signals = None  # they are from before time jumped back
            self._history.add(tracks)
            self.waiting, self._restarted = tracks, False

    def _restart(self) -> None:
        self._history.clear()
        self._restarted = True

    def _warm_up(self) -> Mixture:
        """A predictor may pass over the made-up agents, but what it does predict must be usable."""
        trial = self._run(self._made_up_scene(2), _refuse_matrices)
        if not len(trial.ids) and self.problems.details:
            causes = "; ".join(self.problems.details.values())
            raise MessageError("failed", f"every agent would be dropped: {causes}")
        return trial

    def _made_up_scene(self, agents: int) -> Scene:
        """Cars and pedestrians. They take the path of real tracks, so all of it is compiled."""
        history, ids = History(self._history.length, self._history.step), np.arange(agents)
        classes = np.array([AgentClass.CAR, AgentClass.PEDESTRIAN])[ids % 2]
        velocities = np.array([[10.0, 0], [1, 0]])[ids % 2]
        sizes = np.array([[4.5, 1.8], [0.5, 0.5]])[ids % 2]
        starts = np.column_stack([20 * (ids // 10), 5 * (ids % 10)])
        for time in np.arange(history.length) * history.step:
            poses = np.column_stack([starts + time * velocities, np.zeros(agents)])
            tracks = Tracks(nanoseconds(time), ids, poses, classes, velocities, sizes)
            tracks = check_tracks(tracks, lambda reason, detail: None)
            history.add(tracks)
        return Scene(tracks, history.poses(tracks.ids))

    def _run(self, scene: Scene, inspect: Callable[[Mixture], None] = lambda _: None) -> Mixture:
        try:
            mixture = self._runner.predict(scene)
            if not isinstance(mixture, Mixture):
                returned = type(mixture).__name__
                raise MessageError("failed", f"`predict` returned {returned}, not a Mixture")
            inspect(mixture)
            return check_mixture(mixture, self.problems.reporter(PREDICTOR))
        except MessageError:
            raise
        except Exception as error:
            raise MessageError("failed", described(error)) from error


def _history_for(predictor: Predictor, name: str) -> History:
    try:
        length, step = (
            row.parse(key, getattr(predictor, key, row.default)) for key, row in _HISTORY.items()
        )
    except UserError as error:
        raise UserError(f"predictor `{name}`: {error}") from error
    return History(length, step)


def _refuse_matrices(mixture: Mixture) -> None:
    """A 2 × 2 matrix has four numbers too, and often passes for ours. Its middle two are equal."""
    terms = np.asarray([] if mixture.covariances is None else mixture.covariances)
    has_terms = terms.shape[-1] == 4 and terms[..., 0].any()
    if has_terms and np.allclose(terms[..., 1], terms[..., 2], 1e-4, 0):
        raise MessageError(
            "failed",
            "`covariances` are flattened 2 × 2 matrices, not var x, cov xy, var y and var heading. "
            "Give the matrices to traj_agg_ros.experts.output.to_mixture",
        )
