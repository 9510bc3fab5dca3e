"""The study's targets, each with its figure and whether it is met. A figure of NaN misses."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.study import planning, release
from benchmarks.study.drive import BRIER, COVERAGE, LIKELIEST, METRICS, MIN_ADE, NLL
from benchmarks.study.groups import GROUPS
from benchmarks.study.markdown import figure, markdown, signed, with_interval
from benchmarks.study.methods import ALIKE, DEFAULT, WEIGHTS_ONLY
from benchmarks.study.results import BEST, Result, mean_gap
from benchmarks.study.sites import PUBLISHED, THREE
from benchmarks.study.slow_expert import benefit_left
from traj_agg_ros.core.frames import Array

_ENOUGH = 5000  # agent-frames: in a shorter run, the calibration has only seconds to learn from


class Verdict(NamedTuple):
    measure: str
    target: str
    figure: str
    met: bool


def verdicts(
    results: Sequence[Result], home: Sequence[Result], slow: Iterable[Mapping[str, Array]]
) -> list[Verdict]:
    left = benefit_left(slow)[1]
    return [
        *_distances(results),
        *_likelihood(results),
        *_against_release(results),
        *_at_home(home),
        *_conflicts(results),
        *_paths(results),
        Verdict("A slow expert's benefit in ADE", "55% is kept", f"{left:.0%}", left >= 0.55),
    ]


def table(found: Iterable[Verdict]) -> str:
    rows = [[v.measure, v.target, v.figure, "yes" if v.met else "**no**"] for v in found]
    return markdown(["Measure", "Target", "Measured", "Met"], rows)


def _distances(results: Sequence[Result]) -> Iterator[Verdict]:
    def judge(metric: int, target: str, gap: Array, most: float, where: str = "") -> Verdict:
        text = with_interval(gap, metric) + (where and f": {where}")
        return Verdict(METRICS[metric], target, text, gap[0, metric] <= most)

    yield judge(LIKELIEST, "16% below the best expert's", mean_gap(results), -16)
    gap = mean_gap(results, other=BEST + ALIKE)
    yield judge(LIKELIEST, "At most 1% over the best treated alike", gap, 1)
    worst = results[np.argmax([result.gap()[0, LIKELIEST] for result in results])]
    yield judge(LIKELIEST, "In no run 3% over the best expert's", worst.gap(), 3, str(worst))

    published = mean_gap((r for r in results if r.run.name in PUBLISHED), other=BEST + ALIKE)
    others = [group for group in GROUPS if group.sites[0] not in PUBLISHED]
    gaps = np.array([mean_gap(group.of(results), other=BEST + ALIKE) for group in others])
    for metric in (MIN_ADE, BRIER):
        yield judge(metric, "8% below the best treated alike, with published models", published, -8)
        at = gaps[:, 0, metric].argmax()
        yield judge(metric, "No worse than that in any other group", gaps[at], 0, others[at].name)


def _against_release(results: Sequence[Result]) -> Iterator[Verdict]:
    gap, jitter = release.gaps(results)
    for metric, most in ((LIKELIEST, 2), (MIN_ADE, 2), (BRIER, 5), (NLL, 0.1)):
        target = f"At most {most}{'%' * (metric != NLL)} over release 5486f0c's"
        yield Verdict(METRICS[metric], target, figure(gap, metric), gap[0, metric] <= most)
    yield Verdict("Jitter", "At most 5% over release 5486f0c's", signed(jitter), jitter <= 5)


def _at_home(results: Sequence[Result]) -> Iterator[Verdict]:
    for line_up in dict.fromkeys(result.run.line_up for result in results):
        gap = mean_gap(result for result in results if result.run.line_up == line_up)
        bounds = (0, -3, 0) if line_up == THREE else (1, 3, 0.05)
        for metric, most in zip((LIKELIEST, MIN_ADE, NLL), bounds, strict=True):
            bound = signed(most, "", 2) if metric == NLL else signed(most, digits=0)
            target, text = f"At home, {line_up}: at most {bound}", with_interval(gap, metric)
            yield Verdict(METRICS[metric], target, text, gap[0, metric] <= most)


def _likelihood(results: Sequence[Result]) -> Iterator[Verdict]:
    shares = np.array([result.means[DEFAULT][0, COVERAGE] for result in results])
    mean = shares.mean()
    yield Verdict("The 90% region", "Holds 87 to 93%", f"{mean:.1%}", abs(mean - 0.9) <= 0.03)
    long = shares[[len(result.run.tracks) >= _ENOUGH for result in results]]
    met = abs(long - 0.9) <= 0.03
    text = f"{long.min():.1%} to {long.max():.1%}" if len(long) else "–"
    yield Verdict(
        "The 90% region",
        f"The same in each run of {_ENOUGH:,} agent-frames",
        f"{text}; met in {met.sum()} of {len(met)}",
        len(met) > 0 and met.all(),
    )


def _conflicts(results: Sequence[Result]) -> Iterator[Verdict]:
    pooled = {own.expert: own.gap for own in planning.conflicts(results)}
    apart = {}
    for group in GROUPS:  # a single run has too few pairs
        for line_up in dict.fromkeys(result.run.line_up for result in group.of(results)):
            runs = [result for result in group.of(results) if result.run.line_up == line_up]
            for own in planning.conflicts(runs):
                apart[f"{own.expert} ({group.name}, {line_up})"] = own.gap
    for target, gaps, most in (
        ("2 points fewer than each expert's, over its runs", pooled, -2),
        ("In no group and line-up more than an expert's", apart, 0),
    ):
        yield _worst("Missed conflicts, at equal false ones", target, gaps, " points", most)


def _paths(results: Sequence[Result]) -> Iterator[Verdict]:
    gap, closest = (
        planning.jitter_gap(results, to) for to in (planning.STEADIEST, planning.CLOSEST)
    )
    text = f"{signed(gap)}; {signed(closest)} over the one with the least ADE"
    yield Verdict("Jitter", "At most 10% over the best treated alike", text, gap <= 10)

    kinds = planning.manoeuvres(results)
    errors, target = {kind.name: kind.ade_gap for kind in kinds}, "At most 5% over `weights_only`"
    yield _worst("Each manoeuvre's first-mode ADE", target, errors, "%", 5)
    shares = {kind.name: kind.coverage_gap for kind in kinds}
    target = "At most 5 points under `weights_only`"
    yield _worst("Each manoeuvre's coverage", target, shares, " points", -5, sign=-1)

    ours, theirs = (
        planning.pooled(results, row).metrics()["undrivable"] for row in (DEFAULT, WEIGHTS_ONLY)
    )
    text = f"{ours:.2%} against {theirs:.2%}"
    yield Verdict("Undrivable first paths", "No more than `weights_only`", text, ours <= theirs)


def _worst(
    measure: str, target: str, gaps: Mapping[str, float], unit: str, bound: float, sign: int = 1
) -> Verdict:
    """With a `sign` of −1, higher is better."""
    if not gaps:
        return Verdict(measure, target, "Too few to judge", False)
    name = max(gaps, key=lambda key: sign * gaps[key])
    met = sum(sign * gap <= sign * bound for gap in gaps.values())
    text = f"{signed(gaps[name], unit)}: {name}; met in {met} of {len(gaps)}"
    return Verdict(measure, target, text, met == len(gaps))
