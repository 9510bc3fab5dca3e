"""Fills in the template. Text and tables are written here; the scripts draw the rest."""

import html
import re
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from traj_agg_ros import __version__
from traj_agg_ros.core.options import options_of
from traj_agg_ros.core.settings import Settings
from traj_agg_ros.evaluation import account, differences, display, verdict
from traj_agg_ros.evaluation.display import colours_of, label_of
from traj_agg_ros.evaluation.document import Document
from traj_agg_ros.evaluation.job import AGGREGATE, HINDSIGHT, UNIFORM, Result
from traj_agg_ros.evaluation.scoring.scores import DECIDING
from traj_agg_ros.evaluation.tables import CURVES
from traj_agg_ros.files import written_whole

SCENES = 100  # in one report
_INK, _GREY, _SLATE = "#14181f", "#98a0ac", "#566070"


def write_report(
    document: Document, results: Sequence[Result], path: Path, overwrite: bool
) -> None:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["prose"] = _prose
    styles = _styles(document)
    page = environment.get_template("page.html").render(
        document=document,
        styles=styles,
        drawings=[_drawing(result, styles) for result in results],
        overview=_trade_off(document, styles),
        headings=display.SHOWN | display.PLANNER,
        options=options_of(Settings),
        curves=CURVES,
        deciding=DECIDING,
        version=__version__,
        account=account,
        differences=differences,
        display=display,
        verdict=verdict,
    )
    with written_whole(path, overwrite) as draft:
        draft.write_text(page, "utf-8", "replace")


def _prose(message: str) -> str:
    """A message as escaped HTML, in which a name between backticks is set as code."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", html.escape(message))


def _styles(document: Document) -> dict[str, dict[str, str]]:
    """How each model is drawn, the same in every bag. Only experts have a hue."""
    looks = {model: (colour, "") for model, colour in colours_of(document).items()}
    looks |= {UNIFORM: (_GREY, ""), HINDSIGHT: (_SLATE, "1.5 3"), AGGREGATE: (_INK, "")}
    dashes = cycle(("6 3", "6 3 1.5 3", "3 3", "12 3"))
    looks |= {model: (_INK, next(dashes)) for model in list(document["settings"])[1:]}
    return {
        model: {"model": model, "label": label_of(model, document), "colour": colour, "dash": dash}
        for model, (colour, dash) in looks.items()
    }


def _trade_off(summary: Document, styles: dict[str, dict[str, str]]) -> dict[str, Any]:
    """Each model's false conflicts and missed share: by its top mode, and at each cut-off."""
    real, rows = summary["conflicts"]["real"], summary["models"]
    lines = [
        {
            **styles[model],
            "dot": [rows[model]["false_conflicts"], 100 * rows[model]["missed_share"]],
            "points": [[point["false"], 100 * point["missed"] / real] for point in curve],
        }
        for model, curve in summary["conflicts"]["curves"].items()
        if rows[model]["missed_share"] is not None and real
    ]
    return {"conflicts": lines}


def _drawing(result: Result, styles: dict[str, dict[str, str]]) -> dict[str, Any]:
    """Names are values here, never keys, since JavaScript gives some keys a meaning."""
    sums = {
        metric: [{**styles[model], "sums": values} for model, values in by_model.items()]
        for metric, by_model in result.curves["sums"].items()
    }
    return {
        **result.curves,
        **_trade_off(result.summary, styles),
        "sums": sums,
        "experts": [styles[expert["model"]] for expert in result.summary["experts"].values()],
        "aggregate": styles[AGGREGATE],
        "scenes": result.scenes,  # JSON already, which the page parses
    }
