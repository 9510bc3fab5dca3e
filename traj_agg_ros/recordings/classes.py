"""From a file's words and codes to our classes."""

import logging
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from traj_agg_ros.core.frames import AgentClass, Array
from traj_agg_ros.errors import UserError, mapping_flag
from traj_agg_ros.interfaces.class_words import class_named
from traj_agg_ros.recordings.recording import Recording

log = logging.getLogger(__name__)

#: From a file's word to the name of one of our classes, or to "" to leave those agents out.
ClassWords = Mapping[str, str]

OTHERS = "*"  # stands for every agent whose class would be unknown
LEFT_OUT = 255  # the class of rows that `from_rows` drops


def classes_of(name: str, labels: pd.Series, *tables: ClassWords) -> Array:
    """The class of each label: by the first of `tables` that has it, or else by its plain meaning.

    An entry for `vehicle.bus` also covers `vehicle.bus.rigid`.
    """
    codes, words = pd.factorize(labels.astype(object).fillna("").astype(str))
    known = [{_key(word): class_chosen(kind) for word, kind in table.items()} for table in tables]
    kinds = [_class_of(word, known) for word in words]
    if strange := [word for word, kind in zip(words, kinds, strict=True) if kind is None]:
        log.warning(
            "%s: the classes %s are read as unknown. Map them as in %s",
            name,
            strange[:8],
            mapping_flag("--classes", {strange[0]: "car"}),
        )
    return np.array([kind or AgentClass.UNKNOWN for kind in kinds], np.uint8)[codes]


def reclassified(recording: Recording, chosen: ClassWords) -> Recording:
    """For a source that has our classes already. Its words are their names."""
    if not chosen:
        return recording
    kinds = classes_of(recording.name, pd.Series([kind.name for kind in AgentClass]), chosen)
    frames = []
    for frame in recording.frames:
        classes = kinds[frame.labels]
        frames.append(replace(frame, classes=classes).select(classes != LEFT_OUT))
    return replace(recording, frames=frames)


def class_chosen(text: str) -> int:
    """The class that a user names."""
    kind = class_named(text) if text else LEFT_OUT
    if kind is None:
        names = ", ".join(kind.name.lower() for kind in AgentClass)
        raise UserError(f"--classes: {text!r} is not one of the classes {names}")
    return kind


def _class_of(word: str, tables: list[dict[str, int]]) -> int | None:
    parts = _key(word).split(".")
    families = [".".join(parts[:count]) for count in range(len(parts), 0, -1)]
    for table in tables:
        for family in families[: 1 if parts[0].lstrip("-").isdecimal() else None]:
            if family in table:
                return table[family]
    if plain := class_named(word):
        return plain
    return next((table[OTHERS] for table in tables if OTHERS in table), plain)


def _key(word: str) -> str:
    """Without case, and with the code 2.0 as 2."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", word.strip().casefold())
