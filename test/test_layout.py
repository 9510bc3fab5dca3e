"""The rules of the package's layout that import-linter cannot state."""

import re
from collections import Counter
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "traj_agg_ros"
MODULES = [path for path in PACKAGE.rglob("*.py") if path.name != "__init__.py"]


def mentioning(pattern):
    return [path.name for path in MODULES if re.search(pattern, path.read_text())]


def test_a_folder_holds_at_most_16_modules():
    assert max(Counter(path.parent for path in MODULES).values()) <= 16


def test_two_modules_share_a_name_only_if_they_do_the_same_job():
    shared = {name for name, count in Counter(path.stem for path in MODULES).items() if count > 1}
    assert shared == {"definitions", "messages", "tracks"}


def test_kernels_are_ordinary_numba():
    assert mentioning(r"llvmlite|intrinsic|numba\.core|\.ctypes\b") == []


def test_one_module_has_every_use_of_rclpys_internals():
    assert mentioning(r"rclpy\.impl|\.handle\b|event_handlers") == ["rclpy_internals.py"]
