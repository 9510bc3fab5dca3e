"""The recordings, how they are split in time, and the experts trained on them."""

import os
from functools import cache
from itertools import chain
from pathlib import Path

from benchmarks.study import pedestrians, vehicles
from traj_agg_ros.errors import UserError
from traj_agg_ros.experts.spec import ExpertSpec
from traj_agg_ros.recordings.recording import Recording
from traj_agg_ros.recordings.sources import read_recording

TRAINED = ("intersection", "highway", "us101", "lankershim")
SMOOTHED = (*TRAINED, "peachtree")
REAL_TRACKERS = ("taf_bw", "argoverse2", "lyft")
PEDESTRIANS = ("hotel", "zara1")
VEHICLE_MODELS = ("dlr_intersection_models", "us101_models", "lyft_models", "taf_k733_models")
PUBLISHED = (*PEDESTRIANS, *VEHICLE_MODELS)  # their files hold published models' predictions
SITES = (*SMOOTHED, *REAL_TRACKERS, *PUBLISHED)
HALVED = ("taf_bw", *PUBLISHED)  # the first half tunes, and the second is reported

RULES = "rules"
SHIPPED = ("constant_velocity", "manoeuvres", RULES)
ALL = "all"
IN_A_ROW = "in a row"  # the trained sites, one after another
#: More experts for the first trained site, with their recipes. Less noise suits its clean tracks.
RIVALS = {
    f"{TRAINED[0]}_{seed}": {"seed": seed, "width": width, "noise": 0.1}
    for seed, width in ((1, 32), (2, 24), (3, 40))
}
ALONE, BESIDE_SHIPPED, THREE = "alone", "beside the shipped three", "three of them"

_NGSIM = {"us101": "US101", "lankershim": "Lanker", "peachtree": "Peach"}
_FILES = {
    **{site: f"ngsim/{name}.tar.xz" for site, name in _NGSIM.items()},
    **{site: f"eth_ucy/{site}.npz" for site in PEDESTRIANS},
    **{site: f"vehicles/{site.removesuffix('_models')}.npz" for site in VEHICLE_MODELS},
    "taf_bw": "taf_bw/k733_2020-09-15/vehicle_tracks_000.csv",
    "argoverse2": "argoverse2/scenario_0a1e6f0a-1817-4a98-b02e-db8c9327d151.parquet",
    "lyft": "lyft/single_scene.zarr",
}
# Shares of a site's duration.
_PARTS = {"train": (0.0, 0.6), "tune": (0.6, 0.75), "report": (0.75, 2.0)}
_HALVES = {"tune": (0.0, 0.5), "report": (0.5, 2.0)}


def path_of(site: str) -> Path:
    path = Path(os.environ.get("TRAJ_AGG_DATA", "data")) / _FILES[site]
    if not path.exists():
        raise UserError(f"{path} is missing: docs/experiments.md says how to set TRAJ_AGG_DATA")
    return path


def check_files() -> None:
    for site in _FILES:
        path_of(site)


@cache
def scene(site: str) -> pedestrians.Scene | vehicles.Stretch:
    return (pedestrians.Scene if site in PEDESTRIANS else vehicles.Stretch)(path_of(site))


@cache
def _whole(site: str) -> Recording:
    if site in PUBLISHED:
        return Recording(site, scene(site).frames)
    return read_recording(path_of(site) if site in _FILES else f"dlr:{site}")


def part(site: str, name: str) -> Recording:
    whole = _whole(site)
    if site not in (*TRAINED, *HALVED):  # neither trained nor tuned on, so all of it is reported
        assert name == "report"
        return whole
    start, end = (_HALVES if site in HALVED else _PARTS)[name]
    if name == "tune" and site in _NGSIM:
        start = 0.4  # 15% of these is too short. With its own expert left out, more is unseen
    return whole.between(start * whole.duration, end * whole.duration)


def line_ups(site: str) -> dict[str, tuple[str, ...]]:
    """The experts tried together. On a single site, only STDAN on US101 was trained there."""
    if site == IN_A_ROW:
        return {ALL: TRAINED}
    if site in PEDESTRIANS:
        return {ALL: pedestrians.MODELS}
    if site in VEHICLE_MODELS:  # Wale-Net needs a lane map, and DLR's site has none
        absent = "walenet" if site == "dlr_intersection_models" else ""
        return {ALL: tuple(name for name in vehicles.MODELS if name != absent)}
    learned = tuple(name for name in TRAINED if name != site)
    return {"shipped": SHIPPED, "learned": learned, ALL: (*learned, *SHIPPED)}


def home_line_ups(site: str) -> dict[str, tuple[str, ...]]:
    """Those with experts that were trained on this site."""
    own = {ALONE: (site,), BESIDE_SHIPPED: (site, *SHIPPED)}
    return own | ({THREE: tuple(RIVALS)} if site == TRAINED[0] else {})


def experts_at(site: str) -> tuple[str, ...]:
    at_home = home_line_ups(site).values() if site in TRAINED else ()
    return tuple(dict.fromkeys(chain(line_ups(site)[ALL], *at_home)))


def weights_path(folder: Path, site: str) -> Path:
    return folder / f"{site}-0.safetensors"


def train_missing(folder: Path, name: str) -> None:
    from traj_agg_ros.experts.learned.training import train

    if not weights_path(folder, name).exists():
        site, recipe = (TRAINED[0], RIVALS[name]) if name in RIVALS else (name, {"seed": 0})
        train([part(site, "train")], **recipe).save(weights_path(folder, name))


def expert_spec(name: str, site: str, folder: Path) -> ExpertSpec:
    """The expert `name`, as it is run at `site`. Only the NGSIM sites have a lane map."""
    if name == RULES:
        lanes = str(path_of(site)) if site in _NGSIM else ""
        return ExpertSpec("rule_hierarchy", options={"map": lanes})
    if name in SHIPPED:
        return ExpertSpec(name)
    weights = str(weights_path(folder, name))
    return ExpertSpec("learned", device="cpu", options={"weights": weights})
