"""What a user under colcon is told when the system lacks a library, or has the wrong one."""

import ast
import configparser
import os
import re
import shlex
import subprocess
import sys
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

import pytest

from traj_agg_ros import libraries
from traj_agg_ros.errors import UserError
from traj_agg_ros.ros.launching.graph import NodeSpec

ROOT = Path(__file__).parents[1]
KEEP_NUMPY = f"numpy=={metadata.version('numpy')}"
CONVERT = "from traj_agg_ros.cli.main import main; sys.exit(main(['convert', '--help']))"
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted((ROOT / "traj_agg_ros").rglob("*.py"))
}
EXTRAS = {"distributed", "lanelet2", "pyarrow", "safetensors", "torch", "zarr"}
DEPENDS = [
    element
    for element in ElementTree.parse(ROOT / "package.xml").getroot()
    if element.tag in ("depend", "exec_depend")
]
ROS_PACKAGES = {element.text for element in DEPENDS}


def without(module, command):
    command[2] = f"import sys; sys.modules[{module!r}] = None; {command[2]}"
    return command


def only_line(command, folder, code):
    """Of a process that finds the libraries in `folder` before the installed ones."""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, cwd=folder)
    assert done.returncode == code, done.stderr
    (line,) = done.stderr.splitlines()
    return line


@pytest.mark.parametrize(
    ("module", "requirement"),
    [("numba", "numba>=0.55.1"), ("rosbags", "rosbags>=0.11.9"), ("pandas", "pandas>=1.3.5")],
)
@pytest.mark.process
def test_a_command_names_a_missing_library_and_keeps_the_systems_numpy(
    tmp_path, module, requirement
):
    line = only_line(without(module, [sys.executable, "-c", CONVERT]), tmp_path, 1)
    assert line.startswith(f"traj-agg: {module} is not installed. Run: {sys.executable} -m pip")
    assert line.endswith(f"'{requirement}' {KEEP_NUMPY}")


@pytest.mark.process
def test_a_library_that_is_too_old_is_refused_before_it_can_fail(tmp_path):
    (info := tmp_path / "numba-0.48.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: numba\nVersion: 0.48.0\n")
    line = only_line([sys.executable, "-c", f"import sys; {CONVERT}"], tmp_path, 1)
    assert "numba 0.48.0 is too old" in line


@pytest.mark.process
def test_a_library_that_does_not_import_is_named_with_its_cause(tmp_path):
    (tmp_path / "numba.py").write_text("raise ValueError('numpy.dtype size changed\\nand more')")
    line = only_line([sys.executable, "-c", f"import sys; {CONVERT}"], tmp_path, 1)
    assert re.search(r"numba \S+ does not import \(numpy.dtype size changed\)", line)
    assert "pip uninstall numpy" in line


@pytest.mark.parametrize(
    ("module", "executable", "parameters"),
    [
        ("numba", "aggregator_node", {}),
        ("scipy", "expert_node", {"predictor": "rule_hierarchy"}),
        ("rosbags", "player_node", {"recording": str(ROOT / "test/released/9bed96d/drive.mcap")}),
    ],
)
def test_a_node_names_it_too_and_asks_not_to_be_started_again(ros, module, executable, parameters):
    node = ros.run(without(module, NodeSpec(executable, "node", parameters).command()))
    assert node.wait() == libraries.EXIT_CODE
    (line,) = node.log.splitlines()
    assert line.startswith(f"{executable}: {module} is not installed. Run: ")


def is_absent(module):
    """By its files, since the checkout's launch/ folder imports as a namespace package."""
    return not getattr(find_spec(module), "origin", None)


def missing_module(error):
    while error and not isinstance(error, ModuleNotFoundError):
        error = error.__cause__ or error.__context__
    return error.name if error else ""


@pytest.mark.parametrize("name", MODULES)
def test_a_module_imports_unless_it_needs_an_extra_that_is_not_installed(name):
    """Part of the quick run on the oldest libraries, where an annotation is enough to fail."""
    try:
        import_module(name)
    except (ModuleNotFoundError, UserError) as error:
        missing = missing_module(error)
        needed = "rclpy" if missing == "traj_agg_ros.msg" else missing.partition(".")[0]
        if needed not in EXTRAS | ROS_PACKAGES or not is_absent(needed):
            raise
        pytest.skip(f"{needed} is not installed")


def test_every_import_is_declared_also_inside_a_function_or_a_module_that_was_skipped():
    imported = set()
    for path in MODULES.values():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    ours = {name for name in imported if name.partition(".")[0] == "traj_agg_ros"}
    assert ours - MODULES.keys() == {"traj_agg_ros.msg"}
    declared = {*libraries.LIBRARIES, *EXTRAS, *ROS_PACKAGES, *sys.stdlib_module_names}
    assert {name.partition(".")[0] for name in imported - ours} - declared <= {"compression"}


@pytest.mark.process
def test_the_nodes_of_a_vehicle_import_only_what_an_onboard_install_has():
    pytest.importorskip("rclpy", reason="ROS is not installed")
    onboard = {e.text.removeprefix("python3-") for e in DEPENDS if "condition" not in e.attrib}
    assert not onboard & {"rviz2", "ros2bag", "rosbag2_py", "pandas"}
    absent = {*libraries.LIBRARIES, *EXTRAS, *ROS_PACKAGES} - onboard
    nodes = [f"ros.{node}_node" for node in ("aggregator", "autoware", "expert", "marker")]
    modules = [*nodes, "ros.launching.graph", "ros.launching.bag_commands", "cli.compile"]
    modules += ["experts.kinematic", "experts.rules", "interfaces.autoware.definitions"]
    code = f"import sys; sys.modules.update(dict.fromkeys({sorted(absent)})); import "
    code += ", ".join(f"traj_agg_ros.{module}" for module in modules)
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_other_errors_pass_unchanged():
    with pytest.raises(ModuleNotFoundError), libraries.checked():
        import a_users_own_module  # noqa: F401


@pytest.mark.parametrize("managed", [False, True])
def test_the_systems_python_is_told_to_install_for_the_user_only(tmp_path, monkeypatch, managed):
    monkeypatch.setattr(sys, "prefix", sys.base_prefix)
    monkeypatch.setattr("sysconfig.get_path", lambda _: str(tmp_path))
    (tmp_path / ("EXTERNALLY-MANAGED" if managed else "other")).touch()
    words = libraries.install_command(libraries.LIBRARIES["numba"]).split()
    assert ("--user" in words, "--break-system-packages" in words) == (True, managed)


def test_the_command_can_be_pasted_wherever_python_lies(monkeypatch):
    monkeypatch.setattr(sys, "executable", python := "/home/a driver's ws/bin/python")
    assert shlex.split(libraries.install_command(libraries.LIBRARIES["numba"]))[0] == python


def test_the_lower_bounds_are_those_that_pip_is_given_and_that_are_tested():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    lists = [setup["options"]["install_requires"], *setup["options.extras_require"].values()]
    tested = (ROOT / "tools/oldest.txt").read_text().split()
    for library in filter(lambda library: library.oldest, libraries.LIBRARIES.values()):
        assert library.requirement in "\n".join(lists).split()
        assert {f"{library.name}=={library.oldest}{end}" for end in ("", ".0")} & set(tested)
