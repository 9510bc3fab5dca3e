"""The scenes that a source holds: choosing among them, and reading one at a time."""

import heapq
import logging
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

from traj_agg_ros.core.frames import SECOND, Signals, Tracks, nanoseconds
from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings.recording import Recording, in_a_row
from traj_agg_ros.recordings.rows import NoTracks

log = logging.getLogger(__name__)

Progress = Callable[[float], object]  # is given the share that is done


@dataclass(frozen=True)
class StoredScene:
    """A stretch of traffic with ids of its own, not yet read. A plain file is one scene."""

    name: str
    read: Callable[[], Recording]
    city: str = ""


def in_city(source: str, scenes: Sequence[StoredScene], city: str) -> list[StoredScene]:
    """`city` is any part of the place's name, so `boston` finds `us-ma-boston`."""
    found = [scene for scene in scenes if _letters(city) in _letters(scene.city)]
    if not found:
        cities = ", ".join(sorted({scene.city for scene in scenes} - {""}))
        has = f"Its cities are {cities}" if cities else "It does not say where it was recorded"
        raise UserError(f"--city: {source} has no scene in {city!r}. {has}")
    return found


def chosen(source: str, scenes: Sequence[StoredScene], choice: str) -> list[StoredScene]:
    """`choice` lists numbers, Python's slices, and names with wildcards. Each scene comes once."""
    numbers: list[int] = []
    for term in map(str.strip, choice.split(",")):
        found = _matches(scenes, term)
        if not found:
            raise UserError(
                f"--scenes: {term!r} matches no scene of {source}. They are numbered 0 to "
                f"{len(scenes) - 1}, and the first is named {scenes[0].name!r}"
            )
        numbers += found
    return [scenes[number] for number in dict.fromkeys(numbers)]


def read_each(
    scenes: Sequence[StoredScene], progress: Progress = lambda share: None
) -> Iterator[Recording]:
    """Each scene as it is stored. One that is empty does not stop the others."""
    empty = 0
    for done, scene in enumerate(scenes, 1):
        try:
            recording = scene.read()
        except NoTracks as error:
            if (empty := empty + 1) == len(scenes):
                raise
            log.warning("%s", error)
        else:
            yield recording
        progress(done / len(scenes))


def read_in_a_row(
    scenes: Sequence[StoredScene], progress: Progress = lambda share: None
) -> Iterator[Recording]:
    """Several scenes get continuing stamps and new ids. One alone keeps its own."""
    recordings = read_each(scenes, progress)
    return in_a_row(recordings) if len(scenes) > 1 else recordings


def stream(
    scenes: Sequence[StoredScene],
    start: float = 0.0,
    duration: float = math.inf,
    progress: Progress = lambda share: None,
) -> Iterator[Signals | Tracks]:
    """The frames from `start` seconds on, by stamp, with one scene in memory at a time.

    Signal states go first, so that an expert has them when it predicts from the same instant.
    """
    origin, length, played = None, 0.0, False
    for recording in read_in_a_row(scenes, progress):
        if not recording.frames:
            continue
        origin = recording.frames[0].stamp if origin is None else origin
        length = (recording.frames[-1].stamp - origin) / SECOND
        first, end = (origin + nanoseconds(min(s, length + 1)) for s in (start, start + duration))
        if frames := [frame for frame in recording.frames if first <= frame.stamp < end]:
            now, played = frames[0].stamp, True
            in_force = [states for states in recording.signals if states.stamp <= now][-1:]
            signals = [replace(states, stamp=now) for states in in_force]
            signals += [states for states in recording.signals if now < states.stamp < end]
            streams: list[Sequence[Signals | Tracks]] = [signals, frames]
            yield from heapq.merge(*streams, key=lambda frame: frame.stamp)
        if length >= start + duration:
            break
    if not played:
        raise UserError(
            f"there are no tracks there: `start` is {start:g} s, of a recording of {length:g} s"
        )


def _matches(scenes: Sequence[StoredScene], term: str) -> Sequence[int]:
    numbers = range(len(scenes))
    if named := [number for number in numbers if scenes[number].name == term]:
        return named
    if re.fullmatch(r"[0-9]{1,18}", term):
        return numbers[int(term) : int(term) + 1]
    if match := re.fullmatch(r"(-?[0-9]{1,18})?:(-?[0-9]{1,18})?(?::([1-9][0-9]{0,17}))?", term):
        return numbers[slice(*(int(bound) if bound else None for bound in match.groups()))]
    return [number for number in numbers if fnmatchcase(scenes[number].name, term)]


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))
