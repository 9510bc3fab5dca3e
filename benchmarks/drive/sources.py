"""What the planner can be fed by. To try your own predictor, add it to `experts` and `SOURCES`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.drive.scenes import SCENES
from benchmarks.drive.world import STEP
from traj_agg_ros.core import SECOND, Aggregate, Aggregator, Mixture, Settings, Tracks
from traj_agg_ros.experts.history import History
from traj_agg_ros.experts.loading import load_predictor
from traj_agg_ros.experts.protocol import HISTORY_POSES, HISTORY_STEP, Scene
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.interfaces.messages import PredictedScene
from traj_agg_ros.planner import Agent, agents

HOME = "junction"  # where the learned expert is trained
WEIGHTS = "learned.safetensors"
EXPERTS = ("constant_velocity", "manoeuvres", "rule_hierarchy", "learned")
_FAULT_AT = 3 * SECOND  # 2 s into a drive


@cache
def experts(folder: Path, scene: str) -> dict[str, Any]:
    specs = {
        "constant_velocity": ExpertSpec("constant_velocity"),
        "manoeuvres": ExpertSpec("manoeuvres"),
        "rule_hierarchy": ExpertSpec(
            "rule_hierarchy", options={"map": folder / f"{scene}.net.xml"}
        ),
        "learned": ExpertSpec("learned", "cpu", options={"weights": folder / WEIGHTS}),
    }
    return {name: load_predictor(spec, lambda _: None) for name, spec in specs.items()}


@dataclass(frozen=True)
class Source:
    """A lone expert under `weights_only` is raw, but for the spread that we fill in for anyone."""

    experts: tuple[str, ...] = EXPERTS
    preset: str = "default"
    scenes: tuple[str, ...] = tuple(SCENES)
    comes_from: str = ""  # the scene that it learned in before the drive, if it is another
    fault: str = ""  # of the learned expert: it "degrades" or "dies"
    tracks_ego: bool = False


_LEARNED = Source(("learned",), "weights_only")
_MIXED = {"paper": Source(preset="paper"), "default": Source()}
SOURCES = {
    **{name: Source((name,), "weights_only") for name in EXPERTS},
    **_MIXED,
    **{
        f"{name}, just moved": replace(source, scenes=("road",), comes_from=HOME)
        for name, source in _MIXED.items()
    },
    **{
        f"{name}, learned degrades": replace(source, scenes=(HOME,), fault="degrades")
        for name, source in {"learned": _LEARNED, **_MIXED}.items()
    },
    "default, learned dies": Source(scenes=(HOME,), fault="dies"),
    "default, ego tracked": Source(scenes=(HOME,), tracks_ego=True),
}


@dataclass
class Output:
    stamp: int
    scene: Aggregate | PredictedScene

    @cached_property
    def agents(self) -> list[Agent]:
        return agents(self.scene)


class _Shared:
    """Runs `work` on a stream of inputs, unless another drive of this seed had the same stream.

    Until the traffic reacts to the ego, every drive sees the same tracks. This saves most of the
    time, and changes no result.
    """

    def __init__(self, work: Callable[..., Any], results: dict[int, Any]) -> None:
        self._work, self._results = work, results
        self._unread: list[tuple[Any, ...]] = []

    def __call__(self, stream: int, *inputs: Any) -> Any:
        self._unread.append(inputs)
        if stream not in self._results:
            self._results[stream] = self._work(self._unread)
            self._unread = []
        return self._results[stream]


class Stack:
    """One drive's experts and aggregator. `memo` is common to the drives of a scene and a seed."""

    def __init__(self, folder: Path, scene: str, source: Source, state: Any, memo: dict) -> None:
        self._source, self._state, self._stream = source, state, 0
        self.aggregator: Aggregator | None = None
        self._experts = {
            name: _Shared(_hosted(runner), memo.setdefault(name, {}))
            for name, runner in experts(folder, scene).items()
            if name in source.experts
        }
        self._mixed = _Shared(self._mix, memo.setdefault(source, {}))

    def __call__(self, tracks: Tracks) -> Output | None:
        """The scene that goes out before the next tracks, if one does."""
        self._stream = hash((self._stream, tracks.poses.tobytes(), tracks.velocities.tobytes()))
        answers = {name: expert(self._stream, tracks) for name, expert in self._experts.items()}
        if self._source.fault and tracks.stamp >= _FAULT_AT:
            answer = answers.pop("learned")
            if self._source.fault == "degrades":  # everyone goes half as far, and it is as sure
                answers["learned"] = replace(answer, means=answer.means * np.float32([0.5, 0.5, 1]))
        return self._mixed(self._stream, tracks, answers)

    def _mix(self, frames: list[tuple[Tracks, dict[str, Mixture]]]) -> Output | None:
        if self.aggregator is None:
            settings = Settings.from_mapping({"preset": self._source.preset})
            self.aggregator = Aggregator(self._source.experts, settings)
            if self._state:
                self.aggregator.restore(self._state)
        for tracks, answers in frames:
            out = self.aggregator.add_tracks(tracks, tracks.stamp)
            for name in filter(answers.__contains__, self._source.experts):
                out += self.aggregator.add_predictions(
                    name, answers[name], tracks.stamp + SECOND // 50
                )
        return Output(out[-1].mixture.stamp, out[-1]) if out else None


def _hosted(runner: Any) -> Callable[[list[tuple[Tracks]]], Mixture]:
    history = History(
        getattr(runner.predictor, "history_poses", HISTORY_POSES),
        getattr(runner.predictor, "history_step", HISTORY_STEP),
    )

    def predict(frames: list[tuple[Tracks]]) -> Mixture:
        for (tracks,) in frames:
            history.add(tracks)
        return runner.predict(Scene(tracks, history.poses(tracks.ids)))

    return predict


class Future:
    """What the others did in a finished drive, as if it had been predicted."""

    def __init__(self, frames: list[Tracks]) -> None:
        self._frames = frames
        self.poses = np.full((len(frames), max(int(f.ids.max()) for f in frames) + 1, 3), 1e4)
        for poses, frame in zip(self.poses, frames, strict=True):
            poses[frame.ids[1:]] = frame.poses[1:]  # whoever has left stays far away

    def __call__(self, tracks: Tracks) -> Output:
        step = min(
            round((tracks.stamp - self._frames[0].stamp) / SECOND / STEP), len(self.poses) - 1
        )
        truth = self._frames[step].select(slice(1, None))
        ahead = np.arange(step + 1, step + 31).clip(max=len(self.poses) - 1)
        paths = self.poses[ahead][:, truth.ids].swapaxes(0, 1) - truth.poses[:, None] * [1, 1, 0]
        mixture = Mixture.from_paths(truth, STEP, paths[:, None], covariances=[1e-4, 0, 1e-4, 0])
        mixture.mode_steps, ones = mixture.lengths, np.ones(len(truth.ids), int)
        return Output(tracks.stamp, PredictedScene(tracks.stamp, truth, mixture, ones, 0 * ones))
