"""Rewrites the marked blocks and the plots of the study's two pages."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks.study import ablations, slow_expert, tables, targets
from benchmarks.study.methods import ALIKE, ENSEMBLES, PAPERS, WEIGHTS_ONLY
from benchmarks.study.plots import plot_gaps, plot_weights
from benchmarks.study.results import Result
from benchmarks.study.sites import IN_A_ROW
from benchmarks.study.stages import FOLDER
from traj_agg_ros.core.frames import Array

DOCS = Path(__file__).parents[2] / "docs"
PAGES = "experiments.md", "experiment-tables.md"


def write_pages(
    results: Sequence[Result],
    home: Sequence[Result],
    slow: Mapping[tuple[str, bool], Mapping[str, Array]],
    docs: Path = DOCS,
    every_run: Path = FOLDER / "runs.md",
) -> None:
    (in_a_row,) = (result for result in results if result.run.name == IN_A_ROW)
    results = [result for result in results if result is not in_a_row]
    ensembles = [name + treatment for name in ENSEMBLES for treatment in ("", ALIKE)]
    blocks = {
        "targets": targets.table(targets.verdicts(results, home, slow.values())),
        "best expert": tables.best_expert(results),
        "treated alike": tables.treated_alike(results),
        "methods": tables.against(results, [*PAPERS, WEIGHTS_ONLY, *ensembles]),
        "planner": tables.planner(results),
        "conflicts": tables.conflicts(results),
        "manoeuvres": tables.manoeuvres(results),
        "ablations": ablations.table(results),
        "at home": tables.at_home(home),
        "release": tables.release(results),
        "peers": tables.peers(results),
        "in a row": tables.in_a_row(in_a_row),
        "slow expert": slow_expert.table(slow),
        "convergence": tables.convergence(in_a_row.run),
        "every site": tables.every_site(results),
    }
    for page in (docs / name for name in PAGES):
        text = re.sub(
            r"<!-- ([a-z ]+) -->.*?<!-- end -->",
            lambda found: f"<!-- {found[1]} -->\n{blocks[found[1]]}\n<!-- end -->",
            page.read_text(encoding="utf-8"),
            flags=re.DOTALL,
        )
        page.write_text(text, encoding="utf-8")
        print(f"Wrote {page}")
    every_run.write_text(tables.every_run(results) + "\n", encoding="utf-8")
    print(f"Wrote {every_run}")
    plot_gaps(results, docs / "images" / "gaps.png")
    plot_weights(in_a_row.run, docs / "images" / "sites.png")
    print(blocks["ablations"], blocks["targets"], sep="\n\n")
