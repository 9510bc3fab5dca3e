"""The recordings, how they are split in time, and the experts trained on them."""

import os
from functools import cache
from pathlib import Path

from traj_agg_ros.errors import UserError
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.recordings.recording import Recording
from traj_agg_ros.recordings.sources import read_recording

TRAINED = ("intersection", "highway", "us101", "lankershim")
SITES = (*TRAINED, "peachtree")
RULES = "rules"
EXPERTS = (*TRAINED, RULES)

_NGSIM = {"us101": "US101", "lankershim": "Lanker", "peachtree": "Peach"}
# Shares of a site's duration. Peachtree is neither trained nor tuned on, so all of it is reported.
_PARTS = {"train": (0.0, 0.6), "tune": (0.6, 0.75), "report": (0.75, 2.0)}


def ngsim_path(site: str) -> Path:
    path = Path(os.environ.get("TRAJ_AGG_DATA", "data")) / "ngsim" / f"{_NGSIM[site]}.tar.xz"
    if not path.exists():
        raise UserError(f"{path} is missing: docs/experiments.md says how to set TRAJ_AGG_DATA")
    return path


@cache
def _whole(site: str) -> Recording:
    return read_recording(ngsim_path(site) if site in _NGSIM else f"dlr:{site}")


def part(site: str, name: str) -> Recording:
    whole = _whole(site)
    if site not in TRAINED:
        assert name == "report"
        return whole
    start, end = _PARTS[name]
    if name == "tune" and site in _NGSIM:
        start = 0.4  # 15% of these is too short. With its own expert left out, more is unseen
    return whole.between(start * whole.duration, end * whole.duration)


def trained_until(site: str) -> int:
    """The stamp of the last frame that the site's own expert was trained on."""
    return part(site, "train").frames[-1].stamp if site in TRAINED else -1


def weights_path(folder: Path, site: str, seed: int) -> Path:
    return folder / f"{site}-{seed}.safetensors"


def train_missing(folder: Path, site: str, seed: int) -> None:
    from traj_agg_ros.experts.learned.training import train

    if not weights_path(folder, site, seed).exists():
        train([part(site, "train")], seed=seed).save(weights_path(folder, site, seed))


def expert_spec(name: str, site: str, folder: Path, seed: int) -> ExpertSpec:
    """The expert `name`, as it is run at `site`. Only the NGSIM sites have a lane map."""
    if name == RULES:
        lanes = str(ngsim_path(site)) if site in _NGSIM else ""
        return ExpertSpec("rule_hierarchy", options={"map": lanes})
    weights = str(weights_path(folder, name, seed))
    return ExpertSpec("learned", device="cpu", options={"weights": weights})
