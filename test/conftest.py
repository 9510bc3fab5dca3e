"""How the suite runs: in parallel under `make test`, and on a system's libraries under colcon."""

import os
import re
from importlib.util import find_spec
from itertools import groupby
from random import Random

import pytest

from traj_agg_ros.libraries import LIBRARIES

# Workers and nodes inherit these. Each worker must list the same tests in the same order, also
# where parameters come from a set, and idle BLAS threads would spin on the other workers' cores.
os.environ.setdefault("PYTHONHASHSEED", "0")
os.environ.setdefault("OMP_NUM_THREADS", "1")

STARTS_PROCESSES = {"ros", "rig", "hosts", "browser"}  # fixtures
#: `colcon test` sets it. Elsewhere a missing library is a fault of the install, and tests fail.
SKIP_MISSING = bool(os.environ.get("TRAJ_AGG_SKIP_MISSING"))


@pytest.fixture
def ros(tmp_path):
    """A private DDS domain with a client in it: see ros_harness.py. Skips where ROS is absent."""
    from ros_harness import running_ros

    with running_ros(tmp_path) as session:
        yield session


def pytest_addoption(parser):
    parser.addoption("--cases", type=int, help="run at most this many cases of each test")


@pytest.hookimpl(tryfirst=True)  # before `-m` reads the marks
def pytest_collection_modifyitems(config, items):
    """Mark the tests that start processes, and put their files first.

    Those take longest, and the short ones then keep every worker busy to the end.
    """
    if most := config.getoption("cases"):
        tests = [list(cases) for _, cases in groupby(items, lambda item: item.function)]
        items[:] = [
            case for cases in tests for case in Random(0).sample(cases, min(most, len(cases)))
        ]
    for item in items:
        if STARTS_PROCESSES & set(item.fixturenames):
            item.add_marker(pytest.mark.process)
    slow = {item.module for item in items if item.get_closest_marker("process")}
    items.sort(key=lambda item: item.module not in slow)


@pytest.hookimpl(hookwrapper=True)
def pytest_make_collect_report():
    skip_if_a_library_is_missing((yield).get_result())


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    skip_if_a_library_is_missing((yield).get_result())


def skip_if_a_library_is_missing(report):
    """It goes by the failure's text, since a command or a node only prints what it lacks."""
    if not (SKIP_MISSING and report.failed):
        return
    said = report.longreprtext + report.capstderr
    for module in (*LIBRARIES, "hypothesis", "mpmath"):
        named = rf"No module named '{module}\b|\b{module}\S* is not installed\. Run"
        if re.search(named, said) and not find_spec(module):
            report.outcome = "skipped"
            report.longrepr = (report.fspath, 0, f"Skipped: {module} is not installed")
            return
