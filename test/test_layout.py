"""The rules of the package's layout that import-linter cannot state."""

import re
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "traj_agg_ros"
MODULES = [path for path in PACKAGE.rglob("*.py") if path.name != "__init__.py"]


def mentioning(pattern):
    return [path.name for path in MODULES if re.search(pattern, path.read_text())]


def test_kernels_are_ordinary_numba():
    assert mentioning(r"llvmlite|intrinsic|numba\.core|\.ctypes\b") == []


def test_one_module_has_every_use_of_rclpys_internals():
    assert mentioning(r"rclpy\.impl|\.handle\b|event_handlers") == ["rclpy_internals.py"]
