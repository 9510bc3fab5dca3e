"""One bag to a table and a report, in one call."""

from collections.abc import Sequence
from pathlib import Path

from traj_agg_ros.core.settings import Settings
from traj_agg_ros.evaluation.document import document_of
from traj_agg_ros.evaluation.job import Job
from traj_agg_ros.evaluation.pipeline import evaluate_bag
from traj_agg_ros.evaluation.report import SCENES, write_report
from traj_agg_ros.evaluation.terminal import print_summary, progress_bar


def summarise_bag(bag: Path, report: Path, settings: Settings, experts: Sequence[str]) -> None:
    """Evaluate `bag` as a node with these settings and experts, print the table, write `report`."""
    variants = {"default" if settings == Settings() else "as run": settings}
    with progress_bar("Evaluating") as progress:
        result = evaluate_bag(Job(bag, variants, listed=tuple(experts), scenes=SCENES), progress)
    document = document_of([result])
    print_summary(document)
    write_report(document, [result], report, overwrite=False)
