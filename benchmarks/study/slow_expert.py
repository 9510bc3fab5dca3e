"""What is left of the best expert's benefit when it is 200 ms late and runs at 5 Hz."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.study import sites
from benchmarks.study.markdown import markdown
from benchmarks.study.traffic import STEPS, Moment, futures
from traj_agg_ros.core import SECOND, Aggregator, Mixture, Tracks
from traj_agg_ros.core.frames import Array
from traj_agg_ros.core.ids import find_rows
from traj_agg_ros.evaluation.metrics import score_mixture

BEST, QUICK = "learned", sites.SHIPPED
_LATE, _EVERY = 2, 2  # frames
_MS = SECOND // 1000
_SCORED_EVERY = 3  # frames. It is odd, so that both ages of the slow expert are scored


class Case(NamedTuple):
    experts: tuple[str, ...]
    slow: bool


CASES = {
    "without": Case(QUICK, slow=False),
    "fresh": Case((BEST, *QUICK), slow=False),
    "carried": Case((BEST, *QUICK), slow=True),
}

#: The true tracks, those that the tracker reported or None, and each expert's answer to them.
Frame = tuple[Tracks, Tracks | None, Mapping[str, Mixture]]


def measure_site(traffic: Iterable[Moment]) -> dict[str, Array]:
    """For each case, with the site's own learned expert as the best."""
    frames: list[Frame] = []
    for moment in traffic:
        answers = {name: moment.answers[name] for name in QUICK}
        frames += [(lost, None, {}) for lost in moment.truth[:-1]]
        frames.append(
            (moment.truth[-1], moment.tracks, {**answers, BEST: moment.answers[moment.site]})
        )
    return {name: measure(frames, case) for name, case in CASES.items()}


def measure(frames: Sequence[Frame], case: Case) -> Array:
    """NLL, first-mode ADE, minADE₆, and how far the first mode moves between frames."""
    aggregator, true = Aggregator(case.experts), [frame[0] for frame in frames]
    scores, moves, last = [], [], None
    places = {tracks.stamp: index for index, tracks in enumerate(true)}
    for index, (tracks, seen, answers) in enumerate(frames):
        out = aggregator.add_tracks(seen, tracks.stamp) if seen else []
        arriving = {name: answers.get(name) for name in case.experts}
        if case.slow:
            due = index >= _LATE and index % _EVERY == 0
            arriving[BEST] = frames[index - _LATE][2].get(BEST) if due else None
        for name, answer in arriving.items():
            out += (
                aggregator.add_predictions(name, answer, tracks.stamp + 5 * _MS) if answer else []
            )

        for mixture in (aggregate.mixture for aggregate in out if aggregate.answers):
            now = places[mixture.stamp]
            if now % _SCORED_EVERY == 0 and (own := frames[now][1]):
                rows = find_rows(mixture.ids, own.ids)
                future = futures(true, now, np.arange(STEPS))
                scores.append(score_mixture(mixture, rows, future, ranked=True)[:, :3])
            if last and mixture.stamp - last.stamp == 100 * _MS:
                moves.append(_moves(last, mixture))
            last = mixture
    return np.append(np.nanmean(np.concatenate(scores), axis=0), np.concatenate(moves).mean())


def _moves(before: Mixture, after: Mixture) -> Array:
    """Each agent's mean distance between its first modes in two frames, at the same instants."""
    _, old, new = np.intersect1d(before.ids, after.ids, True, return_indices=True)
    was = before.means[before.starts[old], 1:, :2] + before.origins[old, None]
    now = after.means[after.starts[new], :-1, :2] + after.origins[new, None]
    return np.linalg.norm(now - was, axis=2).mean(axis=1)


def benefit_left(cases: Iterable[Mapping[str, Array]]) -> Array:
    """In NLL, first-mode ADE and minADE₆, from the means over these sites."""
    without, fresh, carried = np.mean([[own[case] for case in CASES] for own in cases], axis=0)
    return (without - carried)[:3] / (without - fresh)[:3]


def table(results: Mapping[tuple[str, bool], Mapping[str, Array]]) -> str:
    header = [
        "Site", "First mode's ADE: without it, fresh, carried", "Benefit left: ADE", "minADE₆",
        "NLL", "First mode's move: fresh, carried",
    ]  # fmt: skip
    rows = {site + ", noisy" * noisy: row for (site, noisy), row in results.items()}
    rows["*Mean*"] = {case: np.mean([row[case] for row in results.values()], 0) for case in CASES}
    lines = []
    for name, row in rows.items():
        shares = [f"{share:.0%}".replace("-", "−") for share in benefit_left([row])[[1, 2, 0]]]
        errors = ", ".join(f"{row[case][1]:.2f}" for case in CASES)
        lines.append([name, errors, *shares, f"{row['fresh'][3]:.2f}, {row['carried'][3]:.2f}"])
    return markdown(header, lines)
