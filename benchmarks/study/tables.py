"""The study's tables, apart from its targets. `results` are those of the single sites."""

from collections.abc import Iterable, Sequence

import numpy as np

from benchmarks.study import planning
from benchmarks.study import release as released
from benchmarks.study.convergence import updates_to_settle
from benchmarks.study.drive import BRIER, COVERAGE, FIRST, LIKELIEST, METRICS, MIN_ADE, NLL
from benchmarks.study.groups import by_group
from benchmarks.study.markdown import figure, markdown, signed, with_interval
from benchmarks.study.methods import ALIKE, DEFAULT, PAPER, WEIGHTS_ONLY
from benchmarks.study.peers import PEERS
from benchmarks.study.results import BEST, Result, Run, mean_gap, seconds_to_lead
from benchmarks.study.sites import ALL, TRAINED

_SHOWN = (LIKELIEST, MIN_ADE, BRIER, NLL)
_HEADINGS = [METRICS[metric] for metric in _SHOWN]


def best_expert(results: Sequence[Result]) -> str:
    rows = [
        [name, *_gaps(own, BEST), _coverage(own, DEFAULT)]
        for name, own in by_group(results).items()
    ]
    return markdown(["", *_HEADINGS, METRICS[COVERAGE]], rows)


def at_home(results: Sequence[Result]) -> str:
    rows = [[str(own), *_gaps([own], BEST), _coverage([own], DEFAULT)] for own in results]
    return markdown(["", *_HEADINGS, METRICS[COVERAGE]], rows)


def release(results: Sequence[Result]) -> str:
    rows = []
    for name, own in by_group(results).items():
        gap, jitter = released.gaps(own)
        rows.append([name, *(figure(gap, metric) for metric in _SHOWN), signed(jitter)])
    return markdown(["", *_HEADINGS, "Jitter"], rows)


def treated_alike(results: Sequence[Result]) -> str:
    rows = []
    for name, own in by_group(results).items():
        jitters = (planning.jitter_gap(own, row) for row in (planning.STEADIEST, planning.CLOSEST))
        rows.append([name, *_gaps(own, BEST + ALIKE), ", ".join(map(signed, jitters))])
    return markdown(["", *_HEADINGS, "Jitter: over the steadiest, the closest"], rows)


def against(results: Sequence[Result], others: Iterable[str]) -> str:
    """Mean gaps over the runs with all the experts that have the other row."""
    rows = []
    for other in others:
        own = [r for r in results if r.run.line_up == ALL and other in r.means]
        jitter = signed(planning.jitter_gap(own, other))
        rows.append([other, str(len(own)), *_gaps(own, other), jitter, _coverage(own, other)])
    return markdown(["The default against", "Runs", *_HEADINGS, "Jitter", "Its 90% holds"], rows)


def peers(results: Sequence[Result]) -> str:
    shown, own = (FIRST, MIN_ADE, NLL), [result for result in results if result.run.table]
    gaps = {name: mean_gap(own, WEIGHTS_ONLY, name) for name in PEERS}
    rows = [[name, *(with_interval(gap, metric) for metric in shown)] for name, gap in gaps.items()]
    return markdown(["`weights_only` against", *(METRICS[metric] for metric in shown)], rows)


def planner(results: Sequence[Result]) -> str:
    """Each metric of the default, and then of `weights_only`."""
    columns = {
        "missed_share": ("Missed conflicts", ".1%"),
        "false_conflicts": ("False ones", ","),
        "conflict_flips": ("Flips", ","),
        "jitter": ("Jitter, m", ".2f"),
        "undrivable": ("Undrivable", ".2%"),
        "tail_fde": ("Worst 1%, m", ".1f"),
        "braking_warning": ("Warning of braking, s", ".1f"),
        "start_warning": ("Of a start, s", ".1f"),
    }
    rows = []
    for name, own in by_group(results).items():
        both = [planning.pooled(own, row).metrics() for row in (DEFAULT, WEIGHTS_ONLY)]
        cells = [
            "–" if both[0][key] is None else " / ".join(f"{one[key]:{form}}" for one in both)
            for key, (_, form) in columns.items()
        ]
        rows.append([name, *cells])
    return markdown(["", *(heading for heading, _ in columns.values())], rows)


def conflicts(results: Sequence[Result]) -> str:
    rows = [
        [own.expert, str(own.pairs), f"{own.false:,}", f"{own.theirs:.1%}", f"{own.ours:.1%}"]
        for own in planning.conflicts(results)
    ]
    header = ["Expert", "Pairs", "False conflicts", "It misses", "The default misses"]
    experts = {name for result in results for name in result.run.experts}
    left_out = ", ".join(sorted(experts - {row[0] for row in rows}))
    return markdown(header, rows) + (left_out and f"\n\nToo few pairs to judge: {left_out}.")


def manoeuvres(results: Sequence[Result]) -> str:
    header = [
        "Manoeuvre", "Agent-frames", "First mode's ADE, m", "Over `weights_only`", "In 90%",
        "Points over `weights_only`",
    ]  # fmt: skip
    rows = [
        [
            own.name, f"{own.count:,}", f"{own.ade:.2f}", signed(own.ade_gap),
            f"{own.coverage:.1%}", signed(own.coverage_gap, ""),
        ]
        for own in planning.manoeuvres(results)
    ]  # fmt: skip
    return markdown(header, rows)


def every_run(results: Sequence[Result]) -> str:
    header = [
        "Run", "Scored", METRICS[LIKELIEST], "NLL", "Treated alike: ADE", METRICS[MIN_ADE],
        METRICS[BRIER], "Jitter", METRICS[COVERAGE],
    ]  # fmt: skip
    rows = []
    for result in results:
        gap, alike = result.gap(), result.gap(other=BEST + ALIKE)
        cells = [with_interval(gap, LIKELIEST), figure(gap, NLL)]
        cells += [figure(alike, metric) for metric in (LIKELIEST, MIN_ADE, BRIER)]
        cells += [signed(planning.jitter_gap([result], planning.STEADIEST))]
        scored = f"{len(result.run.tracks):,}"
        rows.append([str(result), scored, *cells, _coverage([result], DEFAULT)])
    return markdown(header, rows)


def every_site(results: Sequence[Result]) -> str:
    shown, rows = (BEST, BEST + ALIKE, PAPER, WEIGHTS_ONLY, DEFAULT), []
    for result in results:
        if result.run.line_up == ALL:
            means = (result.means[row][0, [LIKELIEST, MIN_ADE, NLL]] for row in shown)
            cells = [" / ".join(f"{x:.2f}" for x in own).replace("-", "−") for own in means]
            rows.append([result.run.name + ", noisy" * result.noisy, *cells])
    return markdown(["Site", *shown], rows)


def in_a_row(result: Result) -> str:
    times = [f"{time:.1f}" if time < np.inf else "never" for time in seconds_to_lead(result.run)]
    changes = [f"Seconds, to {site}" for site in TRAINED[1:]]
    return markdown([*_HEADINGS, *changes], [[*_gaps([result], BEST), *times]])


def convergence(run: Run) -> str:
    assert run.table is not None
    rows = []
    for index, site in enumerate(TRAINED):
        (squint, total), (eg, _) = (updates_to_settle(run.table, index, e) for e in (False, True))
        values = (squint, ".0f"), (eg, ".0f"), (eg / squint, ".1f")
        cells = [f"{value:{form}}" if 0 < value < np.inf else "–" for value, form in values]
        rows.append([site, str(total), *cells])
    return markdown(["Site", "Updates in all", "Squint", "EG", "EG / Squint"], rows)


def _gaps(results: Sequence[Result], other: str) -> list[str]:
    gap = mean_gap(results, DEFAULT, other)
    return [with_interval(gap, metric) for metric in _SHOWN]


def _coverage(results: Sequence[Result], row: str) -> str:
    return f"{np.mean([result.means[row][0, COVERAGE] for result in results]):.1%}"
