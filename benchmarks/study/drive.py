"""Plays the sites one after another, through the experts and through real aggregators."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from benchmarks.study import sites
from benchmarks.study.noise import degraded
from benchmarks.study.rows import agent_columns, expert_columns
from benchmarks.study.sites import EXPERTS, RULES, SITES, TRAINED
from benchmarks.study.table import Table
from traj_agg_ros.core import SECOND, Aggregator, Mixture, Settings, Tracks
from traj_agg_ros.core.agents import AgentTable
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.intake.checks import check_tracks
from traj_agg_ros.experts.host import Host

IN_A_ROW = "in a row"
_SCORED = 10_000  # about how many agent-frames of a site are scored, so that each counts alike


@dataclass
class Run:
    """One line-up on one stretch of traffic, and the weights that each of our methods gave."""

    name: str  # the unseen site, or IN_A_ROW
    experts: tuple[str, ...]
    table: Table
    weights: dict[str, Array]  # (S, N)
    shared: dict[str, Array]  # (frames, 1 + N): the frame's number, then its shared weights


@dataclass
class _Live:
    """A run's aggregators, and what they have published so far."""

    experts: tuple[str, ...]
    aggregators: dict[str, Aggregator]
    weights: dict[str, list[Array]] = field(default_factory=lambda: defaultdict(list))
    shared: dict[str, list[Array]] = field(default_factory=lambda: defaultdict(list))

    def feed(self, frame: int, tracks: Tracks, answers: dict[str, Mixture], scored: Array) -> None:
        for method, aggregator in self.aggregators.items():
            out = aggregator.add_tracks(tracks, tracks.stamp)
            for name in self.experts:
                out += aggregator.add_predictions(name, answers[name], tracks.stamp)
            if len(out) != 1:
                raise RuntimeError(
                    f"{method} published {len(out)} frames for frame {frame} of {self.experts}: "
                    f"{aggregator.problems.details}"
                )
            published = out[0].weights
            self.weights[method].append(
                published.weights[published.ids.searchsorted(tracks.ids[scored])]
            )
            self.shared[method].append(np.append(frame, published.shared))


class _Seed:
    """Everything that is gathered for one training seed."""

    def __init__(self, methods: Mapping[str, Settings], names: Sequence[str]) -> None:
        self.columns: dict[str, list[Array]] = defaultdict(list)
        self.live = {}
        for name in (*names, IN_A_ROW):
            learned = tuple(site for site in TRAINED if site != name)
            for experts in (learned, (*learned, RULES)):
                aggregators = {key: Aggregator(experts, value) for key, value in methods.items()}
                self.live[name, experts] = _Live(experts, aggregators)

    def runs(self) -> list[Run]:
        whole, runs = Table(**{k: np.concatenate(v) for k, v in self.columns.items()}), []
        for (name, experts), live in self.live.items():
            in_a_row = whole.held_out & (whole.site < len(TRAINED))
            rows = in_a_row if name == IN_A_ROW else whole.site == SITES.index(name)
            table = whole.part(rows, [EXPERTS.index(expert) for expert in experts])
            weights = {key: np.concatenate(parts) for key, parts in live.weights.items()}
            shared = {key: np.array(parts) for key, parts in live.shared.items()}
            runs.append(Run(name, experts, table, weights, shared))
        return runs


def drive(
    part: str, noisy: bool, seeds: Sequence[int], methods: Mapping[str, Settings], folder: Path
) -> list[list[Run]]:
    """For each seed, its runs. The noise is the same for every seed."""
    names = SITES if part == "report" else TRAINED
    gathered, first_frame = {seed: _Seed(methods, names) for seed in seeds}, 0
    for site in names:
        recorded, trained_until = sites.part(site, part).frames, sites.trained_until(site)
        frames = renumbered(recorded, first_frame, SITES.index(site))
        seen = list(degraded(frames, SITES.index(site))) if noisy else frames
        every = max(1, round(sum(len(frame.ids) for frame in frames) / _SCORED))
        hosts = {
            (name, seed): Host(sites.expert_spec(name, site, folder, seed), lambda _: None)
            for name in EXPERTS
            for seed in (seeds[:1] if name == RULES else seeds)
        }
        table = AgentTable()
        for now, tracks in enumerate(seen):
            if tracks is None or not len(tracks.ids):
                continue
            table.observe(check_tracks(tracks, print))
            common, true, later = agent_columns(frames, seen, now, now % every == 0)
            held_out, scored = recorded[now].stamp > trained_until, common["scored"]
            common["frame"] += first_frame
            common["standing"] = table.agents.standing[table.agents.ids.searchsorted(tracks.ids)]
            common["site"] = np.full(len(scored), SITES.index(site))
            common["held_out"] = np.full(len(scored), held_out)
            answers = {key: _predict(host, tracks) for key, host in hosts.items()}
            columns = {key: expert_columns(a, scored, true, later) for key, a in answers.items()}
            for seed, own in gathered.items():
                keys = [(name, seeds[0] if name == RULES else seed) for name in EXPERTS]
                for name, column in common.items():
                    own.columns[name].append(column)
                for name in columns[keys[0]]:
                    own.columns[name].append(np.stack([columns[key][name] for key in keys], 1))
                for (run, _), live in own.live.items():
                    if run == site or (run == IN_A_ROW and held_out and site in TRAINED):
                        live.feed(
                            first_frame + now, tracks, {k[0]: answers[k] for k in keys}, scored
                        )
        first_frame += len(frames)
    return [own.runs() for own in gathered.values()]


def renumbered(frames: Sequence[Tracks], first_frame: int, site: int) -> list[Tracks]:
    """With stamps that go on from the last site, and ids that no other site has."""
    known = np.unique(np.concatenate([frame.ids for frame in frames]))
    return [
        replace(
            frame,
            stamp=(first_frame + index) * SECOND // 10,
            ids=(known.searchsorted(frame.ids) + (site << 32)).astype(np.uint64),
        )
        for index, frame in enumerate(frames)
    ]


def _predict(host: Host, tracks: Tracks) -> Mixture:
    host.add_tracks(tracks, tracks.stamp)
    answer = host.predict()
    assert answer is not None, host.problems.details
    return answer
