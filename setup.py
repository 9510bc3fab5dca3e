"""Builds for pip: with the messages where ROS has wheels, and as plain Python elsewhere.

colcon does not run this file. It reads package.xml and drives CMakeLists.txt itself.
"""

import os
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import setuptools

SHARE = "share/traj_agg_ros"


def build_with_messages(ros_prefix: Path) -> None:
    import skbuild

    for variable, compiler in (("CC", "cc"), ("CXX", "c++")):
        if not os.environ.get(variable) and not shutil.which(compiler):
            sys.exit(f"The messages need the compiler `{compiler}`: apt install build-essential")

    # pip's build environment is new each time, and a cached CMake tree would name the last one.
    if "bdist_wheel" in sys.argv:
        shutil.rmtree("_skbuild", ignore_errors=True)
    os.environ["AMENT_PREFIX_PATH"] = os.environ["CMAKE_PREFIX_PATH"] = str(ros_prefix)
    skbuild.setup(
        packages=["traj_agg_ros"],
        include_package_data=False,
        cmake_args=[
            "-DPYTHON_INSTALL_DIR=.",
            f"-DPython3_EXECUTABLE={sys.executable}",
            "-DBUILD_TESTING=OFF",
            f"-DTRAJ_AGG_EDITABLE={os.environ.get('TRAJ_AGG_EDITABLE', 'OFF')}",
        ],
    )


def build_without_ros() -> None:
    setuptools.setup(
        packages=setuptools.find_namespace_packages(
            include=["traj_agg_ros*"], exclude=["*__pycache__"]
        ),
        package_data={"": ["*.html", "*.css", "*.js", "py.typed"]},
        data_files=[(SHARE, ["package.xml"])]
        + [(f"{SHARE}/{name}", [*map(str, Path(name).glob("*.*"))]) for name in ("config", "msg")],
    )


ament = find_spec("ament_package")
if ament and ament.origin and find_spec("skbuild"):
    # <prefix>/lib/python3.x/site-packages/ament_package/__init__.py
    build_with_messages(Path(ament.origin).parents[4])
else:
    build_without_ros()
