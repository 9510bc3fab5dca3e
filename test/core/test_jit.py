"""The kernels are ordinary numba: they run without it, keep to their arrays, and compile once."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import mkdtemp

import pytest

pytestmark = pytest.mark.process

CORE = Path(__file__).parent
#: Between them, these reach every kernel of the core.
QUICK = ["test_any_input.py", "test_density.py", "learning/test_paper.py", "mixing"]
LOADS = """
from traj_agg_ros.core.jit import KERNELS
from traj_agg_ros.experts.host import Host
from traj_agg_ros.experts.spec import ExpertSpec
Host(ExpertSpec())
print(*[kernel.__name__ for kernel in KERNELS if kernel.stats.cache_misses])
"""
PROBE = """
from traj_agg_ros.core.jit import kernel
from traj_agg_ros.direct import LIMIT
count = kernel(lambda: LIMIT)
"""
USES = """
from traj_agg_ros.core.jit import MISSES, kernel

@kernel
def double(x):
    return 2 * x

print(double(21), *MISSES)
"""


@pytest.mark.parametrize(
    ("variable", "flags"),
    [
        ("NUMBA_BOUNDSCHECK", []),
        ("NUMBA_DISABLE_JIT", ["--cases=4"]),  # every case would take minutes in plain Python
    ],
)
def test_the_core_passes_under(variable, flags, tmp_path):
    # A cached kernel would have no bounds checks.
    environment = {**os.environ, variable: "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", "not autograd"]
    run = subprocess.run(
        [*command, *QUICK, *flags], cwd=CORE, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout


def test_processes_that_start_together_compile_each_kernel_once(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DISABLE_JIT": "0"}
    processes = [
        subprocess.Popen([sys.executable, "-c", LOADS], env=environment, stdout=subprocess.PIPE)
        for _ in range(3)
    ]
    compiled = [name for process in processes for name in process.communicate()[0].split()]
    assert len(compiled) == len(set(compiled)) > 3


def copy_of_the_package(folder):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(
        CORE.parents[1] / "traj_agg_ros", folder / "traj_agg_ros", ignore=ignored
    )


@pytest.mark.parametrize("cache", ["", "cache"])
def test_a_cache_serves_another_user_from_a_read_only_copy_or_says_why_not(tmp_path, cache):
    is_root, built, image = not os.getuid(), tmp_path / "built", tmp_path / "image"
    unprivileged = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] * is_root

    def run(folder, **variables):
        variables |= {"TMPDIR": mkdtemp(dir=tmp_path), "HOME": str(folder)}  # as after a boot
        variables |= {"NUMBA_CACHE_DIR": str(folder / cache)} if cache else {}
        command = [*unprivileged, sys.executable, str(folder / "uses.py")]
        environment = {"PATH": os.environ["PATH"], **variables}
        return subprocess.check_output(command, env=environment, text=True).strip()

    copy_of_the_package(built)
    (built / "uses.py").write_text(USES)
    assert "has no kernels of this version" in run(built)
    shutil.copytree(built, image, copy_function=shutil.copyfile)  # with new times
    shutil.rmtree(built)
    for path in [image, *image.rglob("*")]:
        path.chmod(0o555)
        if is_root:
            os.chown(path, 65534, 65534)
    assert run(image) == "42"
    assert "for another CPU" in run(image, NUMBA_CPU_NAME="generic")
    (kept,) = image.rglob("*.nbc")
    kept.chmod(0)
    assert run(image) == f"42 {kept}: Permission denied"


def test_a_kernel_is_compiled_anew_only_when_code_that_it_imports_changes(tmp_path):
    package = copy_of_the_package(tmp_path)
    (package / "probe.py").write_text(PROBE)
    (package / "direct.py").write_text("from traj_agg_ros.indirect import LIMIT\n")
    (package / "indirect.py").write_text("LIMIT = 1\n")

    def cache_name():
        code = "from traj_agg_ros.probe import count; print(count.__qualname__)"
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)

    names = [cache_name()]
    for edited in ("libraries.py", "indirect.py"):
        with (package / edited).open("a") as file:
            file.write("# edited\n")
        names.append(cache_name())
    assert names[0] == names[1] != names[2]


def test_editing_the_settings_leaves_most_kernels_compiled(tmp_path):
    package = copy_of_the_package(tmp_path)

    def cache_names():
        code = (
            "import traj_agg_ros.core.warmup; from traj_agg_ros.core.jit import KERNELS;"
            "print(*[kernel.__qualname__ for kernel in KERNELS])"
        )
        return set(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).split())

    before = cache_names()
    with (package / "core/settings.py").open("a") as file:
        file.write("# edited\n")
    assert len(before & cache_names()) > 0.9 * len(before)
