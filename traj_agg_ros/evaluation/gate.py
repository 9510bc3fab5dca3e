"""Requirements such as `jitter<=1.1*best`, which let an evaluation fail a CI job."""

import json
import math
import operator
import re
import shlex
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from traj_agg_ros.core.frames import AgentClass
from traj_agg_ros.core.options import refuse_unknown
from traj_agg_ros.errors import UserError
from traj_agg_ros.evaluation.display import rivals_of
from traj_agg_ros.evaluation.document import VERSION, Document
from traj_agg_ros.evaluation.job import AGGREGATE
from traj_agg_ros.evaluation.planning.totals import PLANNER_KEYS
from traj_agg_ros.evaluation.safeguards import other_start, too_little
from traj_agg_ros.evaluation.scoring.manoeuvres import MANOEUVRES
from traj_agg_ros.evaluation.scoring.scores import KEYS, LEVELLED
from traj_agg_ros.evaluation.tables import BY_BOTH

UNMET = 3  # the exit status

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?%?"
_FORM = re.compile(r"([\w.]+)(<=|>=|<|>)(.+)")
_RELATIVE = re.compile(rf"(?:({_NUMBER})\*)?(best|baseline)(?:\*({_NUMBER}))?([-+]{_NUMBER})?")
_HOLDS: dict[str, Any] = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_COUNTING = ("coverage", "count")
_OF_ANY_TABLE = (*KEYS, *_COUNTING)
_OF_THE_BAG = ("unpredicted_share",)
_NAMES = {"by_class": [kind.name.lower() for kind in AgentClass], "by_manoeuvre": MANOEUVRES}


@dataclass(frozen=True)
class Requirement:
    """The aggregate's `key` in `table` must be in this relation to factor × reference + offset."""

    line: str
    table: tuple[str, ...]  # the keys that lead to it in the JSON, or none for the bag's own key
    key: str
    relation: str
    reference: str = ""  # best, baseline or nothing
    factor: float = 1.0
    offset: float = 0.0


class Gate:
    """Refuses at once whatever could not be checked after the replay.

    `allowed` names those of `safeguards.ALLOWANCES` that are not to fail it.
    """

    def __init__(
        self, lines: Sequence[str], baseline: Path | None = None, allowed: Collection[str] = ()
    ) -> None:
        self._requirements, self._allowed = [_parse(line) for line in lines], allowed
        relative = [wanted for wanted in self._requirements if wanted.reference == "baseline"]
        if relative and not baseline:
            raise UserError(f"--require {shlex.quote(relative[0].line)} needs --baseline FILE")
        if baseline and not relative:
            raise UserError("--baseline needs a line such as --require 'jitter<=1.02*baseline'")
        if allowed and not lines:
            raise UserError("--allow is about the gate, so it needs a --require")
        self._baseline = _read(baseline) if baseline else {}
        for wanted in relative:
            if _value(self._baseline, wanted) is None:
                raise UserError(f"{baseline} has no value for {shlex.quote(wanted.line)}")
        if "other_start" not in allowed and any(s.get("followed") for s in _starts(self._baseline)):
            raise UserError(
                f"--baseline {baseline} reproduced the recorded node and took on its later states,"
                " which a run that is judged never does. Make it again with --judge"
            )

    def check(self, document: Document) -> list[dict[str, Any]]:
        """The JSON's `requirements`: the lines, and then each way in which too little was scored.

        A line that cannot be measured is not met.
        """
        lines = [self._check(wanted, document) for wanted in self._requirements]
        lacks = too_little(document) if lines else ()
        return lines + [lack for lack in lacks if lack["safeguard"] not in self._allowed]

    def _check(self, wanted: Requirement, document: Document) -> dict[str, Any]:
        """At the main horizon, or else at the first longer one where it is not met."""
        found = self._check_at(wanted, document)
        for table in _further_tables(wanted, document) if found["met"] else ():
            there = replace(wanted, table=table)
            if wanted.reference == "best" and not _experts(document, there):
                continue
            if not (further := self._check_at(there, document))["met"]:
                return further | {"detail": f"{table[-1]} s ahead, {further['detail']}"}
        return found

    def _check_at(self, wanted: Requirement, document: Document) -> dict[str, Any]:
        value, reference, source = _value(document, wanted), 0.0, ""
        fault = "" if value is not None else "the aggregate has no such value"
        if wanted.reference == "best":
            if experts := _experts(document, wanted):
                name = min(experts, key=lambda name: _badness(wanted.key, experts[name]))
                reference, source = experts[name], f" ({name} has {experts[name]:.6g})"
            else:
                fault = "no compared expert has such a value"
        elif wanted.reference:
            reference = _value(self._baseline, wanted) or 0.0
            source = f" (the baseline has {reference:.6g})"
            fault = fault or self._unlike(wanted, document)
        limit = None if fault else wanted.factor * reference + wanted.offset
        return {
            "line": wanted.line,
            "value": value,
            "limit": limit,
            "met": not fault and _HOLDS[wanted.relation](value, limit),
            "detail": fault or f"it is {value:.6g}, and the limit is {limit:.6g}{source}",
        }

    def _unlike(self, wanted: Requirement, document: Document) -> str:
        """Why the baseline's value cannot be set against this run's, or else ""."""
        baseline = self._baseline
        if _value(baseline, wanted) is None:
            return "the baseline has no such value"
        if wanted.table and baseline.get("horizon") != document["horizon"]:
            return "the baseline was scored at another horizon"
        # Keys that count agent-frames are there to show that those differ.
        table = () if wanted.key in _COUNTING else wanted.table
        faults = {
            "other_frames": _other_frames(baseline, document, table),
            "other_start": other_start(_starts(baseline), _starts(document)),
        }
        refused = (name for name in faults if faults[name] and name not in self._allowed)
        return next((f"{faults[name]}. --allow {name} accepts that" for name in refused), "")


def _further_tables(wanted: Requirement, document: Document) -> list[tuple[str, ...]]:
    """The same table at each longer horizon. A plain number is a limit for one horizon only."""
    if not wanted.reference or wanted.key not in _OF_ANY_TABLE:
        return []
    part = {"models": "by_horizon", "by_class": BY_BOTH}.get(wanted.table[0], "")
    place, main = (part, *wanted.table[1:]), document["horizon"] or _shortest_main(document)
    return [(*place, key) for key in _find(document, *place) or () if float(key) > main]


def _shortest_main(document: Document) -> float:
    return min((bag["horizon"] for bag in document["bags"] if bag["horizon"]), default=math.inf)


def _starts(document: Document) -> list[dict[str, Any]]:
    """Each bag's. A release that wrote none always started cold."""
    bags = document.get("bags")
    starts = [_find(bag, "start") for bag in (bags if isinstance(bags, list) else [document])]
    return [start if isinstance(start, dict) else {"state": "cold"} for start in starts]


def _other_frames(baseline: Document, document: Document, table: tuple[str, ...]) -> str:
    """What an earlier release did not write is taken to be the same."""
    count = (*table, AGGREGATE, "count") if table else ("tracked",)
    theirs, ours = _find(baseline, *count), _find(document, *count)
    if isinstance(theirs, int) and theirs != ours:
        what = "was scored on" if table else "had"
        return f"the baseline {what} other frames: {theirs:,} agent-frames, and this run {ours:,}"
    digest = "digests", ".".join(table)
    if _find(baseline, *digest) not in (None, _find(document, *digest)):
        return "the baseline was scored on other frames: as many, but of other agents or times"
    return ""


def _parse(line: str) -> Requirement:
    try:
        if not (form := _FORM.fullmatch(re.sub(r"\s*([<>=*+-])\s*", r"\1", line.strip()))):
            raise UserError("write KEY<=LIMIT or KEY>=LIMIT, in quotes")
        path, relation, limit = form.groups()
        table, key = _place(path)
        if re.fullmatch(f"[-+]?{_NUMBER}", limit):
            return Requirement(line, table, key, relation, offset=_number(limit))
        if not (relative := _RELATIVE.fullmatch(limit)):
            raise UserError("the limit must be a number, or such as 1.1*best or baseline+0.05")
        before, reference, after, offset = relative.groups()
        if reference == "best" and not table:
            raise UserError(f"`{key}` is the bag's, so no expert has a best")
        factor = _number(before or "1") * _number(after or "1")
        return Requirement(line, table, key, relation, reference, factor, _number(offset or "0"))
    except UserError as error:
        raise UserError(f"--require {shlex.quote(line)}: {error}") from None


def _place(path: str) -> tuple[tuple[str, ...], str]:
    place, _, key = path.rpartition(".")
    if not place:
        refuse_unknown([key], [*_OF_ANY_TABLE, *PLANNER_KEYS, *_OF_THE_BAG], "key")
        return () if key in _OF_THE_BAG else ("models",), key
    part, _, name = place.partition(".")
    refuse_unknown([part], [*_NAMES, "by_horizon", BY_BOTH], "table")
    refuse_unknown([key], _OF_ANY_TABLE, f"`{part}` key")
    if part == BY_BOTH:
        kind, _, seconds = name.partition(".")
        refuse_unknown([kind], _NAMES["by_class"], "class")
        return (part, kind, _seconds(seconds, f"{part}.{kind}")), key
    if part == "by_horizon":
        return (part, _seconds(name, part)), key
    refuse_unknown([name], _NAMES[part], part.removeprefix("by_"))
    return (part, name), key


def _seconds(text: str, place: str) -> str:
    if not re.fullmatch(_NUMBER, text):
        raise UserError(f"`{place}` takes seconds, as in {place}.1.min_fde_1")
    return f"{_number(text):g}"


def _number(text: str) -> float:
    if not math.isfinite(number := float(text.rstrip("%"))):
        raise UserError(f"{text} is too large")
    return number / 100 if text.endswith("%") else number


def _read(path: Path) -> Document:
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise UserError(f"--baseline {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise UserError(f"--baseline {path} is not JSON: {error}") from None
    if not isinstance(document, dict) or not {"version", "models"} <= document.keys():
        raise UserError(f"--baseline {path} was not written by `traj-agg evaluate --json`")
    if document["version"] != VERSION:
        raise UserError(f"--baseline {path} has version {document['version']!r}, not {VERSION}")
    return document


def _find(found: Any, *keys: str) -> Any:
    for key in keys:
        found = found.get(key) if isinstance(found, dict) else None
    return found


def _value(document: Document, wanted: Requirement, model: str = AGGREGATE) -> float | None:
    row = _find(document, *wanted.table, model) if wanted.table else document
    # An expert without covariance has an NLL only with the aggregate's spread.
    values = (_find(row, key) for key in (wanted.key, LEVELLED.get(wanted.key, "")))
    return next((v for v in values if isinstance(v, int | float) and math.isfinite(v)), None)


def _experts(document: Document, wanted: Requirement) -> dict[str, float]:
    return {
        model: value
        for model in rivals_of(document)
        if _find(document, *wanted.table, model, "compared")
        and (value := _value(document, wanted, model)) is not None
    }


def _badness(key: str, value: float) -> float:
    if key.endswith("coverage_90"):
        return abs(value - 0.9)
    return -value if key.endswith(("_warning", "coverage", "count")) else value
