"""Rewrites the marked blocks and the plots of docs/experiments.md."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks.study import slow_expert, tables
from benchmarks.study.drive import IN_A_ROW, Run
from benchmarks.study.peers import Peer
from benchmarks.study.plots import plot_gaps, plot_weights
from benchmarks.study.results import resampled
from benchmarks.study.tables import Result
from traj_agg_ros.core.frames import Array

PAGE = Path(__file__).parents[2] / "docs" / "experiments.md"

Drives = Sequence[list[list[Run]]]  # clean and noisy; then by seed; then by run


def write_page(
    tuned_on: Drives,
    reported: Drives,
    peers: Mapping[str, Peer],
    slow: Mapping[tuple[str, bool], Mapping[str, Array]],
) -> None:
    results = [
        Result(bool(noisy), seeds, resampled(seeds, peers))
        for noisy, drive in enumerate(reported)
        for seeds in zip(*drive, strict=True)
    ]
    blocks = {
        "methods": tables.methods(results, peers),
        "targets": tables.targets(results),
        "in a row": tables.in_a_row(results),
        "ablations": tables.ablations(results),
        "convergence": tables.convergence(results),
        "temperatures": tables.temperatures(
            [r for drive in tuned_on for runs in drive for r in runs]
        ),
        "slow expert": slow_expert.table(slow),
        "peers": tables.peer_settings(peers),
        "figures": tables.every_figure(results, peers),
    }
    text = re.sub(
        r"<!-- ([a-z ]+) -->.*?<!-- end -->",
        lambda found: f"<!-- {found[1]} -->\n{blocks[found[1]]}\n<!-- end -->",
        PAGE.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )
    PAGE.write_text(text, encoding="utf-8")
    plot_gaps(results, PAGE.parent / "images" / "gaps.png")
    in_a_row = next(result for result in results if result.name == IN_A_ROW)
    plot_weights(in_a_row.seeds[0], PAGE.parent / "images" / "sites.png")
    print(f"Wrote {PAGE}")
