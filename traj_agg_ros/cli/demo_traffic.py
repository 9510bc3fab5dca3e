"""The demo's two sites, and the expert that it trains on each."""

import os
import sys
from dataclasses import dataclass, replace
from importlib.util import find_spec
from math import inf
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import Progress

from traj_agg_ros import __version__
from traj_agg_ros.errors import UserError
from traj_agg_ros.files import cache_dir
from traj_agg_ros.recordings import dlr
from traj_agg_ros.recordings.recording import Recording
from traj_agg_ros.recordings.sources import read_recording
from traj_agg_ros.ros.launching.processes import start_process, stop_processes

TRAINED_UNTIL, PLAYED_FROM = 0.6, 0.75  # shares of each recording
CROWD = 40  # agents in a usual frame. The highway has three times more than a vehicle would see.


@dataclass(frozen=True)
class Site:
    name: str
    source: str  # "dlr" or "generated"
    recording: Recording

    @property
    def weights(self) -> Path:
        return cache_dir().absolute() / f"demo-{__version__}-{self.source}-{self.name}.safetensors"

    def training(self) -> Recording:
        return self.recording.between(0, TRAINED_UNTIL * self.recording.duration)

    def held_out(self, seconds: float) -> Recording:
        """The start of the last quarter, within a fixed circle that usually holds CROWD agents."""
        start = PLAYED_FROM * self.recording.duration
        part = self.recording.between(start, start + seconds)
        places = [frame.poses[:, :2] for frame in part.frames]
        centre = np.median(np.concatenate(places), axis=0)
        distances = [np.linalg.norm(xy - centre, axis=1) for xy in places]
        radius = np.median([np.sort(d)[CROWD] if len(d) > CROWD else inf for d in distances])
        frames = [frame.select(d < radius) for frame, d in zip(part.frames, distances, strict=True)]
        return replace(part, frames=frames)


def load_sites(generated: bool, console: Console) -> list[Site]:
    if not generated:
        try:
            dlr.fetch(console.print)
        except dlr.Unavailable as error:
            console.print(f"Note: {error}")
            generated = True
    source = "generated" if generated else "dlr"
    console.print("Using generated traffic." if generated else f"Traffic: {dlr.CREDIT}.")
    return [_site(source, name) for name in ("highway", "intersection")]


def learned_experts(sites: list[Site], console: Console) -> dict[str, Path]:
    """Each site's weights by expert name, trained unless they are cached. Empty without torch."""
    if not (find_spec("torch") and find_spec("safetensors")):
        console.print("Leaving out the learned experts, which need the extra `learned` (torch).")
        return {}
    first, second = sites
    if not (first.weights.exists() or second.weights.exists()):
        console.print(f"Training on the {second.name} as well, on another core.")
        command = [sys.executable, "-m", __name__, second.source, second.name]
        helper = start_process(command, {**os.environ, "OMP_NUM_THREADS": "1"}, Path(os.devnull))
        try:
            ensure_trained(first, console)
            helper.wait()  # if it failed, its site is trained below, where the cause will show
        finally:
            stop_processes([helper])
    for site in sites:
        ensure_trained(site, console)
    return {f"learned_{site.name}": site.weights for site in sites}


def ensure_trained(site: Site, console: Console) -> None:
    from traj_agg_ros.experts.learned.model import load_model
    from traj_agg_ros.experts.learned.training import train

    if site.weights.exists():
        try:
            load_model(site.weights)
        except UserError as error:
            console.print(f"Training again: {error}")
        else:
            return
    share = f"the first {TRAINED_UNTIL:.0%} of the {site.name}"
    console.print(f"Training on {share}, once. It will be kept in {site.weights.parent}")
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(site.name)
        model = train(
            [site.training()],
            seed=0,
            progress=lambda done, total: bar.update(task, completed=done, total=total),
        )
    model.save(site.weights, overwrite=True)


def _site(source: str, name: str) -> Site:
    return Site(name, source, read_recording(f"{source}:{name}"))


if __name__ == "__main__":
    ensure_trained(_site(*sys.argv[1:]), Console())
