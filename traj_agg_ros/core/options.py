"""Typed tables of options: one entry gives a parameter's default, check and documentation."""

from __future__ import annotations

import dataclasses
import difflib
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from traj_agg_ros.errors import UserError


@dataclass(frozen=True)
class Option:
    """One row of a table. A tuple as `default` makes it a list of `kind`."""

    default: Any
    help: str
    kind: type
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    live: bool = False  # safe to change while the node runs

    @property
    def is_list(self) -> bool:
        return isinstance(self.default, tuple)

    def parse(self, name: str, value: Any) -> Any:
        """`value` in this option's type, from any way that people and YAML readers spell it."""
        if not self.is_list:
            return self._parse_one(name, value)
        if value is None or (isinstance(value, str) and not value):
            return ()
        if isinstance(value, str | Mapping) or not isinstance(value, Collection):
            value = [value]
        # ROS cannot type an empty list, so its users write [""].
        return tuple(self._parse_one(name, item) for item in value if item != "")

    def _parse_one(self, name: str, value: Any) -> Any:
        if self.kind is bool:
            if str(value).lower() not in ("true", "false"):
                raise UserError(f"`{name}` must be true or false, not {value!r}")
            return str(value).lower() == "true"
        if self.kind is not str:
            return self._parse_number(name, value)
        if not isinstance(value, str):
            raise UserError(f"`{name}` must be text, not {value!r}: put it in quotes")
        if self.choices and value not in self.choices:
            raise UserError(
                f"`{name}` must be one of {', '.join(self.choices)}, not {value!r}"
                + suggestion(value, self.choices)
            )
        return value

    def _parse_number(self, name: str, value: Any) -> float:
        try:
            usable = isinstance(value, Real | str) and not isinstance(value, bool)
            number = float(value) if usable else math.nan
        except (ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number) or (self.kind is int and not number.is_integer()):
            expected = "a whole number" if self.kind is int else "a number"
            raise UserError(f"`{name}` must be {expected}, not {value!r}")
        if self.low is not None and number < self.low:
            raise UserError(f"`{name}` must be at least {self.low:g}, not {value}")
        if self.high is not None and number > self.high:
            raise UserError(f"`{name}` must be at most {self.high:g}, not {value}")
        return self.kind(number)


def option(default: Any, help: str, kind: type | None = None, **limits: Any) -> Any:
    """A dataclass field that is also an `Option`. Lists must give the `kind` of their items."""
    row = Option(default, help, kind or type(default), **limits)
    return dataclasses.field(default=default, metadata={"option": row})


def options_of(table: Any) -> dict[str, Option]:
    """The options of a dataclass, by name."""
    return {f.name: f.metadata["option"] for f in dataclasses.fields(table) if f.metadata}


class Table:
    """Base of frozen dataclasses made of `option` fields: parses every field on creation."""

    def __post_init__(self) -> None:
        for name, row in options_of(self).items():
            object.__setattr__(self, name, row.parse(name, getattr(self, name)))


def refuse_unknown(names: Collection[str], known: Collection[str], what: str = "parameter") -> None:
    for name in names:
        if name not in known:
            raise UserError(f"unknown {what} `{name}`{suggestion(str(name), known)}")


def suggestion(word: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(word.lower(), list(known), n=1)
    return f"; did you mean `{close[0]}`?" if close else ""
