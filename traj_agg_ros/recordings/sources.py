"""Recognising a recording's format."""

from collections.abc import Mapping
from pathlib import Path

from traj_agg_ros.errors import UserError
from traj_agg_ros.recordings import dlr
from traj_agg_ros.recordings.generator import generate
from traj_agg_ros.recordings.recording import Recording


def read_recording(source: str | Path, columns: Mapping[str, str] | None = None) -> Recording:
    """Read a file, a folder or a named recording. `columns` maps our fields to a CSV's columns."""
    family, _, site = str(source).partition(":")
    if family == "dlr" and site in dlr.SITES:
        return dlr.read_site(site)
    if family == "generated":
        return generate(site, seconds=300)
    if not Path(source).exists():
        raise UserError(f"{source} does not exist")
    from traj_agg_ros.recordings.bags import read_bag_recording

    return read_bag_recording(Path(source))
