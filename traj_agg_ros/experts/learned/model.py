"""A trained network and its file: safetensors, with the settings as JSON in its header."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save

from traj_agg_ros.errors import UserError
from traj_agg_ros.experts.learned.network import Network, Shape
from traj_agg_ros.files import written_whole

VERSION = 1  # of the features, the network and the header together
_KEY = "traj_agg_ros.learned"


@dataclass(frozen=True, eq=False)
class Model:
    network: Network
    #: How it was trained, and its scores on the validation split.
    training: dict[str, Any]

    def save(self, path: str | Path, overwrite: bool = False) -> None:
        tensors = {name: t.cpu().contiguous() for name, t in self.network.state_dict().items()}
        header = {
            "version": VERSION,
            "shape": asdict(self.network.shape),
            "training": self.training,
            "sha256": _digest(tensors),
        }
        with written_whole(Path(path), overwrite) as draft:
            draft.write_bytes(save(tensors, {_KEY: json.dumps(header)}))


def load_model(path: str | Path) -> Model:
    """On the CPU. Reads only numbers and JSON. Raises UserError for a file that it cannot trust."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise UserError(f"there is no weights file {path}: `traj-agg train` makes one")
    try:
        with safe_open(path, framework="pt") as file:
            header = _header(path, file.metadata() or {})
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except SafetensorError as error:
        raise UserError(
            f"{path} is damaged, or is not a safetensors file from `traj-agg train` ({error})"
        ) from error
    except OSError as error:
        raise UserError(f"{path} cannot be read: {error}") from error

    try:
        if header["sha256"] != _digest(tensors):
            raise ValueError("its weights do not match their checksum")
        if not all(tensor.isfinite().all() for tensor in tensors.values()):
            raise ValueError("its weights are not finite")
        network = Network(Shape(**header["shape"]))
        if _layout(tensors) != _layout(network.state_dict()):
            raise ValueError("its weights do not fit its settings")
        network.load_state_dict(tensors)
        return Model(network.eval(), header["training"])
    except (KeyError, TypeError, ValueError) as error:
        cause = f"its header lacks {error}" if isinstance(error, KeyError) else error
        raise UserError(f"{path} is damaged: {cause}. Copy or train it again") from error


def _header(path: Path, metadata: dict[str, str]) -> dict[str, Any]:
    if _KEY not in metadata:
        raise UserError(
            f"{path} was not written by `traj-agg train`. "
            "Host another model through a predictor class of its own"
        )
    try:
        header = json.loads(metadata[_KEY])
        newer = header["version"] > VERSION
    except (KeyError, TypeError, ValueError) as error:
        raise UserError(f"{path} is damaged: its header is unreadable") from error
    if header["version"] != VERSION:
        raise UserError(
            f"{path} has format version {header['version']}, and this release reads {VERSION}: "
            + ("upgrade traj_agg_ros" if newer else "train it again")
        )
    return header


def _layout(tensors: dict[str, torch.Tensor]) -> dict[str, torch.Size]:
    return {name: tensor.shape for name, tensor in tensors.items()}


def _digest(tensors: dict[str, torch.Tensor]) -> str:
    """safetensors has no checksum, and a flipped bit would give plausible nonsense."""
    digest = hashlib.sha256()
    for name in sorted(tensors):
        digest.update(tensors[name].float().numpy().tobytes())
    return digest.hexdigest()
